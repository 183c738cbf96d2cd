"""What decisions ask of a fit or a process."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.data.outcomes import Outcomes
from bayesdeg.models.drawing.cohort import bridge_peak
from bayesdeg.passage import Law
from bayesdeg.processes import Diffusion, Process
from bayesdeg.prognosis.moments import AsOf, Survived, When, time_survived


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
        """Those at these positions."""


class Outlook(NamedTuple):
    """For each unit of `fleet`: its age when last read, and from when it was last seen running, its chance of
    failing within the horizon and the longest wait that keeps to the risk; its last reading, and its flag."""

    fleet: Fleet
    age: NDArray
    outcomes: Outcomes
    chance: NDArray
    wait: NDArray
    value: NDArray
    flag: NDArray | str = ""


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
    def outcomes(self, fleet: Fleet) -> Outcomes: ...

    @abstractmethod
    def outlook(self, fleet: Fleet, survived: Survived | AsOf, horizon: When, risk: float) -> Outlook: ...

    @abstractmethod
    def chances(
        self, fleet: Fleet, survived: Survived | AsOf, horizon: When, draws: int | None, rng: np.random.Generator
    ) -> Iterator[NDArray]:
        """Draws x running units, some draws at a time: chances of failing that are independent within a draw."""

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
    """Exact levels at the grid's later points, and the farthest level on the way to each."""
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
