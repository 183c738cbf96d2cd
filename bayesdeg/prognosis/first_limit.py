"""The life of a unit that fails when the first of several measures reaches its limit.

Each measure has a distribution of its own for the time to its limit. They are tied together by a normal copula: a
unit that is early in one measure tends to be early in those that are correlated with it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.models.frame import Frame
from bayesdeg.notes import joined_flags
from bayesdeg.passage.laws.sampled import SampledLaw
from bayesdeg.prognosis.forecaster import Forecaster, Options
from bayesdeg.prognosis.kinship import normal_points
from bayesdeg.prognosis.lifetime import Lifetime
from bayesdeg.prognosis.mixture import Components
from bayesdeg.prognosis.rul import RUL
from bayesdeg.prognosis.sampling.lives import as_laws

SCORES = np.linspace(-3.2, 3.2, 17)
_PATHS, _DRAWS = 2048, 200


def sampled_lives(quantiles: NDArray, correlation: NDArray) -> NDArray:
    """From measures x cases x SCORES to measures x cases x paths."""
    scores = np.clip(normal_points(len(quantiles), _PATHS) @ np.linalg.cholesky(correlation).T, SCORES[0], SCORES[-1]).T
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
    """`quantiles` is measures x cases x SCORES. A case is a running unit, or a parameter draw for a new one.

    For running units, `parts` holds each measure's remaining lives, and all count from the unit's last reading.
    """

    frame: Frame = field()
    correlation: NDArray
    quantiles: NDArray
    parts: Mapping[str, RUL]

    @classmethod
    def of_running(cls, parts: Mapping[str, RUL], frame: Frame, correlation: NDArray) -> FirstLimit:
        now = np.max([part.time for part in parts.values()], axis=0)
        # A measure that was blank at the last reading has used up some of its life since its own.
        quantiles = [
            np.maximum(part.ppf(special.ndtr(SCORES)) - (now - part.time)[:, None], 0) for part in parts.values()
        ]
        return cls(frame, correlation, np.nan_to_num(quantiles, posinf=np.inf), parts)

    @classmethod
    def of_new(cls, parts: list[Lifetime], frame: Frame, correlation: NDArray) -> FirstLimit:
        quantiles = [part.quantiles_by_draw(special.ndtr(SCORES), _DRAWS, seed) for seed, part in enumerate(parts)]
        return cls(frame, correlation, np.array(quantiles), {})

    def has_failed(self, fleet: Fleet) -> NDArray:
        return np.logical_or.reduce([part.failed for part in self.parts.values()])

    def cost(self, fleet: Fleet, options: Options, closed: NDArray) -> NDArray:
        return np.full(fleet.n_units, 5 * _PATHS * len(self.quantiles))

    def unit_laws(self, fleet: Fleet, options: Options, closed: bool) -> Components:
        lives = sampled_lives(self.quantiles, self.correlation).min(axis=0).T[None]
        return as_laws(lives[None], np.ones_like(lives))

    def population_laws(self, options: Options) -> Components:
        lives = sampled_lives(self.quantiles, self.correlation).min(axis=0)[:, None]
        return Components(SampledLaw(lives, np.ones(_PATHS), _PATHS**-0.5 / 2), 0.0, 1.0, np.ones((len(lives), 1)))

    def of_units(self, units: NDArray) -> FirstLimit:
        return replace(self, quantiles=self.quantiles[:, units])

    def columns(self, rul: RUL) -> dict[str, NDArray]:
        """Which measure is the likeliest to reach its limit first, and with what chance."""
        found = []
        for units in np.array_split(np.arange(len(rul.units)), 1 + len(rul.units) // 500):
            lives = sampled_lives(self.quantiles[:, units], self.correlation)
            is_first = (lives == lives.min(axis=0)) & np.isfinite(lives)
            found.append((is_first / np.maximum(is_first.sum(axis=0), 1)).mean(axis=-1))
        chances = np.hstack(found)
        return {"first": np.array(list(self.parts), object)[chances.argmax(axis=0)], "p_first": chances.max(axis=0)}

    def flags(self, rul: RUL) -> NDArray:
        by_unit = zip(*(part.flags for part in self.parts.values()), strict=True)
        return np.array([joined_flags(zip(self.parts, own, strict=True)) for own in by_unit], object)
