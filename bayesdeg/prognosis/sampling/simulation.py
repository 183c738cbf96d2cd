"""The solver for any model: follow drawn units until they fail."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import Value
from bayesdeg.models.drawing.cohort import Cohort
from bayesdeg.models.drawing.scores import Chance, TabledChance
from bayesdeg.models.loops.loop import Read, run_loop
from bayesdeg.prognosis.sampling.walk import Schedule, Walk

_DISTINCT_GROUPS = 8
_ROUND, _MOST_ROUNDS = 27, 4  # pairs of steps. Each round is recorded anew, and most paths end in the first.
_ROUNDS_WITH_REPAIRS = 14
_NEVER = 1e5  # typical histories; a unit that lasts so long counts as never failing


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
        short = np.ones(units) if cohort.bound.model.is_inspected else _short_lives(cohort, schedule, pilots) / 2
        distinct = states if groups == 1 else states // groups * (1 if sampling.common else _DISTINCT_GROUPS)
        distinct = min(distinct, states, 2**16 // sampling.repeats)
        return _lives(Walk.of(cohort, schedule, short), sampling.repeats, distinct, growth, sampling.rng)


def _short_lives(cohort: Cohort, schedule: Schedule, pilots: int) -> NDArray:
    """Each unit's, from a few rough paths."""
    states, units = cohort.shape
    some = (2 * np.arange(pilots) + 1) * states // (2 * pilots)
    pilot = Walk.of(cohort, schedule, np.full(units, 1e-5)).selected(cohort.rows(some), _taking(cohort, some))
    rough = _lives(pilot, 1, pilots, 0.5)[0]
    return np.quantile(np.clip(np.where(rough > 0, rough, 1.0), 1e-6, 30), 0.1, axis=0)


def _lives(walk: Walk, repeats: int, distinct: int, growth: float, rng: np.random.Generator | None = None) -> NDArray:
    """The paths of `distinct` states have numbers of their own, and the later ones use those again."""
    # The few that last on take longer steps.
    has_repairs = walk.units.bound.model.step_between_repairs(walk.units.theta) is not None
    steps = np.arange(1, 2 * _ROUND * (_ROUNDS_WITH_REPAIRS if has_repairs else _MOST_ROUNDS) + 1)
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

    moving = [np.broadcast_to(walk.fine, (repeats, *shape)), *walk.moving[1:]]
    for number in count():
        left = np.broadcast_to(~_has_ended(moving[1], moving[2]), (repeats, *shape))
        steps = np.where(left.any(axis=(0, 1)), _ROUND, 0)
        if number and not steps.any():
            break
        if (moved := run_loop(partial(pair, number), moving, np.zeros(shape[1], int), steps)) is None:
            return None
        moving = moved
    return np.array(moving[:2]).swapaxes(1, 2)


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
