"""What the models without a likelihood of the readings share: a process fed straight to a solver."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.inference import Draws, Settings
from bayesdeg.models import BoundModel, GammaModel
from bayesdeg.models.frame import Frame
from bayesdeg.passage import first_passage
from bayesdeg.prognosis.conditions import Conditions
from bayesdeg.prognosis.forecaster import Forecaster, Options
from bayesdeg.prognosis.mixture import Components
from bayesdeg.results.abilities import Abilities


@dataclass(frozen=True)
class Framed:
    """A model without a likelihood of the readings, and the frame of its fleet."""

    model: Any
    frame: Frame

    threshold_varies = False

    @property
    def as_gamma(self) -> BoundModel:
        """For the checks and scales that any rising process needs."""
        return BoundModel(GammaModel(start=self.model.start), self.frame)


@dataclass(frozen=True)
class ProcessForecaster(Forecaster):
    """Processes are on the user's clock, and their level is the distance moved towards the threshold."""

    bound: Framed
    count: int

    @abstractmethod
    def process(self, fleet: Fleet, draws: NDArray) -> Any:
        """Batch shape (draws, units or 1): what each unit follows after its readings."""

    @abstractmethod
    def start(self, draws: NDArray) -> tuple[float, NDArray]:
        """The age and the level (draws x 1) at which a new unit begins."""

    def has_failed(self, fleet: Fleet) -> NDArray:
        return fleet.failed | np.isfinite(self.frame.crossing_times(fleet.since_last_repair()))

    def cost(self, fleet: Fleet, options: Options, closed: NDArray) -> NDArray:
        return len(self._draws(options, 64)) * (fleet.counts + 1000)

    def unit_laws(self, fleet: Fleet, options: Options, closed: bool) -> Components:
        Conditions.of(self.frame, options.at, new_unit=False)
        self.bound.as_gamma.panel(fleet, events=False)
        draws = self._draws(options, 64)
        age, level = self.start(draws)
        time, level = fleet.last(fleet.time, age), np.where(fleet.counts > 0, fleet.last(fleet.value), level)
        return self._laws(
            self.process(fleet, draws), time, level, time, np.full((1, len(draws)), 1 / len(draws)), options
        )

    def population_laws(self, options: Options) -> Components:
        Conditions.of(self.frame, options.at, new_unit=True)
        draws = self._draws(options, self.population_draws)
        process = self.process(Fleet.unread(["new"]), draws)
        return self._laws(process, *self.start(draws), 0.0, np.ones((len(draws), 1)), options)

    def paths(self, fleet: Fleet | None, ages: NDArray, count: int, rng: np.random.Generator) -> NDArray:
        draws = rng.integers(self.count, size=count)
        age, level = self.start(draws) if fleet is None else (fleet.time[-1], fleet.value[-1])
        process = self.process(fleet or Fleet.unread(["new"]), draws)
        return level + self.frame.scale.sign * self.rises(process, np.maximum(ages - age, 0), rng)

    def rises(self, process: Any, spans: NDArray, rng: np.random.Generator) -> NDArray:
        return process.simulate(spans, seed=rng)[:, 0]

    @property
    def population_draws(self) -> int:
        return 200

    @property
    def _threshold(self) -> float:
        assert self.frame.threshold is not None
        return self.frame.threshold

    def _draws(self, options: Options, usual: int) -> NDArray:
        wanted = min(options.draws or usual, self.count)
        return (2 * np.arange(wanted) + 1) * self.count // (2 * wanted)

    def _laws(
        self, process: Any, time: Any, level: NDArray, origin: Any, weights: NDArray, options: Options
    ) -> Components:
        distance = (self._threshold - level) * self.frame.scale.sign
        law = first_passage(process, distance, (time, 0.0), options.method, options.tol, "up")
        return Components(law, origin, 1.0, weights)


class Estimate(NamedTuple):
    """The first fields of a `Fit`."""

    bound: Any
    fleet: Fleet
    draws: Draws
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Approach:
    """How a model without a likelihood of the readings is fitted, how it predicts, and what its fit can do.

    Attributes:
        forecaster: Makes one from the `Framed` model, the fitted readings and the draws.
        estimate: Takes the fleet, model, threshold, direction, method and settings. None if the draws come from
            elsewhere.
    """

    forecaster: Callable[[Any, Fleet, Draws], Forecaster]
    abilities: Abilities
    estimate: Callable[[Fleet, Any, float, str | None, str, Settings], Estimate] | None = None
    takes_sensors: bool = False
    takes_records: bool = False
