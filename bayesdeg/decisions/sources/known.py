"""A process with known parameters as a source of lives and paths."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet, as_fleet
from bayesdeg.data.outcomes import Outcomes
from bayesdeg.decisions.arguments import known_process
from bayesdeg.decisions.sources.source import Outlook, Source, Stage, Units, process_paths, stratified
from bayesdeg.decisions.sources.unit_effects import draw_effects, law_after, units_differ
from bayesdeg.errors import DataError, ModelError, UnsupportedError
from bayesdeg.passage import Law, first_passage
from bayesdeg.processes import Diffusion, GammaProcess, InverseGaussianProcess, Process
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.moments import AsOf, Survived, When, time_ahead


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

    def outcomes(self, fleet: Fleet) -> Outcomes:
        start, end = self.span
        crossed = np.isfinite(fleet.crossing_times(end, "up" if end > start else "down"))
        return Outcomes.of(fleet, fleet.failed | crossed)

    def outlook(self, fleet: Fleet, survived: Survived | AsOf, horizon: When, risk: float) -> Outlook:
        (start, end), age, since = self.span, fleet.last(fleet.time, 0.0), self.time_survived(fleet, survived)
        outcomes = self.outcomes(fleet)
        law, now = law_after(self.process, end, age, fleet.last(fleet.value, start)), (age + since)[:, None]
        alive = np.where(outcomes.running[:, None], law.sf_at(now), 1.0)
        if (unlikely := (alive < 1e-4)[:, 0] & (since > 0)).any():
            raise DataError(
                f'This process gives unit "{fleet.units[unlikely][0]}" almost no chance of running as long as stated. '
                "Take a new reading, or check the parameters."
            )
        chance = np.clip(1 - law.sf_at(now + time_ahead(fleet, horizon, age + since)[:, None]) / alive, 0, 1)
        wait = (law.ppf_at(1 - alive * (1 - risk)) - now)[:, 0]
        return Outlook(fleet, age, outcomes, chance[:, 0], wait, fleet.last(fleet.value))

    def chances(
        self, fleet: Fleet, survived: Survived | AsOf, horizon: When, draws: int | None, rng: np.random.Generator
    ) -> Iterator[NDArray]:
        outlook = self.outlook(fleet, survived, horizon, 0.5)
        yield outlook.chance[None, outlook.outcomes.running]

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
