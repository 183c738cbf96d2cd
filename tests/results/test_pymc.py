"""A fit's PyMC model and draws, under PyMC's and ArviZ's own tools."""

import copy
import inspect
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesdeg as bd
from bayesdeg.inference import nuts, stacks
from bayesdeg.models.parts.priors import _LAWS, as_prior
from bayesdeg.models.registry import from_spec, to_spec
from benchmarks.fleets import TRUTH, simulate
from models.wandering_rate import WanderingRate
from tests.variants import VARIANTS

pytestmark = pytest.mark.filterwarnings("ignore")
PLAIN = {"mode": "FAST_COMPILE"}  # runs the same graph without a compiler
RAGGED = (whole := simulate("gamma", units=8, readings=5)).keep(whole.time < 7)
CASES = {
    name: VARIANTS[name]
    for name in ("gamma-stress", "wiener-box-cox", "ou-level", "ig-records", "gamma-priors", "gamma-failures-alone")
} | {"own": (WanderingRate(), RAGGED, 14), "by-level": VARIANTS["level-dependent-records"]}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_observed_variable_is_scored_and_drawn_at_the_fits_own_draws(name):
    model, fleet, threshold = CASES[name]
    fit = bd.fit(fleet, model, threshold, method="smc", draws=25, seed=1)
    idata = copy.deepcopy(fit.idata)
    assert {variable.name for variable in fit.pymc_model.free_RVs} <= set(idata.posterior.data_vars)
    how = {"model": fit.pymc_model, "progressbar": False, "compile_kwargs": dict(PLAIN)}
    scored = pm.compute_log_likelihood(idata, extend_inferencedata=False, **how)["readings"]
    assert scored.dims == ("chain", "draw", "unit")
    np.testing.assert_allclose(scored, fit.idata.log_likelihood["readings"], rtol=1e-6, atol=1e-6)
    drawn = pm.sample_posterior_predictive(
        idata, random_seed=1, **how | {"compile_kwargs": dict(PLAIN)}
    ).posterior_predictive["readings"]
    assert (np.isnan(drawn) == np.isnan(idata.observed_data["readings"])).all()


def test_other_readings_can_be_scored():
    fit = bd.from_draws(TRUTH["gamma"], RAGGED, "gamma", threshold=14)
    model, other = fit.pymc_model, replace(RAGGED, value=1.1 * RAGGED.value)
    point = {variable: fit.idata.posterior[variable.name].item() for variable in model.free_RVs}
    found = pm.logp(model["readings"], other.by_inspection(other.value)).eval(point, **PLAIN)
    np.testing.assert_allclose(found, bd.log_likelihood(other, "gamma", TRUTH["gamma"], threshold=14))


@pytest.mark.slow
def test_pymcs_sampler_and_arvizs_plots():
    fit = bd.fit(RAGGED, "wiener", 14, random_effects=False, seed=1, progress=False)
    assert {"lp", "tree_depth", "acceptance_rate", "logp", "depth"} <= set(fit.idata.sample_stats.data_vars)
    with fit.pymc_model:
        how = {
            "random_seed": 1,
            "progressbar": False,
        }
        trace = pm.sample(150, tune=100, chains=1, nuts_sampler="pymc", compile_kwargs=dict(PLAIN), **how)
        idata = copy.deepcopy(fit.idata).isel(draw=slice(50))
        pm.sample_posterior_predictive(idata, extend_inferencedata=True, compile_kwargs=dict(PLAIN), **how)
    for name, row in fit.summary().iterrows():
        assert float(trace.posterior[name].mean()) == pytest.approx(row["mean"], abs=0.25 * row["sd"])
    drawn, seen = idata.posterior_predictive["readings"], idata.observed_data["readings"]
    assert float(drawn.mean()) == pytest.approx(float(seen.mean()), rel=0.05)
    az = stacks.arviz()
    az.plot_ppc(idata) if hasattr(az, "plot_ppc") else az.plot_ppc_dist(idata, backend="matplotlib")
    assert any(np.isfinite(line.get_ydata()).all() for line in plt.gcf().axes[0].lines)


def test_priors_are_cut_to_their_range_in_forward_sampling():
    fit = bd.fit(RAGGED, "gamma", 14, priors={"shape": "Normal(1, 5)"}, method="smc", draws=25, seed=1)
    found = pm.sample_prior_predictive(300, model=fit.pymc_model, random_seed=1, compile_kwargs=dict(PLAIN))
    assert stats.kstest(found.prior["shape"].values.ravel(), stats.truncnorm(-0.2, np.inf, 1, 5).cdf).pvalue > 0.01
    assert found.prior_predictive["readings"].shape[1:3] == (300, 8)


DISTS = {
    "Beta": (2, 3), "Cauchy": (1, 2), "ChiSquared": (3,), "Exponential": (2,), "Gamma": (3, 2), "Gumbel": (1, 2),
    "HalfCauchy": (2,), "HalfNormal": (2,), "HalfStudentT": (4, 2), "InverseGamma": (3, 2), "Laplace": (1, 2),
    "Logistic": (1, 2), "LogNormal": (0.1, 2), "Normal": (1, 2), "Pareto": (2, 0.1), "Uniform": (0.1, 2),
    "Weibull": (2, 3),
}  # fmt: skip
MAKERS = {name: lambda name=name: getattr(pm, name).dist(*DISTS[name]) for name in DISTS} | {
    "SkewNormal": lambda: pm.SkewNormal.dist(mu=1, sigma=2, alpha=3),
    "StudentT": lambda: pm.StudentT.dist(4, mu=1, sigma=2),
    "Triangular": lambda: pm.Triangular.dist(lower=0.1, c=0.5, upper=2),
    "TruncatedNormal": lambda: pm.TruncatedNormal.dist(1, 2, lower=0.2),
    "Truncated Gamma": lambda: pm.Truncated.dist(pm.Gamma.dist(3, 2), lower=0.2, upper=3),
    "Truncated Normal": lambda: pm.Truncated.dist(pm.Normal.dist(1, 2), upper=3),
    "Truncated Weibull": lambda: pm.Truncated.dist(pm.Weibull.dist(2, 3), lower=0.2),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MAKERS)
def test_a_pymc_prior_keeps_its_density_up_to_the_sampler(name):
    dist, values = MAKERS[name](), np.array([0.3, 0.6, 0.9])
    fit = bd.fit(RAGGED, "wiener", 14, priors={"sigma": dist}, method="smc", draws=25, seed=1)
    expected = pm.logp(dist, values).eval(**PLAIN)
    np.testing.assert_allclose(np.diff(fit.model.priors["sigma"].law.logpdf(values)), np.diff(expected), atol=1e-6)
    space = nuts.ParameterSpace.for_posterior(fit.bound, RAGGED)
    points = space.start() + np.array([[0.0], [0.2]])
    on_tape = [nuts.density_tape(space).function()(point)[0] for point in points]
    np.testing.assert_allclose(np.diff(on_tape), np.diff(space.log_posterior(points)), atol=1e-6)


POSITIONAL = DISTS | {
    "SkewNormal": (4, 1, 2), "StudentT": (4, 1, 2), "Triangular": (0.1, 2, 0.5), "TruncatedNormal": (1, 2),
}  # fmt: skip


@pytest.mark.parametrize("name", _LAWS)
def test_a_prior_takes_pymcs_arguments_by_position_and_by_keyword(name):
    numbers, law, values = POSITIONAL[name], getattr(pm, name), np.array([0.3, 0.6, 0.9])
    named = dict(zip(inspect.signature(law.dist).parameters, numbers, strict=False))
    prior = as_prior("sigma", f"{name}({', '.join(map(str, numbers))})")
    assert prior == bd.Prior(name, **named) == as_prior("sigma", {"dist": name, **dict(reversed(named.items()))})
    expected = pm.logp(law.dist(**named), values).eval(**PLAIN)
    for own in (prior, as_prior("sigma", law.dist(**named))):
        np.testing.assert_allclose(np.diff(own.log_density(values)), np.diff(expected), atol=1e-6)


def test_a_prior_is_saved_by_the_names_of_its_arguments():
    """So a fit from before their order was PyMC's keeps its prior."""
    saved = {"dist": "SkewNormal", "mu": 4.0, "sigma": 1.0, "alpha": 2.0}
    model = from_spec({"family": "wiener", "priors": {"drift": saved}})
    assert model.priors["drift"].law.mean() == stats.skewnorm(2, 4, 1).mean()
    assert to_spec(model)["priors"]["drift"] == saved


POOLED = bd.WienerModel(random_effects=False, noise=False)


def test_a_parameter_for_each_unit():
    fleet = simulate("gamma", units=70, readings=4)
    drifts = np.linspace(0.5, 1.5, 70)
    steps, rises = (np.diff(fleet.by_inspection(own)) for own in (fleet.time, fleet.value))
    expected = np.nansum(stats.norm.logpdf(rises, drifts[:, None] * steps, 0.4 * np.sqrt(steps)), axis=1)
    for given in (drifts, pd.Series(drifts, fleet.units)[::-1]):
        found = bd.log_likelihood(fleet, POOLED, {"drift": given, "sigma": 0.4}, threshold=14)
        np.testing.assert_allclose(found, expected)
    with pm.Model(coords={"unit": fleet.units}) as model:
        parameters = {"drift": pm.Flat("drift", dims="unit"), "sigma": pm.Flat("sigma")}
        pm.Potential("readings", bd.log_likelihood(fleet, POOLED, parameters, threshold=14))
    found = model.compile_logp(model.potentials, sum=False, **PLAIN)({"drift": drifts, "sigma": 0.4})[0]
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("shape", [(8, 1), (1, 8), (7,), (8, 8)])
def test_a_shape_without_one_meaning_is_refused(shape):
    for drift in (np.ones(shape), pm.Normal.dist(shape=shape)):
        with pytest.raises(bd.ModelError, match=r'"drift" has the shape.*vector of 8, one for each unit'):
            bd.log_likelihood(RAGGED, POOLED, {"drift": drift, "sigma": 0.4}, threshold=14)


def test_units_in_another_order_are_refused():
    with pm.Model(coords={"unit": RAGGED.units[::-1]}), pytest.raises(bd.ModelError, match="another order"):
        bd.log_likelihood(RAGGED, POOLED, {"drift": pm.Normal("drift", dims="unit"), "sigma": 0.4}, threshold=14)


def test_draws_for_each_unit_are_not_taken_for_more_draws():
    drift = xr.DataArray(np.ones((2, 5, 8)), dims=("chain", "draw", "unit"))
    with pytest.raises(bd.ModelError, match='"drift" has several values in each draw'):
        bd.from_draws({"drift": drift, "sigma": 0.4}, RAGGED, POOLED, threshold=14)


def test_a_truncated_prior_holds_under_nuts_and_is_saved(tmp_path):
    prior = pm.Truncated.dist(pm.Gamma.dist(3, 2), lower=0.6, upper=0.7)
    fit = bd.fit(RAGGED, "wiener", 14, priors={"sigma": prior}, seed=1, progress=False)
    assert 0.6 < fit.draws.values["sigma"].min() < fit.draws.values["sigma"].max() < 0.7
    fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").model == fit.model


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pm.Normal.dist(pm.Normal.dist(), 1), "random argument"),
        (lambda: pm.Truncated.dist(pm.Gamma.dist(3, 2), upper=1 + pm.HalfNormal.dist()), "random argument"),
        (lambda: pm.Normal.dist([0, 1], 1), "2 numbers"),
        (lambda: pm.Poisson.dist(3), "Poisson prior is not offered"),
        (lambda: pm.Censored.dist(pm.Normal.dist(), 0, 1), "Censored prior is not offered"),
        (lambda: 2 * pm.Normal.dist(), "expression"),
    ],
)
def test_other_priors_are_refused_by_name(make, message):
    with pytest.raises(bd.ModelError, match=f'"sigma".*{message}'):
        bd.WienerModel(priors={"sigma": make()})


@pytest.mark.slow
def test_nutpies_compiler_takes_over_from_the_tape():
    class Bent(bd.WienerModel):
        def log_likelihood(self, view):
            return super().log_likelihood(view) + 0.01 * view.ops.xp.arctan(view.theta["drift"])

    model = Bent(random_effects=False)
    with pytest.raises(stacks.CannotLower, match="ArcTan"):
        nuts.density_tape(nuts.ParameterSpace.for_posterior(bd.models.BoundModel.of(RAGGED, model, 14), RAGGED))
    found, expected = (bd.fit(RAGGED, model, 14, method=m, seed=1, progress=False).summary() for m in ("nuts", "smc"))
    assert np.allclose(found["mean"], expected["mean"], atol=0.1 * expected["sd"])


def test_a_nutpie_without_its_python_entry_is_noticed(monkeypatch):
    monkeypatch.delattr("nutpie.compiled_pyfunc.from_pyfunc")
    with pytest.raises(stacks.CannotLower):
        stacks.nutpie_density(1, lambda: None)
