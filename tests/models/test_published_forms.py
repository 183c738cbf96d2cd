"""Random shapes, starts, scatters and Weibull rates, against brute-force integration and published estimates."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from typer.testing import CliRunner

import bayesdeg as bd
from bayesdeg.cli import app
from bayesdeg.models import BoundModel, as_model
from benchmarks.fleets import as_fleet

TIMES = np.arange(1.0, 13)
SCORES = np.linspace(-6, 6, 401)
LOG_MASS = stats.norm.logpdf(SCORES) + np.log(SCORES[1] - SCORES[0])


def fleet_of(levels, from_zero=True):
    times, levels = (np.append(0, TIMES), np.pad(levels, ((0, 0), (1, 0)))) if from_zero else (TIMES, levels)
    units = np.repeat(np.arange(len(levels)), len(times))
    return bd.read_fleet(pd.DataFrame({"unit": units, "time": np.tile(times, len(levels)), "value": levels.ravel()}))


def scored(fleet, family, values, **options):
    bound = BoundModel.of(fleet, as_model(family, **options), 100)
    return bound.log_likelihood(bound.theta({k: np.full((1, 1), v) for k, v in values.items()}), bound.panel(fleet))[0]


def own_curves(name, first, second, times=TIMES):
    """The values of the parameters, the options, and the levels at two independent normal scores."""
    score, width = -0.5 * first + np.sqrt(0.75) * second, np.sqrt(np.log1p(0.2**2))
    values = {"drift": 0.5, "drift_spread": 0.1, "correlation": -0.5, "noise": 0.1}
    if name == "paris":
        curvature, rate = 0.03 + 0.01 * score + 1e-9, 0.5 + 0.1 * first
        levels = -np.log1p(-np.minimum(curvature * rate * times, 0.999)) / curvature
        options = {"paris_law": True, "rate_distribution": "conjugate"}
        return values | {"curvature": 0.03, "curvature_spread": 0.01}, options, levels
    growth, rate = -0.1 * np.exp(0.3 * score), 0.5 * np.exp(width * first - width**2 / 2)
    options = {"random_shape": True, "time_scale": "exponential"}
    return values | {"growth": -0.1, "shape_spread": 0.3}, options, rate * np.expm1(growth * times) / growth


@pytest.mark.parametrize("name", ["paris", "exponential"])
def test_two_correlated_parameters(name):
    rng = np.random.default_rng(0)
    values, options, levels = own_curves(name, *rng.standard_normal((2, 4, 1)))
    fleet = fleet_of(readings := rng.normal(levels, 0.1))
    grid = own_curves(name, SCORES[:, None, None], SCORES[:, None])[2]
    terms = [stats.norm.logpdf(row, grid, 0.1).sum(axis=-1) + np.add.outer(LOG_MASS, LOG_MASS) for row in readings]
    assert scored(fleet, "path", values, **options) == pytest.approx([special.logsumexp(t) for t in terms], abs=0.005)

    limit = readings.max() * 0.7
    fit, prior = bd.from_draws(values, fleet, as_model("path", **options), threshold=limit), np.exp(LOG_MASS)
    ages = np.linspace(4.1, 14, 45)  # close enough to show any steps in a distribution
    has_failed = own_curves(name, SCORES[:, None, None], SCORES[:, None], ages)[2] > limit
    assert fit.lifetime().cdf(ages) == pytest.approx(np.einsum("i,j,ijt->t", prior, prior, has_failed), abs=0.008)
    young = fleet.keep(fleet.time <= 4)
    unit = int(readings[:, -1].argmax())
    known = stats.norm.logpdf(readings[unit, :4], grid[..., :4], 0.1).sum(axis=-1) + np.add.outer(LOG_MASS, LOG_MASS)
    failed = np.einsum("ij,ijt->t", special.softmax(known), has_failed)
    # A running unit's scores are taken as normal about their mode.
    assert fit.rul(young)[str(unit)].cdf(ages - 4) == pytest.approx(failed, abs=0.02)


def test_a_start_that_is_correlated_with_the_rate():
    values = {"start": 2, "start_spread": 0.5, "slope": 1, "slope_spread": 0.2, "correlation": 0.7, "noise": 0.6}
    between = np.array([[0.25, 0.07], [0.07, 0.04]])
    rng, terms = np.random.default_rng(0), np.column_stack([np.ones_like(TIMES), TIMES])
    law = stats.multivariate_normal(2 + TIMES, terms @ between @ terms.T + 0.36 * np.eye(len(TIMES)))
    readings = law.rvs(5, rng)
    assert scored(fleet_of(readings, False), "line", values) == pytest.approx(law.logpdf(readings), abs=0.05)


def log_rises(family, rises, rate, factor=1.0):
    """Of unit steps with this mean, and a factor on their variance."""
    if family == "wiener":
        return stats.norm.logpdf(rises, rate, 0.4)
    if family == "gamma":
        return stats.gamma.logpdf(rises, 5 / factor, scale=rate * factor / 5)
    return stats.invgauss.logpdf(rises, rate * factor / 5, scale=5 / factor)


VALUES = {
    "wiener": {"drift": 1.0, "drift_spread": 0.3, "sigma": 0.4},
    "gamma": {"shape": 5.0, "rate": 5.0, "rate_spread": 1.5},
    "ig": {"mean": 1.0, "mean_spread": 0.3, "shape": 5.0},
}
RISES = np.random.default_rng(1).gamma([[2], [5], [9], [30]], np.array([[0.5], [0.1], [0.17], [0.03]]), (4, 12))


@pytest.mark.parametrize("family", VALUES)
def test_weibull_rates(family):
    shape = optimize.brentq(lambda k: stats.weibull_min.std(k) / stats.weibull_min.mean(k) - 0.3, 1, 20)
    law, rates = stats.weibull_min(shape, scale=1 / special.gamma(1 + 1 / shape)), np.linspace(0.001, 4, 4000)
    terms = log_rises(family, RISES[..., None], rates).sum(axis=1) + law.logpdf(rates) + np.log(0.001)
    found = scored(fleet_of(RISES.cumsum(axis=1)), family, VALUES[family], rate_distribution="weibull")
    assert found == pytest.approx(special.logsumexp(terms, axis=1), abs=0.002)


def test_lives_under_weibull_rates_are_frechet():
    values = {"drift": special.gamma(1 + 1 / 3), "drift_spread": stats.weibull_min.std(3), "noise": 0.01}
    model = as_model("path", rate_distribution="weibull")
    fit, shares = bd.from_draws(values, fleet_of(RISES.cumsum(axis=1)), model, threshold=30), [0.01, 0.1, 0.5, 0.9]
    assert fit.lifetime().ppf(shares) == pytest.approx(stats.invweibull.ppf(shares, 3, scale=30), rel=0.02)


@pytest.mark.parametrize("family", ["gamma", "ig"])
def test_a_random_scatter(family):
    values = {k: v for k, v in VALUES[family].items() if "spread" not in k} | {"sigma_spread": 0.4}
    terms = log_rises(family, RISES[..., None], 1.0, np.exp(0.8 * SCORES)).sum(axis=1) + LOG_MASS
    fleet, options = fleet_of(RISES.cumsum(axis=1)), {"random_volatility": True, "random_effects": False}
    assert scored(fleet, family, values, **options) == pytest.approx(special.logsumexp(terms, axis=1), abs=0.005)
    paths = bd.from_draws(values, fleet, as_model(family, **options), threshold=100).paths([10], draws=4000, seed=0)
    assert [paths.mean(), paths.var()] == pytest.approx([10, 2 * np.exp(0.32)], rel=0.1)


@pytest.mark.parametrize(
    ("family", "options", "words"),
    [
        ("wiener", {"paris_law": True}, 'Use the "path" model'),
        ("path", {"random_shape": True}, 'needs time_scale="power"'),
        ("path", {"paris_law": True, "time_scale": "power"}, "Leave out time_scale"),
        ("path", {"paris_law": True, "random_volatility": True}, "choice of random_volatility"),
        ("gamma", {"paris_law": True}, 'no option "paris_law"'),
    ],
)
def test_what_does_not_suit_a_random_shape_is_refused(family, options, words):
    with pytest.raises(bd.UnsupportedError, match=words):
        as_model(family, **options)


@pytest.mark.slow
def test_alloy_a_agrees_with_a_curve_through_each_crack(tmp_path):
    """The reference is the two-stage method: the scatter of each crack's own estimates, less their sampling error."""
    (model := tmp_path / "paris.toml").write_text(
        'family = "wiener"\ndiffusion = false\nnoise = true\ntransform = "log"\nparis_law = true\n'
    )
    data, saved = files("bayesdeg.data") / "examples" / "alloy_a.csv", tmp_path / "fit.nc"
    words = ["fit", data, "--threshold", "1.6", "--model", model, "--method", "mle", "-o", saved]
    assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
    own = bd.load(saved).summary()["estimate"]

    def log_growth(time, rate, curvature):
        return -np.log1p(-rate * curvature * time) / curvature

    cracks = bd.load_alloy_a().to_frame().query("time > 0").groupby("unit")
    curves = [optimize.curve_fit(log_growth, c["time"], np.log(c["value"] / 0.9), [3, 1.5]) for _, c in cracks]
    estimates, errors = map(np.array, zip(*curves, strict=True))
    covariance = np.cov(estimates.T, ddof=0) - errors.mean(axis=0)
    spreads = np.sqrt(covariance.diagonal())
    assert own[["drift", "curvature"]].tolist() == pytest.approx(estimates.mean(axis=0), rel=0.02)
    assert own["drift_spread"] == pytest.approx(spreads[0], rel=0.03)
    assert own["curvature_spread"] == pytest.approx(spreads[1], rel=0.15)
    assert own["correlation"] == pytest.approx(covariance[0, 1] / spreads.prod(), abs=0.1)


@pytest.mark.slow
def test_device_b_gives_the_activation_energy_of_the_textbook(reference_data):
    options = {"covariates": {"celsius": "arrhenius"}, "time_scale": "exponential", "method": "mle", "seed": 1}
    path, wiener = (bd.fit(reference_data / "device_b.csv", name, -0.5, **options) for name in ("path", "wiener"))
    assert path.summary().loc["celsius_effect", "estimate"] == pytest.approx(0.667, abs=0.01)
    assert path.lifetime(at={"celsius": 80}).point.sf(130_000) == pytest.approx(0.86, abs=0.05)
    assert not wiener.lifetime(at={"celsius": 80}).demonstrate(130_000, 0.99)["met"]


def test_the_path_model_with_a_category_has_a_maximum():
    """It has no diffusion, so no data could tell how a category changes that."""
    rng, times, kind = np.random.default_rng(0), np.arange(9.0), np.arange(12) % 2
    log_rates = rng.normal(0.5 * kind, 0.2)
    values = np.outer(np.exp(log_rates), times) + rng.normal(0, 0.05, (12, 9)) * (times > 0)
    fit = bd.fit(as_fleet(times, values, kind=kind), "path", 20, covariates={"kind": "categorical"}, method="mle")
    assert (fit.draws.info["converged"], fit.draws.info["parameters"]) == (True, 4)
    assert fit.draws.point["kind_effect_1"] == pytest.approx(log_rates[1::2].mean() - log_rates[::2].mean(), abs=0.01)
