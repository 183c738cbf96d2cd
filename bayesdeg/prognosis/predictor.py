"""From parameter draws to first-passage laws, for units with a history and for a new one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.models import BoundModel
from bayesdeg.models.arrays import Theta, Value, draw_count, take
from bayesdeg.models.cohort import Cohort
from bayesdeg.models.evaluation import Evaluation
from bayesdeg.models.frame import Frame
from bayesdeg.models.panel import admissible
from bayesdeg.models.scores import lattice
from bayesdeg.passage import first_passage
from bayesdeg.prognosis.conditions import At, Conditions, has_steps
from bayesdeg.prognosis.mixture import Components
from bayesdeg.prognosis.simulation import Sampling, Schedule, simulated_law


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


Members = Sequence[tuple[float, Forecaster]]
"""The forecasters whose predictions are mixed, with their weights."""


@dataclass(frozen=True)
class Predictor(Forecaster):
    """One model's draws on the internal scale. `fitted_units` tells how much the draws can differ."""

    bound: BoundModel
    theta: Theta
    fitted_units: int

    @property
    def count(self) -> int:
        return draw_count(self.theta)

    def simulates(self, options: Options) -> bool:
        """Whether lives are simulated: on request, or because no solver applies."""
        model = self.bound.model
        if model.has_process and not (model.has_memory and has_steps(options.at)):
            return options.method == "simulation"
        if options.method not in ("auto", "simulation"):
            raise UnsupportedError(
                f'Method "{options.method}" does not suit the {model.title} model'
                f'{" under a load in steps" * model.has_process}, whose lives are simulated. Use "auto".'
            )
        return True

    def is_closed(self, options: Options) -> bool:
        """Whether, given the parameters, a unit's life has a closed form with nothing left to draw."""
        return not self.simulates(options) and self.bound.is_closed(options.method != "volterra")

    def has_closed_population(self, options: Options) -> bool:
        """The same for a new unit, whose start and groups may have to be drawn."""
        return self.is_closed(options) and self.frame.start.kind in ("known", "common") and not self.frame.groups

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
        readings = self.bound.model.work * fleet.counts + (150 if self.simulates(options) else 30)
        return np.where(closed, self.size(options, True) * (fleet.counts + 30), self.size(options, False) * readings)

    def thinned(self, count: int) -> Theta:
        """`count` evenly spaced draws, in order; repeated if there are fewer."""
        return take(self.theta, (2 * np.arange(count) + 1) * self.count // (2 * count))

    def takes(self, fleet: Fleet) -> NDArray:
        return admissible(fleet, self.bound.model, self.frame)

    def has_failed(self, fleet: Fleet) -> NDArray:
        """By its record, or by its readings where the threshold is known and the same for all."""
        model, frame = self.bound.model, self.bound.frame
        if frame.threshold is None or self.bound.threshold_varies:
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
        return self.laws(view, scores[..., None], weights[None], options)

    def population_laws(self, options: Options, common: bool = False) -> Components:
        """With `common`, simulated lives use the same random numbers under every draw."""
        closed, simulated = self.has_closed_population(options), self.simulates(options)
        usual = 2000 if closed and options.method != "laplace" else (100 if simulated else 250)
        draws = min(self.count, options.draws or usual)
        nodes = 1 if closed else (128 if draws > 1 else 1024)
        scores, weights = lattice(nodes)
        scores = np.tile(scores, draws)[..., None]
        conditions = Conditions.of(self.frame, options.at, new_unit=True)
        view = self.bound.new_unit(self.repeated(draws, nodes), scores, conditions.groups)
        return self._laws(
            view, scores, np.tile(weights, (draws, 1)), conditions, options, -view.onset, Sampling(8, common)
        )

    def repeated(self, draws: int, times: int) -> Theta:
        """So many evenly spaced draws, each so many times over."""
        return take(self.thinned(draws), np.repeat(np.arange(draws), times))

    def new_units(self, theta: Theta, scores: NDArray, at: At, purpose: str, integrate: bool = False) -> Cohort:
        """A new unit for each row of the parameters, under a steady condition, which `purpose` needs."""
        conditions = Conditions.steady(self.frame, at, purpose, new_unit=True)
        view = self.bound.new_unit(theta, scores, conditions.groups)
        return Cohort.of(self.bound, view, scores, conditions.loads(view)[0], integrate)

    def laws(
        self,
        view: Evaluation,
        scores: NDArray,
        weights: NDArray,
        options: Options,
        rng: np.random.Generator | None = None,
    ) -> Components:
        """Of the view's units from their last readings, with a mixture for each row of `weights`.

        With `rng`, simulated units are independent of each other; otherwise they share fixed random numbers.
        """
        conditions = Conditions.of(self.frame, options.at, new_unit=False)
        return self._laws(view, scores, weights, conditions, options, view.last_time, Sampling(4, rng=rng))

    def _laws(
        self,
        view: Evaluation,
        scores: NDArray,
        weights: NDArray,
        conditions: Conditions,
        options: Options,
        origin: Value,
        sampling: Sampling,
    ) -> Components:
        bound, time_unit, loads = self.bound, self.frame.time_unit, conditions.loads(view)
        simulated, begins = self.simulates(options), (conditions.begins / time_unit).tolist()
        cohort = Cohort.of(bound, view, scores, loads[-1], integrate=not simulated and options.method != "volterra")
        if simulated:
            sampled, weights = simulated_law(cohort, Schedule(origin, begins, loads), weights, sampling)
            return Components(sampled, 0.0, time_unit, weights)
        warp, time = None, np.broadcast_to(cohort.time, cohort.shape)
        if len(loads) > 1:
            times, gap = [np.maximum(origin + begin, time) for begin in begins], cohort.threshold - cohort.level
            load, warp = bound.model.as_one_load(view.theta, bound.clock, cohort.state, gap, loads, times)
            cohort = replace(cohort, load=load)
        law = first_passage(cohort.process(), cohort.threshold, (time, cohort.level), options.method, options.tol, "up")
        return Components(law, origin, time_unit, weights, warp)
