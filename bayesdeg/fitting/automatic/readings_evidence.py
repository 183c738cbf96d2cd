"""Whether a fleet's readings come from one plain process, as told by the marginal likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from bayesdeg.data import Fleet
from bayesdeg.fitting.automatic.candidates import Candidate
from bayesdeg.fitting.automatic.trials import unit_weights
from bayesdeg.inference.optimise import Maximum
from bayesdeg.inference.smc import posterior_mode
from bayesdeg.models import BoundModel
from bayesdeg.models.arrays import Theta
from bayesdeg.models.panel import Panel
from bayesdeg.models.rounding import counts_quiet_steps, with_rounding_error
from bayesdeg.models.space import ParameterSpace

DISTINCT = 3.0  # in log evidence, which Kass and Raftery call strong
_MOST_CHANCE = 0.95  # no real fleet is quite one of these processes
_MOST_CHANCE_OF_A_BEND = 0.4  # until units fail, nothing shows that it goes on as a power law
_LEAST_CHANCE = 0.05  # for a process to be worth sampling


@dataclass(frozen=True)
class Peak:
    """A candidate at its posterior's mode.

    Attributes:
        log_evidence: NaN unless it takes the readings that are compared.
        is_rounded: So many readings repeat that its measurement error had to be fixed at that of rounding.
        has_quiet_steps: The readings come in bursts, and it has a chance for each step without any.
    """

    candidate: Candidate
    space: ParameterSpace
    mode: Maximum
    log_evidence: float
    has_quiet_steps: bool = False
    is_rounded: bool = False

    @classmethod
    def of(cls, candidate: Candidate, fleet: Fleet, is_compared: bool, near: Maximum | None = None) -> Peak:
        space = ParameterSpace.for_posterior(candidate.bound, fleet)
        mode = posterior_mode(space, near if near and len(near.point) == len(space.start()) else None)
        if rounded := with_rounding_error(candidate.bound, fleet, space.theta(mode.point[None])):
            return replace(cls.of(replace(candidate, bound=rounded), fleet, is_compared), is_rounded=True)
        evidence = log_evidence(space, mode, fleet) if is_compared else np.nan
        return cls(candidate, space, mode, evidence, counts_quiet_steps(candidate.bound, fleet))

    def evidence_after(self, early: Fleet, fleet: Fleet) -> float:
        """The log evidence of the fleet's other readings, given these `early` ones of each unit."""
        bound, theta = self.space.bound, self.space.theta(self.mode.point[None])
        return self.mode.log_integral - _of_given(bound, theta, bound.panel(early, events=False), fleet)

    def fit_to(self, fleet: Fleet) -> float:
        """The log-likelihood at this peak of some units' readings, given their first."""
        bound, theta = self.space.bound, self.space.theta(self.mode.point[None])
        return float(bound.log_likelihood(theta, bound.panel(fleet).unit_free()).sum()) - _of_first(bound, theta, fleet)


def best_of(peaks: list[Peak]) -> Peak | None:
    """The one with the most evidence, if any has some."""
    evidence = _evidence(peaks)
    return peaks[int(evidence.argmax())] if np.isfinite(evidence).any() else None


def comparable(peaks: list[Peak]) -> list[Peak]:
    """Those whose evidence can be compared."""
    return [peak for peak, evidence in zip(peaks, _evidence(peaks), strict=True) if np.isfinite(evidence)]


def _evidence(peaks: list[Peak]) -> NDArray:
    evidence = np.nan_to_num([peak.log_evidence for peak in peaks], nan=-np.inf, neginf=-np.inf)
    if any(peak.is_rounded for peak in peaks):
        # A diffusion without measurement error gains without bound from repeats, which it can never have made.
        evidence[[not peak.candidate.bound.can.explain_repeats for peak in peaks]] = -np.inf
    if any(peak.has_quiet_steps for peak in peaks):  # the others give such steps a density, which has no bound
        evidence[[not peak.has_quiet_steps for peak in peaks]] = -np.inf
    return evidence


def chances_alone(peaks: list[Peak], has_failures: bool) -> NDArray:
    """For each candidate, the chance that it is the process that made the readings. Only the best process has any."""
    evidence = _evidence(peaks)
    is_process, found = np.array([peak.candidate.is_process for peak in peaks]), np.zeros(len(peaks))
    if np.isfinite(evidence[is_process]).any() and not is_process.all():
        best = int(np.argmax(np.where(is_process, evidence, -np.inf)))
        is_tested = has_failures or peaks[best].candidate.bound.can.keep_pace
        most = _MOST_CHANCE if is_tested else _MOST_CHANCE_OF_A_BEND
        chance = most * expit(evidence[best] - evidence[~is_process].max())
        found[best] = chance if chance >= _LEAST_CHANCE else 0.0
    return found


def log_evidence(space: ParameterSpace, mode: Maximum, fleet: Fleet) -> float:
    """Laplace's approximation to the log evidence, given the first readings, which only some models explain."""
    return mode.log_integral - _of_first(space.bound, space.theta(mode.point[None]), fleet)


def _of_first(bound: BoundModel, theta: Theta, fleet: Fleet) -> float:
    """The log-likelihood of the units' first readings."""
    return _of_given(bound, theta, bound.first_readings(fleet), fleet)


def _of_given(bound: BoundModel, theta: Theta, given: Panel, fleet: Fleet) -> float:
    """The log-likelihood of some readings of each of the fleet's units."""
    return float(bound.log_likelihood(theta, given.unit_free())[0] @ unit_weights(fleet))
