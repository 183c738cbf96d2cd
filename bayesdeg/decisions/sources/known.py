"""A process with known parameters as a source of lives and paths.

Its unit effects are drawn, or learned from a reading.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, singledispatch
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet, as_fleet
from bayesdeg.data.outcomes import Outcomes
from bayesdeg.decisions.arguments import known_process
from bayesdeg.decisions.sources.source import Outlook, Source, Stage, Units, process_paths, stratified
from bayesdeg.errors import DataError, ModelError, UnsupportedError
from bayesdeg.passage import Law, first_passage
from bayesdeg.processes import Diffusion, GammaConvolution, GammaProcess, InverseGaussianProcess, Process, WienerProcess
from bayesdeg.processes.broadcasting import Values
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


def units_differ(process: Process) -> bool:
    return any(np.any(getattr(process, f"{name}_spread", 0.0) > 0) for name in ("drift", "rate", "start"))


def draw_effects(process: Process, score: NDArray) -> tuple[Process, NDArray]:
    """The process of the units at these normal scores, and their starting levels."""
    level = np.full(score.shape, process.resolve_start(None)[1])
    if not units_differ(process):
        return process, level
    if isinstance(process, WienerProcess):
        return replace(process, drift=process.drift + process.drift_spread * score, drift_spread=0.0), level
    if isinstance(process, GammaProcess):
        count = (process.rate / process.rate_spread) ** 2
        rate = process.rate / count * special.gammaincinv(count, special.ndtr(score))
        return replace(process, rate=np.maximum(rate, 1e-12 * process.rate), rate_spread=0.0), level
    return replace(process, start_spread=0.0), level + process.start_spread * score  # type: ignore[call-arg,attr-defined]


def law_after(process: Process, threshold: float, age: Values, level: Values) -> Law:
    """The age at failure of units read at these ages and levels.

    A normal drift and a gamma rate depend on a history only through its whole rise and its age.
    """
    start = process.resolve_start(None)[1]
    updated = _updated(process, process.time_scale(age), level - start)
    return first_passage(updated, threshold, (age, level), direction="up" if threshold > start else "down")


@singledispatch
def _updated(process: Process, clock: Values, rise: Values) -> Process:
    # A reading leaves no doubt about the level that the unit goes on from.
    return draw_effects(process, np.zeros(()))[0]


@_updated.register
def _(process: WienerProcess, clock: Values, rise: Values) -> Process:
    """With gain g = spread**2 / (sigma**2 + spread**2 clock), the drift moves by g (rise - drift clock)."""
    gain = process.drift_spread**2 / np.maximum(process.sigma**2 + process.drift_spread**2 * clock, 1e-300)
    spread = process.drift_spread * np.sqrt(np.maximum(1 - gain * clock, 0))
    return replace(process, drift=process.drift + gain * (rise - process.drift * clock), drift_spread=spread)


@_updated.register
def _(process: GammaProcess, clock: Values, rise: Values) -> Process:
    """A Gamma(k, d) rate becomes Gamma(k + shape clock, d + rise)."""
    if not units_differ(process):
        return process
    prior = (process.rate / process.rate_spread) ** 2
    count = prior + process.shape * clock
    rate = count / (prior / process.rate + np.maximum(rise, 0))
    return replace(process, rate=rate, rate_spread=rate / np.sqrt(count))


@_updated.register
def _(process: GammaConvolution, clock: Values, rise: Values) -> Process:
    raise UnsupportedError(
        "A GammaConvolution's rates cannot be learned from the sum of its sensors. Give a fit of the sensors."
    )
