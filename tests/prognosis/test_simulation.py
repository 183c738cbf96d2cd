"""The simulation solver against the exact ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesdeg as bd
from bayesdeg.passage.laws.sampled import SampledLaw
from bayesdeg.prognosis.sampling.emulation import Emulation
from benchmarks.fleets import FAMILIES, TRUTH, simulate


@pytest.mark.parametrize("family", FAMILIES)
def test_it_agrees_with_the_solvers_within_its_stated_error(family):
    fit = bd.from_draws(TRUTH[family], simulate(family, units=6), family, threshold=15)
    shares = np.linspace(0.02, 0.98, 25)
    for make in (fit.rul, fit.lifetime):
        exact, simulated = make(), make(method="simulation")
        miss = np.abs(simulated.cdf_at(exact.ppf_at(shares)) - shares).max(axis=-1)
        assert (miss < simulated.error).all()
        assert np.max(miss) < 0.025
        assert np.max(simulated.error) < 0.08


def test_a_unit_may_never_fail():
    fit = bd.from_draws({"drift": 0.3, "drift_spread": 0.4, "sigma": 0.4}, simulate("wiener"), "wiener", threshold=15)
    assert fit.lifetime(method="simulation").p_never == pytest.approx(float(fit.lifetime().p_never), abs=0.01)


def test_a_units_answer_does_not_depend_on_its_neighbours():
    fleet = simulate("wiener", units=6)
    fit = bd.from_draws(TRUTH["wiener"], fleet, "wiener", threshold=15)
    whole, alone = (fit.rul(part, method="simulation").ppf([0.05, 0.5]) for part in (fleet, fleet.take([3])))
    np.testing.assert_allclose(whole[3], alone[0], rtol=1e-9)


@given(st.floats(0.01, 3), st.floats(0, 0.5))
def test_a_sampled_law_recovers_a_lognormal(sd, never):
    truth = stats.lognorm(sd)
    lives = np.append(truth.ppf((np.arange(20_000) + 0.5) / 20_000), np.inf)
    law = SampledLaw(lives, np.append(np.full(20_000, (1 - never) / 20_000), never))
    times = truth.ppf([0.01, 0.3, 0.9])
    np.testing.assert_allclose(law.cdf(times), (1 - never) * truth.cdf(times), atol=1e-4)
    np.testing.assert_allclose(law.pdf(times), (1 - never) * truth.pdf(times), rtol=0.01)
    np.testing.assert_allclose(law.ppf(law.cdf(times)), times, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")
@pytest.mark.parametrize("model", ["auto", "wandering"])
def test_a_large_fleet_agrees_with_its_units_solved_in_full(model):
    fit = bd.fit(simulate("gamma", units=20), model, 14, method="smc", draws=100, seed=1)
    fleet = simulate("gamma", 2, units=1500, readings=8)
    rul = fit.rul(fleet.until(np.linspace(4, 10, fleet.n_units)), survived={fleet.units[0]: 5.0})
    table, some = rul.table(errors=True), np.arange(0, 1500, 25)
    full = fit.rul(rul.fleet.take(some), survived={fleet.units[0]: 5.0}, draws=32768).table()
    ends, running = ["rul_lower", "rul_median", "rul_upper"], full["status"] == "running"
    misses = np.abs(np.log(table[ends].to_numpy()[some][running] / full[ends][running])).max(axis=1)
    assert rul._solution._emulation.known.mean() > 0.8
    assert table["rul_lower"][0] > 5
    scale = np.maximum(full[ends], (full["rul_upper"] - full["rul_lower"]).to_numpy()[:, None])
    assert np.median((np.abs(table[ends].to_numpy()[some] - full[ends]) / scale)[running].max(axis=1)) < 0.01
    assert (misses < 0.01 + 3 * table["mc_error"].to_numpy()[some][running]).all()
    assert (table.loc[rul.failed, ends] == 0).all().all()
    assert np.median(misses / table["mc_error"].to_numpy()[some][running]) < 1.5


def test_interpolation_leaves_out_what_it_cannot_follow():
    rng = np.random.default_rng(0)
    sketches, scores = rng.uniform(0, 1, (3000, 2)), np.linspace(-3, 3, 25)
    is_wild = sketches[:, 1] > 0.8
    centres = sketches[:, 0] + np.sin(3 * sketches[:, 1]) + is_wild * rng.normal(0, 0.2, 3000)
    truth = np.zeros((3000, 4, 28))
    truth[..., 3:] = centres[:, None, None] + 0.3 * scores
    found = Emulation.of(sketches, lambda units: truth[units])
    assert found.known[~is_wild].mean() > 0.9
    assert (found.misfit > 0).sum() > 1000
    assert np.quantile(np.abs(found.tables - truth)[found.known].max(axis=(1, 2)), 0.99) < 0.03


def test_units_that_pass_the_error_check_by_chance_are_not_interpolated():
    rng = np.random.default_rng(0)
    sketches, truth = rng.uniform(0, 1, (1200, 2)), np.zeros((1200, 4, 28))
    truth[..., 3:] = (sketches[:, 0] + rng.normal(0, 0.025, 1200))[:, None, None] + 0.3 * np.linspace(-3, 3, 25)
    found = Emulation.of(sketches, lambda units: truth[units])
    assert found.known.all()
    np.testing.assert_array_equal(found.tables, truth)


@pytest.mark.parametrize(("reversion", "sigma", "scale"), [(1.33, 1.0, 0.06), (8.0, 2.5, 0.06), (1.33, 1.0, 0.001)])
@pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")
def test_steps_far_longer_than_the_memory_of_an_ou_path_show_no_false_crossings(reversion, sigma, scale):
    fleet = bd.Fleet.from_arrays(np.repeat([0, 1], 4), np.tile([0, 8, 16, 24], 2), np.tile([0, 1, 1.2, 2.5], 2))
    draws = {"scale": np.full(8, scale), "sigma": np.full(8, sigma), "reversion": np.full(8, reversion)}
    fit = bd.from_draws(draws, fleet, bd.OUModel(trend="linear", random_effects=False), threshold=4.2)
    solved, simulated = (fit.lifetime(method=name, draws=8).ppf([0.1, 0.5, 0.9]) for name in ("volterra", "simulation"))
    np.testing.assert_allclose(simulated, solved, rtol=0.05)


@pytest.mark.parametrize("has_tie", [False, True])
def test_drawn_gamma_lives_agree_with_the_solver(quick, has_tie):
    """A tie is a censored step, and then every unit's rate is drawn before its life is."""
    table = simulate("gamma", units=12, readings=6).to_frame().iloc[:, :3]
    table.loc[2, "value"] = table.loc[1 if has_tie else 2, "value"]
    fit = quick(table, "gamma", 30, knee=True, no_knee_before=1e9)
    shares = [0.01, 0.05, 0.5, 0.95, 0.99]
    np.testing.assert_allclose(fit.rul().ppf(shares), fit.without_a_knee().rul(draws=1024).ppf(shares), rtol=0.03)
