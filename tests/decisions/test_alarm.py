import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdeg as bd
from tests.decisions import maintained
from tests.decisions.maintained import assert_agrees, monitored, ratio

COSTS = {"maintenance_cost": 100, "downtime_cost": 40}
WORK = (2, 0.2)
TREND = bd.PowerTrend(2.44, 0.889, 2.81, 1)
QUADRATIC = bd.WienerProcess(0.25, np.sqrt(0.5), bd.PowerTime(2))


@pytest.mark.parametrize(
    ("process", "threshold", "criterion", "value", "level", "edge"),
    [
        (bd.WienerProcess(2, 10), 20, "cost", 24.0426, 20, "threshold"),
        (bd.WienerProcess(2, 10), 20, "unavailability", 0.45754, 14.003, None),
        (QUADRATIC, 10, "cost", 27.1045, 4.763, None),
        (QUADRATIC, 10, "unavailability", 0.40783, 2.495, None),
        (bd.LinearDiffusion(0, lambda t: t / 2, np.sqrt), 10, "unavailability", 0.40783, 2.495, None),
    ],
)
def test_dengs_examples(process, threshold, criterion, value, level, edge):
    best = bd.optimize_alarm(process, threshold, 2, WORK, criterion, **COSTS)
    assert best.value == pytest.approx(value, rel=2e-5)
    assert best.level == pytest.approx(level, abs=2e-3)
    assert best.edge == edge
    assert ("edge" in best.describe()) == (edge is not None)
    assert list(best.curve) == ["level", "value"]
    assert best.curve["value"].min() == best.value


@pytest.mark.parametrize(
    ("process", "plain", "parameters", "max_age"),
    [
        (bd.WienerProcess(2, 3), maintained.wiener, (2, 3), None),
        (QUADRATIC, maintained.wiener, (0.25, np.sqrt(0.5), 0, 2), None),
        (bd.OUProcess(TREND, 0.18, 2.46), maintained.ou, (TREND, 0.18, 2.46), None),
        (bd.OUProcess(TREND, 0.18, 2.46, 4), maintained.ou, (TREND, 0.18, 2.46, 4), None),
        (bd.GammaProcess(0.5, 0.25), maintained.gamma, (0.5, 0.25), None),
        (bd.GammaProcess(2, 1, rate_spread=0.3), maintained.gamma, (2, 1, 0.3), None),
        (bd.InverseGaussianProcess(2, 1), maintained.inverse_gaussian, (2, 1), None),
        (bd.WienerProcess(2, 1, drift_spread=1), maintained.wiener, (2, 1, 1), 12),
    ],
)
def test_rates_agree_with_a_simulated_system(process, plain, parameters, max_age, rng):
    best = bd.optimize_alarm(process, 20, 2, WORK, "unavailability", max_age=max_age, cycles=2**14)
    units = plain(rng, 20_000, *parameters)
    down, length = monitored(units, rng, best.level, 20, 2, WORK, max_age=max_age or np.inf)
    assert_agrees(best.value, best.standard_error, down, length)
    costly = bd.optimize_alarm(process, 20, 2, WORK, max_age=max_age, cycles=2**14, **COSTS)
    assert_agrees(np.interp(best.level, *costly.curve.to_numpy().T), costly.standard_error, 100 + 40 * down, length)


@pytest.mark.parametrize("delay", [0, 0.1, 2])
@pytest.mark.parametrize("process", [bd.GammaProcess(0.5, 0.25), bd.WienerProcess(2, 2)])
def test_the_simulated_curve_is_the_exact_one(process, delay):
    exact, simulated = (bd.optimize_alarm(process, 20, delay, WORK, max_age=age, **COSTS) for age in (None, 200))
    assert np.interp(exact.curve["level"], *simulated.curve.to_numpy().T)[2:] == pytest.approx(
        exact.curve["value"][2:], rel=0.012
    )


def test_a_posterior_averages_each_draws_own_rate(two_draws, rng):
    best = bd.optimize_alarm(two_draws, delay=2, duration=WORK, cycles=2**15, **COSTS)
    rates = []
    for rate in (2, 1):
        down, length = monitored(maintained.gamma(rng, 20_000, 2, rate, rate / 4), rng, best.level, 14, 2, WORK, 0.1)
        rates.append(ratio(100 + 40 * down, length)[0])
    assert best.value == pytest.approx(np.mean(rates), rel=0.005)
    assert [best.lower, best.upper] == pytest.approx(rates, rel=0.025)
    assert best.plug_in_value >= best.value
    assert list(best.curve) == ["level", "value", "lower", "upper"]


def test_an_averaged_fit_of_a_falling_measure(rich_fit):
    options = {"delay": 2, "duration": WORK, "criterion": "unavailability", "cycles": 4096}
    light, heavy = (bd.optimize_alarm(rich_fit, at={"load": load}, **options) for load in (1, 3))
    assert 36 < light.level < heavy.level < 50
    assert light.lower <= light.value <= light.upper < heavy.value
    with pytest.raises(bd.ModelError, match="use condition"):
        bd.optimize_alarm(rich_fit, **options)


@settings(max_examples=5)
@given(st.floats(-4, 4), st.floats(-4, 4), st.sampled_from([1, -1]))
def test_units_and_direction_do_not_matter(log_time, log_level, sign):
    time, level = 10**log_time, 10**log_level
    process = bd.WienerProcess(sign * 2 * level / time, 3 * level / np.sqrt(time))
    best = bd.optimize_alarm(process, sign * 20 * level, 2 * time, (2 * time, 0.2 * time / level), "unavailability")
    plain = bd.optimize_alarm(bd.WienerProcess(2, 3), 20, 2, WORK, "unavailability")
    assert (best.value, best.level) == pytest.approx((plain.value, sign * level * plain.level), rel=1e-6)


def test_units_that_never_fail_are_retired_with_a_warning():
    with pytest.warns(bd.ExtrapolationWarning, match="max_age"):
        best = bd.optimize_alarm(bd.WienerProcess(1, 1, drift_spread=0.6), 20, 2, WORK, cycles=4096, **COSTS)
    assert best.value > 0
    assert "max_age" in best.describe()


def test_a_long_delay_puts_the_alarm_at_the_start():
    assert bd.optimize_alarm(bd.GammaProcess(2, 1), 20, 15, 1, "unavailability").edge == "start"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"delay": -1}, "delay"),
        ({"duration": (1, 2, 3)}, "pair"),
        ({"criterion": "price"}, "unavailability"),
        ({"downtime_cost": None}, "downtime_cost is missing"),
        ({"threshold": None}, "threshold is missing"),
        ({"threshold": 0}, "level of a new unit"),
        ({"threshold": -20}, "never fail"),
        ({"process": bd.GammaProcess(1, 1), "threshold": -20}, "falling measure"),
        ({"process": bd.WienerProcess([1, 2], 1)}, "batch"),
        ({"process": bd.EmpiricalProcess([1, 2, 3])}, "EmpiricalProcess"),
        ({"process": "wiener"}, "Give a Fit"),
        ({"at": {"load": 1}}, "covariates"),
        ({"max_age": 1e-3}, "median life"),
    ],
)
def test_bad_input(change, message):
    arguments = {"process": bd.WienerProcess(2, 1), "threshold": 20, "delay": 2, "duration": WORK, **COSTS}
    with pytest.raises(bd.ModelError, match=message):
        bd.optimize_alarm(**arguments | change)


def test_a_fit_keeps_its_threshold(two_draws):
    with pytest.raises(bd.ModelError, match="the fit's is 14"):
        bd.optimize_alarm(two_draws, 20, 2, WORK, **COSTS)
