"""Fits with sudden failure: their lives, the default's choice, and the verbs that follow."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesdeg as bd
from bayesdeg.assessment.risks import area_under_curve, outcomes
from bayesdeg.cli import app
from benchmarks.sudden_fleets import World

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")

WORLD = World(association=0.5, rate=0.02, limit=5.0)


@pytest.fixture(scope="module")
def fit():
    return bd.fit(WORLD.fleet(80, 6, 1), "wiener", 5, noise=True, sudden=True, method="mle", seed=1, draws=50)


def test_a_new_unit_lives_as_an_independent_simulation_says(fit):
    values, hazard, frame = fit.draws.point, fit.model.failure_rule.hazard, fit.frame
    shape, association = values["hazard_shape"], values["association"]
    rate = values["hazard_rate"] * (hazard.age * frame.time_unit) ** (1 - shape) / shape
    rate *= np.exp(-association * frame.scale.reading(np, hazard.level))
    plain = {name: values[name] for name in ("drift", "drift_spread", "sigma")}
    world = replace(WORLD, **plain, rate=rate, shape=shape, association=association)
    _, lives, is_sudden = world.units(6000, 10, np.random.default_rng(0))
    ages, known = np.array([1, 2.5, 4, 5, 6]), fit.plug_in()
    np.testing.assert_allclose(known.lifetime().cdf(ages), np.mean(lives[:, None] <= ages, axis=0), atol=0.02)
    new = pd.DataFrame({"unit": ["new"], "time": 0.0, "value": 0.0})
    assert known.rul(new).table()["p_sudden"].item() == pytest.approx(is_sudden.mean(), abs=0.03)


def test_a_hazard_of_age_alone_is_the_weibull_distribution_even_for_tiny_risks():
    fleet = World(association=0, rate=0.1).fleet(60, 6, 1)
    fit = bd.fit(fleet, "line", sudden=True, hazard_on=[], method="mle", seed=1).plug_in()
    shape, table = fit.draws.point["hazard_shape"], fit.hazard([0.0], age=2)
    ahead, rate = np.array([1e-4, 0.1, 1, 5]), table["hazard"].item()
    rul = fit.rul(pd.DataFrame({"unit": "A", "time": [0, 1.0], "value": [0, 1.0]}), as_of=2)
    np.testing.assert_allclose(
        rul.cdf(ahead)[0], -np.expm1(-2 * rate / shape * ((1 + ahead / 2) ** shape - 1)), rtol=0.01
    )


def test_gamma_paths_without_a_hazard_give_the_solver_s_lives():
    fleet = World("gamma", noise=0, limit=5).fleet(30, 6, 1)
    fixed = {"shape": 4, "rate_spread": 0.5, "hazard_rate": 1e-12, "association": 0, "hazard_shape": 1}
    sudden = bd.fit(fleet, "gamma", 5, sudden=True, method="mle", priors=fixed).plug_in()
    process = bd.GammaProcess(4, sudden.draws.point["rate"], rate_spread=0.5)
    wanted = bd.first_passage(process, 5).ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose(sudden.lifetime().ppf([0.1, 0.5, 0.9]), wanted, rtol=0.025)


def test_a_unit_near_the_limit_is_likelier_to_reach_it(fit):
    near = pd.DataFrame({"unit": list("AABB"), "time": [0, 3, 0, 3], "value": [0, 1.0, 0, 4.8]})
    far, close = fit.rul(near).table()["p_sudden"]
    assert close < 0.15 < 0.5 < far


def test_saving_keeps_the_records_and_the_answers(tmp_path):
    readings, records = WORLD.tables(40, 6, 2)
    readings["kind"] = np.where(readings["unit"] % 2, "a", "b")
    records = records.assign(cause=records["true_cause"], last_running=records["time"] - 0.004)
    fleet = bd.read_fleet(readings, value="value", failures=records.drop(columns=["life", "true_cause"]))
    fit = bd.fit(fleet, "line", 5, sudden=True, hazard_on=["level", "kind"], method="mle", seed=1, draws=16)
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.fleet.cause, fleet.cause)
    pd.testing.assert_frame_equal(again.rul(draws=16).table(), fit.rul(draws=16).table())
    ratio = fit.plug_in().hazard([1], at={"kind": "b"})["hazard"] / fit.plug_in().hazard([1])["hazard"]
    assert np.log(ratio.item()) == pytest.approx(fit.draws.point["kind_association_b"])


def test_the_count_of_failures_is_the_sum_of_the_risks(fit):
    risks = bd.work_list(fit, horizon=1).query("status == 'running'")["p_fail"]
    assert bd.failure_count(fit, 1, draws=32).mean == pytest.approx(risks.sum(), rel=0.08)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("own-clock", {"sudden": True}, "own clock model takes no sudden failure"),
        ("wiener", {"sudden": True, "knee": True}, "does not go with knee"),
        ("wiener", {"baseline": "smooth"}, "baseline goes with sudden=True"),
        ("wiener", {"sudden": True, "baseline": "smooth", "method": "mle"}, "cannot learn a curve"),
        ("wiener", {"sudden": True, "hazard_on": ["speed"]}, 'needs a column "speed"'),
    ],
)
def test_what_does_not_suit_is_refused_by_name(fit, model, options, message):
    with pytest.raises(bd.BayesdegError, match=message):
        bd.fit(fit.fleet, model, 5, **options)


def test_a_test_plan_is_refused(fit):
    with pytest.raises(bd.UnsupportedError, match="cannot show the hazard"):
        bd.percentile_sd(fit, units=20, spacing=0.5, readings=8)


def test_censored_cases_are_made_up_for():
    """Half of the cases are lost at once, whatever their fate, so the others count twice."""
    left, censored = np.array([0.1, 0.1, 0.1, 0.5, 0.6, 2.0]), np.array([1, 1, 1, 0, 0, 1], bool)
    failed, weight = outcomes(left, censored, 1.0)
    np.testing.assert_allclose([failed, weight], [[np.nan] * 3 + [1, 1, 0], [0, 0, 0, 2, 2, 2]])
    cases = pd.DataFrame({"p_fail": [0.9, 0.9, 0.9, 0.8, 0.3, 0.3], "failed_within": failed, "weight": weight})
    assert area_under_curve(cases) == 0.75


@pytest.mark.slow
def test_the_default_tells_a_hazard_from_a_level_and_from_age():
    sudden = bd.fit(World(association=-1.0, rate=0.5, sigma=1.0).fleet(200, 4, 1), seed=1)
    assert (sudden.fails_suddenly, sudden.direction) == (True, "down")
    assert sudden.summary().loc["association", "upper"] < 0
    hazards = sudden.hazard([-1, 2])
    assert hazards["lower"][0] > 5 * hazards["upper"][1]
    both = bd.fit(WORLD.fleet(60, 6, 1), threshold=5, seed=1)
    assert "sudden-failure" in [note.code for note in both.notes]
    by_age = bd.fit(World(association=0, rate=0.1).fleet(100, 6, 2), seed=1)
    assert "age-alone" in [note.code for note in by_age.notes]
    by_level = bd.fit(World(rate=0, limit=5, limit_spread=0.7).fleet(20, 9, 1), seed=1)
    assert by_level.summary().loc["threshold", "median"] == pytest.approx(5, abs=0.5)


@pytest.mark.slow
def test_backtest_policy_and_report_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    readings, records = World(association=0.8, rate=0.01, drift_spread=0.4).tables(150, 6, 1)
    readings.to_csv("readings.csv", index=False)
    records[["unit", "time", "failed"]].to_csv("records.csv", index=False)
    model = "readings.csv --failures records.csv --model line --method mle --sudden --hazard-on level --seed 1"
    for line in (f"fit {model} -o fit.nc", "report fit.nc -o fit.html", f"backtest {model} --calibration -o risks.csv"):
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
    assert "Risk by reading" in (tmp_path / "fit.html").read_text("utf-8")
    risks = pd.read_csv("risks.csv")
    assert risks["observed"].iloc[-1] > 3 * risks["observed"].iloc[0]
    assert risks["predicted"].mean() == pytest.approx(risks["observed"].mean(), rel=0.25)
    costs = {"inspection_cost": 0.01, "preventive_cost": 1, "corrective_cost": 10, "downtime_cost": 0, "cycles": 4096}
    fit = bd.load("fit.nc")
    best = bd.optimize_inspection(fit, interval=0.5, **costs)
    assert best.value < 0.6 * 10 / fit.lifetime().mean_if_failing()
