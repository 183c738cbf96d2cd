"""The random numbers from which units are drawn and moved on, and the parameter draws that stand for all.

A prediction uses fixed numbers, the same for every unit, so that it depends neither on a seed nor on the
other units in the table.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.special import ndtri

from bayesdeg.models.arrays import Theta, Value, draw_count, evenly_spaced
from bayesdeg.models.loops.loop import Blocks, Read
from bayesdeg.models.loops.recording import CannotRecord
from bayesdeg.processes.gamma_quantiles import gamma_series

THRESHOLD, KNEE, PACE, GROUP, ROWS = 5, 6, slice(7, 9), 9, 12
"""Rows 0 to 4 of the scores are a model's own. Further groupings follow GROUP."""

# Odd, so each row is a permutation. Chosen one by one for the least error at all sizes from 2**5 to 2**15.
_GENERATOR = (1, 29019, 3339, 20807, 15609, 4045, 12525, 11715, 9505, 23275, 19791, 5331)
DRAW_STRIDE = 9937
"""The generator of one more row, which decides a state's parameter draw."""
_STRETCH = 1.5
_CANDIDATES, _MOST_SQUARED = 1000, 20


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


def evenly_spread(count: int, rng: np.random.Generator) -> NDArray:
    """Normal scores (rows x count) of which every run of columns is spread evenly: a shifted Kronecker sequence."""
    turns = np.outer(np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37]), np.arange(count))
    return ndtri(np.maximum((turns + rng.random((ROWS, 1))) % 1, 1e-12))


def with_one_knee_a_draw(scores: NDArray, draws: int, first: int = 0, total: int | None = None) -> NDArray:
    """The pace beyond the data is the whole fleet's, so all the states of a draw share it.

    These are `draws` of `total` draws, from the `first` on.
    """
    own = special.ndtri((first + np.arange(draws) + 0.5) / (total or draws))
    scores = np.array(scores)
    scores[KNEE] = np.repeat(own, scores.shape[1] // draws)[:, None]
    return scores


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
        """Draw normal numbers.

        Args:
            mean: Their mean.
            sd: Their standard deviation.

        Returns:
            A number for each unit.
        """
        if self.rows is None:
            return mean + sd * self.rng.standard_normal(self.shape)
        return mean + sd * _slices(self.shape[0])[1][self._dealt()]

    def uniform(self) -> NDArray:
        """Draw uniform numbers between 0 and 1. An inverse cdf turns them into any other distribution.

        Returns:
            A number for each unit.
        """
        return self.rng.random(self.shape) if self.rows is None else _slices(self.shape[0])[0][self._dealt()]

    def gamma(self, shape: Value) -> NDArray:
        """Draw gamma numbers of scale 1.

        Args:
            shape: Their shape. Where it is zero, so are they.

        Returns:
            A number for each unit.
        """
        if self.rows is None:
            return self.rng.standard_gamma(shape, self.shape)
        if 2 * np.count_nonzero(shape) > np.size(shape):
            return gamma_series(shape, self.normal())
        shape, score = np.broadcast_arrays(shape, self.normal())  # as for shocks, of which most steps have none
        found = np.zeros(shape.shape)
        found[shape > 0] = gamma_series(shape[shape > 0], score[shape > 0])
        return found

    def poisson(self, mean: Value) -> NDArray:
        """Draw Poisson counts. Above a mean of 30 they come from the normal approximation.

        Args:
            mean: Their mean.

        Returns:
            A number for each unit.
        """
        mean, share = np.broadcast_arrays(mean, self.uniform())
        counts = np.where(mean > 30, np.round(mean + np.sqrt(mean) * special.ndtri(share)), 0.0)
        at = np.flatnonzero(mean <= 30)
        mean, left = mean.ravel()[at], share.ravel()[at]
        term = np.exp(-mean)
        for count in range(1, 100):
            if not (more := left > term).any():
                break
            at, mean, left, term = at[more], mean[more], (left - term)[more], (term * mean / count)[more]
            counts.flat[at] = count
        return counts

    def jumps(self, mean: Value) -> NDArray:
        """Draw the totals of a Poisson number of exponential jumps, each of mean 1.

        Args:
            mean: The mean number of jumps.

        Returns:
            A number for each unit.
        """
        return self.gamma(self.poisson(mean))

    def inverse_gaussian(self, variance: Value) -> NDArray:
        """Draw inverse Gaussian numbers of mean 1, by the two roots of Michael, Schucany and Haas.

        Args:
            variance: Their variance.

        Returns:
            A number for each unit.
        """
        half = self.normal() ** 2 * variance / 2
        larger = 1 + half + np.sqrt(half * (2 + half))
        return np.where(self.uniform() * (1 + larger) < larger, 1 / larger, larger)

    def _dealt(self) -> NDArray:
        return self.rng.permutation(self.shape[0])[self.rows, None]


class TabledChance(Chance):
    """Stratified numbers for a compiled loop. Each call makes a table of paths x steps one of its inputs."""

    def __init__(self, shape: tuple[int, ...], seed: int, read: Read) -> None:
        self._shape, self._read, self._seeds = shape, read, ((seed, k) for k in itertools.count())

    def normal(self, mean: Value = 0.0, sd: Value = 1.0) -> NDArray:
        return mean + sd * self._read(self._table(1))

    def uniform(self) -> NDArray:
        return self._read(self._table(0))

    def gamma(self, shape: Value) -> NDArray:
        return gamma_series(shape, self.normal())

    def poisson(self, mean: Value) -> NDArray:
        raise CannotRecord("Poisson numbers")

    def jumps(self, mean: Value) -> NDArray:
        """The first three are exact. The total of any later ones has the right mean and variance, and a skew."""
        total = arrival = np.zeros(())
        for _ in range(3):
            arrival = arrival + self._read(self._table(2))
            total = total + np.where(mean > arrival, self._read(self._table(2)), 0.0)
        rest, score = np.maximum(mean - arrival, 0.0), self.normal()
        skew = rest / (1 + rest)
        return np.maximum(total + rest + score * np.sqrt(2 * rest - skew**2 / 2) + skew * (score**2 - 1) / 2, 0.0)

    def _table(self, kind: int) -> Blocks:
        return _hypercube(self._shape, next(self._seeds), kind)


@lru_cache(256)
def _hypercube(shape: tuple[int, ...], seed: tuple[int, int], kind: int) -> Blocks:
    """For each step, one kind of `_slices` in a random order."""
    count, rng = shape[0] * shape[1], np.random.default_rng(seed)
    # One shuffle serves all steps, each from a place of its own: paths that are so far apart are unrelated.
    values = np.tile(rng.permutation(_slices(count)[kind]), 2)
    places = rng.choice(count, shape[2], replace=count < shape[2])
    return Blocks.of(np.array([values[place : place + count] for place in places]).T.reshape(shape))


@cache
def _slices(count: int) -> tuple[NDArray, NDArray, NDArray]:
    """The middles of equally likely slices: as shares, as normal scores, and as exponential numbers of mean 1."""
    scores = special.ndtri(shares := (np.arange(count) + 0.5) / count)
    return shares, scores / (scores.std() or 1.0), np.log(shares) / np.log(shares).mean()


def representatives(theta: Theta, count: int) -> NDArray:
    """The places of `count` draws, of which every leading run has nearly the means, covariances and skews of all.

    Each is the draw that best makes up for what the earlier ones miss (kernel herding). The error of a mean then
    falls as 1 / count, where that of evenly spaced draws falls as its square root.
    """
    total = draw_count(theta)
    table = np.hstack([np.broadcast_to(values, (total, values.shape[1])) for values in theta.values()])
    table = table[:, np.ptp(table, axis=0) > 0]
    if 2 * count > min(total, _CANDIDATES) or not table.size:
        return evenly_spaced(count, total)
    places = np.arange(total)[:: max(total // _CANDIDATES, 1)]
    features = _features(table)[places]
    cost, chosen = (features**2).sum(axis=1) / 2, []
    for _ in range(count):
        # Rounded, so that the last bits cannot decide between draws that are equally good.
        chosen.append(best := int(np.argmin(cost.round(8))))
        cost += features @ features[best]
        cost[best] = np.inf
    return places[chosen]


def _features(table: NDArray) -> NDArray:
    """Centred powers of the whitened normal scores, which depend neither on a parameter's units nor on its tails."""
    scores = ndtri((table.argsort(axis=0, kind="stable").argsort(axis=0) + 0.5) / len(table))
    variances, axes = np.linalg.eigh(scores.T @ scores / len(table))
    white = scores @ (axes / np.sqrt(np.maximum(variances, 1e-3))) @ axes.T
    some = white[:, :_MOST_SQUARED]
    rows, columns = np.triu_indices(some.shape[1])
    products = some[:, rows] * some[:, columns] / np.sqrt(2 * some.shape[1])
    features = np.hstack([white, products, white**3 / 12])
    return features - features.mean(axis=0)
