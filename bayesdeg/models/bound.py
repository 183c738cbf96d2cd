"""A model bound to the frame of a fleet: its full parameter list, in both sets of units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from bayesdeg.data import Fleet
from bayesdeg.data.fleet import WEIGHT
from bayesdeg.data.preparing.limits import ThresholdLike, checked_threshold
from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.models.arrays import ARRAYS, Ops, Theta, Value, batches, draw_count, take
from bayesdeg.models.base import Model
from bayesdeg.models.calendar.finding import calendar_of
from bayesdeg.models.drawing.scores import GROUP, ROWS
from bayesdeg.models.evaluation import Evaluation
from bayesdeg.models.frame import Frame
from bayesdeg.models.panel import Bounds, Panel, build_panel
from bayesdeg.models.parts.censoring import NODES
from bayesdeg.models.parts.clock import Clock
from bayesdeg.models.parts.covariates import REPAIR
from bayesdeg.models.parts.groups import Grouping
from bayesdeg.models.parts.names import distinct
from bayesdeg.models.parts.parameters import Parameter, positive, real, spread
from bayesdeg.models.parts.priors import Prior
from bayesdeg.models.parts.totals import Totals
from bayesdeg.models.selection import Selection

# Added to a unit's chance of having survived until its first reading. Without it, a fleet of which next to none
# survive could explain any readings, on the strength of a tail that no quadrature gets right.
_FEWEST_SURVIVORS = 0.003
_BATCH_CELLS, _REORDERING = 1_000_000, 37


@dataclass(frozen=True)
class BoundModel:
    """A model with the scales of the fleet that it is fitted to.

    `totals`, where workers have computed them, stand in for the readings of the units that have any.
    """

    model: Model
    frame: Frame
    totals: Totals | None = None

    @classmethod
    def of(cls, fleet: Fleet, model: Model, threshold: ThresholdLike, direction: str | None = None) -> BoundModel:
        if isinstance(threshold := checked_threshold(threshold, fleet), str | dict):
            raise UnsupportedError("A limit for each unit or measure needs bayesdeg.fit. Here, give one number.")
        model = model.for_repairs(fleet)
        frame = Selection(model, Frame.of(fleet, model, threshold, direction)).own_frame(fleet)
        if model.clock in ("learned", "exponential") and (assumed := [t.column for t in frame.terms if t.is_assumed]):
            raise UnsupportedError(
                f'"{assumed[0]}" has one level, so its stated effect is a factor on time, which {model.clock} time '
                'cannot take. Use time_scale="linear" or "power", or the own-clock model.'
            )
        if model.follows_level:
            model = model.for_fleet(Selection(model, frame).used(fleet, True)[0], frame)
        return cls(model, replace(frame, calendar=calendar_of(fleet, model, frame))).named()

    def on_all_readings(self) -> BoundModel | None:
        """With the same parameters, but leaving out no reading. None if its likelihood is not of the readings alone."""
        return None if self.model.reads_lives else replace(self, model=replace(self.model, condense=None))

    def named(self) -> BoundModel:
        """With the parameters of the user's columns named so that they clash with nothing."""
        own = [
            p.name
            for p in (
                *self._shape(),
                *self.model.parameters(replace(self.frame, groups=())),
                *self._shared(),
                *self.derived,
            )
        ]
        frame, count = self.frame, len(self.frame.terms)
        terms, groups = distinct(frame.terms + frame.reading_terms, frame.groups, own)
        return replace(self, frame=replace(frame, terms=terms[:count], reading_terms=terms[count:], groups=groups))

    @cached_property
    def clock(self) -> Clock:
        model, frame = self.model, self.frame
        return Clock(model.clock, model.time_shift / frame.time_unit, frame.longest / frame.time_unit, model.may_dip)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those of the time scale come first, because the others' units depend on them."""
        listed = [*self._shape(), *self.model.parameters(self.frame), *self._shared(), *self._effects()]
        found = {p.name: p for p in listed}
        if len(found) < len(listed):
            twice = next(p.name for p in listed if found[p.name] is not p)
            raise ModelError(f'The {self.model.title} model has two parameters "{twice}". Rename its own.')
        for name, prior in self.model.priors.items():
            if name not in found or found[name].size:
                names = ", ".join(p.name for p in found.values() if not p.size)
                raise ModelError(f'There is a prior for "{name}", but the parameters here are {names}.')
            found[name] = replace(found[name], prior=cast("Prior | float", prior), stated=True)
        return tuple(found.values())

    @cached_property
    def derived(self) -> tuple[Parameter, ...]:
        """Where histories are conditioned on their first reading, the start is estimated afterwards."""
        return tuple(self._start()) if self.frame.start.kind == "free" else ()

    @property
    def sampled_groups(self) -> tuple[Grouping, ...]:
        """The groupings whose effects are parameters."""
        return () if self.model.reads_once else self.frame.groups

    @cached_property
    def selection(self) -> Selection:
        return Selection(self.model, self.frame)

    def panel(self, fleet: Fleet, *, events: bool = True) -> Panel:
        """Of what the model takes: with `events`, to be fitted to, and otherwise to predict from."""
        return build_panel(self.selection.used(fleet, events)[0], self.model, self.frame, events=events)

    def first_readings(self, fleet: Fleet) -> Panel:
        """Only some models explain these, so models are compared given them."""
        return self.panel(fleet.keep(fleet.is_first), events=False)

    def split(self, fleet: Fleet) -> tuple[Totals | None, Panel | None]:
        """Sufficient statistics of the units that have them, and the panel of the others."""
        panel = self.panel(fleet)
        if not self.model.has_totals or self.frame.threshold is None or self.frame.terms or WEIGHT in fleet.marks:
            return None, panel
        plain = panel.watched == 0
        plain[panel.owner[panel.censored]] = plain[fleet.owner[fleet._side != 0]] = False
        if not plain[panel.owner].any():
            return None, panel
        return self.totals or Totals.of(panel, plain), None if plain.all() else self.panel(
            fleet.take(np.flatnonzero(~plain))
        )

    def summed(self, ops: Ops, theta: Theta, totals: Totals) -> Value:
        """The log-likelihood of the units in `totals`, on the internal scale."""
        terms = [(np.ones(1) * term).sum(axis=-1) for term in self.model.summed(ops, theta, totals)]
        return sum(terms[1:], terms[0])

    def evaluate(self, theta: Theta, panel: Panel, ops: Ops = ARRAYS) -> Evaluation:
        if ops is ARRAYS and self.sampled_groups and (panel.group < 0).any():
            theta = self._with_unseen_groups(theta, panel)
        return Evaluation(ops, self.model, self.frame, self.clock, theta, panel)

    def new_unit(self, theta: Theta, scores: NDArray, stated: Mapping[str, int]) -> Evaluation:
        """A unit without readings, in the stated groups or in new ones."""
        theta, groups = dict(theta), self.frame.groups
        for row, group in enumerate(self.sampled_groups):
            # Past the last row of scores, that row serves again in another order.
            own = np.roll(scores[min(GROUP + row, ROWS - 1)], _REORDERING * max(GROUP + row + 1 - ROWS, 0), axis=0)
            effect = _new_group_spread(theta, group) * own
            theta[group.effect] = np.hstack([theta[group.effect], effect])
        index = np.array([stated.get(group.column, -1) for group in groups], int).reshape(-1, 1)
        new = replace(Fleet.unread(["new"]), origin=np.array(["NaT"], "M8[s]"))
        return self.evaluate(theta, replace(self.panel(new, events=False), group=index))

    def _with_unseen_groups(self, theta: Theta, panel: Panel) -> Theta:
        """A unit of an unseen group (index -1) gets effect zero, and that much more spread of its own.

        Where the model has no such spread, each draw gets an effect of its own, which errs on the wide side.
        """
        for row, (group, index) in enumerate(zip(self.frame.groups, panel.group, strict=True)):
            if (effects := theta[group.effect]).shape[-1] == len(group.labels):
                spread = _new_group_spread(theta, group)
                wider = None if group.slope_of else self.model.with_wider_rates(theta, (index < 0) * spread**2)
                scores = 0.0 if wider else ndtri((0.5 + np.sqrt(2 + row) * np.arange(len(effects))[:, None]) % 1)
                theta = (wider or theta) | {group.effect: np.hstack([effects, spread * scores])}
        return theta

    def unit_log_likelihood(self, theta: Theta, panel: Panel, ops: Ops = ARRAYS) -> Value:
        """Per unit, as a density of the user's readings and failure times."""
        view = self.evaluate(theta, panel, ops)
        total = self.model.log_likelihood(view) + view.log_jacobian
        if panel.entries is not None:
            survived = self.model._log_survival(self.evaluate(theta, panel.entries, ops))
            total = total - ops.xp.log(ops.xp.exp(survived) + _FEWEST_SURVIVORS)
        if (bounds := panel.bounds) is not None:
            total = total + self._of_bounds(theta, panel, bounds, ops)
        return total if panel.weight is None else total * panel.weight

    def _of_bounds(self, theta: Theta, panel: Panel, bounds: Bounds, ops: Ops) -> Value:
        terms = self.unit_log_likelihood(theta, bounds.copies, ops) + bounds.log_width
        copies = np.arange(2 * NODES * len(ops.known(bounds.unit))).reshape(2 * NODES, -1)
        kept, every = (_log_sum(ops, terms[..., some]) for some in (copies[:NODES], copies))
        return ops.unit_sum(kept - every, bounds.unit, panel.count)

    def log_likelihood(self, theta: Theta, panel: Panel) -> NDArray:
        """Draws x units, in batches. A draw at which it cannot be computed gets -inf."""
        panels = [p for p in (panel, panel.entries, panel.bounds.copies if panel.bounds else None) if p is not None]
        steps = sum(len(p.owner) + 10 * (self.model.nodes - 1) * (1 - p.failed).sum() for p in panels)
        steps += sum(len(p.duty.span) for p in panels if p.duty is not None)
        with np.errstate(all="ignore"):
            parts = [
                self.unit_log_likelihood(take(theta, draws), panel)
                for draws in batches(draw_count(theta), steps, sum(len(p.count) for p in panels), _BATCH_CELLS)
            ]
        return np.nan_to_num(np.concatenate(parts), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def is_closed(self, integrate: bool) -> bool:
        """Whether, given the parameters, a unit's life has a closed form with nothing left to draw."""
        return self.model.is_closed(integrate) and not self.threshold_varies

    @property
    def threshold_varies(self) -> bool:
        return self.model.threshold_varies(self.frame.threshold)

    @property
    def learned_by_a_test(self) -> list[Parameter]:
        """The parameters that a test at one condition, and without failures, can estimate."""
        held = {"threshold", "threshold_spread", "variance_power", *(term.name for term in self.frame.terms)}
        held |= {self.frame.terms[own].crossed for own, _ in self.frame.crossed_terms}
        held |= {*self.frame.shifts, *(pattern.name for pattern in self.frame.calendar.on_rate)}
        if self.frame.start.kind == "common" and not (self.model.noise or self.model.reads_once):
            held.add("start")  # the first reading shows it exactly
        return [p for p in self.parameters if p.is_free and p.name not in held]

    def threshold_position(self, theta: Theta) -> Value:
        return (
            theta["threshold"] if self.frame.threshold is None else self.frame.scale.position(np, self.frame.threshold)
        )

    def latest_onset(self, theta: Theta) -> float:
        """The age, in the user's units, by which degradation has begun under every draw."""
        return float(np.max(theta.get("start_time", 0.0))) * self.frame.time_unit

    def horizon(self, theta: Theta, fleet: Fleet) -> float:
        """The age up to which the data show the fleet's pace, at the reference stress.

        A quarter of the units reach it, among those that have been seen to run at all.
        """
        view = self.evaluate(
            {name: np.median(v, axis=0, keepdims=True) for name, v in theta.items()}, self.panel(fleet, events=False)
        )
        panel, steps = view.panel, view.history.steps
        factor = view.load(panel.last_design, panel.group).mean_factor
        if self.frame.terms:  # over each unit's whole history, if it has one
            lived, used = (view.total(steps.time * factor) for factor in (1.0, steps.mean_factor))
            factor = np.where(lived > 0, used / np.maximum(lived, 1e-300), factor)
        ages = self.selection.ends(fleet)[0] * factor ** (1 / self.clock.power(view.theta))
        return float(np.quantile(ages[ages > 0], 0.75)) if ages.any() else self.frame.time_unit

    def with_every_reading(self) -> BoundModel:
        return replace(self, model=replace(self.model, condense=None, condense_recent=None))

    def without_priors(self) -> BoundModel:
        """The same likelihood; fixed values stay."""
        fixed = {name: value for name, value in self.model.priors.items() if not isinstance(value, Prior)}
        return replace(self, model=replace(self.model, priors=fixed, random_threshold=self.threshold_varies))

    def to_user(self, ops: Ops, parameter: Parameter, value: Value, theta: Theta) -> Value:
        if parameter.is_reading:
            return self.frame.scale.reading(ops.xp, value)
        return parameter.offset + value * self._factor(ops, parameter, theta)

    def from_user(self, ops: Ops, parameter: Parameter, value: Value, theta: Theta) -> Value:
        if parameter.is_reading:
            return self.frame.scale.position(ops.xp, value)
        return (value - parameter.offset) / self._factor(ops, parameter, theta)

    def user_values(self, theta: Theta, ops: Ops = ARRAYS) -> dict[str, Value]:
        """The parameters in the user's units."""
        known = (p for p in self.parameters + self.derived if p.name in theta)
        return {p.name: self.to_user(ops, p, theta[p.name], theta) for p in known}

    def theta(self, values: Mapping[str, Value], ops: Ops = ARRAYS) -> Theta:
        """The inverse of `user_values`."""
        theta: Theta = {}
        for parameter in self.parameters + self.derived:
            if parameter.name in values:
                theta[parameter.name] = self.from_user(ops, parameter, values[parameter.name], theta)
        return theta

    def carrier(self, parameter: Parameter, theta: Theta) -> Value:
        """The variable that carries a parameter's prior: the inverse of `resolve`."""
        if parameter.stated:
            return self.to_user(ARRAYS, parameter, theta[parameter.name], theta)
        return parameter.to_default(
            theta[parameter.name], theta[parameter.relative_to] if parameter.relative_to else 1.0
        )

    def resolve(self, ops: Ops, raw: Mapping[str, Value]) -> Theta:
        """From the variables that carry the priors to the internal parameters."""
        theta: Theta = {}
        zero: Value = np.zeros((len(next(iter(raw.values()))), 1)) if ops is ARRAYS else ops.xp.zeros(())
        for p in self.parameters:
            value = raw[p.name] if p.is_free else p.prior + zero
            if p.stated:
                theta[p.name] = self.from_user(ops, p, value, theta)
            else:
                theta[p.name] = p.from_default(value, theta[p.relative_to] if p.relative_to else 1.0)
            if p.size:  # centred, so that the rate is that of the average group and mixes freely
                theta[p.name] = theta[p.name] - theta[p.name].mean(axis=-1, keepdims=True)
        return theta

    def _factor(self, ops: Ops, parameter: Parameter, theta: Theta) -> Value:
        if not parameter.per_clock:
            return parameter.factor
        return parameter.factor / self.clock.user_span(ops, theta, self.frame.time_unit) ** parameter.per_clock

    def _shape(self) -> list[Parameter]:
        if self.model.clock == "power":
            return [positive("exponent", 1, 0.6)]
        if self.model.clock == "exponential":
            return [real("growth", 0, 2.5, factor=1 / self.frame.time_unit)]
        return self.clock.learned_parameters()

    def _start(self) -> list[Parameter]:
        start = real("start", 0, 2, is_reading=True)
        if self.frame.start.level is not None:
            start = replace(start, prior=self.frame.start.level, stated=True)
        if self.frame.start.kind == "common" or not self.model.has_start_spread:
            return [start]
        return [start, spread("start_spread", 0.5, factor=self.frame.scale.unit)]

    def _shared(self) -> list[Parameter]:
        model, frame, scale = self.model, self.frame, self.frame.scale
        found = self._start() if frame.start.kind in ("common", "random") else []
        if model.noise:
            found.append(spread("noise", 0.2, factor=scale.unit))
        if model.transform == "box-cox":
            found.append(real("power", 0, 1.5, factor=1 / scale.extent, offset=1))
        if model.unknown_start_time:
            first = frame.earliest / frame.time_unit
            limits = {"lower": -np.inf, "upper": first}
            found.append(positive("start_time", max(first, 0.1), 1, factor=frame.time_unit, **limits))
        if frame.threshold is None and (model.noise or self.threshold_varies):
            found.append(real("threshold", 1, 2, is_reading=True))
        elif frame.threshold is None:
            beyond = float(scale.position(np, frame.farthest))
            found.append(Parameter("threshold", Prior("HalfStudentT", 4, 1), lower=beyond, is_reading=True))
        if self.threshold_varies:
            found.append(spread("threshold_spread", 0.2, factor=scale.unit))
        return found

    def _effects(self) -> list[Parameter]:
        found = [
            real(term.name, 0, 0.5 if term.link == REPAIR else 2, factor=1 / term.spread) for term in self.frame.terms
        ]
        terms, extent = self.frame.terms, self.frame.scale.extent
        found += [
            real(terms[own].crossed, 0, 0.5, factor=1 / (terms[own].spread * terms[hot].spread))
            for own, hot in self.frame.crossed_terms
        ]
        found += [real(term.name, 0, 1, factor=extent / term.spread) for term in self.frame.reading_terms]
        found += [pattern.parameter(extent) for pattern in self.frame.calendar.patterns]
        for group in self.sampled_groups:
            # Gamma(2) keeps off zero: a few groups can never show that there is no group effect.
            factor = 1 / terms[self.frame.place_of(group.slope_of)].spread if group.slope_of else 1.0
            found.append(Parameter(group.spread, Prior("Gamma", 2, 12 if group.slope_of else 6), factor))
            found.append(
                real(group.effect, 0, 1, factor=factor, relative_to=group.spread, dim=group.dim, labels=group.labels)
            )
        return found


def _log_sum(ops: Ops, terms: Value) -> Value:
    """log(sum(exp(.))) over the last axis but one."""
    top = ops.constant(terms.max(axis=-2, keepdims=True))
    return (top + ops.xp.log(ops.xp.exp(terms - top).sum(axis=-2, keepdims=True))).sum(axis=-2)


def _new_group_spread(theta: Theta, group: Grouping) -> NDArray:
    """The sd of a new group's effect about the average of the groups seen."""
    return theta[group.spread] * np.sqrt(1 + 1 / len(group.labels))
