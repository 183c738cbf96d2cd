"""The integral equation (Buonocore, Nobile and Ricciardi 1987, as used by Deng 2015, chapter 2).

Time t counts from the start, levels are in units of sigma, and failure is upward. The residual
Y = X - trend is an OU process with reversion k, and fails on the boundary S(t) = threshold - trend(t).
Let f(t | y, s) be the density of Y(t) at S(t) given Y(s) = y, a normal one with variance v whose mean
lies N below S(t). The first-passage density g solves

    g(t) = -K(t | y0, 0) + integral of K(t | S(s), s) g(s) ds over (0, t),
    K(t | y, s) = f(t | y, s) * (S'(t) + k S(t) - N / v),

whose kernel vanishes like sqrt(t - s). It also solves Fortet's equation, which serves as a check:

    f(t | y0, 0) = integral of f(t | S(s), s) g(s) ds over (0, t).

This file holds all that the solver knows about the process and the boundary.
"""

import math
from typing import Any, NamedTuple

from bayesdeg.passage.elementary import exp_and_expm1, inlined, internal, log, log1p, sqrt
from bayesdeg.passage.volterra.panels import NODES, ORDER
from bayesdeg.passage.volterra.trend_table import gain, piece_at, rise_and_slope
from bayesdeg.processes.broadcasting import Array

_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


class Equation(NamedTuple):
    """One member of a batch.

    The trend rises by scale * ((age + t)**exponent - age**exponent), in which `base` is
    scale * age**exponent; or, if the exponent is 1, by scale * expm1(growth * t) / growth. If there
    are `curves`, it is the one numbered `member`, from time `age` on.
    """

    distance: float
    residual: float
    reversion: float
    spread: float
    scale: float
    exponent: float
    age: float
    growth: float
    base: float
    curves: Any
    member: int


class Moment(NamedTuple):
    """The terms that depend on t alone.

    Attributes:
        rise, slope: Of the trend since the start.
        boundary, escape: S, and the speed S' + k S at which it leaves a path that is on it.
        variance, noise_variance: Of Y(t), and the part of that which is not due to the start.
        score, score_slope: The standard deviations from the mean path to S, and its derivative by log t.
        decay, decay_minus_one: exp(-k t) and expm1(-k t).
    """

    time: float
    rise: float
    slope: float
    boundary: float
    escape: float
    variance: float
    noise_variance: float
    score: float
    score_slope: float
    decay: float
    decay_minus_one: float


@inlined
def _trend(equation: Equation, curves: Any, t: float) -> tuple[float, float]:
    """The rise and the slope. Numba can drop a branch only for an argument, so `curves` is one."""
    if curves is not None:
        return rise_and_slope(curves, equation.member, equation.age + t, t)
    scale, exponent = equation.scale, equation.exponent
    if scale == 0.0 or (exponent == 1.0 and equation.growth == 0.0):
        rise, slope = scale * t, scale
    elif exponent == 1.0:
        grown, grown_minus_one = exp_and_expm1(equation.growth * t)
        rise, slope = scale * grown_minus_one / equation.growth, scale * grown
    else:
        # One logarithm and one exponential serve either side of `young`, so the loop over nodes has no branch.
        young, ratio = t < 1e10 * equation.age, t / equation.age
        logarithm = log(1.0 + ratio if young else equation.age + t, ratio if young else equation.age + t - 1.0)
        grown, grown_minus_one = exp_and_expm1(exponent * logarithm)
        rise = equation.base * grown_minus_one if young else scale * grown - equation.base
        slope = exponent * (equation.base + rise) / (equation.age + t)
    return rise, slope


@inlined
def _moment(equation: Equation, t: float) -> Moment:
    k = equation.reversion
    rise, slope = _trend(equation, equation.curves, t)
    decay, lost = exp_and_expm1(-k * t)
    noise = t if k * t < 1e-17 else -lost * (2.0 + lost) / (2.0 * k)
    variance = noise + (equation.spread * decay) ** 2
    sd = sqrt(variance)
    boundary = equation.residual + equation.distance - rise
    score = (equation.distance - rise - equation.residual * lost) / sd
    widening = decay * decay * (0.5 - k * equation.spread**2) / variance
    score_slope = t * ((k * equation.residual * decay - slope) / sd - score * widening)
    return Moment(t, rise, slope, boundary, k * boundary - slope, variance, noise, score, score_slope, decay, lost)


@internal
def moment_at(equation: Equation, t: float) -> Moment:
    return _moment(equation, t)


@internal
def fill_moments(equation: Equation, left: float, width: float, out: Array) -> None:
    """The moments at the nodes of the panel that begins at time `left`, all in one pass of SIMD instructions."""
    for node in range(ORDER):
        now = _moment(equation, left * exp_and_expm1(0.5 * width * (1.0 + NODES[node]))[0])
        out[node], out[ORDER + node], out[2 * ORDER + node] = now.time, now.rise, now.slope
        out[3 * ORDER + node], out[4 * ORDER + node], out[5 * ORDER + node] = now.boundary, now.escape, now.variance
        out[6 * ORDER + node], out[7 * ORDER + node] = now.noise_variance, now.score
        out[8 * ORDER + node], out[9 * ORDER + node] = now.decay, now.decay_minus_one


@inlined
def stored_moment(out: Array, node: int) -> Moment:
    """One of those, without the score's slope."""
    return Moment(
        out[node],
        out[ORDER + node],
        out[2 * ORDER + node],
        out[3 * ORDER + node],
        out[4 * ORDER + node],
        out[5 * ORDER + node],
        out[6 * ORDER + node],
        out[7 * ORDER + node],
        0.0,
        out[8 * ORDER + node],
        out[9 * ORDER + node],
    )


@internal
def restarted(equation: Equation, now: Moment) -> Equation:
    """The equation of a path that is on the boundary now."""
    scale = now.slope if equation.exponent == 1.0 else equation.scale
    age, base = equation.age + now.time, equation.base + now.rise
    return Equation(
        0.0,
        now.boundary,
        equation.reversion,
        0.0,
        scale,
        equation.exponent,
        age,
        equation.growth,
        base,
        equation.curves,
        equation.member,
    )


@internal
def reach(equation: Equation, now: Moment, deviations: float) -> float:
    """A bound on how far paths have moved by now, allowing `deviations` of the noise."""
    pull = (abs(equation.residual) + 6.0 * equation.spread) * -now.decay_minus_one
    return abs(now.rise) + pull + deviations * sqrt(now.time)


@internal
def source(equation: Equation, now: Moment) -> tuple[float, float]:
    """-K(t | y0, 0) and f(t | y0, 0), averaged over the starts that lie short of the threshold."""
    sd = sqrt(now.variance)
    density = _NORMAL_PEAK * exp_and_expm1(-0.5 * now.score * now.score)[0] / sd
    forcing = density * (now.score / sd - now.escape)
    if equation.spread == 0.0:
        return forcing, density
    # Given Y(t) = S(t) the start is normal again, and lies `room` of its sd short of the threshold.
    carried = equation.spread * now.decay
    start_sd = equation.spread * sqrt(now.noise_variance) / sd
    moved = now.rise + (equation.residual + equation.distance) * now.decay_minus_one
    room = (equation.distance * now.noise_variance + equation.spread * carried * moved) / (now.variance * start_sd)
    short = 0.5 * math.erfc(-room / sqrt(2.0))
    edge = now.decay * start_sd * _NORMAL_PEAK * exp_and_expm1(-0.5 * room * room)[0] / now.noise_variance
    return forcing * short + density * edge, density * short


@internal
def fill_gains(equation: Equation, curves: Any, now: Moment, lags: Array, gains: Array, count: int) -> None:
    """What the trend gained in the last `lags`, without cancellation at short ones."""
    if curves is not None:
        t = equation.age + now.time
        piece = piece_at(curves, equation.member, t)
        for i in range(count):
            gains[i] = gain(curves, equation.member, piece, t, lags[i])
        return
    growth, exponent = equation.growth, equation.exponent
    if equation.scale == 0.0 or (exponent == 1.0 and growth == 0.0):
        for i in range(count):
            gains[i] = equation.scale * lags[i]
    elif exponent == 1.0:
        # From whichever end is the steeper, so that no exponential overflows.
        for i in range(count):
            steepest = exp_and_expm1(growth * (now.time if growth > 0.0 else now.time - lags[i]))[0]
            gains[i] = -equation.scale / abs(growth) * steepest * exp_and_expm1(-abs(growth) * lags[i])[1]
    else:
        height, per_age = equation.base + now.rise, 1.0 / (equation.age + now.time)
        for i in range(count):
            gains[i] = -height * exp_and_expm1(exponent * log1p(-lags[i] * per_age))[1]


@internal
def apply_kernels(equation: Equation, now: Moment, lags: Array, gains: Array, weights: Array, count: int) -> None:
    """Overwrite `gains` with weight * K and `weights` with weight * f, for paths on S at t - lag."""
    k = max(equation.reversion, 1e-30 / now.time)
    for i in range(count):
        decay, lost = exp_and_expm1(-k * lags[i])
        precision = -2.0 * k / (lost * (2.0 + lost))
        gap = -gains[i] * decay - now.boundary * lost
        exponent = -0.5 * gap * gap * precision
        height = exp_and_expm1(exponent)[0] if exponent > -400.0 else 0.0
        weights[i] *= _NORMAL_PEAK * sqrt(precision) * height
        gains[i] = weights[i] * (now.escape - gap * precision)
