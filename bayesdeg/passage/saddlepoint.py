"""First passage of a rising process by a saddlepoint approximation."""

import numpy as np
from scipy.special import ndtr

from bayesdeg.passage.cumulants import Excess, GammaExcess, InverseGaussianExcess
from bayesdeg.passage.laplace import contour_step, invert, probe_ages
from bayesdeg.passage.laws.clock_law import ClockLaw
from bayesdeg.passage.laws.from_cdf import density_from_tails
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.solvers import APPROXIMATE, solver
from bayesdeg.processes import GammaProcess, InverseGaussianProcess, Process
from bayesdeg.processes.broadcasting import Array


class SaddlepointLaw(ClockLaw):
    """Barndorff-Nielsen's form of the Lugannani-Rice formula, which is of the same order and stays in [0, 1]:

        cdf = Phi(-w - log(v / w) / w),    w = sign(s) sqrt(-2 K(s)),    v = s sqrt(K''(s)),    K'(s) = 0.

    It is poor when one jump can cross the distance. `error` is measured against Laplace inversion.
    """

    def __init__(self, problem: Problem[Process], excess: Excess) -> None:
        self._excess = excess
        super().__init__(problem, problem.process.time_scale)
        ages = probe_ages(excess, self.shape)
        with np.errstate(all="ignore"):
            difference = self._tail(ages / excess.pace, False) - invert(excess, ages, contour_step(1e-6))[0]
        # The largest error may lie between the probes.
        self.error = np.where(self._failed, 0.0, 1.5 * np.abs(difference)).max(axis=-1)

    def _tail(self, clock: Array, survival: bool) -> Array:
        age = np.clip(self._excess.pace * clock, 1e-200, 1e30 * (1 + self._excess.distance))
        root, correction = self._excess.signed_root(age)
        return ndtr(root + correction if survival else -root - correction)

    def _density(self, clock: Array) -> Array:
        return density_from_tails(self._tail, clock, self._excess.relative_width)

    def _typical_clock(self) -> Array:
        return self._excess.typical_age() / self._excess.pace


@solver("saddlepoint", GammaProcess, error_floor=APPROXIMATE)
def solve_gamma(problem: Problem[GammaProcess]) -> SaddlepointLaw:
    return SaddlepointLaw(problem, GammaExcess.of(problem))


@solver("saddlepoint", InverseGaussianProcess, error_floor=APPROXIMATE)
def solve_inverse_gaussian(problem: Problem[InverseGaussianProcess]) -> SaddlepointLaw:
    return SaddlepointLaw(problem, InverseGaussianExcess.of(problem))
