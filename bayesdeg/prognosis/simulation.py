"""The solver for any model: follow drawn units until they fail."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import Value
from bayesdeg.models.cohort import Cohort
from bayesdeg.models.parts.clock import Load
from bayesdeg.models.scores import Chance

_PILOT_PATHS = 32
_NEVER = 1e5  # typical histories; a unit that lasts so long counts as never failing


@dataclass(frozen=True)
class Schedule:
    """A future load: `loads[k]` holds from `begins[k]` on, counted like the lives from `origin`."""

    origin: Value
    begins: Sequence[float]
    loads: Sequence[Load]


@dataclass(frozen=True)
class Sampling:
    """Each state is followed `repeats` times, a multiple of four.

    By default all units use the same fixed random numbers. With `common`, so do all groups of states. With `rng`,
    every path is independent.
    """

    repeats: int
    common: bool = False
    rng: np.random.Generator | None = None


def simulate_lives(cohort: Cohort, schedule: Schedule, groups: int, sampling: Sampling) -> NDArray:
    """Shape (2, paths, units): the lives as every step finds them, and as every other step does.

    A step is a sixteenth of the time gone plus half of the unit's own short lives.
    """
    draws = np.repeat(np.arange(cohort.shape[0]), sampling.repeats)
    pilot = draws[(2 * np.arange(_PILOT_PATHS) + 1) * len(draws) // (2 * _PILOT_PATHS)]
    rough = _lives(cohort, schedule, pilot, _PILOT_PATHS, np.full(cohort.shape[1], 1e-5), 0.5)[0]
    short = np.quantile(np.clip(np.where(rough > 0, rough, 1.0), 1e-6, 30), 0.1, axis=0) / 2
    return _lives(
        cohort, schedule, draws, len(draws) // (groups if sampling.common else 1), short, 1 / 16, sampling.rng
    )


def _lives(
    cohort: Cohort,
    schedule: Schedule,
    draws: NDArray,
    distinct: int,
    short: NDArray,
    growth: float,
    rng: np.random.Generator | None = None,
) -> NDArray:
    """Shape (2, len(draws), units): the lives as every step finds them, and as every other step does."""
    shape = (len(draws), cohort.shape[1])
    path, unit = (index.ravel() for index in np.indices(shape))

    def flat(values: Value) -> NDArray:
        return np.broadcast_to(values, cohort.shape)[draws[path], unit, None]

    loads = np.array([[flat(factor) for factor in load] for load in schedule.loads]) if schedule.begins[1:] else None
    zero, begin, scale = flat(schedule.origin + cohort.onset), flat(cohort.time + cohort.onset), short[unit, None]
    units, fixed = cohort.flat(draws[path], unit), np.random.default_rng(0)
    lives = np.where(units.is_running, np.inf, begin - zero)[:, 0] + np.zeros((2, 1))
    alive, age, lapse, number = np.arange(len(path)), begin, 0.0, 0
    while alive.size:
        chance = Chance(rng, units.shape) if rng else Chance(fixed, (distinct, 1), path[alive] % distinct)
        steps = []
        for _ in range(2):
            number += 1
            lapse += growth * max(1, number / 64) ** 2  # the few that last on take longer steps
            before, earlier, age = units, age, begin + scale * np.expm1(lapse)
            if loads is not None:
                edges = np.clip(zero + np.reshape([*schedule.begins, np.inf], (-1, 1, 1)), earlier, age)
                units = replace(units, load=Load(*((np.diff(edges, axis=0) / (age - earlier))[:, None] * loads).sum(0)))
            with np.errstate(all="ignore"):
                units = units.advance(age, chance)
                ends = units.facing(before.level, units.level)
                steps.append(_Step(earlier, age, *ends, *units.bridge_since(before, chance)))
        for kind, step in ((0, steps[0]), (0, steps[1]), (1, steps[0].joined(steps[1]))):
            # Written so that a level that has overflowed to NaN counts as failed.
            new = np.flatnonzero(~(step.peak < units.threshold)[:, 0] & np.isinf(lives[kind, alive]))
            lives[kind, alive[new]] = (step.crossing(units.threshold, new, chance) - zero[new])[:, 0]
        kept = np.flatnonzero(np.isinf(lives[1, alive]) & (age[:, 0] < _NEVER))
        alive, begin, zero, scale, age = (part[kept] for part in (alive, begin, zero, scale, age))
        units, loads = units.rows(kept), None if loads is None else loads[:, :, kept]
    return np.where(lives < _NEVER, lives, np.inf).reshape(2, *shape)


class _Step(NamedTuple):
    """Ages and levels at its two ends, the highest level within it, and the variance of its Brownian bridge."""

    begin: NDArray
    end: NDArray
    before: NDArray
    after: NDArray
    peak: NDArray
    variance: Value

    def joined(self, following: _Step) -> _Step:
        """As one step, in which only a bridge can show a crossing between the ends."""
        peak = np.maximum(self.peak, following.peak) if np.ndim(self.variance) else following.peak
        return _Step(self.begin, following.end, self.before, following.after, peak, self.variance + following.variance)

    def crossing(self, threshold: Value, rows: NDArray, chance: Chance) -> NDArray:
        """When these rows crossed. The odds of that share of the step are inverse Gaussian for a Brownian bridge."""
        begin, end, before, after, variance, threshold = (
            part[rows] if np.ndim(part) else part for part in (*self[:4], self.variance, threshold)
        )
        with np.errstate(all="ignore"):
            short, beyond = threshold - before, np.abs(after - threshold)
            if np.ndim(variance):
                short = short * chance.some(rows).inverse_gaussian(variance / (short * beyond))
            return begin + (end - begin) * np.nan_to_num(short / (short + beyond), nan=0.5).clip(0, 1)
