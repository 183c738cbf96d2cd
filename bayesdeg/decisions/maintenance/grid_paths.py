"""The paths of many new units on a grid of ages, each followed until it has failed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdeg.decisions.arguments import generator
from bayesdeg.decisions.maintenance.population import Population
from bayesdeg.decisions.sources import Units
from bayesdeg.errors import ModelError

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
    count = len(units)
    running, failure, lengths, blocks = np.arange(count), np.full(count, NEVER), np.zeros(count, int), []

    def stored(readings: NDArray) -> NDArray:
        return np.clip(population.progress(readings), -1e30, 1e30).astype(np.float32)

    while running.size:
        points = lengths[running[0]] + np.arange(_BLOCK)
        with np.errstate(all="ignore"):
            units, stage = units.follow(points * step, monitored is not None, rng)
        new = stage.crossed.any(axis=1) & (failure[running] == NEVER)
        failure[running[new]] = points[0] + stage.crossed[new].argmax(axis=1)
        blocks.append((running, stored(stage.reading), np.empty(0) if monitored is None else stored(stage.peak)))
        lengths[running] += _BLOCK
        if lengths.sum() > _MOST_POINTS:
            raise ModelError("The units last too many steps to simulate. Lower cycles, or give a max_age.")
        needed = np.minimum(failure[running], last) + (monitored or 0) > points[-1]
        running, units = running[needed], units.keep(np.flatnonzero(needed))

    first = np.cumsum(lengths) - lengths
    reading, peak = np.empty(lengths.sum(), np.float32), np.empty(0 if monitored is None else lengths.sum(), np.float32)
    for number, (members, readings, highest) in enumerate(blocks):
        rows = first[members] // _BLOCK + number
        reading.reshape(-1, _BLOCK)[rows] = readings
        if monitored is not None:
            peak.reshape(-1, _BLOCK)[rows] = highest
    return lengths, reading, peak, failure
