"""A model bound to the frame of a fleet: its full parameter list, in both sets of units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.errors import ModelError
from bayesdeg.models.arrays import ARRAYS, Ops, Theta, Value
from bayesdeg.models.base import Model
from bayesdeg.models.clock import Clock
from bayesdeg.models.covariates import Grouping
from bayesdeg.models.frame import Frame
from bayesdeg.models.likelihood import Evaluation
from bayesdeg.models.panel import Panel, build_panel
from bayesdeg.models.parameters import Parameter, positive, real, spread
from bayesdeg.models.priors import Prior
from bayesdeg.models.totals import Totals

_BATCH_CELLS = 250_000  # draws x steps in one NumPy evaluation: small enough to stay in cache


@dataclass(frozen=True)
class BoundModel:
    """A model with the scales of the fleet that it is fitted to.

    `totals`, where workers have computed them, stand in for the readings of the units that have any.
    """

    model: Model
    frame: Frame
    totals: Totals | None = None

    @classmethod
    def of(cls, fleet: Fleet, model: Model, threshold: float | None, direction: str | None = None) -> BoundModel:
        return cls(model, Frame.of(fleet, model, None if threshold is None else float(threshold), direction))

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.model.clock, self.model.time_shift / self.frame.time_unit)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those of the time scale come first, because the others' units depend on them."""
        found = {p.name: p for p in (*self._shape(), *self.model.parameters(self.frame), *self._shared())}
        for name, prior in self.model.priors.items():
            if name not in found or found[name].size:
                names = ", ".join(p.name for p in found.values() if not p.size)
                raise ModelError(f'There is a prior for "{name}", but the parameters here are {names}.')
            found[name] = replace(found[name], prior=prior, stated=True)
        return tuple(found.values())

    @cached_property
    def derived(self) -> tuple[Parameter, ...]:
        """Where histories are conditioned on their first reading, the start is estimated afterwards."""
        return tuple(self._start()) if self.frame.start.kind == "free" else ()

    def panel(self, fleet: Fleet, *, events: bool = True) -> Panel:
        return build_panel(fleet, self.model, self.frame, events=events)

    def split(self, fleet: Fleet) -> tuple[Totals | None, Panel | None]:
        """Sufficient statistics of the units that have them, and the panel of the others."""
        panel = self.panel(fleet)
        if not self.model.has_totals or self.frame.threshold is None:
            return None, panel
        plain = panel.watched == 0
        plain[panel.owner[panel.censored]] = False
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
        if ops is ARRAYS and (panel.group < 0).any():
            theta = self._with_unseen_groups(theta, panel)
        return Evaluation(ops, self.model, self.frame, theta, panel)

    def new_group_spread(self, theta: Theta, group: Grouping) -> NDArray:
        """The sd of a new group's effect about the average of the groups seen."""
        return theta[f"{group.column}_spread"] * np.sqrt(1 + 1 / len(group.labels))

    def _with_unseen_groups(self, theta: Theta, panel: Panel) -> Theta:
        """A unit of an unseen group (index -1) gets effect zero, and that much more spread of its own."""
        theta, rate = dict(theta), self.model.rate_name
        for group, index in zip(self.frame.groups, panel.group, strict=True):
            effects = theta[f"{group.column}_effect"]
            if effects.shape[-1] == len(group.labels):
                theta[f"{group.column}_effect"] = np.pad(effects, ((0, 0), (0, 1)))
                extra = (index < 0) * theta[rate] * np.sqrt(np.expm1(self.new_group_spread(theta, group) ** 2))
                theta[f"{rate}_spread"] = np.hypot(theta[f"{rate}_spread"], extra)
        return theta

    def log_likelihood(self, theta: Theta, panel: Panel) -> NDArray:
        """Draws x units, in batches. A draw at which it cannot be computed gets -inf."""
        draws = max(len(value) for value in theta.values())
        size = max(1, _BATCH_CELLS // (len(panel.owner) + 20 * len(panel.count)))
        with np.errstate(all="ignore"):
            parts = [
                self.evaluate(take(theta, slice(at, at + size)), panel).log_likelihood() for at in range(0, draws, size)
            ]
        return np.nan_to_num(np.concatenate(parts), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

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
        return []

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
        if frame.threshold is None and (model.noise or model.threshold_varies(frame)):
            found.append(real("threshold", 1, 2, is_reading=True))
        elif frame.threshold is None:
            beyond = float(scale.position(np, frame.farthest))
            found.append(Parameter("threshold", Prior("HalfStudentT", 4, 1), lower=beyond, is_reading=True))
        if model.threshold_varies(frame):
            found.append(spread("threshold_spread", 0.2, factor=scale.unit))
        found += [real(term.name, 0, 2, factor=1 / term.spread) for term in frame.terms]
        if frame.terms:
            found.append(real("variance_power", 1, 1))
        for group in frame.groups:
            # Gamma(2) keeps off zero: a few groups can never show that there is no group effect.
            found.append(Parameter(f"{group.column}_spread", Prior("Gamma", 2, 6)))
            found.append(real(f"{group.column}_effect", 0, 1, relative_to=found[-1].name, size=len(group.labels)))
        return found


def take(theta: Theta, draws: slice | NDArray) -> Theta:
    """Some of the draws."""
    return {name: value[draws] for name, value in theta.items()}
