"""A law known on a grid of times."""

from typing import NamedTuple

import numpy as np

from bayesdeg.passage.laws.clock_law import ClockLaw
from bayesdeg.passage.problem import Problem
from bayesdeg.processes import LinearTime, Process
from bayesdeg.processes.broadcasting import Array, Values


def locate(grid: Array, x: Array) -> Values:
    """For each x, the cell of its own row of `grid` that holds it. Both have shape batch + (any,)."""
    rows, last = np.arange(0, grid.size, grid.shape[-1]).reshape(*grid.shape[:-1], 1), grid.shape[-1] - 2
    low, points = np.zeros(np.broadcast_shapes(rows.shape, x.shape), dtype=np.intp), grid.ravel()
    for power in range(last.bit_length() - 1, -1, -1):
        trial = np.minimum(low + (1 << power), last)
        low = np.where(points.take(rows + trial) <= x, trial, low)
    return low


def interpolate(grid: Array, values: Array, x: Array) -> Array:
    """np.interp, row by row."""
    cell = locate(grid, x)
    left, right, low, high = (np.take_along_axis(part, cell + step, -1) for part in (grid, values) for step in (0, 1))
    return low + (high - low) * np.clip((x - left) / np.where(right > left, right - left, 1.0), 0, 1)


def inner_slopes(widths: Array, secants: Array) -> Array:
    """At a grid's inner points: a parabola's slope, held to three times either secant so that a cubic cannot turn."""
    before, after = secants[..., :-1], secants[..., 1:]
    share = widths[..., 1:] / (widths[..., 1:] + widths[..., :-1])
    return np.minimum(share * before + (1 - share) * after, 3 * np.minimum(before, after))


def monotone_cubic(grid: Array, values: Array, slopes: Array, x: Array) -> tuple[Array, Array]:
    """The value and the slope at x, row by row. Outside the grid, the cubic is constant."""
    cell = locate(grid, x)
    left, right, low, high, first, last = (
        np.take_along_axis(part, cell + step, -1) for part in (grid, values, slopes) for step in (0, 1)
    )
    width, rise = np.maximum(right - left, 1e-300), high - low
    u = np.clip(x - left, 0, width) / width
    square, cube = 3 * rise - width * (2 * first + last), width * (first + last) - 2 * rise
    value = np.clip(low + u * (width * first + u * (square + u * cube)), low, high)
    slope = np.maximum(first + u * (2 * square + 3 * u * cube) / width, 0.0)
    return np.where(x < right, value, high), np.where((x >= left) & (x < right), slope, 0.0)


class Ending(NamedTuple):
    """What a grid cannot show about the lives beyond it.

    Attributes:
        proper: What is left at the last life fails there. Elsewhere it never fails.
        endless: The mean life is infinite.
    """

    proper: Values
    endless: Values


class GridLaw(ClockLaw):
    """A monotone cubic in the square root of the life, through `cdf` at `lives`, which begin at 0."""

    def __init__(self, problem: Problem[Process], lives: Array, cdf: Array, ending: Ending, atom: Array) -> None:
        (proper, self._endless), self.lives, self._roots = ending, lives, np.sqrt(lives)
        self._cdf = np.maximum.accumulate(np.clip(cdf, atom[..., None], 1), axis=-1)
        self._cdf[..., 0] = atom
        self.closing = np.where(proper, 1 - self._cdf[..., -1], 0.0)
        self._cdf[..., -1] = np.where(proper, 1.0, self._cdf[..., -1])
        widths = np.maximum(np.diff(self._roots), 1e-300)
        secants = np.diff(self._cdf) / widths
        inner = inner_slopes(widths, secants)
        self._slopes = np.concatenate([secants[..., :1], inner, secants[..., -1:]], axis=-1)
        super().__init__(problem, LinearTime(), atom)

    def _integrated_mean(self) -> Array:
        # In the root of the life the integrand is a quartic on each cell, so three Gauss points are exact.
        life, half = np.zeros(self.shape), np.diff(self._roots) / 2
        for node, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
            root = self._roots[..., :-1] + half * (1 + node)
            life += (2 * weight * half * root * self._tail(root**2, True)).sum(axis=-1)
        return np.where(self.p_never > 0, np.inf, self.start_time + np.where(self._failed[..., 0], 0, life))[()]

    def _cubic(self, clock: Array) -> tuple[Array, Array]:
        return monotone_cubic(self._roots, self._cdf, self._slopes, np.sqrt(clock))

    def _tail(self, clock: Array, survival: bool) -> Array:
        cdf = self._cubic(clock)[0]
        return 1 - cdf if survival else cdf

    def _density(self, clock: Array) -> Array:
        return self._cubic(clock)[1] / (2 * np.sqrt(clock))

    def _typical_clock(self) -> Array:
        return interpolate(self._cdf, self.lives, (self._cdf[..., :1] + self._cdf[..., -1:]) / 2)
