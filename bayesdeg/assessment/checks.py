"""Posterior-predictive checks and residuals: does the model make data like the fleet's?"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from bayesdeg.assessment.forecasts import forecasts, origins_of
from bayesdeg.data import Fleet
from bayesdeg.errors import DataError, DataNote
from bayesdeg.prognosis import Fit
from bayesdeg.prognosis.paths import replicate

_MOST_READINGS = 6000

_ADVICE = {
    "rate_spread": "Units differ otherwise than modelled: use random effects, covariates or groups.",
    "step_sd": "The steps have another size than modelled: try noise=True or a transform.",
    "step_skewness": "The steps are skewed otherwise: compare the Wiener, gamma and inverse Gaussian models.",
    "largest_step": "There are outliers or shocks: try random_volatility=True, and look at the residuals.",
    "autocorrelation": "Steps depend on the one before: try noise=True or the OU model.",
    "curvature": "The trend bends otherwise: try another time_scale or a transform.",
    "reversals": "Readings turn back more or less often than modelled: try noise=True, or a rising process.",
}


@dataclass(frozen=True, repr=False)
class PredictiveCheck:
    """Replicas of a fleet, and statistics of them beside the fleet's own.

    Attributes:
        fleet: The units that were checked.
        replicas: Draws x readings.
        statistics: A row a replica, a column a statistic.
        observed: The fleet's statistics.
    """

    fleet: Fleet
    replicas: NDArray
    statistics: pd.DataFrame
    observed: pd.Series

    def __repr__(self) -> str:
        return self.table().to_string(index=False)

    def table(self) -> pd.DataFrame:
        """Each statistic with its replicas' central 90 %, its two-sided p-value, and advice below 0.02."""
        replicas = self.statistics
        tails = [
            (side.sum() + 1) / (len(replicas) + 1) for side in (replicas <= self.observed, replicas >= self.observed)
        ]
        p_value = np.minimum(2 * np.minimum(*tails), 1.0)
        lower, upper = (replicas.quantile(p) for p in (0.05, 0.95))
        table = pd.DataFrame({"observed": self.observed, "lower": lower, "upper": upper, "p_value": p_value})
        table["advice"] = pd.Series(_ADVICE).where(p_value < 0.02, "")
        return table.rename_axis("statistic").reset_index()


def predictive_check(fit: Fit, draws: int = 400, seed: int = 0) -> PredictiveCheck:
    """Simulate new units at the fleet's own times and stresses, and compare statistics of their steps."""
    fleet, rng = _checked_units(fit), np.random.default_rng(seed)
    replicas = np.concatenate([replicate(predictor, fleet, count, rng) for predictor, count in fit.shares(draws)])
    sign = fit.bound.frame.scale.sign
    observed = _statistics(fleet, sign * fleet.value[None]).iloc[0].dropna()
    return PredictiveCheck(fleet, replicas, _statistics(fleet, sign * replicas)[observed.index], observed)


def residuals(fit: Fit, draws: int = 500, seed: int = 0) -> pd.DataFrame:
    """Each reading against its forecast from the unit's earlier ones.

    `pit` is the forecast's cdf at the reading, and `residual` that as a normal score. Under the right
    model they are independent, uniform and standard normal.
    """
    fleet, parts = _checked_units(fit), []
    for readings, _, values in forecasts(
        replace(fit, fleet=fleet), origins_of(fleet), 1, draws, np.random.default_rng(seed)
    ):
        pit = ((values < fleet.value[readings]).sum(axis=0) + 0.5) / (len(values) + 1)
        table = fleet.to_frame().iloc[readings, :3]
        parts.append(table.assign(expected=np.median(values, axis=0), pit=pit, residual=ndtri(pit)))
    return pd.concat(parts, ignore_index=True)


def _checked_units(fit: Fit) -> Fleet:
    fleet = fit.fleet.take(np.flatnonzero(fit.fleet.counts > 1))
    if not fleet.n_units:
        raise DataError("No unit has two readings, so there are no steps to check.")
    if fleet.n_readings <= _MOST_READINGS:
        return fleet
    part = fleet.spread_sample(max(fleet.n_units * _MOST_READINGS // fleet.n_readings, 1))
    warnings.warn(f"Checked {part.n_units} evenly spaced units of {fleet.n_units}.", DataNote, stacklevel=3)
    return part


def _statistics(fleet: Fleet, values: NDArray) -> pd.DataFrame:
    """Of rising values, with a row a replica."""
    ends = np.flatnonzero(~fleet.is_first & (np.diff(fleet.time, prepend=0) > 0))
    owner, span = fleet.owner[ends], fleet.time[ends] - fleet.time[ends - 1]
    rise = values[:, ends] - values[:, ends - 1]
    late = fleet.time[ends] > np.median(fleet.time[ends])
    _, starts, unit = np.unique(owner, return_index=True, return_inverse=True)
    with np.errstate(all="ignore"):
        rates = np.add.reduceat(rise, starts, axis=1) / np.add.reduceat(span, starts)
        steps = (rise - rates[:, unit] * span) / np.sqrt(span)
        sd = np.sqrt((steps**2).mean(axis=1))
        pairs = np.flatnonzero(np.diff(owner) == 0)
        paces = [rise[:, half].sum(axis=1) / span[half].sum() for half in (late, ~late)]
        found = {
            "rate_spread": rates.std(axis=1),
            "step_sd": sd,
            "step_skewness": (steps**3).mean(axis=1) / sd**3,
            "largest_step": np.abs(steps).max(axis=1) / sd,
            "autocorrelation": (steps[:, pairs] * steps[:, pairs + 1]).sum(axis=1) / len(pairs) / sd**2,
            "curvature": (paces[0] - paces[1]) / (np.abs(paces[0]) + np.abs(paces[1])),
            "reversals": (rise < 0).mean(axis=1),
        }
    return pd.DataFrame(found)
