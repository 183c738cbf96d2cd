"""The Birnbaum-Saunders approximation, which takes the rise for normal (Qin 2017, 3.2.3)."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bayesdeg.passage.exact import normal_pdf
from bayesdeg.passage.laws.clock_law import ClockLaw, distance_ahead
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.solvers import APPROXIMATE, choose, solver
from bayesdeg.processes import EmpiricalProcess, GammaProcess, InverseGaussianProcess, LinearTime
from bayesdeg.processes.broadcasting import Array, column


def _random_rate(process: GammaProcess) -> str | None:
    return "it needs independent increments, so rate_spread 0" if np.any(process.rate_spread > 0) else None


@solver("birnbaum-saunders", EmpiricalProcess, preference=-1, error_floor=APPROXIMATE)
@solver("birnbaum-saunders", GammaProcess, preference=-1, objection=_random_rate, error_floor=APPROXIMATE)
@solver("birnbaum-saunders", InverseGaussianProcess, preference=-1, error_floor=APPROXIMATE)
class BirnbaumSaundersLaw(ClockLaw):
    """cdf = Phi((m u - d) / sqrt(v u)), for a rise of mean m and variance v in a unit of the clock.

    `error` is measured against the best method.
    """

    def __init__(self, problem: Problem[Any]) -> None:
        process, distance = problem.process, distance_ahead(problem)
        linear = process if isinstance(process.time_scale, LinearTime) else replace(process, time_scale=LinearTime())
        rise = linear.transition(1.0)
        self._median = distance / column(rise.mean)
        self._shape = np.sqrt(column(rise.variance) * self._median) / distance
        super().__init__(problem, process.time_scale)
        best = choose(process, "auto").solve(replace(problem, tol=1e-5))
        half = self._shape * ndtri([0.003, 0.05, 0.25, 0.5, 0.75, 0.95]) / 2
        with np.errstate(all="ignore"):
            times = self._start + self._time_scale.duration(self._start, self._median * np.exp(2 * np.arcsinh(half)))
        # The largest error may lie between the probes.
        self.error = 1.2 * np.abs(self.cdf_at(times) - best.cdf_at(times)).max(axis=-1) + best.error

    def _score(self, clock: Array) -> Array:
        return 2 * np.sinh(0.5 * np.log(clock / self._median)) / self._shape

    def _tail(self, clock: Array, survival: bool) -> Array:
        return ndtr(-self._score(clock) if survival else self._score(clock))

    def _density(self, clock: Array) -> Array:
        score = self._score(clock)
        return normal_pdf(score) * np.hypot(score / 2, 1 / self._shape) / clock

    def _typical_clock(self) -> Array:
        return self._median
