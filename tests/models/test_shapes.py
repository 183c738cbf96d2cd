"""The own-clock, wandering-rate and learned-shape models against brute force and independent simulation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesdeg as bd
from benchmarks.fleets import as_fleet
from benchmarks.shapes import CASES, SPAN, THRESHOLD, TIMES, curve

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")


def truth_of(name):
    rng = np.random.default_rng(1)
    return {key: prior.law.ppf(rng.uniform(0.2, 0.8)) for key, prior in CASES[name][3].items()}


@pytest.mark.parametrize("name", CASES)
def test_lives_and_rul_agree_with_simulation(name):
    (simulate, model, options, _), truth = CASES[name], truth_of(name)
    readings, lives = simulate(truth, np.random.default_rng(0), 1500)
    fleet = as_fleet(TIMES, readings[:20])
    fit = bd.from_draws(truth, fleet, bd.models.as_model(model, **options), threshold=THRESHOLD)
    shares = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    np.testing.assert_allclose(fit.lifetime(tol=1e-2).cdf(np.quantile(lives, shares)), shares, atol=0.04)
    running = np.flatnonzero(lives > 4)[:200]
    rul = fit.rul(as_fleet(TIMES, readings[running]).until(4), draws=16 if model == "ou" else 64, tol=1e-2)
    assert stats.kstest(rul.cdf_at(np.minimum(lives[running, None], 1e3) - 4)[:, 0], "uniform").pvalue > 0.01


@pytest.mark.parametrize("failed", [True, False])
def test_the_own_clock_likelihood_by_brute_force(failed):
    p, t, y = truth_of("own-clock") | {"noise": 1.0}, TIMES[1:4], np.array([1.0, 2.5, 3.1])
    fleet = as_fleet(TIMES[:4], np.array([[0, *y], [0, 1, 2, 3]]))
    fleet = fleet.with_records(["0"], 7.0) if failed else fleet
    noise = 1 + (0.003 * bd.models.BoundModel.of(fleet, bd.OwnClockModel(), THRESHOLD).frame.scale.unit) ** 2

    def density(life):
        knots, u, z = (
            (0.003, 0.025, 0.1, 0.25, 0.45, 0.65, 0.85, 1.0),
            t / life,
            np.log(life / p["life"]) / p["life_spread"],
        )
        gap = THRESHOLD * (1 - curve(p, knots, u) / curve(p, knots, 1.0)) * np.exp(p["run_in"] * u / (u + 0.05))
        mean = THRESHOLD - gap * (1 + p["tilt_coupling"] * 3 * np.tanh(z / 3) * u)
        shape = np.outer(gap, gap) * (p["tilt_spread"] ** 2 * np.outer(u, u) + p["sigma"] ** 2 * np.minimum.outer(u, u))
        return (
            stats.t(8).pdf(z)
            / (p["life_spread"] * life)
            * stats.multivariate_t(mean, shape + noise * np.eye(3), 6).pdf(y)
        )

    expected = np.log(density(7.0) if failed else integrate.quad(density, t[-1], 200, points=[6, 10, 20])[0])
    found = bd.log_likelihood(fleet, "own-clock", p, threshold=THRESHOLD)[0]
    assert found == pytest.approx(expected, abs=1e-4 if failed else 5e-3)


def test_without_unit_effects_the_wandering_model_is_a_student_walk():
    fleet, p = (
        as_fleet(TIMES[:4], np.array([[0, 1, 2.5, 3.1], [0, 1, 2, 3]])),
        {"rate": 0.9, "sigma": 0.5, "noise": 0.2},
    )
    t, noise = TIMES[1:4], 0.2**2 + (0.003 * 3.05) ** 2
    expected = stats.multivariate_t(0.9 * t, 0.25 * np.minimum.outer(t, t) / 3 + noise * np.eye(3), 4).logpdf([1, 2, 3])
    model = bd.WanderingModel(wanders=False, random_effects=False)
    assert bd.log_likelihood(fleet, model, p, threshold=THRESHOLD)[1] == pytest.approx(expected)


def test_a_shock_has_the_density_of_a_normal_plus_an_exponential():
    fleet = as_fleet(TIMES[:2], np.array([[0, 0.8], [0, 3.2]]))
    p = {"rate": 0.9, "sigma": 0.3, "noise": 0.0, "shock_rate": 0.1, "shock_size": 1.5}
    sd, chance = np.hypot(0.3, 0.003 * 2), -np.expm1(-0.1)
    jumped = stats.exponnorm(1.5 * 0.1 / chance / sd, 0.9, sd).pdf([0.8, 3.2])
    expected = np.log((1 - chance) * stats.norm(0.9, sd).pdf([0.8, 3.2]) + chance * jumped)
    model = bd.WanderingModel(wanders=False, random_effects=False, shocks=True)
    np.testing.assert_allclose(bd.log_likelihood(fleet, model, p, threshold=THRESHOLD), expected)


def test_a_paced_unit_lives_the_same_life_on_a_clock_of_its_own():
    """So the spread of rates is all that it adds to the spread of log life, however much the shocks matter."""
    fleet, p = as_fleet(TIMES[:2], np.array([[0, 0.8], [0, 1.2]])), {"rate": 0.3, "sigma": 0.1, "noise": 0.0}
    p |= {"shock_rate": 0.5, "shock_size": 1.5}

    def variance(spread, paced):
        model = bd.WanderingModel(wanders=False, shocks=True, paced=paced)
        life = bd.from_draws(p | {"log_rate_spread": spread}, fleet, model, threshold=THRESHOLD).lifetime()
        return np.log(life.ppf((np.arange(500) + 0.5) / 500)).var()

    assert variance(0.8, True) - variance(1e-6, True) == pytest.approx(0.8**2, rel=0.1)
    assert variance(0.8, False) - variance(1e-6, False) < 0.8**2 / 3


def test_the_own_clock_learns_a_threshold_from_records():
    readings, lives = CASES["own-clock"][0](truth_of("own-clock"), np.random.default_rng(0), 25)
    fleet = as_fleet(TIMES, readings)
    fleet = fleet.keep(fleet.time < lives[fleet.owner]).with_records(fleet.units, lives)
    fit = bd.fit(fleet, "own-clock", None, method="smc", draws=100, seed=1)
    assert fit.summary().loc["threshold", "median"] == pytest.approx(THRESHOLD, rel=0.05)
    assert fit.lifetime(draws=16).ppf(0.5) == pytest.approx(np.median(lives), rel=0.15)


def test_ou_around_a_learned_curve_goes_through_the_volterra_solver():
    trend = bd.LearnedTrend(1.0, bd.LearnedTime([1, 3, SPAN], [2.0, 0.3, 2.0], dip=1.5, dip_time=0.5))
    process = bd.OUProcess(trend, 0.5, 0.4)
    assert trend(0.2) < 0
    assert bd.passage.methods(process)[0] == "volterra"
    exact, simulated = (bd.first_passage(process, 8, method=m) for m in ("volterra", "piecewise-monte-carlo"))
    assert np.abs(simulated.cdf(exact.ppf([0.1, 0.5, 0.9])) - [0.1, 0.5, 0.9]).max() < simulated.error


@given(st.lists(st.floats(0.01, 50), min_size=3, max_size=3), st.floats(0, 6), st.floats(1e-6, 20))
def test_a_learned_time_integrates_its_slope_and_inverts(slopes, start, span):
    clock = bd.LearnedTime([1, 2, 5], slopes)
    corners = [knot for knot in (1, 2, 5) if start < knot < start + span] or None
    expected = integrate.quad(lambda t: np.interp(t, [1, 2, 5], slopes), start, start + span, points=corners)[0]
    assert clock.increment(start, span) == pytest.approx(expected, rel=1e-6)
    assert clock.duration(start, clock.increment(start, span)) == pytest.approx(span, rel=1e-6)
    assert clock.increment(start, np.inf) == clock.duration(start, np.inf) == np.inf


def test_a_condensed_fit_skips_a_spike_and_names_it():
    fleet = as_fleet(TIMES, CASES["wandering"][0](truth_of("wandering"), np.random.default_rng(0), 12)[0])
    spoiled = replace(fleet, value=np.where(np.arange(fleet.n_readings) == 4, 400, fleet.value))
    clean, fit = (bd.fit(f, "wandering", 20, condense=20, method="smc", draws=100, seed=1) for f in (fleet, spoiled))
    assert any("row 5" in note for note in fit.notes)
    assert not any("apart" in note for note in clean.notes)
    np.testing.assert_allclose(fit.rul().ppf(0.5), clean.rul().ppf(0.5), rtol=0.05)
    with pytest.warns(bd.DataNote, match="row 5"):
        clean.rul(spoiled)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("own-clock", {"method": "mle"}, "cannot learn a curve"),
        ("gamma", {"method": "mle", "time_scale": "learned"}, "cannot learn a curve"),
        ("wandering", {"noise": False}, "always has measurement error"),
        ("wandering", {"tails": 1}, "above 2"),
        ("wiener", {"condense": 2}, "3 or more"),
        ("wiener", {"no_knee_before": 5}, "knee=True"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(bd.ModelError, match=message):
        bd.fit(as_fleet(TIMES, np.outer([1, 1.1, 1.2], TIMES)), model, THRESHOLD, **options)


def test_the_own_clock_gives_no_forecast_whole_lives_past_a_failure():
    fit = bd.fit(bd.load_alloy_a(), "own-clock", 1.6, method="smc", draws=50, seed=1)
    with pytest.warns(bd.DataNote, match='failed long before: "1"'):
        table = fit.forecast({"1": 0.2, "2": 0.01, "21": 0.2})
    assert table["median"].isna().tolist() == [True, False, False]
