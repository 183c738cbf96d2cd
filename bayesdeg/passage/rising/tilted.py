"""A saddlepoint approximation for a transform that exists on one side only."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayesdeg.passage.problem import Problem
from bayesdeg.passage.rising.euler import EulerLaw
from bayesdeg.passage.rising.law import TransformLaw, both_tails
from bayesdeg.passage.solvers import APPROXIMATE, solver
from bayesdeg.processes import GammaConvolution, TransformProcess
from bayesdeg.processes.broadcasting import Array, Values


@solver("saddlepoint", GammaConvolution, error_floor=APPROXIMATE)
@solver("saddlepoint", TransformProcess, error_floor=APPROXIMATE)
class TiltedLaw(TransformLaw):
    """A heavy tail leaves Lugannani and Rice without a saddlepoint for early failures. But for any tilt w > 0,

        P(Z < 1) = exp(w) E exp(-w Z) * E_w[exp(Y - w); Y < w],    Y = w Z,

    and the tilted law has all moments. At Qin's saddlepoint the last factor is computed exactly for the
    shifted gamma and the shifted inverse Gaussian law that share three cumulants with Y. Their ratios
    k4 k2 / k3**2 are 3/2 and 5/3, and the line through the two results is read at the ratio that Y has.
    The method is exact for gamma and inverse Gaussian processes. `error` is measured against inversion.
    """

    def __init__(self, problem: Problem[Any]) -> None:
        super().__init__(problem)
        self.measure_against(EulerLaw(replace(problem, tol=1e-5)), self.probes())

    def _tails(self, clock: Array, rows: Values) -> Array:
        tilt, (log, mean, variance, third, fourth) = self.saddle(clock, rows, 1e-7)
        variance = np.maximum(variance, 1e-30)
        # The shifted laws need a skewness above 0; at the floor they are normal for all purposes.
        scale = np.maximum(third / variance, 1e-4 * np.sqrt(variance))
        excess = tilt - mean
        gamma, inverse_gaussian = (
            _gamma_factor(excess, variance, scale),
            _inverse_gaussian_factor(excess, variance, scale),
        )
        share = np.clip(np.nan_to_num(6 * fourth / (variance * scale**2) - 9), -30, 30)
        survival = np.exp(log + tilt) * (gamma + share * (inverse_gaussian - gamma))
        return both_tails(np.where(log + tilt < -700, 0.0, survival))


def _gamma_factor(excess: Array, variance: Array, scale: Array) -> Array:
    """E[exp(Y - y); Y < y] for y = mean + excess, where Y has k3 = scale * variance."""
    rate = 2 / scale
    shape = variance * rate**2
    y = variance * rate + excess
    x = (rate - 1) * y
    factor = np.exp(-shape * np.log1p(-1 / rate) - y) * special.gammainc(shape, x)
    low = ~(x > 0.5 * shape)
    k, y, rate = shape[low], y[low], rate[low]
    front = np.exp(k * np.log(rate * y) - rate * y - special.gammaln(k + 1))
    factor[low] = front * special.hyp1f1(1, k + 1, x[low])
    return factor


def _inverse_gaussian_factor(excess: Array, variance: Array, scale: Array) -> Array:
    """The same. Untilting gives an inverse Gaussian law again, with an imaginary mean if its tail is heavy."""
    mean = 3 * variance / scale
    y = mean + excess
    root = np.sqrt(mean**3 / variance / (2 * y))
    untilt = np.sqrt(1 - 2 * scale / 3 + 0j)
    score, lag = root * excess / mean, root * y / mean * (2 * scale / 3) / (1 + untilt)
    # erfcx overflows for a negative argument, which is therefore reflected.
    late = (lag - score).real < 0
    direct = np.where(late, -1, 1) * special.erfcx(np.where(late, score - lag, lag - score))
    pair = np.exp(-(score**2)) * (direct + special.erfcx(root * (1 + y / mean * untilt)))
    return (0.5 * pair + np.where(late, np.exp(lag * (lag - 2 * score)), 0)).real
