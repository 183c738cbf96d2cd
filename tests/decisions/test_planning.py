import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayesdeg as bd

QIN = {"unit_cost": 51, "reading_cost": 0.05, "time_cost": 13 / 24, "step": 24, "percentile": 90}
COSTS = {"budget": 400, "unit_cost": 10, "reading_cost": 1, "time_cost": 10}
MIXED = bd.GammaProcess(6, 6, rate_spread=1.2)


@pytest.fixture(scope="module")
def rises(reference_data):
    """The laser increments of Qin's copy, which is rounded to two decimals."""
    return np.diff(bd.read_fleet(reference_data / "gaas_laser.csv").value.round(2).reshape(15, -1)).ravel()


@pytest.mark.parametrize(
    ("budget", "published", "its_variance", "best", "least", "inverse_gaussian"),
    [
        (1000, (13, 1, 24), 124_745, (11, 3, 11), 108_061, 9236.610),
        (1250, (16, 2, 16), 76_307, (12, 3, 16), 68_101, 4593.874),
        (1500, (20, 3, 12), 54_481, (15, 7, 8), 47_466, 2625.163),
    ],
)
def test_qins_laser_plans(rises, budget, published, its_variance, best, least, inverse_gaussian):
    """Qin (2017), Tables 4.1 and 4.2, which divide by the number of units twice."""
    shape, _, scale = stats.gamma.fit(rises, floc=0)
    process = bd.GammaProcess(shape / 250, 1 / scale)
    plan = bd.plan_test(process, 10, budget=budget, **QIN)
    assert (plan.units, plan.spacing / 24, plan.readings) == best
    assert plan.value == pytest.approx(least, rel=2e-4)
    design = {"units": published[0], "spacing": 24 * published[1], "readings": published[2], "percentile": 90}
    assert bd.percentile_sd(process, 10, **design) ** 2 == pytest.approx(its_variance, rel=2e-4)
    shape = 1 / np.mean(1 / rises - 1 / rises.mean())
    other = bd.InverseGaussianProcess(rises.mean() / 250, shape / 250**2)
    assert bd.percentile_sd(other, 10, **design) ** 2 == pytest.approx(published[0] * inverse_gaussian, rel=0.01)


@pytest.mark.parametrize(
    ("budget", "units", "readings", "variance"),
    [(1000, 10, 36, 10834.54), (1250, 13, 43, 6981.344), (1500, 15, 53, 4917.395)],
)
def test_qins_empirical_plans(rises, budget, units, readings, variance):
    """Table 4.3 is a bootstrap of 100,000 replicates, good to about 0.5 %."""
    process = bd.EmpiricalProcess(rises, 250)
    sd = bd.percentile_sd(process, 10, units=units, spacing=250, readings=readings, percentile=90)
    assert sd**2 == pytest.approx(variance, rel=0.015)
    plan = bd.plan_test(process, 10, budget=budget, **QIN | {"time_cost": 13 / 250, "step": 250})
    assert 1 <= plan.units * plan.readings / (units * readings) < 1.01


def log_density(process, steps, spacing):
    """Of each unit's steps, with its effect integrated out."""
    if isinstance(process, bd.WienerProcess):
        covariance = process.sigma**2 * spacing * np.eye(steps.shape[1]) + (process.drift_spread * spacing) ** 2
        return stats.multivariate_normal(cov=covariance).logpdf(steps - process.drift * spacing)
    if isinstance(process, bd.InverseGaussianProcess):
        shape = process.shape * spacing**2
        return stats.invgauss.logpdf(steps, process.mean * spacing / shape, scale=shape).sum(axis=1)
    a, k = process.shape * spacing, (process.rate / process.rate_spread) ** 2
    total, d = k + a * steps.shape[1], k / process.rate
    own = ((a - 1) * np.log(steps) - special.gammaln(a)).sum(axis=1)
    return own + special.gammaln(total) - special.gammaln(k) + k * np.log(d) - total * np.log(d + steps.sum(axis=1))


@pytest.mark.parametrize(
    "process", [MIXED, bd.WienerProcess(1, 0.5, drift_spread=0.2), bd.InverseGaussianProcess(1, 6)]
)
def test_closed_forms_agree_with_simulated_scores(process):
    steps = np.diff(process.simulate(0.7 * np.arange(6), 60_000, seed=1))
    pair = [process]
    pair += [replace(process, **{name: v * (1 + 1e-5)}) for name, v in vars(process).items() if name != "time_scale"]
    scores, gradient = (
        np.array([f(p) - f(process) for p in pair[1:]])
        for f in (lambda p: log_density(p, steps, 0.7), lambda p: bd.first_passage(p, 10).ppf(0.1))
    )
    expected = np.sqrt(gradient @ np.linalg.solve(np.cov(scores), gradient) / 20)
    assert bd.percentile_sd(process, 10, units=20, spacing=0.7, readings=5) == pytest.approx(expected, rel=0.015)


def test_the_variance_is_that_of_repeated_tests():
    process, design = bd.WienerProcess(1, 0.5, drift_spread=0.2), {"units": 60, "spacing": 2, "readings": 5}
    steps = np.diff(process.simulate(2 * np.arange(6), (3000, 60), seed=1))
    variance, slopes = steps.var(axis=2, ddof=1).mean(axis=1) / 2, steps.mean(axis=2) / 2
    spread = np.sqrt(np.maximum(slopes.var(axis=1) - variance / 10, 0))
    estimates = bd.first_passage(bd.WienerProcess(slopes.mean(axis=1), np.sqrt(variance), drift_spread=spread), 10)
    assert bd.percentile_sd(process, 10, **design) == pytest.approx(estimates.ppf(0.1).std(), rel=0.05)


def test_no_affordable_plan_is_better():
    options = {"budget": 100, "unit_cost": 10, "reading_cost": 2, "time_cost": 4}
    plan = bd.plan_test(MIXED, 10, **options)
    for spacing, readings in itertools.product(range(1, 8), range(2, 8)):
        if (units := (100 - 4 * spacing * readings) // (10 + 2 * readings)) >= 3:
            sd = bd.percentile_sd(MIXED, 10, units=units, spacing=spacing, readings=readings)
            assert sd**2 >= plan.value * (1 - 1e-12)


@settings(max_examples=8)
@given(st.floats(100, 3000), st.floats(0, 20), st.floats(0.1, 5), st.floats(0.1, 5))
def test_plans_keep_to_the_budget_and_more_money_helps(budget, unit, reading, time):
    options = {"unit_cost": unit, "reading_cost": reading, "time_cost": time, "max_duration": 9}
    small, large = (bd.plan_test(MIXED, 10, budget=total, **options) for total in (budget + 20, 2 * budget + 40))
    assert (small.plans["cost"] <= (budget + 20) * (1 + 1e-9)).all()
    assert small.duration <= 9
    assert large.value < small.value


def test_random_effects_call_for_more_units():
    assert bd.plan_test(MIXED, 10, **COSTS).units > bd.plan_test(bd.GammaProcess(6, 6), 10, **COSTS).units


def test_a_prior_or_a_pilot_is_averaged_over(two_draws):
    plan = bd.plan_test(two_draws, step=1, **COSTS)
    each = [bd.percentile_sd(bd.GammaProcess(2, r, rate_spread=r / 4), 14, **plan.decision) ** 2 for r in (1, 2)]
    assert [plan.lower, plan.upper, plan.value] == pytest.approx([*each, np.mean(each)])
    assert plan.plug_in_value >= plan.value
    prior = bd.plan_test(bd.GammaProcess(2, [2, 1], rate_spread=[0.5, 0.25]), 14, **COSTS)
    assert (prior.decision, prior.value) == (plan.decision, pytest.approx(plan.value))


def test_simulated_information_agrees_with_the_closed_form(fleet):
    values, design = {"shape": 6, "rate": 6, "rate_spread": 1.2}, {"units": 20, "spacing": 1, "readings": 5}
    fit = bd.from_draws(values, fleet, bd.GammaModel(time_scale="power", priors={"exponent": 1}), threshold=14)
    assert bd.percentile_sd(fit, draws=32, **design) == pytest.approx(bd.percentile_sd(MIXED, 14, **design), rel=0.04)


def test_an_averaged_pilot(rich_fit):
    plan = bd.plan_test(rich_fit, at={"load": 1}, draws=4, max_readings=8, **COSTS)
    assert plan.cost <= 400
    assert plan.life == pytest.approx(rich_fit.lifetime(at={"load": 1}, draws=8).ppf(0.1), rel=0.15)
    assert 0 < plan.lower <= plan.value <= plan.upper < plan.life**2
    assert list(plan.curve) == ["units", "value", "lower", "upper"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": 50}, "too small for any plan.* costs 56"),
        ({"time_cost": 0}, "Time is free"),
        ({"unit_cost": 0, "reading_cost": 0}, "both free"),
        ({"max_duration": 1}, "max_duration"),
        ({"percentile": 100}, "percentile"),
        ({"min_readings": 1, "max_readings": 1, "process": bd.WienerProcess(1, 1, drift_spread=0.2)}, "determines"),
        ({"process": bd.WienerProcess(1, 1, drift_spread=1), "percentile": 90}, "never comes"),
        ({"process": bd.WienerProcess(1, 1, bd.PowerTime(2))}, "give a Fit"),
        ({"process": bd.EmpiricalProcess([1, 2, 3], 2), "step": 1}, "only of its own"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(bd.ModelError, match=message):
        bd.plan_test(**{"process": MIXED, "threshold": 10} | COSTS | change)
