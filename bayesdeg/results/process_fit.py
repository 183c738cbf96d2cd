"""What the fits without a likelihood of the readings share: a process fed straight to a solver."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.errors import UnsupportedError
from bayesdeg.inference import Settings, stacks
from bayesdeg.models import BoundModel, GammaModel
from bayesdeg.models.frame import Frame
from bayesdeg.passage import first_passage
from bayesdeg.prognosis.conditions import At, Conditions
from bayesdeg.prognosis.forecaster import Forecaster, Options
from bayesdeg.prognosis.mixture import Components
from bayesdeg.results.fit import Fit


@dataclass(frozen=True)
class Framed:
    """A model without a likelihood of the readings, and the frame of its fleet."""

    model: Any
    frame: Frame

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


@dataclass(frozen=True, eq=False, repr=False)
class ProcessFit(Fit):
    """A fit with RUL, lifetime and paths, but nothing that needs a likelihood of the summed readings."""

    bound: Any

    @classmethod
    def estimate(
        cls, fleet: Fleet, model: Any, threshold: float, direction: str | None, method: str, settings: Settings
    ) -> Fit:
        """Fit the model."""
        raise NotImplementedError

    @property
    def has_likelihood(self) -> bool:
        return False

    @property
    def predictor(self) -> Any:
        raise UnsupportedError(f"This needs a model with a likelihood, and the {self.model.title} model has none.")

    @property
    def pymc_model(self) -> Any:
        return self.predictor

    def unit_effects(self, level: float = 0.9) -> Any:
        raise UnsupportedError(f"The {self.model.title} model has no table of unit effects. Use the gamma model.")

    def to_inference_data(self, units: bool | None = None) -> Any:
        from bayesdeg.results.export import posterior_dataset

        return stacks.container({"posterior": posterior_dataset(self.bound.frame, self.draws)})

    def future_quantiles(self, fleet: Fleet, ages: NDArray, shares: list[float], at: At) -> NDArray:
        paths = (
            self._paths(fleet.take([k]), age, 2000, at, np.random.default_rng(0)) for k, age in enumerate(ages[:, None])
        )
        return np.column_stack([np.quantile(part, shares) for part in paths])

    def _paths(self, history: Fleet | None, ages: NDArray, draws: int, at: At, rng: np.random.Generator) -> NDArray:
        Conditions.of(self.bound.frame, at, new_unit=False)
        return self.forecaster.paths(history, ages, draws, rng)  # type: ignore[attr-defined]
