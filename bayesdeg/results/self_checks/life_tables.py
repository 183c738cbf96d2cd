"""A rough lifetime for each unit of a fleet, as if it were new and under the conditions that it had."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.models.parts.covariates import as_labels
from bayesdeg.parallel import in_threads
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.lifetime import Lifetime
from bayesdeg.prognosis.sampling.simulation import Sampling
from bayesdeg.results.predictions import Predictions

SHARES = np.array([0.005, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95])
_DRAWS, _MOST_SOLVED, _MOST_STRATA, _LEAST_STRATUM = 8, 3, 8, 3


@dataclass(frozen=True)
class LifeTables:
    """Lifetimes are found at a few conditions, and interpolated in the factor that a condition has on the rate.

    Attributes:
        ages: Units x SHARES: the ages by which those shares fail.
        strata: Masks of the units that have a table: all of them, and then those of each condition by its words.
    """

    ages: NDArray
    strata: dict[str, NDArray]

    @classmethod
    def of(cls, fit: Predictions, fleet: Fleet, wanted: NDArray) -> LifeTables:
        columns = list(dict.fromkeys([*fit._links, *fit._groups]))
        if not columns:
            return cls(np.tile(_quantiles(fit, {}), (fleet.n_units, 1)), {"": wanted})
        if not (wanted := wanted & (fleet.counts > 0)).any():
            return cls(np.empty((0, len(SHARES))), {})
        cells = fleet.covariates[columns].iloc[np.maximum(fleet.offsets[1:] - 1, 0)]
        texts = pd.DataFrame({name: f"{name}=" + as_labels(cells[name]) for name in columns})
        words = np.array([" at " + ", ".join(row) for row in texts.to_numpy()])
        last, lived = _log_factors(fit, fleet) if fit.has_likelihood else (None, None)
        steady = wanted & (_has_one_condition(fleet, columns) if last is None else np.abs(last - lived) < 1e-6)
        counts = pd.Series(words[steady]).value_counts().sort_index().nlargest(_MOST_STRATA)
        strata = {name: steady & (words == name) for name in counts.index[counts >= _LEAST_STRATUM]}
        if last is None or lived is None:
            ages = np.full((fleet.n_units, len(SHARES)), np.nan)
            for own in strata.values():
                ages[own] = _quantiles(fit, cells.iloc[np.argmax(own)].to_dict())
            return cls(ages, strata)
        factors, units = np.unique(last[wanted].round(6), return_index=True)
        solved = np.unique(np.linspace(0, len(factors) - 1, _MOST_SOLVED).round().astype(int))
        found = np.array([_quantiles(fit, cells[wanted].iloc[unit].to_dict()) for unit in units[solved]])
        logs = np.log(np.clip(found, 1e-300, 1e300))
        ages = np.exp([np.interp(lived, factors[solved], column) for column in logs.T]).T
        wanted &= (factors[0] - 1e-5 <= lived) & (lived <= factors[-1] + 1e-5)
        return cls(np.where(ages < 1e100, ages, np.inf), {"": wanted} | strata)


def _has_one_condition(fleet: Fleet, columns: list[str]) -> NDArray:
    rows = fleet._all_rows
    kinds = rows.covariates[columns].groupby(rows.owner).nunique().max(axis=1)
    return kinds.reindex(range(fleet.n_units), fill_value=1).to_numpy() <= 1


def _log_factors(fit: Predictions, fleet: Fleet) -> tuple[NDArray, NDArray]:
    """Of each unit's rate: under its last condition, and on average over its history."""
    member = fit.members[0][1]
    bound = member.bound.with_every_reading()
    view = bound.evaluate(member.predictor.median_draw, bound.panel(fleet, events=False))
    panel = view.panel
    last = np.ravel(view.load(panel.last_design, panel.group).mean_factor)
    each = view.load(panel.design, panel.group[:, panel.owner], panel.duty).mean_factor
    used, span = (np.ravel(view.total((panel.time - panel.previous_time) * factor)) for factor in (each, 1.0))
    return np.log(last), np.log(np.where(span > 0, used / span, last))


def _quantiles(fit: Predictions, at: dict[str, Any]) -> NDArray:
    """A new unit's life at SHARES. It follows a hundredth of the paths that `Fit.lifetime` does."""
    if not fit.has_likelihood:
        return Lifetime(fit._forecasters, Options(at, draws=2 * _DRAWS)).ppf(SHARES)

    def sampled(weighted: tuple[float, Predictions]) -> tuple[NDArray, NDArray]:
        weight, member = weighted
        query = member.predictor.population_query(Options(at, "simulation"), max(round(weight * _DRAWS), 2))
        sample = member.predictor.lives(query._replace(sampling=Sampling(1, is_sketch=True)))
        logs = np.log(np.clip(sample.real[0].ravel(), 1e-300, 1e300))
        return logs, weight * sample.shares.ravel() / sample.shares.sum()

    lives, shares = map(list, zip(*in_threads(sampled, fit.members), strict=True))
    if fit._aligns_members:
        medians = np.array([_weighted(own, share, 0.5) for own, share in zip(lives, shares, strict=True)])
        centre = medians @ [weight for weight, _ in fit.members]
        lives = [own + centre - median for own, median in zip(lives, medians, strict=True)]
    ages = np.exp(_weighted(np.concatenate(lives), np.concatenate(shares), SHARES))
    return np.where(ages < 1e100, ages, np.inf)


def _weighted(values: NDArray, weights: NDArray, shares: NDArray | float) -> NDArray:
    return np.quantile(values, shares, weights=weights, method="inverted_cdf")
