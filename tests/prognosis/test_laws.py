"""RUL and lifetime at known parameters, against simulation."""

import numpy as np
import pytest
from scipy import integrate, stats

import bayesdeg as bd
from bayesdeg.models import as_model
from benchmarks.fleets import FAMILIES, TRUTH, as_fleet, failure_times, inspection_times, paths, simulate, unit_effects


def known(family, fleet=None, extra=None, **options):
    fleet = fleet or simulate(family, units=4, readings=4, span=4)
    return bd.from_draws(TRUTH[family] | (extra or {}), fleet, as_model(family, **options), threshold=10)


def distance(sample, law):
    grid = np.quantile(sample, np.linspace(0.005, 0.995, 60))
    return np.abs((sample[:, None] <= grid).mean(axis=0) - law.cdf(grid)).max()


@pytest.mark.parametrize("family", FAMILIES)
def test_lifetime_is_that_of_simulated_units(family):
    rng = np.random.default_rng(1)
    lives = failure_times(family, rng, unit_effects(family, rng, 20_000), 0, 0, 10)
    life = known(family).lifetime()
    assert distance(lives, life) < 0.012
    table = life.percentiles([10, 50, 90])
    np.testing.assert_allclose(table["time"], np.quantile(lives, [0.1, 0.5, 0.9]), rtol=0.015)


@pytest.mark.parametrize("family", FAMILIES)
def test_rul_uses_the_whole_history(family):
    """The effect is drawn by weighting prior draws with the likelihood of the pooled model."""
    rng, fit = np.random.default_rng(2), known(family)
    unit, model = fit.fleet.take([0]), as_model(family, random_effects=False, start=0)
    effects = np.sort(unit_effects(family, rng, 100_000).ravel())
    grid = np.linspace(effects[0], effects[-1], 80)
    fixed = {name: value for name, value in TRUTH[family].items() if "spread" not in name}
    scores = [bd.log_likelihood(unit, model, fixed | {model.rate_name: e}, threshold=10)[0] for e in grid]
    weights = np.exp(np.interp(effects, grid, scores))
    chosen = rng.choice(effects, 20_000, p=weights / weights.sum())[:, None]
    lives = failure_times(family, rng, chosen, unit.time[-1], unit.value[-1], 10) - unit.time[-1]
    assert distance(lives, fit.rul()["0"]) < 0.012


@pytest.mark.parametrize(("family", "noise"), [(family, noise) for family in FAMILIES for noise in (0, 0.5)])
def test_true_lives_are_uniform_under_their_predictions(family, noise):
    rng, units = np.random.default_rng(3), 1500
    times, effects = inspection_times(rng, units, 5, span=3), unit_effects(family, rng, units)
    true = paths(family, rng, times, effects)
    read = true + noise * rng.standard_normal(true.shape) * (times > 0)
    lives = failure_times(family, rng, effects, times[:, -1], true[:, -1], 10) - times[:, -1]
    fit = known(family, as_fleet(times, read), {"noise": noise} if noise else {}, noise=bool(noise))
    assert stats.kstest(fit.rul(draws=64).cdf_at(lives[:, None]).ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize("family", FAMILIES)
def test_the_functions_of_a_law_agree(family):
    rul = known(family).rul(survived={"1": 5.0025})  # the density jumps midway between two points of the grid
    grid = np.linspace(0, 40, 8001)
    cdf, table = rul.cdf(grid), rul.table(0.8, horizon=6)
    np.testing.assert_allclose(integrate.cumulative_trapezoid(rul.pdf(grid), grid), cdf[:, 1:], atol=2e-3)
    np.testing.assert_allclose(rul.hazard(6.0), rul.pdf(6.0) / rul.sf(6.0))
    quantiles = table[["rul_lower", "rul_median", "rul_upper"]].to_numpy()
    np.testing.assert_allclose(rul.cdf_at(quantiles), np.tile([0.1, 0.5, 0.9], (4, 1)), atol=1e-7)
    np.testing.assert_allclose(table["p_fail"], rul.probability_within(6))
    finite = np.isfinite(table["rul_mean"])
    assert (finite == (table["p_never"] <= 1e-9)).all()
    np.testing.assert_allclose(table["rul_mean"][finite], integrate.trapezoid(1 - cdf, grid)[finite], rtol=2e-4)
    assert distance(rul["2"].sample(300, seed=1), rul["2"]) < 0.08


@pytest.mark.parametrize("family", FAMILIES)
def test_survival_is_conditioned_on(family):
    fit = known(family)
    plain, later = fit.rul()["1"], fit.rul(survived={1: 5.5})["1"]
    grid = np.array([5.5, 6, 8])
    np.testing.assert_allclose(later.sf(grid), plain.sf(grid) / plain.sf(5.5), atol=5e-4)
    assert later.cdf(5.4) == 0
    with pytest.warns(bd.AccuracyWarning, match='unit "1"'):
        fit.rul(survived={1: 60})


@pytest.mark.parametrize("family", ["gamma", "ig"])
@pytest.mark.parametrize(("method", "tolerance"), [("laplace", 1e-6), ("saddlepoint", 2e-3)])
@pytest.mark.filterwarnings("ignore::bayesdeg.errors.AccuracyWarning")
def test_other_solvers_agree_with_the_closed_form(family, method, tolerance):
    fit = known(family)
    exact, other = (fit.rul(method=name, draws=32).ppf([0.1, 0.9]) for name in ("exact", method))
    np.testing.assert_allclose(other, exact, rtol=tolerance)
    exact, other = (fit.lifetime(method=name).ppf(0.1) for name in ("exact", method))
    assert other == pytest.approx(exact, rel=tolerance)


def test_an_unsuitable_solver_is_refused_by_name():
    with pytest.raises(bd.UnsupportedError, match="saddlepoint"):
        known("ou").rul(method="saddlepoint")


@pytest.mark.parametrize("family", FAMILIES)
def test_a_unit_past_the_threshold_has_failed(family):
    rul = known(family).rul(as_fleet(np.array([0, 9.0]), np.array([[0, 10.0], [0, 9.0]])), survived=0.1)
    table = rul.table()
    assert list(table["status"]) == ["failed", "running"]
    assert not table.loc[0, "rul_lower":"p_never"].any()
    assert rul.cdf(0.0)[0] == 1


def test_a_unit_that_may_never_fail_says_so():
    fit = known("wiener", extra={"drift_spread": 1.0})
    with pytest.warns(bd.ExtrapolationWarning):
        row = fit.rul(as_fleet(np.array([0, 4.0]), np.array([[0, 0.0]]))).table().iloc[0]
    precision = 1 + 4 / 0.16
    drift = stats.norm(1 / precision, precision**-0.5)
    expected = drift.expect(lambda d: -np.expm1(2 * d * 10 / 0.16), ub=0)
    assert row["p_never"] == pytest.approx(expected, rel=1e-5)
    assert np.isinf([row["rul_upper"], row["rul_mean"]]).all()


def test_the_predictive_percentile_is_that_of_the_mixture():
    draws = {"drift": [0.5, 2.0], "sigma": 0.1}
    fit = bd.from_draws(draws, simulate("wiener"), bd.WienerModel(random_effects=False), threshold=10)
    row = fit.lifetime().percentiles(25).iloc[0]
    fast = stats.invgauss(5 / 1e4, scale=1e4)
    assert row["predictive"] == pytest.approx(fast.median(), rel=1e-6)
    assert row["lower"] == pytest.approx(fast.ppf(0.25), rel=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_units_rul_does_not_depend_on_the_others(family):
    fit = known(family)
    together = fit.rul().table()
    np.testing.assert_allclose(
        fit.rul(fit.fleet.take([2])).table().iloc[0, 4:9].astype(float), together.iloc[2, 4:9].astype(float), rtol=1e-9
    )
