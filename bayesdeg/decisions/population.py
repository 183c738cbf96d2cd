"""New units of a process or of a fit, in one form that the maintenance policies can simulate."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.decisions.arguments import check_fit, known_process, number, whole
from bayesdeg.decisions.effects import draw_effects
from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.models.bound import take
from bayesdeg.passage import first_passage
from bayesdeg.processes import Diffusion, GammaProcess, InverseGaussianProcess, Process
from bayesdeg.processes.parameters import Values
from bayesdeg.prognosis import Fit
from bayesdeg.prognosis.conditions import At, Conditions
from bayesdeg.prognosis.predictor import Predictor
from bayesdeg.prognosis.units import draw_units, lattice

RETIREMENT = 10
"""Where some units last almost for ever, those still running after this many median lives are replaced."""


@dataclass(frozen=True)
class Units:
    """Units with their effects drawn, on their process's own scales. Arrays have one entry a unit.

    An age in the user's units is the time ``max(age / time_unit - onset, time)`` of the process, and
    `reading` turns the levels (units x points) of the units at some positions into the user's readings.
    """

    process: Process
    level: NDArray
    threshold: NDArray
    sign: int
    reading: Callable[[NDArray, NDArray], NDArray]
    time: Values = 0.0
    onset: Values = 0.0
    time_unit: float = 1.0
    noise: Values = 0.0


@dataclass(frozen=True)
class Population:
    """What is maintained.

    Attributes:
        draws, cycles: How many parameter draws are simulated, and how many units for each. The draws of
            a process are replicates.
    """

    source: Any
    given_threshold: float | None
    at: At
    draws: int
    cycles: int

    @classmethod
    def of(cls, source: Any, threshold: Any, at: At, cycles: int | None) -> Population:
        total = None if cycles is None else whole("cycles", cycles, 4096)
        if isinstance(source, Fit):
            check_fit(source, threshold, "A maintenance policy")
            total = total or 2**17
            draws = int(np.clip(total // 1024, 32, 256))
            return cls(source, source.threshold, at, draws, total // draws // 2 * 2)
        threshold = known_process(source, threshold, at)
        if not isinstance(source, Diffusion | GammaProcess | InverseGaussianProcess):
            raise UnsupportedError(
                f"A maintenance policy needs a unit's path at every time, which {type(source).__name__} does not "
                "give. Use a Wiener, OU, gamma or inverse Gaussian process, or a fit of one."
            )
        if threshold == source.resolve_start(None)[1]:
            raise ModelError(f"The threshold {threshold:g} is the level of a new unit. Give the failure level.")
        if source.rises_only and threshold < 0:
            raise ModelError(
                f"The threshold is {threshold:g}, but {type(source).__name__} rises from 0. For a falling measure, "
                "give the loss at which a unit fails."
            )
        return cls(source, threshold, at, 32, (total or 2**15) // 64 * 2)

    @property
    def is_fit(self) -> bool:
        return isinstance(self.source, Fit)

    def plug_in(self) -> Population:
        return replace(self, source=self.source.plug_in(), draws=max(self.draws // 4, 16))

    def units(self, rng: np.random.Generator, cycles: int | None = None) -> Iterator[Units]:
        """Draw after draw. The two halves of a draw's units are independent, and each is stratified."""
        half = (cycles or self.cycles) // 2
        if not self.is_fit:
            process, level = draw_effects(self.source, stratified(rng, (2 * self.draws, half)).ravel())
            threshold = np.full(level.shape, self.given_threshold)
            sign = 1 if threshold[0] > self.source.resolve_start(None)[1] else -1
            yield Units(process, level, threshold, sign, lambda levels, _: levels)
            return
        for predictor, count in self.source.shares(self.draws):
            scores = stratified(rng, (len(lattice(1)[0]), 2 * count, half))
            yield _fitted_units(predictor, count, scores.reshape(len(scores), -1, 1), self.at)

    @cached_property
    def start(self) -> float:
        """The reading of a typical new unit."""
        if not self.is_fit:
            return float(self.source.resolve_start(None)[1])
        stated = self.source.bound.frame.start.level
        return float(np.median(self._pilot_readings("level"))) if stated is None else stated

    @cached_property
    def end(self) -> float:
        """The threshold; where it varies between units, one that few units outlast."""
        if not self.is_fit:
            return float(self.given_threshold or 0.0)
        thresholds = self._pilot_readings("threshold")
        if self.given_threshold is not None and np.allclose(thresholds, self.given_threshold, rtol=1e-9, atol=1e-12):
            return self.given_threshold
        return float(np.quantile(thresholds, 0.95 if self.source.direction == "up" else 0.05))

    def progress(self, reading: Values) -> Values:
        """0 for a new unit and 1 at the threshold."""
        return (reading - self.start) / (self.end - self.start)

    def reading(self, progress: Values) -> Values:
        return (1 - progress) * self.start + progress * self.end

    @cached_property
    def life(self) -> float:
        """The median life, to about 1 %."""
        ages = self._typical_life * 2.0 ** np.arange(-20, 21)
        for _ in range(3):
            past = self._survival(ages) <= 0.5
            if past[0] or not past.any():
                cause = "have failed at the start" if past[0] else "never fail"
                raise ModelError(
                    f"Most units {cause}, so there is no life to plan for. Check the threshold and its direction."
                )
            ages = np.geomspace(0.999 * ages[~past][-1], 1.001 * ages[past][0], 9)
        return float(ages[4])

    def retirement(self, max_age: float | None) -> float:
        """The age at which a unit is replaced in any case.

        Without one, a single unit that never fails would make the long-run cost rate zero.
        """
        if max_age is not None:
            if not 0.05 <= number("max_age", max_age, "positive") / self.life <= 200:
                raise ModelError(
                    f"max_age is {max_age:g}, but the median life is {self.life:.4g}. Give an age between a "
                    "twentieth of it and 200 times it."
                )
            return float(max_age)
        ages = self.life * np.geomspace(RETIREMENT, 200, 12)
        return float(ages[np.argmax(self._survival(ages) < 1e-4)])

    @cached_property
    def _pilot(self) -> list[Units]:
        return list(self.units(np.random.default_rng(0), max(1024 // self.draws, 2)))

    def _pilot_readings(self, name: str) -> NDArray:
        return np.concatenate([u.reading(getattr(u, name)[:, None], np.arange(len(u.level))) for u in self._pilot])

    @cached_property
    def _laws(self) -> list[tuple[Units, Any]]:
        if not self.is_fit:
            return [(self._pilot[0], first_passage(self.source, [self.given_threshold], tol=1e-4))]
        return [(u, first_passage(u.process, u.threshold, (u.time, u.level), "auto", 1e-3, "up")) for u in self._pilot]

    @property
    def _typical_life(self) -> float:
        return float(np.median(np.concatenate([units.time_unit * law.typical_life() for units, law in self._laws])))

    def _survival(self, ages: NDArray) -> NDArray:
        parts = [law.sf_at(ages / u.time_unit - np.reshape(u.onset, (-1, 1))) for u, law in self._laws]
        return np.concatenate(parts).mean(axis=0)


def stratified(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
    """Normal scores, with one in each equally likely slice along the last axis."""
    slices = rng.permuted(np.broadcast_to(np.arange(shape[-1]), shape), axis=-1)
    return special.ndtri((slices + rng.uniform(1e-9, 1 - 1e-9, shape)) / shape[-1])


def steady_conditions(predictor: Predictor, at: At) -> Conditions:
    conditions = Conditions.of(predictor.bound.frame, at, new_unit=True)
    if len(conditions.begins) > 1:
        raise UnsupportedError("A policy or plan holds for one steady condition, but at= has steps. Give one value.")
    return conditions


def _fitted_units(predictor: Predictor, draws: int, scores: NDArray, at: At) -> Units:
    count, frame = scores.shape[1], predictor.bound.frame
    theta = take(predictor.thinned(draws), np.repeat(np.arange(draws), count // draws))
    conditions = steady_conditions(predictor, at)
    view = predictor.new_unit(theta, scores, conditions)
    load = replace(view.stretch(0.0, 1.0, conditions.design(0, view.panel.last_design), view.panel.group), clock=1.0)
    with np.errstate(under="ignore", over="ignore"):
        unit = replace(draw_units(view, scores, load=load), rate_spread=0.0)
    bend = {name: theta[name] for name in theta.keys() & {"power"}}

    def flat(values: Values) -> NDArray:
        return np.broadcast_to(values, (count, 1))[:, 0]

    def reading(levels: NDArray, positions: NDArray) -> NDArray:
        position = frame.scale.position_at(take(bend, positions), levels)
        if frame.scale.transform != "none":
            # A transformed path can run away in finite time, which would make the mean level infinite.
            start, end = view.panel.start_position, theta.get("threshold", view.panel.threshold_position)
            span = np.abs(flat(end - start))[positions, None]
            position = np.clip(position, start - 3 * span, start + 2 * span)
        return frame.scale.reading(np, position)

    process = view.model.process(view.theta, unit, view.clock, load).map_parameters(flat)
    times = flat(unit.time), flat(view.onset), frame.time_unit
    noise = flat(theta.get("noise", 0.0) * unit.volatility)
    return Units(process, flat(unit.level), flat(unit.threshold), 1, reading, *times, noise)
