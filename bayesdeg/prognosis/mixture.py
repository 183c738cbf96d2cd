"""A predictive life: the mixture of first-passage laws over parameter draws and unit states."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from bayesdeg.models.parts.clock import Warp
from bayesdeg.passage import Law
from bayesdeg.processes.broadcasting import Seed, Size, Values, size_shape

_NEGLIGIBLE = 1e-9
_RARELY_NEVER = 1e-3  # up to this chance of never failing, the mean is that of the units that fail

LANDMARKS = [0.05, 0.5, 0.95]
MOST_ROUGHNESS = 0.009
"""The Monte Carlo error that is aimed at, as `Mixture._roughness` measures it."""

_WIDEST = 8.0  # in log life
_MOST_CELLS = 2_000_000
_TABLE_SCORES = np.linspace(-5.5, 5.5, 111)


def printable_chance(chance: NDArray) -> NDArray:
    """No model can tell one negligible chance from another, so tables give them all as zero."""
    return np.where(chance <= _NEGLIGIBLE, 0.0, chance)


@dataclass(frozen=True)
class Components:
    """Laws of batch shape (groups * size, units); each group of `size` laws is one mixture.

    A life r in the user's units is the time ``origin + r / time_unit`` on a law's clock.
    `weights` has shape (groups, size). `misfit` is each unit's relative error from interpolation.
    """

    law: Law
    origin: Values
    time_unit: float
    weights: NDArray
    warp: Warp | None = None
    misfit: Values = 0.0

    def average(self, values: NDArray) -> NDArray:
        """From (groups * size, units, ...) to (groups, units, ...)."""
        values = np.broadcast_to(values, self.law.shape + np.shape(values)[2:])
        grouped = values.reshape(*self.weights.shape, *values.shape[1:])
        return np.einsum("gs,gs...->g...", self.weights, grouped)

    def evaluate(self, kind: str, life: NDArray) -> NDArray:
        """The "cdf", "sf" or "pdf" at lives of shape (groups, units, k)."""
        stride = max(1, _MOST_CELLS // int(np.prod(self.law.shape)))
        parts = (life[..., at : at + stride] for at in range(0, max(life.shape[-1], 1), stride))
        return np.concatenate([self.average(self._of_each(kind, part)) for part in parts], axis=-1)

    def by_quarter(self, kind: str, life: NDArray) -> NDArray:
        """The same for every fourth law alone, at the same total weight, along a new first axis."""
        values, size = self._of_each(kind, life), self.weights.shape[1]
        kept = [self.weights * (np.arange(size) % 4 == which if size > 3 else 1) for which in range(4)]
        return np.array([replace(self, weights=w * self.weights.sum() / w.sum()).average(values) for w in kept])

    def _of_each(self, kind: str, life: NDArray) -> NDArray:
        life = life / self.time_unit
        life = life if len(life) == 1 else np.repeat(life, self.weights.shape[1], axis=0)
        time, slope = np.asarray(self.origin)[..., None] + life, np.ones(())
        if self.warp is not None:
            time, slope = self.warp(time)
        values = getattr(self.law, f"{kind}_at")(time)
        return values * slope / self.time_unit if kind == "pdf" else values

    def quick_mean(self) -> NDArray | None:
        mean = self.law.quick_mean() if self.warp is None else None
        return None if mean is None else self.average((mean - self.origin) * self.time_unit)

    def log_typical_life(self) -> NDArray:
        life = self.law.start_time + self.law.typical_life() - self.origin
        return self.average(np.log(np.maximum(life, 1e-12) * self.time_unit))


class Mixture(Law):
    """A batch of predictive lives in the user's units, counted from zero.

    Args:
        parts: Their weights sum to one over all parts, in each group.
        shape: The batch shape; (groups, units) without the axes of length one.
        failed: Units whose life is zero.
        survived: Each unit's life is known to exceed this; NaN for no such knowledge.
    """

    def __init__(
        self,
        parts: Sequence[Components],
        shape: tuple[int, ...],
        failed: Values = False,
        survived: Values = np.nan,
    ) -> None:
        self.parts, self.shape = parts, shape
        self._grid = (len(parts[0].weights), parts[0].law.shape[1])
        self._failed = np.broadcast_to(failed, shape)[..., None]
        self._survived = np.broadcast_to(np.nan_to_num(survived, nan=-1.0), shape)[..., None]
        self._conditioned = bool((self._survived >= 0).any())
        self.start_time = np.zeros(shape)
        self.survival_chance = self._mixed("sf", self._survived)[..., 0] if self._conditioned else np.ones(shape)
        """The chance that the model gave to the stated survival."""
        self._mass = np.maximum(self.survival_chance, 1e-300)[..., None]
        live = ~self._failed[..., 0] / self._mass[..., 0]
        never = live * self._sum(lambda part: part.average(part.law.p_never))
        self.p_never = np.where(never < 1e-30, 0.0, np.minimum(never, 1.0))  # below that it is rounding
        self.error = live * self._sum(lambda part: part.average(part.law.error))

    def cdf_at(self, t: Values) -> NDArray:
        if self._conditioned:
            return 1 - self.sf_at(t)
        t = self._paired(t)
        return np.where(t < 0, 0.0, np.where(self._failed, 1.0, np.minimum(self._mixed("cdf", t), 1.0)))

    def sf_at(self, t: Values) -> NDArray:
        t = self._paired(t)
        left = np.where(t <= self._survived, 1.0, np.minimum(self._mixed("sf", t) / self._mass, 1.0))
        return np.where(t < 0, 1.0, np.where(self._failed, 0.0, left))

    def pdf_at(self, t: Values) -> NDArray:
        t = self._paired(t)
        return np.where(self._failed | (t < np.maximum(self._survived, 0)), 0.0, self._mixed("pdf", t) / self._mass)

    @cached_property
    def landmarks(self) -> NDArray:
        """The 5, 50 and 95 % points."""
        return self.ppf_at(LANDMARKS)

    def typical_life(self) -> NDArray:
        return np.maximum(np.exp(self._sum(Components.log_typical_life)), 1.05 * self._survived[..., 0])

    def mean(self) -> NDArray:
        """The mean life of the units that fail; inf where more than one in a thousand never does."""
        if not (proper := self.p_never <= _RARELY_NEVER).any():
            return np.full(self.shape, np.inf)[()]
        is_whole = (self.p_never <= _NEGLIGIBLE)[proper].all() and not self._conditioned
        means = [part.quick_mean() if is_whole else None for part in self.parts]
        if all(mean is not None for mean in means):
            total = np.sum(np.array(means), axis=0).reshape(self.shape)
            return np.where(proper, np.where(self._failed[..., 0], 0.0, total), np.inf)[()]
        return self._integrated_mean(self.landmarks, proper)

    def mean_if_failing(self) -> NDArray:
        """Find the mean life of the units that fail, however many never do. Quote it beside `p_never`.

        Where a rate can be near zero, the far tail has no mean even among those. The integral ends at 30 times the
        median, or at 12 standard deviations of log life if that is later.

        Returns:
            The mean; inf only if no unit fails.
        """
        return self._integrated_mean(self.ppf_at((1 - self.p_never[..., None]) * LANDMARKS), self.p_never < 1)

    def _integrated_mean(self, quantiles: NDArray, proper: NDArray) -> NDArray:
        """The mean where `proper`, and inf elsewhere. `quantiles`, the 5, 50 and 95 % points, place the nodes.

        The integrals of the cdf below the median and of the survival function above it are taken by Gauss-Legendre
        rules in sinh-stretched log life, good to about 1e-4.
        """
        if not proper.any():
            return np.full(self.shape, np.inf)[()]
        floor = np.maximum(self._survived, 0)
        quantiles = np.where(proper[..., None], quantiles, 1 + floor) - floor
        low, median, high = np.split(quantiles, 3, axis=-1)
        centre = np.maximum(median, 1e-3 * high) + 1e-300
        mean = floor[..., 0] + centre[..., 0]
        for sign, edge, count in ((-1, low, 10), (1, high, 16)):
            width = np.clip(sign * np.log((edge + 1e-300) / centre) / 1.645, 1e-9, 2.5)
            # Out to 12 widths, and on the right at least to 30 times the median, for heavy tails.
            reach = np.arcsinh(np.maximum(12, (sign > 0) * np.minimum(3.4 / width, 60)))
            nodes, weights = np.polynomial.legendre.leggauss(count)
            u = reach * (nodes + 1) / 2
            life = centre * np.exp(sign * width * np.sinh(u))
            tail = self.cdf_at(floor + life) if sign < 0 else self.sf_at(floor + life) - self.p_never[..., None]
            tail = np.where(tail > 1e-13, tail, 0.0) / np.maximum(1 - self.p_never[..., None], 1e-300)
            mean = mean + sign * (tail * life * width * np.cosh(u) * reach * weights / 2).sum(axis=-1)
        return np.where(proper, np.where(high[..., 0] > 0, mean, floor[..., 0]), np.inf)[()]

    def monte_carlo_error(self, quantiles: NDArray) -> NDArray:
        """The relative standard error of these quantiles, from the scatter of four interleaved quarters.

        Each quarter is stratified less well than the whole, so this errs on the high side.
        """
        lives = np.where(np.isfinite(quantiles), quantiles, 0.0)

        def by_quarter(t: NDArray) -> NDArray:
            quarters = [part.by_quarter("sf", t.reshape(*self._grid, -1)) for part in self.parts]
            return np.where(t < 0, 1.0, np.sum(quarters, axis=0).reshape(4, *t.shape))

        left = by_quarter(lives) / (np.maximum(by_quarter(self._survived), 1e-300) if self._conditioned else 1.0)
        variance, binomial = np.var(left, axis=0, ddof=1) / 4, np.abs(left.mean(axis=0) * (1 - left.mean(axis=0)))
        # Four quarters often agree by chance, but seldom at all the quantiles at once.
        pooled = binomial * np.mean(variance / (binomial + 1e-12), axis=-1, keepdims=True)
        scatter = np.sqrt(np.maximum(variance, pooled)) / (self.pdf_at(lives) * lives + 1e-300)
        misfit = self._sum(lambda part: np.broadcast_to(part.misfit, self._grid))[..., None]
        return np.where(lives > 0, np.hypot(scatter, misfit), 0.0)

    def _roughness(self, errors: NDArray, far: float) -> NDArray:
        """The worst of these relative errors of the landmarks, each as a share of its quantile or of the interval's
        width, whichever is larger. The width ends at `far`. The upper bound does not count past that, nor the
        median past three times that. Where the interval spans more than a factor of e, its width on a log scale counts
        too."""
        marks = np.where(np.isfinite(self.landmarks), self.landmarks, 0.0)
        scale = np.maximum(marks, np.minimum(marks.max(axis=-1, keepdims=True), far) - marks[..., :1])
        counts = marks <= far * np.array([np.inf, 3, 1])
        with np.errstate(all="ignore"):
            scale = scale * np.clip(np.nan_to_num(2 * np.log(marks[..., 1:2] / marks[..., :1])), 1, _WIDEST)
        return np.minimum(counts * errors * marks / (scale + 1e-300), 1).max(axis=-1).reshape(-1)

    def sample(self, size: Size = None, seed: Seed = None) -> NDArray:
        """Independent lives, of shape batch + size. Many are read off a table of quantiles, to about 1e-5."""
        draws = size_shape(size)
        if (count := int(np.prod(draws))) < 2 * len(_TABLE_SCORES):
            return super().sample(size, seed)
        shares = np.random.default_rng(seed).random((*self.shape, count))
        low, high = self._start_mass(), 1 - self.p_never[..., None]
        with np.errstate(all="ignore"):
            logs = np.log(self.ppf_at(low + (high - low) * ndtr(_TABLE_SCORES)))
            place = (ndtri((shares - low) / (high - low)) - _TABLE_SCORES[0]) / np.diff(_TABLE_SCORES[:2])
            lives = np.exp(cubic(logs, np.nan_to_num(place)))
        return np.select([shares <= low, shares >= high], [0.0, np.inf], lives).reshape(self.shape + draws)[()]

    def _sum(self, term: Callable[[Components], NDArray]) -> NDArray:
        return np.sum([term(part) for part in self.parts], axis=0).reshape(self.shape)

    def _mixed(self, kind: str, t: NDArray) -> NDArray:
        life = t.reshape(*self._grid, t.shape[-1])
        total = np.sum([part.evaluate(kind, life) for part in self.parts], axis=0).reshape(t.shape)
        return np.where(t < 0, float(kind == "sf"), total)


def cubic(values: NDArray, place: NDArray) -> NDArray:
    """Rising values at fractional places on the last axis, by the cubic through four, held between two."""
    last = values.shape[-1] - 1
    place = np.clip(place, 0, last)
    cell = np.minimum(place.astype(int), last - 1)
    first = np.clip(cell - 1, 0, last - 3)
    a, b, c, d = (np.take_along_axis(values, first + k, -1) for k in range(4))
    x = place - first
    found = a + x * (b - a + (x - 1) / 2 * (c - 2 * b + a + (x - 2) / 3 * (d - 3 * c + 3 * b - a)))
    return np.fmin(np.fmax(found, np.take_along_axis(values, cell, -1)), np.take_along_axis(values, cell + 1, -1))
