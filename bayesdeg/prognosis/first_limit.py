"""The life of a unit that fails when the first of several measures reaches its limit.

Each measure has a distribution of its own for the time to its limit. They are tied together by a normal copula: a
unit that is early in one measure tends to be early in those that are correlated with it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.passage.laws.sampled import SampledLaw
from bayesdeg.prognosis.forecaster import Forecaster, Options
from bayesdeg.prognosis.lifetime import Lifetime
from bayesdeg.prognosis.mixture import Components
from bayesdeg.prognosis.moments import AsOf, Survived, When
from bayesdeg.prognosis.rul import RUL
from bayesdeg.prognosis.sampling.lives import as_laws

SCORES = np.linspace(-3.2, 3.2, 17)
_PATHS, _DRAWS = 2048, 200


def sampled_lives(quantiles: NDArray, correlation: NDArray) -> NDArray:
    """From measures x cases x SCORES to measures x cases x paths."""
    scores = np.clip(_normal_points(len(quantiles)) @ np.linalg.cholesky(correlation).T, SCORES[0], SCORES[-1]).T
    found = []
    for own, score in zip(quantiles, scores, strict=True):
        cell = np.minimum(np.searchsorted(SCORES, score, "right") - 1, len(SCORES) - 2)
        share, low, high = (score - SCORES[cell]) / (SCORES[1] - SCORES[0]), own[:, cell], own[:, cell + 1]
        with np.errstate(all="ignore"):
            between = np.where(low > 0, low ** (1 - share) * high**share, share * high)
        found.append(np.where(np.isinf(high), np.where(share < 0.5, low, high), between))
    return np.array(found)


@dataclass(frozen=True)
class FirstLimit(Forecaster):
    """`quantiles` (measures x units x SCORES) count from each unit's last reading."""

    bound: Any
    correlation: NDArray
    quantiles: NDArray
    failed: NDArray

    def has_failed(self, fleet: Fleet) -> NDArray:
        return self.failed

    def cost(self, fleet: Fleet, options: Options, closed: NDArray) -> NDArray:
        return np.full(fleet.n_units, 5 * _PATHS * len(self.quantiles))

    def unit_laws(self, fleet: Fleet, options: Options, closed: bool) -> Components:
        lives = sampled_lives(self.quantiles, self.correlation).min(axis=0).T[None]
        return as_laws(np.array([lives, lives]), np.ones_like(lives))

    def population_laws(self, options: Options) -> Components:
        lives = sampled_lives(self.quantiles, self.correlation).min(axis=0)[:, None]
        return Components(SampledLaw(lives, np.ones(_PATHS), _PATHS**-0.5 / 2), 0.0, 1.0, np.ones((len(lives), 1)))

    def of_units(self, units: NDArray) -> FirstLimit:
        return replace(self, quantiles=self.quantiles[:, units])


class FirstLimitRUL(RUL):
    """Its table also says which measure is the likeliest to reach its limit `first`, and with what chance."""

    def __init__(
        self,
        parts: Mapping[str, RUL],
        bound: Any,
        correlation: NDArray,
        record: Fleet,
        preparation: Preparation,
        survived: Survived | AsOf,
    ) -> None:
        self.parts, now = parts, np.max([part.time for part in parts.values()], axis=0)
        # A measure that was blank at the last reading has used up some of its life since its own.
        quantiles = [
            np.maximum(part.ppf(special.ndtr(SCORES)) - (now - part.time)[:, None], 0) for part in parts.values()
        ]
        failed = np.logical_or.reduce([part.failed for part in parts.values()])
        self._joint = FirstLimit(bound, correlation, np.nan_to_num(quantiles, posinf=np.inf), failed)
        super().__init__([(1.0, self._joint)], record, Options(), survived, preparation)

    def table(self, level: float = 0.9, horizon: When | None = None, errors: bool = False) -> pd.DataFrame:
        table, chances = super().table(level, horizon, errors), self.chances_of_being_first()
        first = {"first": chances.idxmax(axis=1).to_numpy(), "p_first": chances.max(axis=1).to_numpy()}
        table = table.drop(columns="flag").assign(**first, flag=self.flags)
        table.loc[self.outcomes.removed, list(first)] = "", np.nan
        return table

    def chances_of_being_first(self) -> pd.DataFrame:
        """A row a unit and a column a measure."""
        found = []
        for units in np.array_split(np.arange(len(self.units)), 1 + len(self.units) // 500):
            lives = sampled_lives(self._joint.quantiles[:, units], self._joint.correlation)
            is_first = (lives == lives.min(axis=0)) & np.isfinite(lives)
            found.append((is_first / np.maximum(is_first.sum(axis=0), 1)).mean(axis=-1).T)
        return pd.DataFrame(np.concatenate(found), pd.Index(self.units, name="unit"), list(self.parts))

    @property
    def flags(self) -> NDArray:  # type: ignore[override]
        named = [[f"{name}: {flag}" if flag else "" for flag in part.flags] for name, part in self.parts.items()]
        return np.array(["; ".join(filter(None, own)) for own in zip(*named, strict=True)], object)


def first_limit(parts: list[Lifetime], bound: Any, correlation: NDArray) -> FirstLimit:
    """For a new unit: a case for each of some parameter draws."""
    quantiles = np.array(
        [part.quantiles_by_draw(special.ndtr(SCORES), _DRAWS, seed) for seed, part in enumerate(parts)]
    )
    return FirstLimit(bound, correlation, quantiles, np.zeros(0, bool))


@cache
def _normal_points(size: int) -> NDArray:
    """Shuffled, so that every fourth point is a fair sample too."""
    from scipy.stats import qmc  # slow to import

    return np.random.default_rng(0).permutation(special.ndtri(qmc.Sobol(size, seed=0).random(_PATHS)))
