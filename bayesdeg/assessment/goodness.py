"""Kolmogorov-Smirnov tests whose p-values allow for the estimated parameters."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from bayesdeg.assessment.checks import residuals
from bayesdeg.data import Fleet
from bayesdeg.errors import BayesdegError, DataNote, ModelError, warn
from bayesdeg.inference import Settings, estimate
from bayesdeg.models.drawing.replication import replicate
from bayesdeg.parallel import Executor, run_all
from bayesdeg.progress import shows
from bayesdeg.results import Fit
from bayesdeg.results.abilities import Ability


@shows("Testing the goodness of fit")
def goodness_of_fit(fit: Fit, replicates: int = 200, seed: int = 0, executor: Executor | None = None) -> pd.DataFrame:
    """Test the increments and the failure times against the fitted model, by the Kolmogorov-Smirnov distance.

    The textbook p-value is far too large when parameters are fitted to the same data. So fleets are
    simulated from the estimate, at the same times, and each is fitted again (a parametric bootstrap).
    A Bayesian fit is tested at the maximum-likelihood estimate of its model, and an automatic choice at that of its
    heaviest member that has one.

    An increment is judged by its law at its unit's estimated rate, or else by its one-step forecast.
    Failure times are judged by their Kaplan-Meier curve; that row is blank without a known threshold, without a
    crossing, or with covariates.

    Args:
        fit: A fitted model.
        replicates: The number of fleets to simulate and fit again.
        seed: The seed of the random numbers. The same seed gives the same result.
        executor: A `concurrent.futures` executor or a Dask client on which to run the fits.

    Returns:
        A row for the increments and one for the failure times, with the distance and its p-value. Its
        ``attrs["model"]`` names the model that was tested.
    """
    if replicates < 19:
        raise ModelError(f"replicates is {replicates}. Give at least 19, the fewest that can show p = 0.05.")
    fit._require(Ability.LIKELIHOOD, "goodness_of_fit")
    fit = next((member for _, member in fit.members if not member.model.needs_priors), fit.members[0][1])
    method = "gmm" if fit.method == "gmm" else "mle"
    fleet = fit.fitted if fit.threshold is None else fit.fitted.without_records()
    estimated = _estimated(fit, fleet, method)
    observed = _distances(estimated)
    batches = np.array_split(np.arange(replicates), min(replicates, 8))
    found = np.concatenate(run_all(partial(_simulated, estimated, method, seed), batches, "Batches", executor))
    if lost := int(np.isnan(found[:, 0]).sum()):
        warn(f"{lost} of {replicates} simulated fleets could not be fitted.", DataNote)
    p_values = (1 + (found >= observed).sum(axis=0)) / (1 + np.isfinite(found).sum(axis=0))
    table = pd.DataFrame(
        {
            "test": ["increments", "failure times"],
            "statistic": observed,
            "p_value": np.where(np.isnan(observed), np.nan, p_values),
            "replicates": np.isfinite(found).sum(axis=0) * np.isfinite(observed),
        }
    )
    table.attrs["model"] = fit.label
    return table


def _estimated(fit: Fit, fleet: Fleet, method: str) -> Fit:
    return Fit(fit.bound, fleet, estimate(fit.bound, fleet, method, Settings(0, 4, chains=1))).plug_in()


def _simulated(fit: Fit, method: str, seed: int, numbers: NDArray) -> NDArray:
    found = np.full((len(numbers), 2), np.nan)
    for row, number in enumerate(numbers):
        values = replicate(fit.bound, fit.predictor.theta, fit.fleet, np.random.default_rng([seed, number]))[0]
        try:
            found[row] = _distances(_estimated(fit, replace(fit.fleet, value=values), method))
        except BayesdegError:
            continue
    return found


def _distances(fit: Fit) -> NDArray:
    bound, fleet = fit.bound, fit.fleet
    view = bound.evaluate(fit.predictor.theta, bound.panel(fleet, events=False))
    levels = bound.model.step_cdf(view)
    levels = residuals(fit, draws=200)["pit"].to_numpy() if levels is None else levels.ravel()
    found = np.array([stats.kstest(levels, "uniform", method="asymp").statistic if levels.size else np.nan, np.nan])
    if fit.threshold is not None and not bound.frame.terms:
        lives = bound.frame.crossing_times(fleet)
        if (crossed := np.isfinite(lives)).any():
            curve = stats.ecdf(stats.CensoredData(lives[crossed], right=fleet.last(fleet.time, 0.0)[~crossed])).cdf
            model = fit.lifetime(tol=1e-3).cdf(curve.quantiles)
            steps = np.stack([curve.probabilities, np.r_[0, curve.probabilities[:-1]]])
            found[1] = np.abs(steps - model).max()
    return found
