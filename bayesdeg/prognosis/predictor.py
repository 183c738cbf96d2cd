"""From parameter draws to first-passage laws, for units with a history and for a new one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.models import BoundModel
from bayesdeg.models.arrays import ARRAYS, Theta
from bayesdeg.models.bound import take
from bayesdeg.models.frame import Frame
from bayesdeg.models.likelihood import Evaluation
from bayesdeg.models.panel import admissible
from bayesdeg.models.state import Stretch, UnitDraw
from bayesdeg.passage import first_passage
from bayesdeg.prognosis.conditions import At, Conditions
from bayesdeg.prognosis.mixture import Components, Warp
from bayesdeg.prognosis.units import GROUP, draw_units, lattice


@dataclass(frozen=True)
class Options:
    """How to predict. `draws` is the number of laws mixed for each unit; None chooses it."""

    at: At = None
    method: str = "auto"
    tol: float = 1e-4
    draws: int | None = None

    def __post_init__(self) -> None:
        if self.draws is not None and self.draws < 8:
            raise ModelError(f"draws is {self.draws}. Give at least 8.")


class Forecaster(ABC):
    """What RUL and lifetime ask of a fit."""

    bound: Any

    @property
    def frame(self) -> Frame:
        return self.bound.frame

    def signal(self, fleet: Fleet) -> Fleet:
        """The fleet with the value that the threshold applies to."""
        return fleet

    def takes(self, fleet: Fleet) -> NDArray:
        """Which units' readings the model can have made."""
        return np.ones(fleet.n_units, bool)

    def closed_units(self, fleet: Fleet, options: Options) -> NDArray:
        """For which units nothing but the parameters need be drawn."""
        return np.ones(fleet.n_units, bool)

    @abstractmethod
    def has_failed(self, fleet: Fleet) -> NDArray: ...

    @abstractmethod
    def cost(self, fleet: Fleet, options: Options, closed: NDArray) -> NDArray:
        """Roughly the array cells that each unit takes."""

    @abstractmethod
    def unit_laws(self, fleet: Fleet, options: Options, closed: bool) -> Components:
        """Life counts from each unit's last reading."""

    @abstractmethod
    def population_laws(self, options: Options) -> Components:
        """A new unit's life from age zero: a group of laws for each parameter draw."""


@dataclass(frozen=True)
class Predictor(Forecaster):
    """One model's draws on the internal scale. `fitted_units` tells how much the draws can differ."""

    bound: BoundModel
    theta: Theta
    fitted_units: int

    @property
    def count(self) -> int:
        return len(next(iter(self.theta.values())))

    def is_closed(self, options: Options) -> bool:
        """Whether, given the parameters, a unit's life has a closed form with nothing left to draw."""
        model, hidden = self.bound.model, {"noise", "sigma_spread", "threshold_spread", "level_spread"}
        conjugate = model.integrates_rate and not model.is_lognormal and options.method != "volterra"
        return not (hidden & self.theta.keys()) and (conjugate or not model.random_effects)

    def closed_units(self, fleet: Fleet, options: Options) -> NDArray:
        """The same for each unit: a censored step or an unknown start leaves something to draw."""
        panel = self.bound.panel(fleet, events=False)
        closed = (fleet.counts > 0) & self.is_closed(options)
        closed[panel.owner[panel.censored]] = False
        return closed

    def size(self, options: Options, closed: bool) -> int:
        """Laws mixed for each unit. The larger the fleet fitted, the less the draws differ."""
        wanted = options.draws or np.clip(64_000 / self.fitted_units, *((8, 512) if closed else (256, 1024)))
        if options.method == "laplace" and not options.draws:  # a hundred times the cost of a closed form
            wanted = min(wanted, 128)
        return 1 if closed and self.count == 1 else 2 ** int(np.ceil(np.log2(wanted)))

    def cost(self, fleet: Fleet, options: Options, closed: NDArray) -> NDArray:
        nodes = 21 if self.bound.model.rises_only else 1
        return np.where(
            closed,
            self.size(options, True) * (fleet.counts + 30),
            self.size(options, False) * (nodes * fleet.counts + 30),
        )

    def thinned(self, count: int) -> Theta:
        """`count` evenly spaced draws, in order; repeated if there are fewer."""
        return take(self.theta, (2 * np.arange(count) + 1) * self.count // (2 * count))

    def takes(self, fleet: Fleet) -> NDArray:
        return admissible(fleet, self.bound.model, self.frame)

    def has_failed(self, fleet: Fleet) -> NDArray:
        """By its record, or by its readings where the threshold is known and the same for all."""
        model, frame = self.bound.model, self.bound.frame
        if frame.threshold is None or model.threshold_varies(frame):
            return fleet.failed
        if model.noise and model.failure == "level":  # one wild reading is no failure
            return fleet.failed | ((fleet.last(fleet.value) - frame.threshold) * frame.scale.sign >= 0)
        return fleet.failed | np.isfinite(fleet.crossing_times(frame.threshold, frame.direction))

    def unit_laws(self, fleet: Fleet, options: Options, closed: bool) -> Components:
        size = self.size(options, closed)
        scores, weights = lattice(size)
        if closed:
            weights = np.full(size, 1 / size)
        panel = self.bound.panel(fleet, events=False)
        # The lattice's rates are sorted, and must not follow any trend in the draws.
        shuffled = take(self.thinned(size), np.argsort(np.arange(size) * 0.6180339887 % 1))
        view = self.bound.evaluate(shuffled, panel)
        conditions = Conditions.of(self.bound.frame, options.at, new_unit=False)
        return self._laws(view, scores[..., None], weights[None], conditions, options, view.last_time)

    def population_laws(self, options: Options) -> Components:
        fixed_start = self.bound.frame.start.kind in ("known", "common")
        closed = self.is_closed(options) and fixed_start and not self.bound.frame.groups
        draws = min(self.count, options.draws or (2000 if closed and options.method != "laplace" else 250))
        nodes = 1 if closed else (128 if draws > 1 else 1024)
        scores, weights = lattice(nodes)
        scores = np.tile(scores, draws)[..., None]
        theta = take(self.thinned(draws), np.repeat(np.arange(draws), nodes))
        conditions = Conditions.of(self.bound.frame, options.at, new_unit=True)
        view = self.new_unit(theta, scores, conditions)
        return self._laws(view, scores, np.tile(weights, (draws, 1)), conditions, options, -view.onset)

    def new_unit(self, theta: Theta, scores: NDArray, conditions: Conditions) -> Evaluation:
        """A unit without readings, in the stated groups or in new ones."""
        theta, groups = dict(theta), self.bound.frame.groups
        for row, group in enumerate(groups):
            effect = self.bound.new_group_spread(theta, group) * scores[min(GROUP + row, len(scores) - 1)]
            theta[f"{group.column}_effect"] = np.hstack([theta[f"{group.column}_effect"], effect])
        index = np.array([conditions.groups.get(group.column, -1) for group in groups], int).reshape(-1, 1)
        return self.bound.evaluate(theta, replace(self.bound.panel(Fleet.unread(["new"]), events=False), group=index))

    def _laws(
        self,
        view: Evaluation,
        scores: NDArray,
        weights: NDArray,
        conditions: Conditions,
        options: Options,
        origin: NDArray,
    ) -> Components:
        panel, time_unit = view.panel, view.frame.time_unit
        loads = [
            replace(view.stretch(0.0, 1.0, conditions.design(segment, panel.last_design), panel.group), clock=1.0)
            for segment in range(len(conditions.begins))
        ]
        integrate = options.method != "volterra"
        with np.errstate(under="ignore", over="ignore"):
            unit = draw_units(view, scores, integrate=integrate, load=loads[-1])
        load, warp = loads[0], None
        if len(loads) > 1:
            begins = [np.maximum(origin + begin / time_unit, unit.time) for begin in conditions.begins]
            load, warp = _stepped(view, unit, loads, begins)
        process = view.model.process(view.theta, unit, view.clock, load)
        law = first_passage(process, unit.threshold, (unit.time, unit.level), options.method, options.tol, "up")
        return Components(law, origin, time_unit, weights, warp)


def _stepped(view: Evaluation, unit: UnitDraw, loads: list[Stretch], begins: list[NDArray]) -> tuple[Stretch, Warp]:
    """A load in steps, as one constant load on a warped clock.

    The mean path is exact. So is the variance where it is proportional to the mean (variance_power 1);
    otherwise it is matched at the mean path's failure.
    """
    if view.model.has_memory:
        raise UnsupportedError("A future load in steps is not offered for the OU model. Use the Wiener model.")
    scale = view.clock.time_scale({name: value[..., None] for name, value in view.theta.items()})
    span = np.asarray(view.clock.span(ARRAYS, view.theta))[..., None]
    edges = [scale(np.broadcast_to(begin, unit.time.shape)[..., None]) for begin in begins] + [np.inf]
    factors = [np.broadcast_to(load.mean_factor, unit.time.shape)[..., None] for load in loads]
    left = needed = span * np.maximum((unit.threshold - unit.level) / np.maximum(unit.rate, 1e-6), 1e-12)[..., None]
    ratio = 0.0
    for segment, load in enumerate(loads):
        used = np.minimum(left, factors[segment] * (edges[segment + 1] - edges[segment]))
        ratio, left = ratio + (used / needed)[..., 0] * load.variance_factor / load.mean_factor, left - used

    def warp(time: NDArray) -> tuple[NDArray, NDArray]:
        start = unit.time[..., None]
        with np.errstate(all="ignore"):
            clock, exposure, factor = scale(np.maximum(time, start)), edges[0], factors[0]
            for segment, own in enumerate(factors):
                exposure = exposure + own / factors[-1] * (
                    np.clip(clock, *edges[segment : segment + 2]) - edges[segment]
                )
                factor = np.where(clock >= edges[segment], own, factor)
            warped = np.where(time <= start, time, np.maximum(scale.inverse(exposure), start))
            slope = factor / factors[-1] * scale.derivative(time) / scale.derivative(warped)
        return warped, np.where(np.isfinite(slope), slope, 0.0)

    return replace(loads[-1], variance_factor=ratio * loads[-1].mean_factor), warp
