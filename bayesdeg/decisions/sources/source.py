"""What decisions ask of a fit or a process, and how a process with known parameters answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet, as_fleet
from bayesdeg.data.outcomes import Outcomes
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.decisions.arguments import known_process
from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.models.drawing.cohort import bridge_peak
from bayesdeg.passage import Law, first_passage
from bayesdeg.processes import Diffusion, GammaProcess, InverseGaussianProcess, OUProcess, Process
from bayesdeg.prognosis import RUL
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.mixture import Mixture
from bayesdeg.prognosis.moments import AsOf, Survived, When, time_ahead, time_survived
from bayesdeg.results.predictors.known import KnownProcess, draw_effects, law_after, units_differ

_MOST_PARTS = 32  # of a step. Beyond that, failures are counted a little too early.


class Stage(NamedTuple):
    """Units x points of a path, in the user's units.

    Attributes:
        reading: What an inspection shows, or under monitoring the true level.
        peak: Under monitoring, the farthest true level since the point before.
        crossed: Whether the threshold was reached since the point before.
    """

    reading: NDArray
    peak: NDArray
    crossed: NDArray


class Units(ABC):
    """New units with their effects drawn, which can be followed through life."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def follow(self, ages: NDArray, monitored: bool, rng: np.random.Generator) -> tuple[Self, Stage]:
        """The units at the last of these ages, and their way there."""

    @abstractmethod
    def keep(self, kept: NDArray) -> Self:
        """The units at these positions."""


class Outlook(NamedTuple):
    """How each unit of `fleet` stands. Times count from when it was last known to be running.

    Attributes:
        age, value: Its last reading.
        chance: That of failing within the horizon.
        wait: The longest wait that keeps to the risk.
        median: Its median remaining life, which decides between waits of zero or inf. With any other wait it is 0.
    """

    fleet: Fleet
    age: NDArray
    outcomes: Outcomes
    chance: NDArray
    wait: NDArray
    median: NDArray
    value: NDArray
    flag: NDArray


class Source(ABC):
    """Lives and paths, in the user's units, under one condition of use."""

    @property
    @abstractmethod
    def is_uncertain(self) -> bool:
        """Whether its parameters are draws, so that a result has a credible interval."""

    # Units in service.

    @abstractmethod
    def fleet(self, given: Any) -> Fleet:
        """The given units, or the source's own."""

    @abstractmethod
    def rul(self, fleet: Fleet, survived: Survived | AsOf) -> RUL: ...

    def outlook(self, fleet: Fleet, survived: Survived | AsOf, horizon: When, risk: float) -> Outlook:
        rul = self.rul(fleet, survived)
        since = self.time_survived(rul.fleet, survived)
        until = since + time_ahead(rul.fleet, horizon, rul.time + since)

        def of_piece(lives: Mixture, units: NDArray) -> NDArray:
            if not rul.outcomes.running[units].any():
                return np.full((len(units), 3), np.nan)
            wait = lives.ppf_at([risk])[:, 0] - since[units]
            median, is_tied = np.zeros(len(units)), (wait <= 0) | np.isinf(wait)
            if is_tied.any():
                median[is_tied] = (lives.ppf_at([0.5])[:, 0] - since[units])[is_tied]
            return np.column_stack([lives.cdf_at(until[units, None])[:, 0], wait, median])

        chance, wait, median = rul.by_piece(of_piece).T
        return Outlook(rul.fleet, rul.time, rul.outcomes, chance, wait, median, rul.value, rul.flags)

    def chances(
        self, fleet: Fleet, survived: Survived | AsOf, horizon: When, draws: int | None, rng: np.random.Generator
    ) -> NDArray | None:
        """Draws x running units: chances of failing that are independent within a draw. None if there is no draw.

        A chance is NaN where the draw's states of that unit could not have lasted as long as it is known to have.
        """
        return None

    @property
    def outset(self) -> float:
        """The age of a unit without readings."""
        return 0.0

    def time_survived(self, fleet: Fleet, survived: Survived | AsOf) -> NDArray:
        """How long past its last reading each unit is known to have run."""
        return np.nan_to_num(time_survived(fleet, survived, self.outset))

    # New units.

    @abstractmethod
    def check_paths(self) -> None:
        """Refuse a maintenance policy if the source cannot give a unit's path at every time."""

    @abstractmethod
    def units(self, draws: int, half: int, rng: np.random.Generator) -> Iterator[Units]:
        """Draw after draw. Each has two independent halves of so many units, and each half is stratified."""

    @property
    @abstractmethod
    def span(self) -> tuple[float, float]:
        """The reading of a typical new unit, and the threshold; where that varies, one that few units outlast."""

    @property
    @abstractmethod
    def lifetime(self) -> Law: ...

    @abstractmethod
    def life_after(self, ages: NDArray, readings: NDArray) -> tuple[Law, NDArray]:
        """For units with one such reading each: their laws, and the time on those laws from which life counts."""

    @property
    @abstractmethod
    def can_improve(self) -> bool:
        """Whether any reading better than new is possible."""

    def plug_in(self) -> Source:
        """The source as if its parameters were known."""
        return self

    @property
    def forgets_history(self) -> bool:
        """Whether a unit's earlier readings add nothing to what its age and latest reading say."""
        return True

    @property
    def is_noisy(self) -> bool:
        return False

    @property
    def common_process(self) -> Process | None:
        """The process that all units follow, if they are alike and it is known."""
        return None


def process_paths(
    process: Process, grid: NDArray, level: NDArray, sign: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """Exact levels at the grid's later points, and the farthest level on the way to each.

    A Brownian bridge follows a reverting process for about one memory, 1 / reversion, so a longer step is divided.
    """
    memories = np.median(process.reversion) * np.diff(grid).max() if isinstance(process, OUProcess) else 0.0
    if memories <= 1:
        return _bridged_paths(process, grid, level, sign, rng)
    levels, peaks = np.empty((2, len(level), grid.shape[-1] - 1))
    for step in range(levels.shape[1]):
        finer = np.linspace(grid[..., step], grid[..., step + 1], min(int(memories), _MOST_PARTS) + 2, axis=-1)
        within, farthest = _bridged_paths(process, finer, level, sign, rng)
        level = levels[:, step] = within[:, -1]
        peaks[:, step] = sign * (sign * farthest).max(axis=1)
    return levels, peaks


def _bridged_paths(
    process: Process, grid: NDArray, level: NDArray, sign: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    levels = process.simulate_paired(grid, level, (), rng)
    if not isinstance(process, Diffusion):
        return levels, levels
    lapse, before = np.diff(grid), np.column_stack([level, levels[:, :-1]])
    variance = np.where(lapse > 0, process.variance_rate(grid[..., 1:] - lapse / 2) * lapse, 0.0)
    return levels, sign * bridge_peak(sign * before, sign * levels, variance, rng.random(levels.shape))


def stratified(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
    """Normal scores, with one in each equally likely slice along the last axis."""
    slices = rng.permuted(np.broadcast_to(np.arange(shape[-1]), shape), axis=-1)
    return special.ndtri((slices + rng.uniform(1e-9, 1 - 1e-9, shape)) / shape[-1])


@dataclass(frozen=True)
class ProcessUnits(Units):
    process: Process
    level: NDArray
    threshold: float
    sign: int
    age: float = 0.0

    def __len__(self) -> int:
        return len(self.level)

    def follow(self, ages: NDArray, monitored: bool, rng: np.random.Generator) -> tuple[ProcessUnits, Stage]:
        sign = self.sign
        levels, peaks = process_paths(self.process, np.append(self.age, ages), self.level, sign, rng)
        # Written so that a level that has overflowed to NaN counts as failed.
        stage = Stage(levels, peaks, ~(sign * (peaks - self.threshold) < 0))
        return replace(self, level=levels[:, -1], age=ages[-1]), stage

    def keep(self, kept: NDArray) -> ProcessUnits:
        process = self.process.map_parameters(lambda values: values[kept] if np.ndim(values) else values)
        return replace(self, process=process, level=self.level[kept])


@dataclass(frozen=True)
class ProcessSource(Source):
    process: Process
    threshold: float

    @classmethod
    def of(cls, process: Process, threshold: float | None, at: At) -> ProcessSource:
        return cls(process, known_process(process, threshold, at))

    @property
    def is_uncertain(self) -> bool:
        return False

    def fleet(self, given: Any) -> Fleet:
        if given is None:
            raise ModelError("A process has no units of its own. Give their readings with fleet=, or give a Fit.")
        return as_fleet(given)

    def rul(self, fleet: Fleet, survived: Survived | AsOf) -> RUL:
        return KnownProcess(self.process, self.threshold).rul(fleet, Preparation(), Options(), survived)

    def check_paths(self) -> None:
        name = type(self.process).__name__
        if not isinstance(self.process, Diffusion | GammaProcess | InverseGaussianProcess):
            raise UnsupportedError(
                f"A maintenance policy needs a unit's path at every time, which {name} does not give. Use a Wiener, "
                "OU, gamma or inverse Gaussian process, or a fit of one."
            )
        if self.threshold == self.span[0]:
            raise ModelError(f"The threshold {self.threshold:g} is the level of a new unit. Give the failure level.")
        if self.process.rises_only and self.threshold < 0:
            raise ModelError(
                f"The threshold is {self.threshold:g}, but {name} rises from 0. For a falling measure, give the loss "
                "at which a unit fails."
            )

    def units(self, draws: int, half: int, rng: np.random.Generator) -> Iterator[Units]:
        process, level = draw_effects(self.process, stratified(rng, (2 * draws, half)).ravel())
        yield ProcessUnits(process, level, self.threshold, 1 if self.threshold > self.span[0] else -1)

    @property
    def span(self) -> tuple[float, float]:
        return float(self.process.resolve_start(None)[1]), self.threshold

    @cached_property
    def lifetime(self) -> Law:
        return first_passage(self.process, self.threshold, tol=1e-4)

    def life_after(self, ages: NDArray, readings: NDArray) -> tuple[Law, NDArray]:
        return law_after(self.process, self.threshold, ages, readings), ages[:, None]

    @property
    def can_improve(self) -> bool:
        return not self.process.rises_only

    @property
    def common_process(self) -> Process | None:
        return None if units_differ(self.process) else self.process
