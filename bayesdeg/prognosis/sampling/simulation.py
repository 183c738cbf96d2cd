"""The solver for any model: follow drawn units until they fail."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, pairwise

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import Value, evenly_spaced
from bayesdeg.models.drawing.cohort import Cohort
from bayesdeg.models.drawing.scores import Chance, TabledChance
from bayesdeg.models.loops.loop import Read, run_in_blocks
from bayesdeg.models.parts.clock import Load

_DISTINCT_GROUPS = 8
_ROUND = 27  # pairs of steps. Each round is recorded anew, and most paths end in the first.
_NEVER = 1e5  # typical histories; a unit that lasts so long counts as never failing


@dataclass(frozen=True)
class Schedule:
    """A future load: `loads[k]` holds from `begins[k]` on, counted like the lives from `origin`."""

    origin: Value
    begins: Sequence[float]
    loads: Sequence[Load]

    def selected(self, select: Callable[[Value], NDArray]) -> Schedule:
        """For the units whose entries `select` takes from an array."""
        return Schedule(select(self.origin), self.begins, [Load(*map(select, load)) for load in self.loads])

    def mean_load(self, earlier: Value, age: Value, zero: Value) -> Load:
        """Between two ages, if lives count from the age `zero`."""
        if len(self.loads) == 1:
            return self.loads[0]
        edges = [np.minimum(np.maximum(zero + begin, earlier), age) for begin in (*self.begins, np.inf)]
        shares = [(end - begin) / (age - earlier) for begin, end in pairwise(edges)]
        by_kind = zip(*self.loads, strict=True)
        return Load(*(sum(share * own for share, own in zip(shares, factors, strict=True)) for factors in by_kind))


@dataclass(frozen=True)
class Walk:
    """Simulated units on their way to failure. Nothing here branches on a value, so that the steps can be compiled.

    Attributes:
        begin, scale: A step ends at the age ``begin + scale * reach``, unless the model's strides say otherwise.
        fine, coarse: The lives as every step finds them, and as every other step does; inf until then.
    """

    units: Cohort
    schedule: Schedule
    begin: Value
    scale: Value
    age: Value
    fine: Value
    coarse: Value

    @classmethod
    def of(cls, units: Cohort, schedule: Schedule, scale: NDArray) -> Walk:
        begin = units.time + units.onset
        lives = np.where(units.is_running, np.inf, units.time - schedule.origin)
        return cls(units, schedule, begin, scale, begin, lives, lives)

    @property
    def moving(self) -> list[Value]:
        """All that a step changes."""
        aged = [self.units.aged] if self.units.exposed else []
        return [self.fine, self.coarse, self.age, self.units.time, *aged, *self.units.state]

    def moved_to(self, moving: Sequence[Value]) -> Walk:
        fine, coarse, age, time, *state = moving
        exposed = self.units.exposed and (time, state.pop(0))
        units = replace(self.units, time=time, exposed=exposed, state=type(self.units.state)(*state))
        return replace(self, units=units, age=age, fine=fine, coarse=coarse)

    def selected(self, units: Cohort, select: Callable[[Value], NDArray]) -> Walk:
        """These of its units, whose entries `select` takes from an array."""
        schedule = self.schedule.selected(select)
        return type(self)(units, schedule, *map(select, (self.begin, self.scale, self.age, self.fine, self.coarse)))

    def two_steps(self, reaches: Sequence[Value], chance: Chance) -> Walk:
        units, age, rule, steps = self.units, self.age, self.units.rule, []
        for reach in reaches:
            earlier, age = age, units.strides.next_age(age, self.begin, self.scale, reach, units.load)
            if len(self.schedule.loads) > 1:
                units = replace(units, load=self.schedule.mean_load(earlier, age, self._zero))
            units, step = rule.life_step(units, units.advance(age, chance), earlier, age, chance)
            steps.append(step)
        ages = rule.failure_ages(steps[0], steps[1], units.threshold, chance)
        fine, coarse = (
            np.where(life < np.inf, life, end - self._zero) for life, end in zip(self.moving, ages, strict=False)
        )
        return replace(self, units=units, age=age, fine=fine, coarse=coarse)

    @property
    def _zero(self) -> Value:
        return self.schedule.origin + self.units.onset


@dataclass(frozen=True)
class Sampling:
    """Each state is followed `repeats` times.

    By default all units use the same fixed random numbers. With `common`, so do all groups of states. With `rng`,
    every path is independent. A sketch takes longer steps, and sets their length from fewer trial paths.
    """

    repeats: int
    common: bool = False
    rng: np.random.Generator | None = None
    is_sketch: bool = False


def simulate_lives(cohort: Cohort, schedule: Schedule, groups: int, sampling: Sampling) -> NDArray:
    """Shape (2, paths, units): the lives as every step finds them, and as every other step does.

    A step is a share of the time gone plus half of the unit's own short lives.
    """
    states, units = cohort.shape
    if cohort.ahead is not None:  # these lives are in the model's own time, with the limits where they stand now
        cohort = replace(cohort, ahead=None, shift=cohort.ahead.held)
    pilots, growth = (8, 1 / 4) if sampling.is_sketch else (32, 1 / 10)
    with np.errstate(all="ignore"):
        short = _short_lives(cohort, schedule, pilots) / 2 if cohort.strides.needs_scale else np.ones(units)
        distinct = states if groups == 1 else states // groups * (1 if sampling.common else _DISTINCT_GROUPS)
        distinct = min(distinct, states, 2**16 // sampling.repeats)
        return _lives(Walk.of(cohort, schedule, short), sampling.repeats, distinct, growth, sampling.rng)


def _short_lives(cohort: Cohort, schedule: Schedule, pilots: int) -> NDArray:
    """Each unit's, from a few rough paths."""
    states, units = cohort.shape
    some = evenly_spaced(pilots, states)
    pilot = Walk.of(cohort, schedule, np.full(units, 1e-5)).selected(cohort.rows(some), _taking(cohort, some))
    rough = _lives(pilot, 1, pilots, 0.5)[0]
    return np.quantile(np.clip(np.where(rough > 0, rough, 1.0), 1e-6, 30), 0.1, axis=0)


def _lives(walk: Walk, repeats: int, distinct: int, growth: float, rng: np.random.Generator | None = None) -> NDArray:
    """The paths of `distinct` states have numbers of their own, and the later ones use those again."""
    # The few that last on take longer steps.
    steps = np.arange(1, 2 * _ROUND * walk.units.strides.rounds + 1)
    reaches = np.expm1(np.cumsum(growth * np.maximum(1, steps / 64) ** 2)).reshape(-1, 2)
    lives = None if rng else _compiled(walk, repeats, distinct, reaches)
    lives = _in_numpy(walk, repeats, distinct, reaches, rng) if lives is None else lives
    return np.where(lives < _NEVER, lives, np.inf).reshape(2, -1, walk.units.shape[1])


def _compiled(walk: Walk, repeats: int, distinct: int, reaches: NDArray) -> NDArray | None:
    """Shape (2, states, repeats, units); None if the model's steps cannot be compiled."""
    shape = walk.units.shape

    def pair(number: int, moving: list[Value], read: Read) -> tuple[list[Value], Value]:
        own = reaches[number * _ROUND : (number + 1) * _ROUND].T
        # Few paths last into the later rounds, so shorter tables serve them.
        chance = TabledChance((repeats, min(distinct, 1024) if number else distinct, _ROUND), number, read)
        after = walk.moved_to(moving).two_steps([read(reach) for reach in own], chance)
        return after.moving, _has_ended(after.coarse, after.age)

    moving: list[Value] = [np.broadcast_to(walk.fine, (repeats, *shape)), *walk.moving[1:]]
    is_left = np.broadcast_to(~_has_ended(walk.coarse, walk.age), shape).any(axis=0)
    for number in count():
        moved = run_in_blocks(partial(pair, number), moving, np.zeros(shape[1], int), np.where(is_left, _ROUND, 0))
        if moved is None:
            return None
        moving, is_left = moved, ~_has_ended(moved[1].values, moved[2].values).all(axis=(0, 1)).all(axis=-1)
        if not is_left.any():
            break
    return np.array([part.array() for part in moving[:2]]).swapaxes(1, 2)


def _in_numpy(walk: Walk, repeats: int, distinct: int, reaches: NDArray, rng: np.random.Generator | None) -> NDArray:
    """With a row for each path of each unit, of which those that have ended are dropped."""
    path, unit = (index.ravel() for index in np.indices((walk.units.shape[0] * repeats, walk.units.shape[1])))
    walk = walk.selected(walk.units.flat(path // repeats, unit), _taking(walk.units, path // repeats, unit, None))
    lives, alive, fixed = np.empty((2, len(path))), np.arange(len(path)), np.random.default_rng(0)
    for pair in reaches:
        rows = path[alive] % (distinct * repeats)
        walk = walk.two_steps(
            pair, Chance(rng, walk.units.shape) if rng else Chance(fixed, (distinct * repeats, 1), rows)
        )
        lives[:, alive] = walk.fine[:, 0], walk.coarse[:, 0]
        if not (kept := np.flatnonzero(~_has_ended(walk.coarse, walk.age))).size:
            break
        alive, walk = alive[kept], walk.selected(walk.units.rows(kept), _taking(walk.units, kept))
    return lives


def _has_ended(life: Value, age: Value) -> Value:
    return (life < np.inf) | ~(age < _NEVER)


def _taking(cohort: Cohort, *index: NDArray | None) -> Callable[[Value], NDArray]:
    return lambda values: np.broadcast_to(values, cohort.shape)[index] if np.ndim(values) else values
