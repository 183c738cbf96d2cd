"""Laplace inversion from the right half-plane alone, for heavy tails and for the user's transform."""

from typing import Any

import numpy as np
from scipy.special import comb

from bayesdeg.passage.problem import Problem
from bayesdeg.passage.rising.law import TransformLaw, both_tails
from bayesdeg.passage.solvers import solver
from bayesdeg.processes import GammaConvolution, TransformProcess
from bayesdeg.processes.broadcasting import Array, Values

_AVERAGED = 10
_BINOMIAL = comb(_AVERAGED, np.arange(_AVERAGED + 1)) / 2**_AVERAGED
_MOST_TERMS = 1000


@solver("laplace", GammaConvolution, preference=1)
@solver("laplace", TransformProcess, preference=1)
class EulerLaw(TransformLaw):
    """The trapezoid rule on the line Re s = c, with the step pi / D and Euler's summation of the series:

        P(Z < 1) = the sum over k >= 0 of Re[exp(s) E exp(-s Z) / s] / D,    s = c + i k pi / D,

    with the first term halved. It adds P(Z < 1 + 2 n D) exp(-2 n c D) for each whole n other than 0. The usual
    D = 1 needs terms in proportion to mean / sd. Here 1 - D is as high as the law's lower tail allows, so a
    sharp peak takes no more terms than a broad one. Terms are added until the sum settles.

    The cdf's error is absolute, so a probability well below `tol` is right only in being small.
    """

    def __init__(self, problem: Problem[Any]) -> None:
        # Aliasing falls with exp(-damping), and rounding grows with exp(damping / 2).
        self._aim = float(np.clip(0.01 * problem.tol, 1e-11, 1e-7))
        self._damping = min(-np.log(self._aim), 23.0)
        super().__init__(problem)
        unsettled = self._on_rows(self._invert, self.probes())[1]
        self.error = np.where(self._failed, 0.0, 3 * unsettled + 2 * np.exp(-self._damping)).max(axis=-1)

    def _tails(self, clock: Array, rows: Values) -> Array:
        return both_tails(self._invert(clock, rows)[0])

    def _invert(self, clock: Array, rows: Values) -> Array:
        """The survival function and the last change of its sum."""
        tilt, cumulants = self.saddle(clock, rows, 0.1)
        deviation = np.sqrt(np.maximum(cumulants[2], 0))
        reach = np.minimum((np.maximum(tilt - cumulants[1], 1) + 5 * deviation) / tilt, 1.0)
        abscissa = np.maximum(self._damping / (2 * reach), tilt)
        result = np.zeros((2, len(rows)))
        active = np.flatnonzero(~(cumulants[0] + tilt < -700))
        sums, done, count = np.zeros((len(active), 1)), 0, _AVERAGED + 12
        while active.size and done < _MOST_TERMS:
            index = np.arange(done, done + count)
            s = abscissa[active, None] + 1j * np.pi * index / reach[active, None]
            terms = (np.exp(s + self.transform.log(s, clock[active], rows[active])) / s).real / reach[active, None]
            sums = np.hstack([sums, sums[:, -1:] + np.cumsum(terms * np.where(index, 1, 0.5), axis=1)])
            sums = sums[:, -_AVERAGED - 3 :]
            estimates = np.lib.stride_tricks.sliding_window_view(sums, _AVERAGED + 1, axis=1) @ _BINOMIAL
            result[:, active] = estimates[:, -1], np.ptp(estimates, axis=1)
            unsettled = result[1, active] > self._aim
            active, sums, done, count = active[unsettled], sums[unsettled], done + count, max(done // 2, 8)
        # This takes out the aliases exactly where survival is certain.
        result[0] *= -np.expm1(-2 * abscissa * reach)
        return result
