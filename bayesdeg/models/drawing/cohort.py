"""Units with their hidden states drawn: the one source of simulated paths, and of the processes for the solvers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import ARRAYS, Theta, Value, draw_count, take
from bayesdeg.models.base import State
from bayesdeg.models.bound import BoundModel
from bayesdeg.models.calendar.ahead import Ahead
from bayesdeg.models.drawing.scores import KNEE, PACE, ROWS, Chance
from bayesdeg.models.evaluation import Evaluation
from bayesdeg.models.parts.clock import Load, Stretch
from bayesdeg.models.parts.pace import Adjustment, Knee, Pace
from bayesdeg.processes import Process

_NO_TIME = Stretch(0.0, 0.0)
_MOST_TRIES = 100


@dataclass(frozen=True)
class Cohort:
    """Arrays broadcast to `shape`, which is draws x units. All is on the internal scale.

    Attributes:
        time: Where each unit stands on its clock, which counts from `onset`.
        threshold: Each unit's own failure level.
        load: What it runs under.
        pace: How its clock relates to its future ages, unless they are the same.
        last: The stretch over which it has just been advanced.
        ahead: Its calendar, where the frame has shared terms.
        shift: What those add to its reading at present, as a position.
    """

    bound: BoundModel
    theta: Theta
    shape: tuple[int, ...]
    state: State
    time: Value
    onset: Value
    threshold: Value
    load: Load
    pace: Pace | None = None
    last: Stretch = _NO_TIME
    ahead: Ahead | None = None
    shift: Value = 0.0

    @classmethod
    def of(
        cls, bound: BoundModel, view: Evaluation, scores: NDArray, load: Load | None = None, integrate: bool = False
    ) -> Cohort:
        """The units of a view at their last readings. `scores` is rows x draws x (1 or units).

        With `load`, each unit is taken to be running, so that its threshold lies ahead of it. With `integrate`,
        what the model's process can integrate out is not drawn, and the cohort cannot be advanced.
        """
        if view.panel.unseen:
            return cls._within_bounds(bound, view, scores, load)
        return cls._measured(bound, view, scores, load, integrate)

    @classmethod
    def _within_bounds(cls, bound: BoundModel, view: Evaluation, scores: NDArray, load: Load | None) -> Cohort:
        """Where a unit's latest readings are bounds, it is run on from its last measured one until a path keeps to
        them. If none of the tries does, the nearest serves."""
        rng, best, least = np.random.default_rng(0), None, np.full((), np.inf)
        for _ in range(_MOST_TRIES):
            cohort, miss = cls._measured(bound, view, scores, load, False), 0.0
            chance = Chance(rng, (cohort.shape[0], 1), np.arange(cohort.shape[0]))
            for unseen in view.panel.unseen:
                cohort = replace(cohort, load=view.load(unseen.design, view.panel.group, unseen.duty))
                cohort = cohort.advance(unseen.time, chance)
                miss = miss + np.maximum(unseen.side * (view.level(unseen.position) - cohort.read(chance)), 0.0)
            best = cohort if best is None else best._or(cohort, miss < least)
            if not (least := np.fmin(least, miss)).any():
                break
            scores = rng.standard_normal((ROWS, cohort.shape[0], 1))
        assert best is not None
        return replace(best, load=load or Load())

    def _or(self, other: Cohort, taken: NDArray) -> Cohort:
        """With the other's states where the mask is true."""
        *state, threshold = (
            np.where(taken, theirs, own)
            for own, theirs in zip((*self.state, self.threshold), (*other.state, other.threshold), strict=True)
        )
        return replace(self, state=type(self.state)(*state), threshold=threshold)

    @classmethod
    def _measured(
        cls, bound: BoundModel, view: Evaluation, scores: NDArray, load: Load | None, integrate: bool
    ) -> Cohort:
        with np.errstate(under="ignore", over="ignore"):
            state, threshold = bound.model.draw_units(view, scores, load, integrate)
        shape = (draw_count(view.theta), len(view.panel.count))
        state = state._replace(level=np.broadcast_to(state.level, shape))
        cohort = cls(bound, view.theta, shape, state, view.last_time, view.onset, threshold, load or Load())
        return replace(cohort, ahead=ahead, shift=ahead.held) if (ahead := Ahead.of(view, scores)) else cohort

    @classmethod
    def at_random(cls, bound: BoundModel, view: Evaluation, rng: np.random.Generator) -> Cohort:
        """Each unit drawn on its own under each draw."""
        return cls.of(bound, view, rng.standard_normal((ROWS, draw_count(view.theta), len(view.panel.count))))

    @property
    def level(self) -> NDArray:
        return self.state.level

    @property
    def is_running(self) -> NDArray:
        """Whether each unit is within its limits."""
        level = self.bound.model.judged(self.state)
        return self.facing(level, level)[0] < self.threshold

    @property
    def behind(self) -> Value:
        """The level of the other of two limits."""
        frame = self.bound.frame
        held = self.shift if self.ahead is None else self.ahead.held
        limit = self.bound.model.lower_limit(frame.scale.position(np, frame.behind))
        return frame.scale.level(ARRAYS, self.theta, limit - held)

    @property
    def limit(self) -> Value:
        """The threshold as a reading would show it."""
        return self.threshold if self.ahead is None else self._shifted(self.threshold, self.ahead.held)

    @property
    def gap(self) -> NDArray:
        """From each unit to its nearer limit, as a position. It is negative if that is the one behind the unit."""
        here, gap = (self.bound.frame.scale.position_at(self.theta, level) for level in (self.level, self.threshold))
        gap = np.maximum(gap - here, 1e-12)
        if self.bound.frame.behind is None:
            return gap
        back = np.maximum(here - self.bound.frame.scale.position_at(self.theta, self.behind), 1e-12)
        return np.where(back < gap, -back, gap)

    def shown(self, levels: NDArray) -> NDArray:
        """Levels of the model, with what the fleet shares at present."""
        return levels if self.ahead is None else self._shifted(levels, self.shift)

    def _shifted(self, levels: NDArray, shift: Value) -> NDArray:
        scale = self.bound.frame.scale
        return scale.level(ARRAYS, self.theta, scale.position_at(self.theta, levels) + shift)

    def facing(self, before: NDArray, after: NDArray) -> tuple[NDArray, NDArray]:
        """The ends of a step. One that is nearer to the other of two limits is mirrored, to face the threshold."""
        frame = self.bound.frame
        if frame.behind is None:
            return before, after
        across = self.threshold + self.behind
        mirrored = before + after < across
        return np.where(mirrored, across - before, before), np.where(mirrored, across - after, after)

    @property
    def follows_process(self) -> bool:
        return self.bound.model.has_process and self.pace is None and self.ahead is None

    def paced(self, horizon: float | None, knee: Knee, scores: NDArray, adjustment: Adjustment) -> Cohort:
        """With an uncertain pace past `horizon`, an age at the reference stress, and with this adjustment."""
        now, least = (self.time + self.onset) * self.bound.frame.time_unit, self.bound.model.no_knee_before or 0.0
        bend: Value = np.inf
        if horizon is not None:
            speed = self.load.mean_factor ** (1 / self.bound.clock.power(self.theta))
            bend = np.maximum(np.maximum(horizon / speed, least), now)
        pace = Pace(now, bend, knee.at(scores[KNEE]), adjustment.factor(scores[PACE]), adjustment.calibration)
        return replace(self, pace=pace)

    def process(self) -> Process:
        return self.bound.model.process(self.theta, self.state, self.time, self.bound.clock, self.load)

    def advance(self, age: Value, chance: Chance) -> Cohort:
        """The units at this age, or as they are if they have passed it."""
        unit, shift = self.bound.frame.time_unit, self.shift
        if self.ahead is not None:
            age, shift = self.ahead.used(age * unit) / unit, self.ahead.shift(age * unit)
        if self.pace is not None:
            age = self.pace.model_age(age * unit) / unit
        end = np.maximum(age - self.onset, self.time)
        stretch = self.bound.clock.stretch(ARRAYS, self.theta, self.time, end, self.load)
        if self.bound.clock.kind == "learned":  # rounding can make a step of no time a negative one
            stretch = replace(stretch, clock=np.where(abs(stretch.clock) < 1e-13, 0.0, stretch.clock))
        state = self.bound.model.advance(self.theta, self.state, stretch, chance)
        return replace(self, state=state, time=end, last=stretch, shift=shift)

    def bridge_since(self, before: Cohort, chance: Chance) -> tuple[NDArray, Value]:
        """The highest level on the way from `before`, and the variance of the Brownian bridge that decides it."""
        variance = self.bound.model.bridge_variance(self.theta, before.state, self.last)
        begin, end = self.facing(before.level, self.level)
        if np.ndim(variance) == 0 and not variance:
            return end, 0.0
        return bridge_peak(begin, end, variance, chance.uniform()), variance

    def read(self, chance: Chance) -> NDArray:
        """The levels that an inspection shows."""
        return self.shown(self.bound.model.read(self.theta, self.state, chance))

    def in_user_units(self, levels: NDArray, bounded: bool = False) -> NDArray:
        """`bounded` holds a transformed path, which can run away in finite time, to a few lives' worth of rise."""
        frame, scale = self.bound.frame, self.bound.frame.scale
        position = scale.position_at(self.theta, levels)
        if bounded and scale.transform != "none":
            start = 0.0 if frame.start.level is None else scale.position(np, frame.start.level)
            end = self.bound.threshold_position(self.theta)
            position = np.clip(position, start - 3 * np.abs(end - start), start + 2 * np.abs(end - start))
        with np.errstate(over="ignore"):
            return scale.reading(np, position)

    def flat(self, draws: NDArray, units: NDArray) -> Cohort:
        """These pairs of a draw and a unit, as a cohort with a row a pair."""
        theta = {
            name: v[draws] if v.shape[-1] == 1 else self._wide(name, draws, units) for name, v in self.theta.items()
        }
        cohort = self._mapped(lambda values: np.broadcast_to(values, self.shape)[draws, units, None])
        return replace(cohort, theta=theta, shape=(len(draws), 1))

    def rows(self, kept: NDArray) -> Cohort:
        """Some of the draws."""
        cohort = self._mapped(lambda values: np.broadcast_to(values, self.shape)[kept])
        return replace(cohort, theta=take(self.theta, kept), shape=(len(kept), self.shape[1]))

    def columns(self, units: NDArray) -> Cohort:
        """Some of the units."""
        cohort = self._mapped(lambda values: np.broadcast_to(values, self.shape)[:, units])
        return replace(cohort, shape=(self.shape[0], len(units)))

    def _wide(self, name: str, draws: NDArray, units: NDArray) -> NDArray:
        """Group effects are already in the load. Any other parameter with several columns has one a unit."""
        is_effect = any(name == group.effect for group in self.bound.frame.groups)
        return self.theta[name][draws, 0 if is_effect else units, None]

    def _mapped(self, select: Callable[[NDArray], NDArray]) -> Cohort:
        def each(*parts: Value) -> list[Value]:
            return [select(part) if np.ndim(part) else part for part in parts]

        time, onset, threshold, shift = each(self.time, self.onset, self.threshold, self.shift)
        state, load = type(self.state)(*each(*self.state)), Load(*each(*self.load))
        return replace(
            self,
            state=state,
            time=time,
            onset=onset,
            threshold=threshold,
            load=load,
            pace=self.pace and self.pace.mapped(lambda part: each(part)[0]),
            ahead=self.ahead and self.ahead.mapped(lambda part: each(part)[0]),
            shift=shift,
        )


def bridge_peak(before: NDArray, after: NDArray, variance: Value, uniform: NDArray) -> NDArray:
    """The highest level of a Brownian bridge, by inversion."""
    return (before + after + np.sqrt((after - before) ** 2 - 2 * variance * np.log1p(-uniform))) / 2
