"""The random numbers from which units are drawn and moved on.

A prediction uses fixed numbers, the same for every unit, so that it depends neither on a seed nor on the
other units in the table.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.models.arrays import Value

THRESHOLD, GROUP, ROWS = 5, 6, 10
"""Rows 0 to 4 of the scores are a model's own. Further groupings follow GROUP."""

_GENERATOR = (1, 433, 229, 283, 317, 395, 179, 109, 157, 463)  # odd, so each row is a permutation
_STRETCH = 1.5


@cache
def lattice(count: int) -> tuple[NDArray, NDArray]:
    """Normal scores (rows x count) on a rank-1 lattice, and their weights; `count` is a power of two.

    Every row is stratified. The first is stretched and reweighted, so that the rare slow or fast rates
    that decide the tails of a life are there.
    """
    if count == 1:
        return np.zeros((len(_GENERATOR), 1)), np.ones(1)
    cells = np.outer(_GENERATOR, np.arange(count)) + (count * 0.618034 * np.arange(len(_GENERATOR)))[:, None] // 1
    scores = special.ndtri((cells % count + 0.5) / count)
    scores[0] *= _STRETCH
    weights = np.exp(scores[0] ** 2 * (1 / _STRETCH**2 - 1) / 2)
    weights /= weights.sum()
    # Take out what is left of the mean and variance that such a short lattice misses.
    scores[1:] -= (scores[1:] @ weights)[:, None]
    return scores / np.sqrt(scores**2 @ weights)[:, None], weights


@dataclass(frozen=True)
class Chance:
    """Random numbers, one for each unit that is being moved on.

    With `rows`, there are only so many distinct paths as `shape` says, and each unit gets the numbers of its row.
    Those are stratified, as in a Latin hypercube.
    """

    rng: np.random.Generator
    shape: tuple[int, ...]
    rows: NDArray | None = None

    def normal(self, mean: Value = 0.0, sd: Value = 1.0) -> NDArray:
        """Normal numbers."""
        if self.rows is None:
            return mean + sd * self.rng.standard_normal(self.shape)
        return mean + sd * _slices(self.shape[0])[1][self._dealt()]

    def uniform(self) -> NDArray:
        """Uniform numbers between 0 and 1. An inverse cdf turns them into any other distribution."""
        return self.rng.random(self.shape) if self.rows is None else _slices(self.shape[0])[0][self._dealt()]

    def gamma(self, shape: Value) -> NDArray:
        """Gamma numbers of scale 1, and zero where the shape is."""
        if self.rows is None:
            return self.rng.standard_gamma(shape, self.shape)
        return np.where(shape > 0, special.gammaincinv(np.maximum(shape, 1e-300), self.uniform()), 0.0)

    def inverse_gaussian(self, variance: Value) -> NDArray:
        """Inverse Gaussian numbers of mean 1, by the two roots of Michael, Schucany and Haas."""
        half = self.normal() ** 2 * variance / 2
        larger = 1 + half + np.sqrt(half * (2 + half))
        return np.where(self.uniform() * (1 + larger) < larger, 1 / larger, larger)

    def some(self, kept: NDArray) -> Chance:
        """For some of a column of units."""
        return Chance(self.rng, (len(kept), 1)) if self.rows is None else Chance(self.rng, self.shape, self.rows[kept])

    def _dealt(self) -> NDArray:
        return self.rng.permutation(self.shape[0])[self.rows, None]


@cache
def _slices(count: int) -> tuple[NDArray, NDArray]:
    """The middles of equally likely slices, as shares and as normal scores of unit variance."""
    scores = special.ndtri(shares := (np.arange(count) + 0.5) / count)
    return shares, scores / scores.std()
