import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayesdeg as bd
from bayesdeg.decisions.sources.source import process_paths
from benchmarks.fleets import as_fleet
from tests.decisions import maintained
from tests.decisions.maintained import assert_agrees, inspected, ratio

COSTS = {"inspection_cost": 2, "preventive_cost": 50, "corrective_cost": 200, "downtime_cost": 25}
TREND = bd.PowerTrend(2.44, 0.889, 2.81, 1)
MIXED = bd.GammaProcess(3, 3, rate_spread=1.0)


def survival(age, level, ahead):
    """Of a unit of MIXED below 20: its rate is Gamma(9 + 3 age, 3 + level), so its next rise is beta-prime."""
    level = np.minimum(level, 20)
    return special.betainc(3 * ahead, 9 + 3 * age, (20 - level) / 23)


def mean_life(age, level):
    levels, ahead = np.linspace(0, 20, 81), np.geomspace(1e-3, 400, 300)
    return np.interp(level, levels, integrate.trapezoid(survival(age, levels[:, None], ahead), ahead))


@pytest.fixture(scope="module")
def comparison():
    return bd.compare_policies(MIXED, 20, cycles=2**14, **COSTS)


@pytest.mark.parametrize(
    ("process", "plain", "parameters", "options"),
    [
        (bd.GammaProcess(1, 1), maintained.gamma, (1, 1), {}),
        (bd.GammaProcess(1, 1), maintained.gamma, (1, 1), {"evident": True}),
        (bd.InverseGaussianProcess(1, 1), maintained.inverse_gaussian, (1, 1), {}),
        (bd.WienerProcess(1, 2), maintained.wiener, (1, 2), {}),
        (bd.WienerProcess(1, 1, drift_spread=0.6), maintained.wiener, (1, 1, 0.6), {"max_age": 30}),
        (bd.OUProcess(TREND, 0.18, 2.46), maintained.ou, (TREND, 0.18, 2.46), {}),
    ],
)
def test_level_policy_agrees_with_a_simulated_system(process, plain, parameters, options, rng):
    found = bd.evaluate_inspection(process, 20, interval=3, level=15, **COSTS, **options)
    system = inspected(plain(rng, 30_000, *parameters), rng, 3, lambda _, x: x >= 15, 20, COSTS, **options)
    assert_agrees(found.value, found.standard_error, *system)


@pytest.mark.parametrize("policy", ["run to failure", "age", "level", "risk", "mean-rul"])
def test_each_optimum_agrees_with_a_simulated_system(comparison, policy, rng):
    row = comparison.table.set_index("policy").loc[policy]
    rules = {
        "run to failure": lambda age, level: False,
        "age": lambda age, level: True,
        "level": lambda age, level: level >= row.trigger,
        "risk": lambda age, level: 1 - survival(age, level, row.interval) > row.trigger,
        "mean-rul": lambda age, level: mean_life(age, level) <= row.trigger,
    }
    costs = COSTS | {"inspection_cost": 0} if policy == "age" else COSTS
    system = inspected(maintained.gamma(rng, 30_000, 3, 3, 1.0), rng, row.interval, rules[policy], 20, costs)
    assert_agrees(row.value, row.standard_error, *system)


def test_learning_a_normal_drift(rng):
    def risky(age, level):
        precision = 1 / 0.3**2 + age / 0.5**2
        drift, gap = (1 / 0.3**2 + level / 0.5**2) / precision, np.maximum(20 - level, 0)
        sd, pull = np.sqrt(0.25 * 3 + 9 / precision), 2 * gap / (0.25 * precision)
        mirror = 2 * gap * (drift + pull / 2) / 0.25 + stats.norm.logcdf(-(gap + 3 * (drift + pull)) / sd)
        return stats.norm.cdf((3 * drift - gap) / sd) + np.exp(mirror) > 0.3

    process = bd.WienerProcess(1, 0.5, drift_spread=0.3)
    found = bd.evaluate_inspection(process, 20, interval=3, risk=0.3, max_age=60, **COSTS)
    system = inspected(maintained.wiener(rng, 30_000, 1, 0.5, 0.3), rng, 3, risky, 20, COSTS, max_age=60)
    assert_agrees(found.value, found.standard_error, *system)


def test_learning_each_unit_saves(comparison):
    value = comparison.table.set_index("policy")["value"]
    assert max(value["risk"], value["mean-rul"]) < 0.96 * value["level"]
    assert value["level"] < value["age"] < value["run to failure"]
    assert comparison.best in ("risk", "mean-rul")
    assert "against a fixed level" in comparison.describe()
    best = comparison.policies["risk"]
    assert best.limits["limit"].is_monotonic_increasing  # an old unit at a given level is a slow one
    assert list(best.curve) == ["interval", "risk", "value"]
    assert best.curve["value"].min() == pytest.approx(best.value)


@pytest.mark.parametrize("process", [bd.GammaProcess(1, 1), bd.WienerProcess(1, 1), bd.InverseGaussianProcess(1, 1)])
def test_the_three_coincide_for_a_homogeneous_process(process):
    law = bd.first_passage(process, 20 - 14)
    triggers = ({"level": 14}, {"risk": law.cdf(3)}, {"mean_rul": law.mean()})
    found = [bd.evaluate_inspection(process, 20, interval=3, cycles=8192, **each, **COSTS) for each in triggers]
    for policy in found[1:]:
        assert policy.limits["limit"].to_numpy() == pytest.approx(14, abs=0.01)
        assert policy.value == pytest.approx(found[0].value, rel=1e-3)


def test_their_optima_coincide_too_and_evident_baselines_are_the_textbook_ones():
    process, costs = bd.GammaProcess(2, 2), COSTS | {"inspection_cost": 0.5}
    comparison = bd.compare_policies(process, 20, evident=True, cycles=2**14, **costs)
    table, life = comparison.table.set_index("policy"), bd.first_passage(process, 20)
    assert table["value"][2:].to_numpy() == pytest.approx(table["value"]["level"], rel=3e-3)
    assert comparison.best == "level"
    age = table["interval"]["age"]
    expected = {
        "run to failure": 200 / life.mean(),
        "age": (50 + 150 * life.cdf(age)) / integrate.quad(life.sf, 0, age)[0],
    }
    for policy, value in expected.items():
        assert table["value"][policy] == pytest.approx(value, abs=3.5 * table["standard_error"][policy])


def test_a_posterior_averages_each_draws_own_rate(two_draws, rng):
    best = bd.optimize_inspection(two_draws, policy="risk", interval=2, cycles=2**16, **COSTS)

    def replace(age, level):
        return level >= np.interp(age, *best.limits.to_numpy().T)

    systems = (inspected(maintained.gamma(rng, 30_000, 2, r, r / 4), rng, 2, replace, 14, COSTS) for r in (2, 1))
    rates, errors = zip(*(ratio(*system) for system in systems), strict=True)
    assert best.value == pytest.approx(np.mean(rates), abs=3.5 * np.hypot(*errors) / np.sqrt(2))
    assert best.plug_in_value >= best.value
    age, limit = best.limits.iloc[3]
    unit = as_fleet(np.array([0, age / 2, age]), np.array([[0, limit / 5, limit]]))
    assert two_draws.rul(unit).cdf(2)[0] == pytest.approx(best.trigger, rel=0.05)


def test_an_averaged_fit_agrees_with_its_own_paths(rich_fit):
    """Without failure costs, the rate depends on the noisy readings alone."""
    costs, at = COSTS | {"corrective_cost": 50, "downtime_cost": 0}, {"load": 2}
    found = bd.evaluate_inspection(rich_fit, interval=1, level=42, at=at, cycles=2**14, **costs)
    counts = 1 + np.argmax(rich_fit.paths(np.arange(1, 40), draws=16_000, at=at, seed=1).to_numpy() <= 42, axis=1)
    assert found.cycle_length == pytest.approx(counts.mean(), rel=0.01)
    best = bd.optimize_inspection(rich_fit, policy="mean-rul", interval=2, at=at, cycles=4096, **COSTS)
    assert best.limits["limit"].between(36, 44).all()
    assert best.lower <= best.value <= best.upper
    assert "latest reading" in best.describe()


@pytest.mark.parametrize(
    ("change", "edge"),
    [
        ({"downtime_cost": 0}, "longest interval"),
        ({"corrective_cost": 50, "downtime_cost": 3, "interval": 1}, "never replace"),
        ({"inspection_cost": 30}, "always replace"),
    ],
)
def test_edges_are_named(change, edge):
    best = bd.optimize_inspection(bd.GammaProcess(2, 2), 20, cycles=4096, **COSTS | change)
    assert best.edge == edge
    assert "edge" in best.describe()


def test_failures_too_rare_to_simulate_bring_a_warning():
    with pytest.warns(bd.AccuracyWarning, match="Raise cycles"):
        bd.optimize_inspection(bd.GammaProcess(2, 2), 20, cycles=4096, **COSTS | {"corrective_cost": 1e7})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"risk": 0.1}, "exactly one"),
        ({"level": None, "risk": 5}, "probability"),
        ({"interval": 0}, "interval"),
        ({"interval": 1e-4}, "optimize_alarm"),
        ({"preventive_cost": -1}, "preventive_cost"),
        ({"cycles": 10}, "cycles"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(bd.ModelError, match=message):
        bd.evaluate_inspection(MIXED, 20, **{"interval": 3, "level": 15} | COSTS | change)


def test_a_policy_for_a_dated_fleet_does_not_doubt_its_unit_of_time():
    days = np.arange(0, 90, 10)
    rises = np.random.default_rng(0).gamma(4, 0.25, (6, len(days))) * (days > 0)
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.tile(days, 6), "D")
    table = pd.DataFrame({"unit": np.repeat(range(6), len(days)), "date": dates, "value": rises.cumsum(axis=1).ravel()})
    costs = {"inspection_cost": 1, "preventive_cost": 10, "corrective_cost": 100, "downtime_cost": 1}
    with pytest.warns(bd.BayesdegWarning) as told:
        fit = bd.fit(table, "gamma", 10, method="mle", random_effects=False, seed=1)
        bd.optimize_inspection(fit, policy="risk", interval=20, cycles=4096, **costs)
    assert "other-time-column" not in [own.message.note.code for own in told]


def test_steps_that_outlast_a_process_memory_count_no_false_failures():
    process, ages = bd.OUProcess(bd.LinearTrend(1), 10, 1.5), np.arange(12.0)
    _, peaks = process_paths(process, ages, np.zeros(4000), 1, np.random.default_rng(0))
    failed = (np.maximum.accumulate(peaks, axis=1) >= 10).mean(axis=0)
    np.testing.assert_allclose(failed, bd.first_passage(process, 10).cdf(ages[1:]), atol=0.025)
