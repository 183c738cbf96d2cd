"""A fit holds itself against its failures, its unused columns and the calendar."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from scipy import stats
from typer.testing import CliRunner

import bayesdeg as bd
from bayesdeg.fitting.entry import fit_quietly
from bayesdeg.report.findings import Findings
from bayesdeg.report.trust import Trust, Weight
from bayesdeg.results.self_checks.failures import LifeEnds
from bayesdeg.results.self_checks.outcome import Outcome, chance_of_mean
from bayesdeg.results.self_checks.remaining_lives import check_remaining_lives
from benchmarks.field.checks import FAMILIES, simulated, warned
from benchmarks.field.urgent import gauge_end

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.SelfCheckWarning")
QUICK = {"method": "smc", "draws": 100, "seed": 1, "progress": False}


def findings(fit):
    return " ".join(str(caution) for caution in fit.cautions if isinstance(caution, bd.SelfCheckWarning))


def straight(units=30, steps=15, factor=1.0, seed=0):
    """Gamma wear that takes about 10 to reach 10."""
    rng = np.random.default_rng(seed)
    rates = rng.lognormal(0, 0.15, (units, 1)) * np.reshape(factor, (-1, 1))
    values = np.pad((rates * rng.gamma(20, 0.05, (units, steps))).cumsum(axis=1), ((0, 0), (1, 0)))
    unit, time = np.indices(values.shape)
    return pd.DataFrame({"unit": unit.ravel(), "time": 1.0 * time.ravel(), "value": values.ravel()})


def levelling_off(table):
    return table.assign(value=14 * -np.expm1(-0.3 * table["value"]))


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_clean_fleets_pass(family):
    assert [warned(simulated(seed, family=family).fit()) for seed in range(3)] == [set()] * 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("levelling_off", "Kaplan-Meier"),
        ("three_temperatures", 'covariates={"celsius": "arrhenius"} (--covariate celsius=arrhenius)'),
        ("two_suppliers", 'groups=["supplier"] (--group supplier)'),
        ("changing_load", 'covariates={"load": "power"}'),
        ("cold_readings", 'covariates={"outside": "reading"} (--covariate outside=reading)'),
        ("idle_winters", "Give season=365.25"),
        ("seasonal_readings", "Give season=365.25"),
        ("shared_step", "shared_steps=True"),
    ],
)
def test_each_trouble_gets_the_option_that_mends_it(trouble, words):
    assert words in findings(simulated(0, trouble, "noisy", 50).fit())


@pytest.mark.parametrize(
    ("trouble", "options"),
    [
        ("three_temperatures", {"covariates": {"celsius": "arrhenius"}}),
        ("two_suppliers", {"groups": ["supplier"]}),
        ("changing_load", {"covariates": {"load": "power"}}),
        pytest.param("cold_readings", {"covariates": {"outside": "reading"}}, marks=pytest.mark.slow),
        pytest.param("idle_winters", {"season": 365.25}, marks=pytest.mark.slow),
        pytest.param("seasonal_readings", {"season": 365.25}, marks=pytest.mark.slow),
        pytest.param("shared_step", {"shared_steps": True}, marks=pytest.mark.slow),
    ],
)
def test_the_named_option_ends_the_warning(trouble, options):
    # The simulated Wiener paths go on scattering while idle, and those of a model with a season do not.
    case = simulated(1, trouble, "gamma" if trouble == "idle_winters" else "wiener", 25)
    assert findings(case.fit())
    assert not findings(case.fit(**options))


@pytest.mark.parametrize("model", ["gamma", "empirical", "pseudo"])
def test_fit_warns_for_models_with_and_without_a_likelihood(model):
    table = straight(factor=np.resize([0.5, 1.0], 30)).assign(alloy=lambda rows: np.where(rows["unit"] % 2, "a", "b"))
    with pytest.warns(bd.SelfCheckWarning, match='"alloy" accounts for'):
        bd.fit(table, model, 10, **QUICK | ({} if model == "gamma" else {"method": None}))


def test_the_wear_and_its_outcome_in_other_words_are_no_causes():
    table = straight(steps=10)
    last = table.groupby("unit")["value"].transform("last")
    table = table.assign(
        inches=table["value"] / 25.4,
        odometer=table["time"] * 30,
        gained=table.groupby("unit")["value"].diff(),
        zone=np.digitize(table["value"], [4, 8]),
        fate=np.where(last > 10, "failed", "running"),
        total=last,
        serial_number=last.rank(method="dense"),
    )
    fit = bd.fit(bd.read_fleet(table, unit="unit", time="time", value="value"), "gamma", 10, **QUICK)
    assert not findings(fit)


def test_many_columns_do_not_add_up_to_a_false_alarm():
    rng, table = np.random.default_rng(0), straight(units=12)
    table = table.join(pd.DataFrame(rng.normal(size=(12, 50))).add_prefix("x"), on="unit")
    assert not findings(bd.fit(bd.read_fleet(table, value="value"), "gamma", 10, **QUICK))


def test_a_step_in_the_last_survey_is_placed_and_sized():
    table = straight(steps=10)
    fit = bd.fit(table.assign(value=table["value"] + 3 * (table["time"] == 10)), "wiener", 30, **QUICK)
    assert "Between the ages 9 and 10, most moved about 3 further" in findings(fit)


def test_units_that_enter_late_or_are_taken_out_early_contradict_nothing():
    table = straight(units=300, steps=20)
    late = table[table["time"] >= table["unit"] % 10]
    forestalled = table[table["value"] < 9]
    for rows in (late, forestalled):
        fit = bd.fit(rows, "gamma", 10, start=0, **QUICK)
        assert "contradicts" not in findings(fit)


@pytest.mark.filterwarnings("ignore::bayesdeg.errors.RefitWarning")
@pytest.mark.parametrize("factor", [0.6, 1.6])
def test_a_lifetime_that_is_too_long_or_too_short_is_found_from_records_alone(factor):
    table = straight(steps=4)
    fit = bd.fit(table, "gamma", 10, **QUICK)
    lives = fit.lifetime().ppf((np.arange(30) + 0.5) / 30)
    assert not findings(fit.update(fit.fleet.with_records(fit.fleet.units, lives)))
    assert "contradicts the failures" in findings(fit.update(fit.fleet.with_records(fit.fleet.units, factor * lives)))


@given(st.integers(0, 10_000))
def test_the_share_failed_is_that_of_scipy(seed):
    rng = np.random.default_rng(seed)
    age, failed = rng.integers(1, 12, 20).astype(float), rng.random(20) < 0.7
    expected = stats.ecdf(stats.CensoredData.right_censored(age, ~failed)).cdf.evaluate(8.0)
    ends = LifeEnds(np.zeros(20), age, failed, age, age)
    assert ends.share_failed(np.arange(20), np.full(20, 8.0)) == pytest.approx(expected)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.integers(0, 10_000))
def test_no_ragged_fleet_or_odd_column_breaks_a_check(seed):
    rng = np.random.default_rng(seed)
    table = straight(rng.choice([1, 2, 3, 6, 14]), rng.choice([1, 2, 5, 14]), seed=seed)
    table = table[rng.random(len(table)) < rng.choice([0.5, 1.0])].reset_index(drop=True)
    rows, odd = len(table), table["unit"] % 2
    table = table.assign(
        value=table["value"].round(rng.choice([0, 3])) * np.where(odd * (two_way := rng.random() < 0.2), -1, 1),
        celsius=40 + 20 * odd + (rng.random() < 0.5) * rng.integers(3, size=rows),
        blank=np.nan,
        sparse=np.where(rng.random(rows) < 0.1, rng.normal(size=rows), np.nan),
        endless=np.where(odd, np.inf, 1.0),
        mixed=rng.choice(np.array([1, "a", None, 2.5, True], object), rows),
        switch=rng.random(rows) < 0.5,
        whole=pd.array(np.where(rng.random(rows) < 0.3, None, odd), "Int64"),
        kind=pd.Categorical(odd),
        washed=rng.random(rows) < 0.05,
    )
    reading = [{}, {"repairs": "washed"}, {"detection_limit": 1.5}][rng.integers(3)]
    options = [{}, {"covariates": {"celsius": "arrhenius"}}, {"groups": ["kind"]}, {"start": 0}][rng.integers(4)]
    with warnings.catch_warnings(action="ignore"):
        try:
            fleet = bd.read_fleet(table, unit="unit", time="time", value="value", **reading)
            fleet = fleet.with_records(["unread"], 9.0) if rng.random() < 0.2 else fleet
            fit = fit_quietly(fleet, "wiener", (-8, 8) if two_way else 8, **options, **QUICK | {"draws": 16})
        except bd.BayesdegError:
            reject()  # a refused fleet does not count, and Hypothesis fails the test if nearly all are refused
    with warnings.catch_warnings(action="error"):
        assert "nan" not in findings(fit)


def test_with_many_clusters_the_test_of_a_mean_is_students():
    values = np.random.default_rng(0).normal(0.03, 1, 4000)
    assert chance_of_mean(values, values.var()) == pytest.approx(stats.ttest_1samp(values, 0).pvalue, rel=0.01)


def test_the_findings_depend_on_neither_units_of_measurement_nor_order():
    table = straight(units=500, steps=6, factor=np.resize([0.7, 1.0], 500)).assign(site=lambda rows: rows["unit"] % 2)
    other = table.assign(value=100 - 3 * table["value"], time=24 * table["time"]).iloc[::-1]
    found = findings(bd.fit(table, "gamma", 20, **QUICK))
    assert '"site"' in found
    assert findings(bd.fit(other, "gamma", 40, **QUICK)) == found


def test_a_destructive_test_names_its_unused_temperature():
    rng = np.random.default_rng(0)
    time, celsius = np.tile(np.repeat([100.0, 300, 600, 1000], 4), 3), np.repeat([50, 60, 70], 16)
    value = 100 - 0.02 * time * 1.6 ** ((celsius - 60) / 10) + rng.normal(0, 1.5, 48)
    table = pd.DataFrame({"unit": range(48), "time": time, "value": value, "celsius": celsius})
    assert "celsius=arrhenius" in findings(bd.fit(table, "destructive", 70, **QUICK))
    assert not findings(bd.fit(table, "destructive", 70, covariates={"celsius": "arrhenius"}, **QUICK))


@pytest.mark.slow
def test_each_measure_of_a_joint_fit_is_checked_under_its_name():
    table = straight().rename(columns={"value": "wear"}).assign(play=levelling_off(straight(seed=1))["value"])
    fit = bd.fit(bd.read_fleet(table, value=["wear", "play"]), "gamma", {"wear": 10, "play": 10}, **QUICK)
    assert 'contradicts the failures for "play"' in findings(fit)
    assert '"wear"' not in findings(fit)


@pytest.mark.slow
def test_a_loaded_fit_the_command_line_and_the_report_show_it(tmp_path):
    from bayesdeg.cli import app

    levelling_off(straight()).to_csv(tmp_path / "wear.csv", index=False)
    options = ["--threshold", "10", "--model", "gamma", "--method", "smc", "-o", str(tmp_path / "fit.nc")]
    said = CliRunner().invoke(app, ["fit", str(tmp_path / "wear.csv"), *options]).stderr
    fit = bd.load(tmp_path / "fit.nc")
    assert f"SelfCheckWarning: {str(fit.cautions[0])[:80]}" in said
    assert "Failed self-check: The lifetime contradicts the failures." in fit.describe()
    trust = Trust.of(Findings.of(fit, 0.9, None, None, None), fit.cautions)
    assert trust.weight == Weight.serious
    assert [point.topic for point in trust.points if "30 came" in point.text] == [
        "The lifetime contradicts the failures"
    ]


@pytest.mark.slow
def test_the_report_does_not_call_a_far_prediction_near():
    fit = bd.fit(straight(steps=10), "wiener", 10, knee=True, no_knee_before=100, **QUICK)
    found, far = Findings.of(fit, 0.9, None, None, None), bd.ExtrapolationWarning("1 of 4 percentiles lie far out.")
    near, both = ({point.topic for point in Trust.of(found, caught).points} for caught in ([], [far]))
    assert (near - both, both - near) == ({"Little rests on extrapolation"}, {"Some times rest on extrapolation"})


@pytest.mark.slow
def test_a_gauge_that_stops_short_of_the_limit_contradicts_nothing():
    fit = gauge_end(np.random.default_rng(3)).fit(model="path", method="smc", draws=50)
    assert (fit.suspects["reason"].str.contains("gauge")).any()
    assert not [caution for caution in fit.cautions if "contradicts" in str(caution)]


def test_worn_units_that_are_still_in_service_contradict_a_short_lifetime():
    rng, days = np.random.default_rng(0), 100 * np.arange(21)
    wear = 7 * (1 - np.exp(-days / rng.uniform(50, 400, (60, 1)))) + rng.normal(0, 0.05, (60, 21))
    dates = np.datetime64("2015-01-01") + np.tile(days, 60).astype("m8[D]")
    table = pd.DataFrame({"unit": np.repeat(np.arange(60), 21), "date": dates, "value": wear.ravel()})
    fit = bd.fit(table, "wiener", 10, method="smc", draws=50, seed=1, start=0)
    assert any("contradicts" in str(caution) for caution in fit.cautions)


def test_the_refits_of_other_verbs_run_no_checks(monkeypatch):
    table = straight(units=9)
    monkeypatch.setattr("bayesdeg.results.fit.self_checks", lambda fit: pytest.fail("a refit checked itself"))
    with warnings.catch_warnings(action="ignore"):
        assert len(bd.backtest(table, "gamma", 10, **QUICK).cases)
        assert len(bd.compare(table, ["gamma", "wiener"], 10, methods=["mle"], progress=False)) == 2


@pytest.mark.slow
def test_device_b(reference_data):
    path = reference_data / "device_b.csv"
    with_stress = findings(bd.fit(path, "gamma", -0.5, covariates={"celsius": "arrhenius"}, **QUICK))
    assert "For the 12 units at celsius=195, the fit expects 10% to have failed" in with_stress
    assert "celsius=arrhenius" in findings(bd.fit(path, "gamma", -0.5, **QUICK))


def rated(units=300, seed=0):
    """An index that falls roughly from 100, and all but stops at 70, as inspectors' ratings do."""
    rng, rows = np.random.default_rng(seed), []
    for unit, built in enumerate(rng.integers(1960, 2010, units)):
        level = 100.0
        for year in range(built, 2017):
            if year >= 2010:
                rows.append((unit, year, built, level + rng.normal(0, 0.5)))
            level = max(level - rng.gamma(0.3, 12), 72) if level > 72 else level - rng.gamma(0.3, 0.3)
    return bd.read_fleet(pd.DataFrame(rows, columns=["unit", "year", "built", "value"]), start_date="built")


def test_remaining_lives_that_are_far_too_short_are_named():
    fit = bd.fit(rated(), "wiener", 64, noise=True, **QUICK)
    assert "too short" in check_remaining_lives(fit, fit.fleet).finding
    assert Trust.of(Findings.answer(fit, 0.9, None, None), []).weight is Weight.serious


def test_remaining_lives_that_are_far_too_long_are_named():
    fit = bd.fit(straight(150, 9), "gamma", 10, **QUICK)
    faster = fit.screened(straight(150, 8, seed=1).assign(value=lambda t: t["value"] + (t["time"] - 4).clip(0)))
    assert "too long" in check_remaining_lives(fit, faster).finding


@pytest.mark.parametrize("withdrawn", [False, True])
def test_sound_remaining_lives_do_not_fail_even_if_the_failing_readings_were_not_logged(withdrawn):
    table = straight(150, 11)
    fit = bd.fit(table[table["value"] < 10] if withdrawn else table, "gamma", 10, **QUICK)
    check = check_remaining_lives(fit, fit.fleet)
    assert check.outcome is (Outcome.UNCHECKED if withdrawn else Outcome.PASSED)
