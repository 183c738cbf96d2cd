"""Mean lives of the processes in test_every_method.py, from SciPy alone.

Each function takes the pace (1 or 1.2) and a unit's age and level, and gives its mean time left to level 5.
"""

from itertools import pairwise

import numpy as np
from scipy import integrate, interpolate, signal, special, stats

THRESHOLD = 5.0
INCREMENTS = np.random.default_rng(0).gamma(6, 0.05, 50)


def _integral(survival):
    edges = [0, 1, 5, 20, np.inf]
    return sum(integrate.quad(survival, a, b, epsabs=1e-10, epsrel=1e-10)[0] for a, b in pairwise(edges))


def _clock(age, life):
    return (age + life) ** 1.2 - age**1.2


def fixed_wiener(pace, age, level):
    """On its own clock the life is inverse Gaussian."""
    mean, shape = (THRESHOLD - level) / pace, ((THRESHOLD - level) / 0.5) ** 2
    return _integral(lambda life: stats.invgauss.sf(_clock(age, life), mean / shape, scale=shape))


def ou(pace, age, level, nodes=90):
    """The backward equation u_t + drift u_x + sigma**2 u_xx / 2 = -1, with u = 0 at the threshold.

    It is collocated at Chebyshev points between the threshold and a mirror at -5 that no path comes near.
    """
    x = THRESHOLD * np.cos(np.pi * np.arange(nodes + 1) / nodes)
    weights = np.r_[0.5, np.ones(nodes - 1), 0.5] * (-1.0) ** np.arange(nodes + 1)
    slope = weights / weights[:, None] / (x[:, None] - x + np.eye(nodes + 1))
    slope -= np.diag(slope.sum(axis=1))
    with_ends = np.vstack([np.zeros(nodes - 1), np.eye(nodes - 1), -slope[-1, 1:-1] / slope[-1, -1]])
    first, second = (slope @ with_ends)[1:-1], (slope @ slope @ with_ends)[1:-1]

    def generator(t, u=None):
        t = max(t, 0.0)
        drift = 1.2 * pace * t**0.2 - 0.2 * (x[1:-1] - pace * t**1.2)
        return -(drift[:, None] * first + 0.125 * second)

    span, options = (20.0, age), {"jac": generator, "rtol": 1e-9, "atol": 1e-10}
    u = integrate.solve_ivp(lambda t, u: generator(t) @ u - 1, span, np.zeros(nodes - 1), "BDF", **options).y[:, -1]
    return interpolate.barycentric_interpolate(x, with_ends @ u, level)


def linear(pace, age, level):
    return (THRESHOLD - level) / pace


def gamma(pace, age, level):
    """A gamma rise over a gamma rate, of shape 64 and mean 8, is beta prime."""
    return _integral(lambda life: stats.betaprime.cdf(THRESHOLD - level, 8 * pace * _clock(age, life), 64, scale=8))


def fixed_gamma(pace, age, level):
    return _integral(lambda life: special.gammainc(8 * pace * life, 8 * (THRESHOLD - level)))


def ig(pace, age, level):
    return _integral(lambda life: stats.invgauss.cdf(THRESHOLD - level, pace / (9 * life), scale=9 * life**2))


def convolution(pace, age, level):
    """The cdf of the first beta prime component, averaged over the quantiles of the second."""

    def survival(life):
        first, second = 9 * pace * life, 4 * pace * life

        def below(share):
            ratio = special.betaincinv(second, 1e7, share)
            rest = np.maximum(THRESHOLD - level - 1.2e6 * ratio / (1 - ratio), 0)
            return special.betainc(first, 30, rest / (rest + 1.6))

        top = stats.betaprime.cdf(THRESHOLD - level, second, 1e7, scale=1.2e6)
        return float(integrate.tanhsinh(below, 0, top, atol=1e-11, rtol=1e-11).integral) if top > 1e-14 else 0.0

    return _integral(survival)


def empirical(pace, age, level):
    """The survival function at whole steps, by convolution on a fine lattice, and the trapezoid rule between them."""
    step = np.bincount(np.round(INCREMENTS * 1e4).astype(int)) / len(INCREMENTS)
    below, steps = np.ones(1), 0.5
    while below.sum() > 1e-12:
        below = signal.fftconvolve(below, step)[: round((THRESHOLD - level) * 1e4)]
        steps += below.sum()
    return steps * 0.3 / pace


def transform(pace, age, level):
    return fixed_gamma(1.0, age, level)
