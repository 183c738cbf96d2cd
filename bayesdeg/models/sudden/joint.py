"""The joint likelihood of readings and records under a hazard, and a unit's state given that it has survived.

A Kalman filter runs along each unit's nodes. At each it takes in any reading, and then the news that the unit has
survived the node's cell. That news makes a high hazard less likely, and the belief is kept normal by matching moments.
So the path between the readings and the unit's own effects are integrated out in one pass, at the cost of a filter.

For the random line the filter is the model. Any other dynamics keep their own likelihood of the readings. The filter
then runs on their first two moments, with and without the hazard, and only the difference is used. A process
that only rises, and is read without error, also keeps its own closed form for the passage to a limit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import ARRAYS, Ops, Theta, Value, distinct_draws, log_normal_density
from bayesdeg.models.evaluation import Evaluation
from bayesdeg.models.filters.linear import RATE, Belief, Linear, Projection
from bayesdeg.models.parts.clock import Load, Stretch
from bayesdeg.models.parts.part import Wrapper
from bayesdeg.models.sudden.hazard import Hazard, log_risk
from bayesdeg.models.sudden.nodes import Ends, Nodes

_LEAST_VARIANCE = 1e-6  # of a level beside the limit; a record at an exact reading would have none
_IMPOSSIBLE = -1e4
_INSTANT = 1e-6
_FIRST_SLOPE = 0.01  # the age before which a time scale's slope is taken as constant, since it may be infinite at zero


class Filtered(NamedTuple):
    """For each unit, at its last node.

    Attributes:
        log_density: That of its readings, and of its survival while it was at risk.
        spent: The hazard that it has met within its window.
        opening: The mean and the variance of its level as the window opened.
    """

    belief: Belief
    log_density: Value
    spent: Value = 0.0
    opening: tuple[Value, Value] = (0.0, 1.0)


class Passage(NamedTuple):
    """How each unit stands towards the limit, in logarithms.

    Attributes:
        running: The chance that it is short of the limit at its record.
        crossing: The density of first reaching the limit then.
        opening: The chance that it was short of the limit as its window opened.
    """

    running: Value = 0.0
    crossing: Value = 0.0
    opening: Value = 0.0


@dataclass(frozen=True)
class WithHazard(Wrapper):
    """Dynamics whose units are known to have escaped a hazard."""

    hazard: Hazard

    def log_likelihood(self, view: Evaluation) -> Value:
        linear, ends = self.inner.linear(view.ops, view.theta), view.panel.records.ends
        found, skew = filtered(view, linear, self.hazard), Passage()
        total = found.log_density
        if linear.drawn is None:
            plain, readings = filtered(view, linear, None), self.inner.log_likelihood(view)
            total = total - plain.log_density + readings
            if ends is not None and self._jumps_to_limit(view):
                both = zip(self._exact_passage(view, readings), _normal_passage(view, linear, plain), strict=True)
                skew = Passage(*(exact - normal for exact, normal in both))
        return total if ends is None else total + _log_records(view, linear, self.hazard, found, skew)

    def _jumps_to_limit(self, view: Evaluation) -> bool:
        """A normal belief has no room for a rare large jump, and would put a failure by one down to the hazard."""
        limit = self.inner.failure_rule.common_threshold(view.frame)
        return limit is not None and self.inner.rises_only and not self.inner.noise

    def _exact_passage(self, view: Evaluation, readings: Value) -> Passage:
        """Without the hazard, as the dynamics score such records. `readings` is their likelihood without any."""
        panel, ends = view.panel, view.panel.records.ends

        def scored(age: Value, failed: float) -> Value:
            own = replace(
                panel,
                event_time=view.ops.xp.maximum(age, panel.last_time + _INSTANT),
                failed=failed * ends.short_of_limit,
                survived=(1 - failed) * ends.short_of_limit,
                watched=ends.short_of_limit,
                has_events=True,
            )
            return self.inner.log_likelihood(replace(view, panel=own)) - readings

        opening = 0.0 if panel.records.in_window is None else scored(ends.opens, 0.0)
        return Passage(scored(ends.age, 0.0), scored(ends.age, 1.0), opening)

    def draw_units(self, view: Evaluation, scores: NDArray, load: Load | None, integrate: bool) -> tuple[Any, Value]:
        few, which = distinct_draws(view.theta)
        shape, linear = (which.max() + 1, len(view.panel.count)), self.inner.linear(ARRAYS, view.theta)

        def belief(hazard: Hazard | None) -> Belief:
            found = filtered(view.at(few), self.inner.linear(ARRAYS, few), hazard).belief
            return Belief.of([np.broadcast_to(part, shape)[which] for part in found.flat])

        if linear.drawn is not None:
            return self.inner.with_limit(view, linear.drawn(belief(self.hazard), scores), scores, load)
        state, limit = self.inner.draw_units(view, scores, load, False)
        moves = [own - plain for own, plain in zip(belief(self.hazard).means, belief(None).means, strict=True)]
        return linear.moved(state, *moves), limit


def exponent(theta: Theta, belief: Belief, pace: Value) -> Projection | None:
    """The part of the log hazard that the unit's state decides, if there is one. `pace` turns its rate into a slope."""
    if not theta.keys() & {"association", "rate_association"}:
        return None
    return belief.projected(
        theta.get("association"), theta["rate_association"] * pace if "rate_association" in theta else None
    )


def pace_of(ops: Ops, theta: Theta, clock: Any, age: Value, mean_factor: Value) -> Value:
    """The slope of a unit's trend for each unit of its rate."""
    return mean_factor * clock.slope(ops, theta, ops.xp.maximum(age, np.float64(_FIRST_SLOPE)))


def survived(ops: Ops, belief: Belief, risk: Projection | None, weight: Value, offset: Value) -> tuple[Belief, Value]:
    """After surviving a cell, with minus the log of that chance. Its hazard is ``weight * exp(offset + risk)``.

    For a normal risk of variance s, the mean hazard H of the survivors falls as dH = -H**2 (s + s**2 / 2) while they
    are exposed. The belief after the cell has just the mean hazard that this leaves. So the density of a failure is the
    slope of the chance of survival whatever s is, and no parameters can gain by making s huge.
    """
    xp = ops.xp
    if risk is None:
        return belief, weight * xp.exp(offset)
    variance = xp.maximum(risk.variance, np.float64(1e-12))
    thinning = variance * (1 + variance / 2)
    spent = xp.log1p(weight * thinning * xp.exp(offset + risk.mean + variance / 2)) / thinning
    shrink = spent / (1 + spent * variance)
    return belief.changed(risk, (shrink - spent) * variance / 2 - spent, shrink), spent


def filtered(view: Evaluation, linear: Linear, hazard: Hazard | None) -> Filtered:
    """Without a hazard, it is the plain filter of the readings.

    Where a unit keeps to its line, every reading tells about its past since any repair. Its readings are then taken in
    first, and its survival afterwards, when the hazard is known best. That makes the matching of moments all but exact.
    """
    nodes, first = view.panel.records, linear.new(view.start)
    inputs = _inputs(view, nodes, hazard is not None)
    if hazard is None or not linear.is_steady:
        return _run(view, linear, hazard, first, inputs)
    earlier = {name: own for name, own in inputs.items() if name != "in_window"} | {"counts": 1 - nodes.is_recent}
    read = _run(view, linear, hazard if nodes.has_earlier else None, first, earlier)
    exposure = view.ops.unit_sum(inputs["clock"] * inputs.get("mean_factor", 1.0), nodes.owner, view.panel.count)
    first = linear.advanced(view.ops, read.belief, Stretch(0.0, -exposure))
    unread = {name: own for name, own in inputs.items() if name not in ("reading", "is_read", "is_given")}
    found = _run(view, linear, hazard, first, unread | {"counts": nodes.is_recent})
    return found._replace(log_density=read.log_density + found.log_density)


def _run(view: Evaluation, linear: Linear, hazard: Hazard | None, first: Belief, inputs: dict[str, Value]) -> Filtered:
    """One pass along the nodes. If `inputs` has "counts", the hazard acts only where that is 1."""
    ops, theta, nodes, size = view.ops, view.theta, view.panel.records, len(first.flat)
    has_windows = "in_window" in inputs

    def step(*values: Value) -> list[Value]:
        belief, total, *window = Belief.of(values[:size]), *values[size : len(values) - len(inputs)]
        node = dict(zip(inputs, values[-len(inputs) :], strict=True))
        factors = node.get("mean_factor", 1.0), node.get("variance_factor", 1.0)
        belief = linear.advanced(ops, belief, Stretch(node["time"], node["clock"], *factors))
        if "reading" in node:
            belief = belief.forgetting(node["is_given"]) if "is_given" in node else belief
            belief, log_density = belief.read(ops, node["reading"], linear.noise, node["is_read"])
            total = total + (log_density * (1 - node["is_given"]) if "is_given" in node else log_density)
        spent = 0.0
        if hazard is not None:
            weight = hazard.baseline(ops, theta, node["high"]) - hazard.baseline(ops, theta, node["low"])
            weight = weight * node["counts"] if "counts" in node else weight
            offset = hazard.offset(ops, theta, node["age"]) + node.get("log_risk", 0.0)
            belief, spent = survived(ops, belief, exponent(theta, belief, node.get("pace")), weight, offset)
            total = total - node["at_risk"] * spent
        if has_windows:
            is_inside, level = node["in_window"] > 0, belief.projected(1)
            held = [ops.xp.where(is_inside, old, new) for old, new in zip(window[1:], level[:2], strict=True)]
            window = [window[0] + node["in_window"] * spent, *held]
        return [*belief.flat, total, *window]

    level = first.projected(1)
    state = [*first.flat, 0.0, *([0.0, level.mean, level.variance] if has_windows else [])]
    found = ops.fold(step, state, list(inputs.values()), ops.known(nodes.owner), len(ops.known(view.panel.count)))
    window = (found[size + 1], (found[size + 2], found[size + 3])) if has_windows else ()
    return Filtered(Belief.of(found[:size]), found[size], *window)


def _inputs(view: Evaluation, nodes: Nodes, with_hazard: bool) -> dict[str, Value]:
    """What the filter needs at each node. What would be the same at every node is left out, which saves time."""
    ops, theta, history = view.ops, view.theta, view.history

    def by_node(of_steps: Value, of_units: Value) -> Value:
        after = (of_units + 0 * view.panel.count)[..., nodes.owner]
        if not nodes.has_steps:
            return after
        return ops.xp.where(nodes.in_step > 0, (of_steps + 0 * view.panel.time)[..., nodes.step], after)

    load = view.load(view.panel.last_design, view.panel.group)
    factors = {}
    if not isinstance(load.mean_factor, float):
        factors = {name: by_node(getattr(history.steps, name), getattr(load, name)) for name in Load._fields[:2]}
    speed, aged, reached = 1.0, None, nodes.age
    if view.ages_by_stress and not view.clock.is_straight:
        steps, speed = history.steps, by_node(history.steps.speed, load.speed)
        lead = by_node(view.aged - steps.speed * steps.begin, view.last_aged - load.speed * view.last_time)
        aged, reached = (ops.xp.maximum(lead + speed * age, np.float64(0)) for age in (nodes.previous, nodes.age))
    stretch = view.clock.stretch(ops, theta, nodes.previous, nodes.age, Load(speed=speed), aged)
    is_given = nodes.begins_step + nodes.is_last
    reading = nodes.ends_step * history.level[..., nodes.step] if nodes.has_steps else 0 * nodes.age
    found = {"time": stretch.time, "clock": stretch.clock, "is_read": nodes.ends_step + is_given, **factors}
    if nodes.has_given:
        reading = reading + nodes.is_last * history.last[..., nodes.owner]
        reading = reading + (nodes.begins_step * history.previous[..., nodes.next_step] if nodes.has_steps else 0.0)
        found["is_given"] = is_given
    found["reading"] = reading
    found |= {} if nodes.in_window is None else {"in_window": nodes.in_window}
    if with_hazard:
        found |= {name: getattr(nodes, name) for name in ("age", "low", "high", "at_risk")}
        found |= {"log_risk": log_risk(view.frame, theta, nodes.design)} if view.frame.hazard_terms else {}
        if "rate_association" in theta:
            found["pace"] = pace_of(ops, theta, view.clock, reached, factors.get("mean_factor", 1.0)) + 0 * nodes.age
    return found


def _log_records(view: Evaluation, linear: Linear, hazard: Hazard, found: Filtered, skew: Passage) -> Value:
    """What each unit's record adds to its survival of the hazard until its last node, or until its window opened.

    `skew` is what the normal belief misses of the passage to the limit.
    """
    ops, xp, theta, nodes = view.ops, view.ops.xp, view.theta, view.panel.records
    ends: Ends = nodes.ends
    sudden = hazard.log_baseline(ops, theta, hazard.log_age(xp, ends.age)) + hazard.offset(ops, theta, ends.age)
    sudden = sudden + log_risk(view.frame, theta, nodes.last_design)
    if (risk := exponent(theta, found.belief, _at_record(view)[1])) is not None:
        sudden = sudden + risk.mean + risk.variance / 2
    per_time, in_window = np.log(view.frame.time_unit), xp.log(-xp.expm1(-found.spent - np.float64(1e-300)))
    if view.frame.threshold is None:
        return ends.sudden * xp.where(ends.windowed > 0, in_window, sudden - per_time)

    normal = _normal_passage(view, linear, found)
    running, by_limit = normal.running + skew.running, normal.crossing + skew.crossing - per_time
    at_failure = (found.belief if risk is None else found.belief.changed(risk, 1.0, 0.0)).projected(1)
    sudden = sudden + _log_short(view, at_failure.mean, at_failure.variance) + skew.running - per_time
    if nodes.in_window is not None:
        # Either way is credited with the mean of the other's chances at the two ends. The two add up exactly.
        before, lasting = normal.opening + skew.opening, xp.exp(-found.spent)
        fall = xp.minimum(running - before, np.float64(-1e-12))
        sudden = xp.where(ends.windowed > 0, in_window + before + xp.log((1 + xp.exp(fall)) / 2), sudden)
        by_limit = xp.where(ends.windowed > 0, before + xp.log(-xp.expm1(fall) * (1 + lasting) / 2), by_limit)
    sudden, by_limit = sudden + _IMPOSSIBLE * (1 - ends.sudden), by_limit + _IMPOSSIBLE * (1 - ends.by_limit)
    either = xp.maximum(sudden, by_limit) + xp.log1p(xp.exp(-abs(sudden - by_limit)))
    return xp.where(ends.failed > 0, either, ends.short_of_limit * running)


def _at_record(view: Evaluation) -> tuple[Load, Value]:
    """The load on each unit at its record, and its `pace_of` then."""
    load, age = view.load(view.panel.last_design, view.panel.group), view.panel.records.ends.age
    aged = view.last_aged + load.speed * (age - view.last_time) if view.ages_by_stress else age
    return load, pace_of(view.ops, view.theta, view.clock, aged, load.mean_factor)


def _normal_passage(view: Evaluation, linear: Linear, found: Filtered) -> Passage:
    level = found.belief.projected(1)
    return Passage(
        running=_log_short(view, level.mean, level.variance),
        crossing=_log_crossing(view, linear, found.belief),
        opening=0.0 if view.panel.records.in_window is None else _log_short(view, *found.opening),
    )


def _log_short(view: Evaluation, mean: Value, variance: Value) -> Value:
    """The chance that the level is short of the limit. It neglects paths that cross and come back."""
    sd = view.ops.xp.sqrt(variance + view.threshold_variance + _LEAST_VARIANCE)
    return view.ops.log_ndtr((view.threshold - mean) / sd)


def _log_crossing(view: Evaluation, linear: Linear, belief: Belief) -> Value:
    """The density of first reaching the limit now, by Durbin's tangent: that of the level there, times its speed."""
    ops, level, (load, pace) = view.ops, belief.projected(1), _at_record(view)
    variance = level.variance + view.threshold_variance + _LEAST_VARIANCE
    surprise = (view.threshold - level.mean) / variance
    there = belief.changed(level, surprise, 0.0)
    scatter = linear.scatter(Stretch(_INSTANT, _INSTANT * pace / load.mean_factor, *load)) / _INSTANT
    speed = there.means[RATE] * pace + scatter * surprise
    speed = speed if linear.reversion is None else speed - linear.reversion * there.means[-1]
    speed = 0.5 * (speed + ops.xp.sqrt(speed**2 + np.float64(1e-4)))  # a smooth positive part
    return log_normal_density(ops, view.threshold, level.mean, variance) + ops.xp.log(speed + 1e-300)
