"""Adaptive quadrature over a unit's rate, for effects without a conjugate form."""

import numpy as np

from bayesdeg.models.arrays import Ops, Value

_REACH, _BEND = 5.5, 2.5


def lognormal(ops: Ops, mean: Value, relative_spread: Value) -> tuple[Value, Value]:
    """Mean and variance of the logarithm of a lognormal variable."""
    variance = ops.xp.log1p(relative_spread**2) + 1e-10
    return ops.xp.log(mean) - variance / 2, variance


def log_normal_density(ops: Ops, x: Value, mean: Value, variance: Value) -> Value:
    return -0.5 * (ops.xp.log(2 * np.pi * variance) + (x - mean) ** 2 / variance)


def rate_nodes(ops: Ops, prior: tuple[Value, Value], precision: Value, score: Value, count: int) -> tuple[Value, Value]:
    """Nodes in the log rate around each unit's posterior mode, and the logs of their widths.

    `prior` is the mean and variance of the log rate, and the likelihood is near
    exp(score * rate - precision * rate**2 / 2); both need be rough only. The rule is the trapezoid
    rule after a sinh stretch. Moving the nodes changes the integral so little that no gradient need
    flow through them.
    """
    xp = ops.xp
    centre, variance, precision, score = map(ops.constant, (*prior, precision, score))
    median = xp.exp(centre)
    weight = 1 / (variance * median**2)
    mode = xp.log(xp.maximum((score + weight * median) / (precision + weight), 0.02 * median))
    for _ in range(3):  # Gauss-Newton
        rate = xp.exp(mode)
        curvature = precision * rate**2 + 1 / variance
        gradient = rate * (score - precision * rate) + (centre - mode) / variance
        mode = mode + xp.clip(gradient / curvature, -1.0, 1.0)
    width = 1 / xp.sqrt(curvature)
    step = 2 * _REACH / (count - 1)
    grid = np.linspace(-_REACH, _REACH, count) / _BEND
    return mode + width * ops.nodes(_BEND * np.sinh(grid)), xp.log(width) + ops.nodes(np.log(step * np.cosh(grid)))
