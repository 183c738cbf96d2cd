"""The likelihood of a fleet: readings, level transform, stresses, and failure records."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesdeg.models.arrays import Ops, Theta, Value
from bayesdeg.models.base import Model
from bayesdeg.models.clock import Clock, growth_curve
from bayesdeg.models.frame import Frame
from bayesdeg.models.panel import Panel
from bayesdeg.models.quadrature import log_normal_density
from bayesdeg.models.state import History, Stretch, UnitState


@dataclass(frozen=True)
class Evaluation:
    """A model evaluated on a panel at given parameters."""

    ops: Ops
    model: Model
    frame: Frame
    theta: Theta
    panel: Panel

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.model.clock, self.panel.shift)

    @property
    def onset(self) -> Value:
        """When degradation begins; the clock counts from there."""
        return self.theta.get("start_time", 0.0)

    def level(self, position: Value) -> Value:
        return self.frame.scale.level(self.ops, self.theta, position)

    @cached_property
    def start(self) -> Value:
        return self.level(self.theta.get("start", self.panel.start_position))

    @cached_property
    def threshold(self) -> Value:
        return self.level(self.theta.get("threshold", self.panel.threshold_position))

    @cached_property
    def last_time(self) -> Value:
        return self._since_onset(self.panel.last_time, self.panel.unread)

    def stretch(self, begin: Value, end: Value, design: Value, group: Value) -> Stretch:
        """From begin to end (counted from the onset) under these stresses and groups.

        A stress multiplies the mean by A = exp(effects . features) and the variance by
        A**variance_power. A group acts as a change of the unit's rate does.
        """
        ops, theta, frame = self.ops, self.theta, self.frame
        clock = self.clock(ops, theta, end) - self.clock(ops, theta, begin)
        if not (frame.terms or frame.groups):
            return Stretch(end - begin, clock)
        stress = sum(theta[term.name] * design[row] for row, term in enumerate(frame.terms))
        shared = sum(theta[f"{g.column}_effect"][..., group[row]] for row, g in enumerate(frame.groups))
        log_variance = theta.get("variance_power", 0.0) * stress + self.model.rate_variance_power * shared
        return Stretch(end - begin, clock, ops.xp.exp(stress + shared), ops.xp.exp(log_variance))

    def ahead(self, time: Value) -> Stretch:
        """From each unit's last reading to this age, under its last stress."""
        return self.stretch(self.last_time, time - self.onset, self.panel.last_design, self.panel.group)

    @cached_property
    def history(self) -> History:
        panel = self.panel
        begin = self._since_onset(panel.previous_time, panel.opening)
        steps = self.stretch(begin, panel.time - self.onset, panel.design, panel.group[:, panel.owner])
        previous, last = self.level(panel.previous_position), self.level(panel.last_position)
        if "start" in self.theta:
            previous = previous + panel.opening * (self.start - previous)
            last = last + panel.unread * (self.start - last)
        return History(steps, previous, self.level(panel.position), last, self.start)

    def state(self) -> UnitState:
        """Each unit given its readings."""
        return self.model.condition(self.ops, self.theta, self.panel, self.history)

    def log_likelihood(self) -> Value:
        """Per unit, as a density of the user's readings and failure times."""
        ops, panel = self.ops, self.panel
        history = self._with_hint() if panel.has_events else self.history
        state = self.model.condition(ops, self.theta, panel, history)
        terms = state.log_weight + self._log_events(state) if panel.has_events else state.log_weight
        total = (ops.log_sum_nodes(terms) if state.on_nodes else terms) + panel.log_jacobian
        if self.model.transform == "box-cox":
            bend = self.theta["power"] + self.frame.scale.extent
            total = total + bend * panel.position_sum - panel.count * ops.xp.log(growth_curve(ops, bend, 1.0))
        return total

    def _since_onset(self, time: Value, at_start: Value) -> Value:
        return (time - self.onset) * (1 - at_start) if "start_time" in self.theta else time

    def _with_hint(self) -> History:
        """Tell the quadrature where a failure time puts the rate."""
        ops, theta, ahead = self.ops, self.theta, self.ahead(self.panel.event_time)
        exposure = ahead.exposure + 1e-9
        rate = ops.xp.maximum((self.threshold - self.history.last) / exposure, 1e-3)
        variance = self.model.variance(ops, theta, rate, ahead)
        for name in ("noise", "threshold_spread", "start_spread"):
            variance = variance + theta.get(name, 0.0) ** 2
        precision = self.panel.failed * ahead.exposure**2 / (variance + 1e-12)
        return replace(self.history, hint_precision=precision, hint_rate=rate)

    def _log_events(self, state: UnitState) -> Value:
        ops, theta, panel, history = self.ops, self.theta, self.panel, self.history
        ahead = self.ahead(panel.event_time)

        def distance(level: Value, counts: Value) -> Value:
            return ops.xp.where(counts > 0, self.threshold - level, 1.0)

        terms, uncrossed = None, 0.0
        if not (self.model.noise or "threshold_spread" in theta):
            terms = self.model.exact_event(ops, theta, state, ahead, distance(history.last, panel.watched))
        if terms is None:
            terms = self._normal_event(state, ahead)
        else:
            watched = panel.watched[panel.owner]
            ends = distance(history.previous, watched), distance(history.level, watched)
            if (bridges := self.model.log_uncrossed(ops, theta, history.steps, *ends)) is not None:
                uncrossed = ops.unit_sum(watched * bridges, panel.owner, panel.count)
        pace = ops.xp.log(self.clock.slope(ops, theta, panel.event_time - self.onset))
        return uncrossed + panel.failed * (terms[0] + pace) + panel.survived * terms[1]

    def _normal_event(self, state: UnitState, ahead: Stretch) -> tuple[Value, Value]:
        """Failure as the true level meeting the unit's threshold, where first passage has no closed form.

        The density is Rice's rate of crossings: the density of the gap at zero times the mean rate
        there. It neglects paths that cross and come back.
        """
        ops, xp = self.ops, self.ops.xp
        forecast = self.model.forecast(ops, self.theta, state, ahead)
        volatility = state.precision_rate / state.precision_shape
        shared = volatility * forecast.slope * state.rate_variance
        variance = volatility * forecast.variance + forecast.slope * shared
        variance = variance + self.theta.get("threshold_spread", 0.0) ** 2 + 1e-12
        gap = self.threshold - forecast.mean
        rate = state.rate + shared * gap / variance
        rate = 0.5 * (rate + xp.sqrt(rate**2 + np.float64(1e-4)))  # a smooth positive part
        log_density = log_normal_density(ops, gap, 0.0, variance) + xp.log(rate * ahead.mean_factor)
        return log_density, ops.log_ndtr(gap / xp.sqrt(variance))
