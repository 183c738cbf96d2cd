"""Every check has passed, has failed, or could not have failed."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesdeg as bd
from bayesdeg.report.findings import Findings
from bayesdeg.report.trust import Trust
from bayesdeg.report.verdict import Weight
from bayesdeg.results.self_checks.failures import LifeEnds, check_failures
from bayesdeg.results.self_checks.outcome import Outcome, Topic

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
PASSED, FAILED, UNCHECKED = Outcome


def wear(units=30, steps=15, factor=1.0, shape=20):
    """Gamma wear that takes about 10 to reach 10."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 0.15, (units, 1)) * np.reshape(factor, (-1, 1))
    values = np.pad((rates * rng.gamma(shape, 1 / shape, (units, steps))).cumsum(axis=1), ((0, 0), (1, 0)))
    unit, time = np.indices(values.shape)
    return pd.DataFrame({"unit": unit.ravel(), "time": 1.0 * time.ravel(), "value": values.ravel()})


def fitted(table, threshold=10, model="gamma", **options):
    return bd.fit(table, model, threshold, method="smc", draws=50, seed=1, progress=False, **options)


def check_of(fit, topic):
    return next(check for check in fit.self_checks if check.topic is topic)


def point_on(fit, word, backtest=None):
    found = Findings.answer(fit, 0.9, None, None)
    found.backtest = backtest
    return next(point for point in Trust.of(found, []).points if word in point.topic)


def test_the_lifetime_passes_only_on_enough_failures():
    assert check_of(fitted(wear()), Topic.FAILURES).outcome is PASSED
    young = fitted(wear(steps=4))
    assert check_of(young, Topic.FAILURES).outcome is UNCHECKED
    assert "Not checked: The lifetime is not confirmed by failures. Only 0 units failed" in young.describe()


def test_missing_failures_are_in_doubt_until_the_records_say_who_runs():
    table = wear(steps=20)
    fit = fitted(table.assign(value=9 * -np.expm1(-0.3 * table["value"])), start=0)
    check = check_of(fit, Topic.FAILURES)
    assert (check.outcome, check.is_in_doubt) == (UNCHECKED, True)
    assert any(str(check) == str(caution) for caution in fit.cautions)
    point = point_on(fit, "lifetime")
    assert (point.topic, point.weight) == ("The lifetime is not confirmed by failures", Weight.caution)
    advised = fit.update(fit.fleet.with_records(fit.fleet.units, 20.0, failed=False))
    assert check_of(advised, Topic.FAILURES).outcome is FAILED


def test_the_page_says_when_a_new_fit_is_due():
    faster = wear(factor=1.6)
    updated = fitted(wear()).update(faster.assign(unit=faster["unit"] + 30))
    assert point_on(updated, "A new fit is due").text == updated.refit_advice


def test_a_serious_note_decides_the_verdict():
    table = wear()
    point = point_on(fitted(table.assign(value=table["value"] + 20), direction="up"), "do not suit")
    assert point.weight is Weight.serious
    assert point.text.startswith("Every unit is past the limit")


def test_what_only_the_report_finds_does_not_forbid_reliance():
    found = Findings.answer(fitted(wear(10)), 0.9, None, None)
    names = ["step_sd", "step_skewness", "largest_step", "reversals"]
    statistics = pd.DataFrame(dict.fromkeys(names, np.linspace(0.9, 1.1, 400)))
    found.checks[""] = bd.PredictiveCheck(found.fit.fleet, np.empty(0), statistics, 2 * statistics.median())
    trust = Trust.of(found, [])
    assert (trust.verdict, "The model misses something." in trust.doubts) == ("Use these numbers with care", True)


def test_a_failed_check_of_the_lifetime_quotes_no_percentile_of_its_own():
    fit = fitted(wear(steps=4)).update(wear(factor=np.resize([2, 1], 30)).assign(unit=lambda rows: rows["unit"] + 30))
    point = point_on(fit, "lifetime")
    assert point.weight is Weight.serious
    # Half of the units wear twice as fast as was fitted, and a tenth of the others fail by then too.
    assert re.search(r"the fit expects 10% to have failed at an age by which 5\d% had", point.text)


def test_the_fit_checks_the_lifetime_that_it_reports_where_that_is_not_its_models(monkeypatch):
    fit, longer = fitted(wear()), fitted(wear(factor=0.4)).lifetime()
    monkeypatch.setattr(type(fit.predictor), "follows_own_lives", lambda *_: True)
    monkeypatch.setattr(bd.Fit, "lifetime", lambda _, **options: longer)
    check = check_failures(fit, fit.fleet)
    assert check.outcome is FAILED
    assert "Do not rely on its percentiles" in check.text


def test_a_unit_is_at_risk_only_from_its_entry():
    age, failed = np.array([2.0, 4, 5, 6]), np.array([True, True, False, True])
    ages, shares = LifeEnds(np.array([0.0, 0, 3, 4]), age, failed, age, age).survival(np.arange(4))
    assert (ages.tolist(), shares.tolist()) == ([2, 4, 6], [1 / 2, 1 / 4, 0])


def test_the_plot_of_a_sound_fit_with_late_entry_follows_its_curve():
    table = wear(400, 16, np.random.default_rng(1).lognormal(0, 0.2, 400))
    table = table[(table["time"] - table["unit"] % 14).between(0, 2)]
    fit = fitted(table, start=0)
    model, seen = bd.plot_reliability(fit, ax=Figure().add_subplot()).get_lines()[:2]
    assert np.interp(seen.get_xdata(), *model.get_data()) == pytest.approx(seen.get_ydata(), abs=0.12)
    assert point_on(fit, "lifetime").weight is Weight.sound


@pytest.mark.parametrize(("units", "ratio", "outcome"), [(30, 1, PASSED), (30, 2, FAILED), (6, 1, UNCHECKED)])
def test_an_unused_column(units, ratio, outcome):
    table = wear(units, 6, np.resize([1, ratio], units)).assign(site=lambda rows: rows["unit"] % 2)
    assert check_of(fitted(table, 30), Topic.COLUMNS).outcome is outcome


@pytest.mark.parametrize(
    ("table", "step", "outcome"),
    [(wear(steps=8), 0, PASSED), (wear(steps=8), 3, FAILED), (wear(3, 8, shape=1), 0, UNCHECKED)],
)
def test_a_shared_step(table, step, outcome):
    fit = fitted(table.assign(value=table["value"] + step * (table["time"] > 5)), 30)
    assert check_of(fit, Topic.DATES).outcome is outcome


@pytest.mark.parametrize(("rates", "outcome"), [([1, 2, 4], PASSED), ([1, 4, 4], FAILED), ([1, 4], UNCHECKED)], ids=str)
def test_the_stress_law(rates, outcome):
    table = wear(24, 5, np.resize(rates, 24)).assign(load=lambda rows: 2.0 ** (rows["unit"] % len(rates)))
    fit = fitted(table, 40, covariates={"load": "power"})
    assert check_of(fit, Topic.STRESS).outcome is outcome
    assert outcome in set(fit.stress_check()["outcome"])


def test_predictive_checks_need_readings_and_replicas():
    fit = fitted(wear())
    assert set(bd.predictive_check(fit).table()["outcome"]) == {PASSED}
    assert set(bd.predictive_check(fit, draws=50).table()["outcome"]) == {UNCHECKED}
    assert UNCHECKED in set(bd.predictive_check(fitted(wear(2, 3))).table()["outcome"])


def test_a_backtest_of_units_that_hardly_fail_has_not_passed():
    fit, cases = fitted(wear(10)), pd.DataFrame({"unit": range(20), "covered": 0.9, "censored": False})
    tests = [bd.Backtest(cases.assign(censored=np.arange(20) >= failures), 9.0, 0.9, 0.2) for failures in (20, 2)]
    assert [point_on(fit, "backtest", test).weight for test in tests] == [Weight.sound, Weight.unchecked]


@pytest.mark.parametrize(
    ("steps", "weight", "words"), [(10, Weight.sound, "ages up to 10"), (3, Weight.caution, "of the way to the limit")]
)
def test_extrapolation_is_judged_by_the_ages_and_levels_shown(steps, weight, words):
    point = point_on(fitted(wear(steps=steps)), "extrapolation")
    assert point.weight is weight
    assert words in point.text


def test_one_far_late_end_is_extrapolation():
    point = point_on(fitted(wear(factor=np.r_[0.2, np.ones(29)], steps=12)), "extrapolation")
    assert (point.topic, "1 running unit" in point.text) == ("Some times rest on extrapolation", True)


def test_an_unchecked_statistic_gets_its_true_reason():
    statistics = pd.DataFrame({"step_sd": np.geomspace(0.1, 10, 400), "curvature": np.r_[-1.0, 1, [np.nan] * 398]})
    found = Findings.answer(fitted(wear(10)), 0.9, None, None)
    found.checks[""] = bd.PredictiveCheck(found.fit.fleet, np.empty(0), statistics, statistics.median())
    text = next(point.text for point in Trust.of(found, []).points if "not fully checked" in point.topic)
    assert "differ so widely in size of steps that" in text
    assert "run long enough to show their bend of the trend" in text
