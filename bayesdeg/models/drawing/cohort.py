"""Units with their hidden states drawn: the one source of simulated paths, and of the processes for the solvers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import ARRAYS, Theta, Value, draw_count, split_by_cost, take
from bayesdeg.models.base import Model, State
from bayesdeg.models.bound import BoundModel
from bayesdeg.models.calendar.ahead import Ahead
from bayesdeg.models.drawing.scores import KNEE, PACE, ROWS, Chance, evenly_spread
from bayesdeg.models.evaluation import Evaluation
from bayesdeg.models.panel import build_panel
from bayesdeg.models.parts.clock import Clock, Load, Stretch, Warp, as_one_load
from bayesdeg.models.parts.failure import Strides, Threshold, has_crossed
from bayesdeg.models.parts.pace import Adjustment, Knee, Pace
from bayesdeg.processes import Process

_NO_TIME = Stretch(0.0, 0.0)
# After the first, in rounds that take only the units that still need them. A round draws all its tries at once.
_TRIES, _TRIED_CELLS = (2, 5, 12, 30, 50), 100_000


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
        exposed: Where stress speeds up time, a time on its clock and its equivalent age then. It has run under `load`
            ever since.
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
    exposed: tuple[Value, Value] | None = None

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
        first, least = cls._tried(bound, view, scores, load, np.random.default_rng(0))
        best = [np.array(np.broadcast_to(part, first.shape)) for part in (*first.state, first.threshold)]
        draws = first.shape[0]
        for tries in _TRIES:
            rows, left = np.tile(np.arange(draws), tries), np.flatnonzero(least.any(axis=0))
            for units in split_by_cost(left, np.full(len(left), len(rows)), _TRIED_CELLS) if left.size else ():
                rng = np.random.default_rng(tries)
                own = load and Load(
                    *(np.broadcast_to(f, first.shape)[:, units][rows] if np.ndim(f) else f for f in load)
                )
                again = evenly_spread(len(rows), rng)[..., None]
                cohort, miss = cls._tried(bound, _narrowed(view, rows, units), again, own, rng)
                nearest = miss.reshape(tries, draws, -1).argmin(axis=0) * draws + np.arange(draws)[:, None]
                is_nearer = np.take_along_axis(miss, nearest, 0) < least[:, units]
                for kept, found in zip((*best, least), (*cohort.state, cohort.threshold, miss), strict=True):
                    found = np.take_along_axis(np.broadcast_to(found, cohort.shape), nearest, 0)
                    kept[:, units] = np.where(is_nearer, found, kept[:, units])
        return replace(first, state=type(first.state)(*best[:-1]), threshold=best[-1], load=load or Load())

    @classmethod
    def _tried(
        cls, bound: BoundModel, view: Evaluation, scores: NDArray, load: Load | None, rng: np.random.Generator
    ) -> tuple[Cohort, NDArray]:
        """The units at their latest bounds, and by how much in all their readings have missed them."""
        cohort = cls._measured(bound, view, scores, load, False)
        chance, miss = Chance(rng, (cohort.shape[0], 1), np.arange(cohort.shape[0])), np.zeros(cohort.shape)
        for unseen in view.panel.unseen:
            cohort = replace(cohort, load=view.load(unseen.design, view.panel.group, unseen.duty))
            cohort = cohort.advance(unseen.time, chance)
            beyond = unseen.side * (view.level(unseen.position) - cohort.read(chance))
            miss += np.where(unseen.side == 0, 0.0, np.maximum(beyond, 0.0))
        return cohort, np.nan_to_num(miss, nan=np.inf)

    @classmethod
    def _measured(
        cls, bound: BoundModel, view: Evaluation, scores: NDArray, load: Load | None, integrate: bool
    ) -> Cohort:
        with np.errstate(under="ignore", over="ignore"):
            state, threshold = bound.model.dynamics.draw_units(view, scores, load, integrate)
        shape = (draw_count(view.theta), len(view.panel.count))
        state = state._replace(level=np.broadcast_to(state.level, shape))
        cohort = cls(bound, view.theta, shape, state, view.last_time, view.onset, threshold, load or Load())
        cohort = cohort.with_aged(view.last_aged) if view.ages_by_stress else cohort
        return replace(cohort, ahead=ahead, shift=ahead.held) if (ahead := Ahead.of(view, scores)) else cohort

    @classmethod
    def at_random(cls, bound: BoundModel, view: Evaluation, rng: np.random.Generator) -> Cohort:
        """Each unit drawn on its own under each draw."""
        return cls.of(bound, view, rng.standard_normal((ROWS, draw_count(view.theta), len(view.panel.count))))

    @property
    def dynamics(self) -> Model:
        return self.bound.model.dynamics

    @property
    def rule(self) -> Threshold:
        return self.bound.model.failure_rule

    @property
    def strides(self) -> Strides:
        return self.dynamics.strides(self.theta)

    @property
    def level(self) -> NDArray:
        return self.state.level

    @property
    def aged(self) -> Value:
        """The equivalent age, at which the time scale is read."""
        return self.time if self.exposed is None else self.exposed[1] + self.load.speed * (self.time - self.exposed[0])

    def with_aged(self, aged: Value) -> Cohort:
        return replace(self, exposed=(self.time, aged))

    @property
    def clock(self) -> Clock:
        """The time scale as the units go on to live through it, under their load."""
        clock = self.bound.clock
        return clock if self.exposed is None else clock.from_now(self.time, self.aged, self.load.speed)

    @property
    def is_running(self) -> NDArray:
        """Whether each unit is within its limits."""
        level = self.rule.judged(self.state)
        return ~has_crossed(self.facing(level, level)[0], self.threshold)

    def given_running(self, weights: NDArray) -> NDArray:
        """The draws' weights for each running unit. A state past the limit does not count, unless there is no other."""
        return weights.reshape(-1, 1) * np.where(self.is_running, 1.0, 1e-9)

    @property
    def behind(self) -> Value:
        """The level of the other of two limits."""
        frame = self.bound.frame
        held = self.shift if self.ahead is None else self.ahead.held
        limit = self.bound.model.measurement.limit_behind(frame.scale.position(np, frame.behind))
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
        return self.dynamics.has_process and self.pace is None and self.ahead is None

    def paced(
        self,
        horizon: float | None,
        knee: Knee,
        scores: NDArray,
        adjustment: Adjustment,
        first: Sequence[tuple[Load, Value]] = (),
    ) -> Cohort:
        """With an uncertain pace past `horizon`, an age at the reference stress, and with this adjustment.

        `first` lists the loads that come before the cohort's own, each with the time on the clock at which it ends.
        """
        now, least = (self.time + self.onset) * self.bound.frame.time_unit, self.bound.model.no_knee_before or 0.0
        bend: Value = np.inf
        spared: Value = 0.0
        if horizon is not None and self.exposed is None:
            bend = np.maximum(np.maximum(horizon / self.bound.clock.pace(self.theta, self.load), least), now)
        elif horizon is not None:
            bend, spared = self._reaching(horizon, least, first)
        pace = Pace(now, bend, knee.at(scores[KNEE]), adjustment.factor(scores[PACE]), adjustment.calibration, spared)
        return replace(self, pace=pace)

    def _reaching(self, horizon: float, least: float, first: Sequence[tuple[Load, Value]]) -> tuple[Value, Value]:
        """The age at which the equivalent age reaches the horizon, but not before `least`, and `Pace.spared` there."""
        unit, clock, time, bend = self.bound.frame.time_unit, self.bound.clock, self.time, np.full((), np.inf)
        aged, spared = self.aged + self.onset * self.load.speed, np.zeros(())
        for load, end in [*first, (self.load, np.inf)]:
            end, wanted = np.maximum(end, time), horizon / unit * load.speed / clock.pace(self.theta, load)
            reached = np.maximum(time + np.maximum(wanted - aged, 0.0) / load.speed, least / unit - self.onset)
            is_here = np.isinf(bend) & (reached <= end)
            bend = np.where(is_here, reached, bend)
            spared = np.where(is_here, time + self.onset - aged / load.speed, spared)
            aged, time = aged + load.speed * (end - time), end
        return unit * (bend + self.onset), unit * spared

    def process(self) -> Process:
        return self.dynamics.process(self.theta, self.state, self.time, self.clock, self.load)

    def advance(self, age: Value, chance: Chance) -> Cohort:
        """The units at this age, or as they are if they have passed it."""
        unit, shift = self.bound.frame.time_unit, self.shift
        if self.ahead is not None:
            age, shift = self.ahead.used(age * unit) / unit, self.ahead.shift(age * unit)
        if self.pace is not None:
            age = self.pace.model_age(age * unit) / unit
        end = np.maximum(age - self.onset, self.time)
        aged = None if self.exposed is None else self.aged
        stretch = self.bound.clock.next_stretch(self.theta, self.time, end, self.load, aged)
        state = self.dynamics.advance(self.theta, self.state, stretch, chance)
        exposed = None if aged is None else (end, aged + self.load.speed * stretch.time)
        return replace(self, state=state, time=end, last=stretch, shift=shift, exposed=exposed)

    def run(self, ages: Iterable[Value], chance: Chance) -> Cohort:
        """The units after a step to each of these ages."""
        return reduce(lambda units, age: units.advance(age, chance), ages, self)

    def watch(self, ages: NDArray, true: bool, chance: Chance) -> tuple[Cohort, NDArray, NDArray, NDArray]:
        """Follow a cohort of one column through these ages.

        Returns the cohort afterwards and, as rows x ages: the readings or else the `true` levels, the highest true
        level since the age before, and whether the unit has failed since then.
        """
        units, (levels, peaks), failed = self, np.empty((2, self.shape[0], len(ages))), []
        for point, (begin, end) in enumerate(pairwise([0.0, *ages])):
            before, units = units, units.advance(end, chance)
            step = self.rule.step(before, units, begin, end, chance)
            step = step._replace(peak=units.shown(step.peak))
            peaks[:, point] = step.peak[:, 0]
            levels[:, point] = (units.shown(units.level) if true else units.read(chance))[:, 0]
            failed.append(step.has_failed(units.limit))
        return units, levels, peaks, np.hstack(failed)

    def time_left(self) -> NDArray | None:
        """Until failure under the cohort's load, if the states already decide it."""
        return self.dynamics.time_left(self.state, self.load) if self.dynamics.draws_lives else None

    def under(self, loads: Sequence[Load], begins: Sequence[NDArray]) -> tuple[Cohort, Warp]:
        """For dynamics without memory: loads that begin at these times, as a constant one on a warped clock."""
        needed = np.maximum((self.threshold - self.level) / np.maximum(self.state.rate, 1e-6), 1e-12)
        load, warp = as_one_load(self.theta, replace(self, load=loads[-1]).clock, needed, loads, begins)
        return replace(self, load=load), warp

    def unit_effects(self) -> NDArray:
        """Each unit's own value of `BoundModel.unit_effect`."""
        return np.broadcast_to(self.dynamics.unit_effect(self.theta, self.state), self.shape)

    def further_columns(self) -> dict[str, Value]:
        """What the parts add to the RUL table, as draws x units."""
        return {name: own for part in self.bound.model.parts.values() for name, own in part.columns(self).items()}

    def bridge_since(self, before: Cohort, chance: Chance) -> tuple[NDArray, Value]:
        """The highest level on the way from `before`, and the variance of the Brownian bridge that decides it."""
        variance = self.dynamics.bridge_variance(self.theta, before.state, self.last)
        begin, end = self.facing(before.level, self.level)
        if np.ndim(variance) == 0 and not variance:
            return end, 0.0
        peak = bridge_peak(begin, end, variance, chance.uniform())
        for limit in (self.threshold, *([] if self.bound.frame.behind is None else [self.behind])):
            if (expected := self.dynamics.excursions(self.theta, before.state, self.last, limit)) is not None:
                peak = np.where(-np.log(chance.uniform()) < expected, np.maximum(peak, self.threshold), peak)
        return peak, variance

    def read(self, chance: Chance) -> NDArray:
        """The levels that an inspection shows."""
        return self.shown(self.dynamics.read(self.theta, self.state, chance))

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
            exposed=self.exposed and (each(self.exposed[0])[0], each(self.exposed[1])[0]),
        )


def _narrowed(view: Evaluation, draws: NDArray, units: NDArray) -> Evaluation:
    """Some draws and some units of a view whose panel has bounds."""
    whole, effects = view.panel, {group.effect for group in view.frame.groups}
    assert whole.with_bounds is not None
    panel = build_panel(whole.with_bounds.take(units), view.model, view.frame, events=False)
    if panel.moves and whole.moves:  # a stated condition may have moved the threshold
        stated = {"threshold_position": whole.moves.threshold_position[:, units], "steady": whole.moves.steady}
        panel = replace(panel, moves=replace(panel.moves, **stated))
    theta = {name: v if v.shape[-1] == 1 or name in effects else v[:, units] for name, v in view.theta.items()}
    return replace(view, theta=take(theta, draws), panel=replace(panel, group=whole.group[:, units]))


def bridge_peak(before: NDArray, after: NDArray, variance: Value, uniform: NDArray) -> NDArray:
    """The highest level of a Brownian bridge, by inversion."""
    return (before + after + np.sqrt((after - before) ** 2 - 2 * variance * np.log1p(-uniform))) / 2
