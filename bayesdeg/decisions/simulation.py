"""The paths of many new units on a grid of ages, each followed until it has failed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdeg.decisions.arguments import generator
from bayesdeg.decisions.population import Population, Units
from bayesdeg.errors import ModelError
from bayesdeg.processes import Diffusion
from bayesdeg.processes.parameters import Values

NEVER = 2**40
_BLOCK = 32
_MOST_POINTS = 100_000_000


@dataclass(frozen=True)
class Paths:
    """Unit i's point k, at age k * step, is entry ``first[i] + k``. Levels are `Population.progress`.

    Attributes:
        reading: What an inspection would show.
        peak: The farthest true level since the point before; empty unless asked for.
        failure: For each unit, the first point by which it has failed, or NEVER.
        last: The point at which a unit is retired.
        cycles: The units of each parameter draw.
    """

    first: NDArray
    reading: NDArray
    peak: NDArray
    failure: NDArray
    step: float
    last: int
    cycles: int


def simulate(
    population: Population, step: float, retirement: float, seed: int | None, monitored: int | None = None
) -> Paths:
    """Exact levels at the points, and a Brownian bridge's peak between them.

    `monitored` asks for true levels and their peaks, out to that many points past failure or retirement.
    """
    rng = generator(seed)
    last = max(round(retirement / step), 1)
    parts = [_follow(population, units, step, last, monitored, rng) for units in population.units(rng)]
    lengths, reading, peak, failure = map(np.concatenate, zip(*parts, strict=True))
    return Paths(np.cumsum(lengths) - lengths, reading, peak, failure, step, last, population.cycles)


def _follow(
    population: Population, units: Units, step: float, last: int, monitored: int | None, rng: np.random.Generator
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    count, sign = len(units.level), units.sign
    running, level, failure = np.arange(count), units.level, np.full(count, NEVER)
    lengths, blocks = np.zeros(count, int), []

    def own(values: Values) -> Values:
        return values[running] if np.ndim(values) else values

    def stored(levels: NDArray) -> NDArray:
        return np.clip(population.progress(units.reading(levels, running)), -1e30, 1e30).astype(np.float32)

    while running.size:
        points = lengths[running[0]] + np.arange(-1, _BLOCK)
        time, onset = (np.asarray(own(values))[..., None] for values in (units.time, units.onset))
        grid = np.maximum(np.where(points < 0, -np.inf, points * step / units.time_unit) - onset, time)
        process = units.process.map_parameters(own)
        with np.errstate(all="ignore"):
            peaks = levels = process.simulate_paired(grid, level, (), rng)
            if isinstance(process, Diffusion):
                lapse, rise = np.diff(grid), np.diff(levels, prepend=level[:, None])
                variance = np.where(lapse > 0, process.variance_rate(grid[..., 1:] - lapse / 2) * lapse, 0.0)
                reach = np.sqrt(rise**2 + 2 * variance * rng.standard_exponential(rise.shape))
                peaks = levels + (sign * reach - rise) / 2
        # Written so that a level that has overflowed to NaN counts as failed.
        crossed = ~(sign * (peaks - units.threshold[running, None]) < 0)
        new = crossed.any(axis=1) & (failure[running] == NEVER)
        failure[running[new]] = points[1] + crossed[new].argmax(axis=1)
        if monitored is not None:
            blocks.append((running, stored(levels), stored(peaks)))
        else:
            noise = np.reshape(own(units.noise), (-1, 1))
            blocks.append((running, stored(rng.normal(levels, noise) if noise.any() else levels), np.empty(0)))
        lengths[running] += _BLOCK
        if lengths.sum() > _MOST_POINTS:
            raise ModelError("The units last too many steps to simulate. Lower cycles, or give a max_age.")
        needed = np.minimum(failure[running], last) + (monitored or 0) > points[-1]
        running, level = running[needed], levels[needed, -1]

    first = np.cumsum(lengths) - lengths
    reading, peak = np.empty(lengths.sum(), np.float32), np.empty(0 if monitored is None else lengths.sum(), np.float32)
    for number, (members, readings, highest) in enumerate(blocks):
        rows = first[members] // _BLOCK + number
        reading.reshape(-1, _BLOCK)[rows] = readings
        if monitored is not None:
            peak.reshape(-1, _BLOCK)[rows] = highest
    return lengths, reading, peak, failure
