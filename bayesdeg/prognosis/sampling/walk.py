"""Simulated units on their way to failure, two steps at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import Value
from bayesdeg.models.drawing.cohort import Cohort
from bayesdeg.models.drawing.scores import Chance
from bayesdeg.models.parts.clock import Load

# An inspected unit's step is this share of the time gone, and as much again for each typical history gone.
_GROWTH, _MOST_GROWTH = 0.125, 8.0
_SHORT_STEPS = 400  # where repairs go on. Later steps grow and miss repairs, so the longest lives come out too short.


@dataclass(frozen=True)
class Schedule:
    """A future load: `loads[k]` holds from `begins[k]` on, counted like the lives from `origin`."""

    origin: Value
    begins: Sequence[float]
    loads: Sequence[Load]


@dataclass(frozen=True)
class Walk:
    """Nothing here looks at a value, so that the steps can be compiled.

    Attributes:
        begin, scale: A step ends at the age ``begin + scale * reach``, unless the walk sets its own steps.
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
        return (InspectedWalk if units.bound.model.is_inspected else cls)(
            units, schedule, begin, scale, begin, lives, lives
        )

    @property
    def moving(self) -> list[Value]:
        """All that a step changes."""
        return [self.fine, self.coarse, self.age, self.units.time, *self.units.state]

    def moved_to(self, moving: Sequence[Value]) -> Walk:
        fine, coarse, age, time, *state = moving
        units = replace(self.units, time=time, state=type(self.units.state)(*state))
        return replace(self, units=units, age=age, fine=fine, coarse=coarse)

    def selected(self, units: Cohort, select: Callable[[Value], NDArray]) -> Walk:
        """These of its units, whose entries `select` takes from an array."""
        loads = [Load(*map(select, load)) for load in self.schedule.loads]
        schedule = Schedule(select(self.schedule.origin), self.schedule.begins, loads)
        return type(self)(units, schedule, *map(select, (self.begin, self.scale, self.age, self.fine, self.coarse)))

    def two_steps(self, reaches: Sequence[Value], chance: Chance) -> Walk:
        units, age, steps = self.units, self.age, []
        for reach in reaches:
            before, earlier, age = units, age, self._next_age(age, reach)
            if len(self.schedule.loads) > 1:
                units = replace(units, load=self._mean_load(earlier, age))
            units = units.advance(age, chance)
            ends = units.facing(before.level, units.level)
            steps.append(_Step(earlier, age, *ends, *units.bridge_since(before, chance)))
        early = _Step(
            *(np.where(steps[0].peak < units.threshold, second, first) for first, second in zip(*steps, strict=True))
        )
        early = early if np.ndim(steps[0].variance) else early._replace(variance=0.0)
        lives = []
        for life, step in ((self.fine, early), (self.coarse, steps[0].joined(steps[1]))):
            # Written so that a level that has overflowed to NaN counts as failed.
            known = (life < np.inf) | (step.peak < units.threshold)
            lives.append(np.where(known, life, step.crossing(units.threshold, chance) - self._zero))
        return replace(self, units=units, age=age, fine=lives[0], coarse=lives[1])

    def _next_age(self, age: Value, reach: Value) -> Value:
        if self.units.bound.model.step_between_repairs(self.units.theta) is None:
            return self.begin + self.scale * reach
        # A repair hides a crossing earlier in its step, which only short steps make rare.
        return age + self._step(age, self.units.load, _GROWTH * self.scale, share=1 / 3)

    def _step(self, age: Value, load: Load, first: Value = 0.0, share: float = 1.0) -> Value:
        """From this age, for a walk that sets its own steps. They stay short while repairs go on."""
        gone = age - self.begin
        step = first + np.minimum(_GROWTH * (1 + gone * load.mean_factor), _MOST_GROWTH) * gone
        if (most := self.units.bound.model.step_between_repairs(self.units.theta)) is None:
            return step
        late = gone / (_SHORT_STEPS * most)
        return np.minimum(share * step, most * (1 + late * late * late))

    @property
    def _zero(self) -> Value:
        return self.schedule.origin + self.units.onset

    def _mean_load(self, earlier: Value, age: Value) -> Load:
        edges = [np.minimum(np.maximum(self._zero + begin, earlier), age) for begin in (*self.schedule.begins, np.inf)]
        shares = [(end - begin) / (age - earlier) for begin, end in pairwise(edges)]
        by_kind = zip(*self.schedule.loads, strict=True)
        return Load(*(sum(share * own for share, own in zip(shares, factors, strict=True)) for factors in by_kind))


class InspectedWalk(Walk):
    """A unit fails when a reading is past the threshold, at the time interpolated from the reading before.

    A step lasts from one inspection to the next. The longer steps of a long life skip some, and each of those may have
    shown a failure too.
    """

    def two_steps(self, reaches: Sequence[Value], chance: Chance) -> Walk:
        units, age, life, model = self.units, self.age, self.fine, self.units.bound.model
        for _ in reaches:
            earlier, age = age, age + np.maximum(self._step(age, units.load), model.longest_step)
            if len(self.schedule.loads) > 1:
                units = replace(units, load=self._mean_load(earlier, age))
            before, units = units.state, units.advance(age, chance)
            reading = model.unrounded(units.theta, units.state, chance)
            step = _Step(earlier, age, *(ends := units.facing(before.last_reading, reading)), ends[1], 0.0)
            gap = units.threshold - sum(units.facing(before.level, units.level)) / 2
            skipped = np.maximum((age - earlier) / model.longest_step - 1, 0.0)
            each = model.chance_of_reading(units.theta, before, gap)
            between = np.log(chance.uniform()) / (skipped * np.log1p(-np.minimum(each, 0.999)) - 1e-300)
            found = np.where(between < 1, earlier + between * (age - earlier), np.inf)
            found = np.where(step.peak < units.threshold, found, step.crossing(units.threshold, chance))
            life = np.where(life < np.inf, life, found - self._zero)
            units = replace(units, state=units.state._replace(last_reading=reading))
        return replace(self, units=units, age=age, fine=life, coarse=life)


class _Step(NamedTuple):
    """Ages and levels at its two ends, the highest level within it, and the variance of its Brownian bridge."""

    begin: Value
    end: Value
    before: Value
    after: Value
    peak: Value
    variance: Value

    def joined(self, following: _Step) -> _Step:
        """As one step, in which only a bridge can show a crossing between the ends."""
        peak = np.maximum(self.peak, following.peak) if np.ndim(self.variance) else following.peak
        return _Step(self.begin, following.end, self.before, following.after, peak, self.variance + following.variance)

    def crossing(self, threshold: Value, chance: Chance) -> Value:
        """When it crossed, if it did. The odds of that share of the step are inverse Gaussian for a Brownian bridge."""
        short, beyond = threshold - self.before, np.abs(self.after - threshold)
        if np.ndim(self.variance):
            short = short * chance.inverse_gaussian(self.variance / (short * beyond))
        share = short / (short + beyond)
        return self.begin + (self.end - self.begin) * np.clip(np.where(share != share, 0.5, share), 0, 1)
