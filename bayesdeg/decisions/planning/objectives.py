"""What a test plan is judged by: a percentile's variance, for each of some parameter draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.decisions.arguments import check_fit, generator, known_process
from bayesdeg.decisions.planning.information import Variance, percentile_variance
from bayesdeg.decisions.planning.pilot import Pilot
from bayesdeg.decisions.planning.stress_levels import Allocation, Ranges, varied_terms
from bayesdeg.decisions.sources.fitted import FitSource
from bayesdeg.decisions.sources.known import units_differ
from bayesdeg.errors import UnsupportedError
from bayesdeg.processes import EmpiricalProcess
from bayesdeg.prognosis.conditions import At, Conditions
from bayesdeg.prognosis.predictor import Predictor, allocate_draws
from bayesdeg.results import Fit
from bayesdeg.results.abilities import Ability


@dataclass(frozen=True)
class Objective:
    """`life` is the percentile in each draw. `step` is the only spacing that an empirical process speaks of."""

    life: NDArray
    variance: Variance
    random_effects: bool
    simulated: bool = False
    step: float | None = None
    allocation: Allocation | None = None
    is_destructive: bool = False

    @property
    def fewest_readings(self) -> int:
        """Enough to tell a unit's rate from its scatter, and in a richer model from noise and curvature too."""
        return 2 if self.is_destructive else 4 if self.simulated else 1 + self.random_effects

    @classmethod
    def of(
        cls,
        source: Any,
        threshold: Any,
        share: float,
        at: At,
        draws: int | None,
        seed: int | None,
        stresses: Ranges | None = None,
    ) -> Objective:
        if stresses and not (isinstance(source, Fit) and source.has_likelihood):
            raise UnsupportedError(
                "A plan of stress levels needs a pilot fit with covariates and a likelihood, such as auto."
            )
        if not isinstance(source, Fit):
            return cls._stated(source, known_process(source, threshold, at, batch=True), share)
        frame: Any = source.bound.frame
        source._require(Ability.ONE_LIMIT, "A test plan")
        check_fit(source, threshold)
        if source._can(Ability.OBSERVED_STEPS):
            Conditions.of(frame, at, new_unit=True)
            whole = source.plug_in()._forecaster
            process = whole.process(source.fitted, np.zeros(1, int)).map_parameters(np.squeeze)
            return cls._stated(process, abs(frame.threshold - whole.begin[1]), share, whole.begin[0])
        source._require(Ability.LIKELIHOOD, "A test plan")
        Conditions.steady(frame, at, "A test plan", new_unit=True)
        if len(source.members) == 1 and not stresses and (process := _plain_process(source, draws or 200)) is not None:
            distance = frame.threshold - frame.start.level
            return cls._stated(process, abs(distance) if process.rises_only else distance, share, frame.start.time)
        varied = varied_terms(frame, stresses or {})
        base = int(generator(seed).integers(2**32))
        pilots = [
            Pilot(FitSource(source, at), predictor, count, share, base + member, varied)
            for member, (predictor, count) in enumerate(
                allocate_draws(_plannable(source), draws or (8 if varied else 16))
            )
        ]

        def variance(spacing: NDArray, readings: NDArray) -> NDArray:
            plans = zip(spacing, readings, strict=True)
            return np.column_stack([np.concatenate([pilot.variance(*plan) for pilot in pilots]) for plan in plans])

        random = source.is_destructive or any(member.model.units_differ for _, member in source.members)
        allocation = Allocation.of(pilots, varied, stresses) if stresses else None
        life = np.concatenate([pilot.life for pilot in pilots])
        return cls(
            life, allocation.variance if allocation else variance, random, True, None, allocation, source.is_destructive
        )

    @classmethod
    def _stated(cls, process: Any, distance: float, share: float, age: float = 0.0) -> Objective:
        life, variance = percentile_variance(process, distance, share)
        step = float(process.step) if isinstance(process, EmpiricalProcess) else None
        return cls(age + life, variance, units_differ(process), step=step)


def _plannable(fit: Fit) -> list[tuple[float, Predictor]]:
    """The members whose parameters a test alone could estimate."""
    members = [(weight, member.predictor) for weight, member in fit.members if not member.model.needs_priors]
    if not members:
        raise UnsupportedError(
            f"A test alone cannot estimate the curve of {fit.label}. Fit the pilot with another model."
        )
    return [(weight / sum(w for w, _ in members), predictor) for weight, predictor in members]


def _plain_process(fit: Fit, draws: int) -> Any:
    """The fit's draws as a batch of processes, if its model is no more than such a process."""
    # A fixed parameter takes no share of the information, which the closed forms do not allow for.
    if fit.bound.frame.start.kind != "known" or not all(p.is_free for p in fit.bound.parameters):
        return None
    values = fit.bound.user_values(fit.predictor.thinned(min(draws, fit.predictor.count)))
    return fit.model.plain_process({name: np.ravel(value) for name, value in values.items()})
