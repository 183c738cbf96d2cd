"""A model bound to the frame of a fleet: its full parameter list, in both sets of units."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from bayesdeg.data import Fleet
from bayesdeg.data.fleet import WEIGHT
from bayesdeg.data.preparing.limits import ThresholdLike, checked_threshold, number_only
from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.models.arrays import ARRAYS, Ops, Theta, Value, batches, draw_count, take
from bayesdeg.models.base import Model
from bayesdeg.models.calendar.finding import calendar_of
from bayesdeg.models.calendar.patterns import NO_CALENDAR
from bayesdeg.models.calendar.remarks import shared_term_notes
from bayesdeg.models.capabilities import Capabilities
from bayesdeg.models.drawing.scores import GROUP, ROWS
from bayesdeg.models.evaluation import Evaluation
from bayesdeg.models.frame import Frame
from bayesdeg.models.panel import Bounds, Panel, build_panel
from bayesdeg.models.parts.censoring import NODES
from bayesdeg.models.parts.clock import Clock, Load
from bayesdeg.models.parts.covariates import design
from bayesdeg.models.parts.duty import Duty
from bayesdeg.models.parts.groups import Grouping
from bayesdeg.models.parts.names import distinct
from bayesdeg.models.parts.part import Part
from bayesdeg.models.parts.priors import Parameter, Prior
from bayesdeg.models.parts.start import pooled_start
from bayesdeg.models.parts.totals import Totals
from bayesdeg.models.selection import Selection
from bayesdeg.models.sudden.rule import SuddenFailure

# The likelihood is divided by a unit's chance of having survived until its first reading, plus this. Without it, the
# fit would favour parameters under which hardly any unit survives, because quadrature understates so small a chance.
_FEWEST_SURVIVORS = 0.003
_BATCH_CELLS, _REORDERING = 1_000_000, 37
_MOST_CARRIED_BACK = 400  # units
_MOST_PANELS = 32  # that are remembered for one fleet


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
        threshold = number_only(threshold) if model.reads_once else threshold
        frame = Selection(model, Frame.of(fleet, model, threshold, direction)).own_frame(fleet)
        model = model.for_fleet(fleet, frame)
        return cls(model, replace(frame, calendar=calendar_of(fleet, model, frame))).named()

    def on_all_readings(self) -> BoundModel | None:
        """With the same parameters, but leaving out no reading. None if no such likelihood of the readings exists."""
        if self.model.reads_lives or not self.model.origin.explains_all:
            return None
        return replace(self, model=replace(self.model, condense=None))

    def named(self) -> BoundModel:
        """With the parameters of the user's columns named so that they clash with nothing."""
        bare = replace(self.frame, terms=(), reading_terms=(), hazard_terms=(), groups=(), calendar=NO_CALENDAR)
        own = [p.name for p in (*self._listed(bare), *self.derived)]
        frame, count = self.frame, len(self.frame.terms)
        terms, groups = distinct(frame.terms + frame.reading_terms + frame.hazard_terms, frame.groups, own)
        end = count + len(frame.reading_terms)
        frame = replace(frame, terms=terms[:count], reading_terms=terms[count:end], hazard_terms=terms[end:])
        return replace(self, frame=replace(frame, groups=groups))

    @cached_property
    def can(self) -> Capabilities:
        return Capabilities.of(self.model, self.frame)

    @cached_property
    def clock(self) -> Clock:
        return self.model.parts[Clock.slot].on(self.frame)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        listed = self._listed(self.frame)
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
        return tuple(self.model.origin.derived(self.frame))

    @property
    def sampled_groups(self) -> tuple[Grouping, ...]:
        """The groupings whose effects are parameters."""
        return self.model.shared_terms.sampled_groups(self.frame)

    @cached_property
    def selection(self) -> Selection:
        return Selection(self.model, self.frame)

    def panel(self, fleet: Fleet, *, events: bool = True) -> Panel:
        """Of what the model takes: with `events`, to be fitted to, and otherwise to predict from."""
        # One fit asks for the same panel many times. An entry holds the model and the frame, so their ids stay theirs.
        known: dict[Hashable, tuple[Model, Frame, Panel]] = fleet.derived("panels", dict)
        key = id(self.model), id(self.frame), events
        if (entry := known.get(key)) is None or entry[0] is not self.model or entry[1] is not self.frame:
            panel = build_panel(self.selection.used(fleet, events)[0], self.model, self.frame, events=events)
            if len(known) >= _MOST_PANELS:
                known.clear()
            entry = known[key] = self.model, self.frame, panel
        return entry[2]

    def first_readings(self, fleet: Fleet) -> Panel:
        """Only some models explain these, so models are compared given them."""
        return self.panel(fleet.derived("first readings", lambda: fleet.keep(fleet.is_first)), events=False)

    def given_readings(self, fleet: Fleet) -> Fleet:
        """Of the readings that the model is fitted to, those that its likelihood takes as given."""
        used = self.panel(fleet).fleet
        return used.keep(self.model.origin.anchors(used, self.frame)[0])

    def split(self, fleet: Fleet) -> tuple[Totals | None, Panel | None]:
        """Sufficient statistics of the units that have them, and the panel of the others."""
        panel = self.panel(fleet)
        if not self.has_totals or self.frame.threshold is None or self.frame.terms or WEIGHT in fleet.marks:
            return None, panel
        plain = panel.watched == 0
        plain[panel.owner[panel.censored]] = plain[fleet.owner[fleet.side != 0]] = False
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
        total = self.model.dynamics.log_likelihood(view) + view.log_jacobian
        if panel.entries is not None:
            survived = self.model.dynamics.log_survival(self.evaluate(theta, panel.entries, ops))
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
        return self.model.dynamics.is_closed(integrate) and not self.threshold_varies

    @property
    def threshold_varies(self) -> bool:
        return self.model.failure_rule.varies(self.frame.threshold)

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
        """Without any threshold, the farthest reading stands in."""
        if "threshold" in theta:
            return theta["threshold"]
        frame = self.frame
        return frame.scale.position(np, frame.farthest if frame.threshold is None else frame.threshold)

    def log_hazard_ratio(self, theta: Theta) -> Value:
        """Under sudden failure: between the level at which units typically fail, and their typical first reading."""
        return theta.get("association", 0.0) * cast("SuddenFailure", self.model.failure_rule).hazard.level

    def hazard(self, theta: Theta, readings: NDArray, age: float | None, features: NDArray) -> tuple[float, NDArray]:
        """The age, and the hazard of sudden failure then (draws x readings), all in the user's units."""
        return cast("SuddenFailure", self.model.failure_rule).by_reading(self, theta, readings, age, features)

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
        load = view.load(panel.last_design, panel.group)
        factor = self.clock.pace(view.theta, load)
        if self.frame.terms:  # over each unit's whole history, if it has one
            lived, used = (view.total(steps.time * factor) for factor in (1.0, steps.mean_factor / steps.speed))
            rest = np.where(lived > 0, used / np.maximum(lived, 1e-300), load.mean_factor / load.speed)
            speed = np.where(view.last_time > 0, view.last_aged / np.maximum(view.last_time, 1e-300), load.speed)
            factor = self.clock.pace(view.theta, Load(rest * speed, speed=speed))
        ages = self.selection.ends(fleet)[0] * factor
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

    def _listed(self, frame: Frame) -> list[Parameter]:
        """Those of the time scale come first, because the others' units depend on them."""
        clock, *others = (part.parameters(frame) for part in self.model.parts.values())
        return [*clock, *self.model.parameters(frame), *(parameter for own in others for parameter in own)]

    # What the methods of estimation ask for.

    @property
    def has_totals(self) -> bool:
        """Whether the likelihood can be computed from sums over each unit's steps."""
        return self.model.dynamics.has_totals

    def holding(self, fixed: Mapping[str, float]) -> BoundModel:
        """With these parameters fixed, in the user's units."""
        return replace(self, model=replace(self.model, priors={**self.model.priors, **fixed}))

    def for_maximum_likelihood(self) -> BoundModel:
        """Without stated priors, or refused if it cannot do without priors."""
        if self.sampled_groups:
            raise UnsupportedError('method="mle" does not take groups. Use "nuts", or a categorical covariate.')
        if self.model.needs_priors:
            raise UnsupportedError(
                'method="mle" cannot learn a curve, which needs its smoothing prior. Use "nuts" or "smc".'
            )
        for term in self.frame.terms:
            if term.is_assumed and isinstance(self.model.priors[term.name], Prior):
                raise UnsupportedError(
                    f'"{term.column}" has one level, and method="mle" uses no priors. Fix "{term.name}" at a number.'
                )
        return self.without_priors()

    def for_a_test(self) -> BoundModel:
        """The model of a planned test, which takes every reading."""
        if self.frame.groups or self.model.unknown_start_time:
            raise UnsupportedError(
                "A test plan has neither groups nor an unknown start time, but this fit has. Fit the pilot without."
            )
        if self.can.fail_suddenly:
            raise UnsupportedError(
                "A test plan counts only readings, which cannot show the hazard of sudden failure. To plan for the "
                "failure level alone, fit the pilot with sudden=False (--no-sudden)."
            )
        return self.with_every_reading()

    def check_estimate(self, theta: Theta) -> None:
        """Refuse a maximum-likelihood estimate that means nothing."""
        for part in self.model.parts.values():
            part.check_estimate(theta)

    def knee_horizon(self, theta: Theta, fleet: Fleet) -> float | None:
        """The age past which predictions allow for a knee; None if they do not."""
        return self.horizon(theta, fleet) if self.model.knee else None

    def notes(self, fleet: Fleet) -> list[str]:
        """What the parts and the dynamics have to say about a fit to this fleet."""
        found = [
            note for source in (*self.model.parts.values(), self.model) for note in source.notes(self.frame, fleet)
        ]
        return found + shared_term_notes(fleet, self.model, self.frame)

    def with_start(self, theta: Theta, fleet: Fleet, rng: np.random.Generator | None) -> Theta:
        """The draws, with `start` and `start_spread` where histories were conditioned on their first readings.

        Each first reading is carried back to time zero at the unit's own rate. The other parameters never see this
        step, so a start that is far from normal, or an age that is not counted from new, cannot bias a RUL.
        """
        if not self.derived or "start" in theta:
            return theta
        fleet = self.model.origin.counted(fleet.measured())
        read = np.flatnonzero(fleet.counts)
        fleet = fleet.take(read[np.argsort(fleet.units[read].astype(str))]).spread_sample(_MOST_CARRIED_BACK)
        panel, count = self.panel(fleet, events=False), fleet.n_units
        first_time = fleet.first(fleet.time) / self.frame.time_unit
        first_position = self.frame.scale.position(np, fleet.first(fleet.value))
        features = design(fleet, self.frame.terms)[:, fleet.is_first]
        ages = np.array([np.zeros(count), fleet.first(fleet.time)])
        duty = Duty.of(fleet, self.frame.terms, np.arange(count), ages, features, self.frame.time_unit)
        model, found = self.model.dynamics, []
        for draws in batches(draw_count(theta), fleet.n_readings, count):
            part = take(theta, draws)
            view = self.evaluate(part, panel)
            back = view.stretch(0.0, first_time, features, panel.group, duty)
            level = view.level(view._moved(first_position, "origin_position"))
            rise, errors = model.carried_back(view, level, back)
            found.append(np.stack(np.broadcast_arrays(level - rise, errors + part.get("noise", 0.0) ** 2)))
        starts, errors = np.concatenate(found, axis=1)
        mean, sd = pooled_start(starts, errors, rng)
        return theta | {"start": self.frame.scale.position_at(theta, mean), "start_spread": sd}

    # What prognosis and the checks ask for.

    @property
    def unit_effect(self) -> Parameter | None:
        """The parameter of which `Cohort.unit_effects` gives each unit's own value."""
        return next((p for p in self.parameters if p.name == self.model.dynamics.effect_name), None)

    def failure_margin(self, theta: Theta) -> float | None:
        """Where the true level decides, how far past the limit a reading shows a failure: by twice its error."""
        return 2 * float(np.median(theta["noise"])) if self.model.noise and self.model.failure == "level" else None

    @property
    def prediction(self) -> str:
        """The entry of `prognosis.FORECASTERS` that finds its lives."""
        return "specimens" if self.model.reads_once else self.model.failure_rule.prediction

    @property
    def adds_columns(self) -> bool:
        """Whether a part has columns for the RUL table."""
        return any(type(part).columns is not Part.columns for part in self.model.parts.values())

    def takes(self, fleet: Fleet) -> NDArray:
        """Which units' readings the model can have made at all. `panel` names most faults of the others."""
        fleet, model = self.model.origin.counted(fleet.bare()), self.model
        wrong = model.measurement.impossible(fleet, self.frame)
        wrong |= (fleet.value + self.frame.scale.shift <= 0) & (model.transform != "none")
        wrong |= (fleet.spell > 0) & (not model.takes_repairs)
        return np.bincount(fleet.owner[wrong], minlength=fleet.n_units) == 0

    def can_forecast(self, fleet: Fleet) -> NDArray:
        """Which units have future readings. A curve that ends at failure has none for a unit that has failed."""
        return ~self.selection.has_failed(fleet) if self.model.reads_lives else np.ones(fleet.n_units, bool)

    def is_simulated(self, method: str, in_steps: bool) -> bool:
        """Whether lives come from paths, under a steady load or one in steps. A solver that cannot apply is refused."""
        model, has_process = self.model, self.model.dynamics.has_process
        two_sided = self.frame.behind is not None and not model.rises_only
        if has_process and not (two_sided or (model.has_memory and in_steps)):
            return method == "simulation"
        if method not in ("auto", "simulation", "monte-carlo"):
            case = " with two-sided limits" if two_sided else (" under a load in steps" if has_process else "")
            raise UnsupportedError(
                f'Method "{method}" does not suit the {model.title} model{case}, whose lives are simulated. Use "auto".'
            )
        return True

    def paths_are_quicker(self, is_rough: bool, is_large: bool) -> bool:
        """Whether compiled paths give a sample of lives sooner than inverting a solver's distributions does.

        For a diffusion they do if many rough lives are wanted. One unit's large sample needs them only where Volterra's
        equation would have to be solved for each state: a closed form costs about as much, and scatters less.
        """
        return not self.model.rises_only and (is_rough or (is_large and self.model.has_memory))

    @property
    def draws_lives(self) -> bool:
        """Whether a unit's state holds its life, so that a lattice covers all that is random."""
        return self.model.dynamics.draws_lives

    @property
    def always_fails(self) -> bool:
        """Whether every life ends, under every draw."""
        return self.model.rises_only

    @property
    def new_units_are_alike(self) -> bool:
        """Whether a new unit has neither a start nor a group to be drawn."""
        return self.frame.start.kind in ("known", "common") and not self.frame.groups

    def cells(self, readings: NDArray) -> NDArray:
        """Roughly the array cells that histories of so many readings take under one draw."""
        return self.model.work * np.minimum(readings, self.model.condense or np.inf)

    def affordable_draws(self, count: int) -> int:
        """How many of `count` draws may be distinct. They are few where a unit's state needs a grid of filters."""
        return min(count, 24) if self.model.nodes > 1 else count


def _log_sum(ops: Ops, terms: Value) -> Value:
    """log(sum(exp(.))) over the last axis but one."""
    top = ops.constant(terms.max(axis=-2, keepdims=True))
    return (top + ops.xp.log(ops.xp.exp(terms - top).sum(axis=-2, keepdims=True))).sum(axis=-2)


def _new_group_spread(theta: Theta, group: Grouping) -> NDArray:
    """The sd of a new group's effect about the average of the groups seen."""
    return theta[group.spread] * np.sqrt(1 + 1 / len(group.labels))


def shared_parameters(bound: BoundModel) -> dict[Hashable, str]:
    """By their meaning, the names of the parameters whose draws can be pooled with those of the fleet's other models.

    A stress or a group multiplies the rate of wear in every model, and a learned threshold is a reading. A spread of
    levels is on the scale of the model's transform, so it is shared only with models of that scale. Rates,
    volatilities and the noise are each model's own, because each takes up what the model's shape leaves unexplained.
    """
    model, frame = bound.model, bound.frame
    scale = object() if model.transform == "box-cox" else model.transform  # each model learns a power of its own
    found: dict[Hashable, str] = {("stress", t.column, t.link, t.category): t.name for t in frame.terms}
    found |= {("crossed", frame.terms[own].column): frame.terms[own].crossed for own, _ in frame.crossed_terms}
    found |= {("reading", t.column, scale): t.name for t in frame.reading_terms}
    found |= {(p.name, p.days, p.on_rate or scale): p.name for p in frame.calendar.patterns}
    found |= {"threshold": "threshold", ("threshold spread", scale): "threshold_spread"}
    for group in frame.groups:
        if group in bound.sampled_groups:
            found["spread of rates", group.column, group.slope_of] = group.spread
            found["group effects", group.column, group.slope_of, group.labels] = group.effect
        else:
            found["spread of levels", group.column, scale] = group.spread
    free = {parameter.name for parameter in bound.parameters if parameter.is_free}
    return {meaning: name for meaning, name in found.items() if name in free}
