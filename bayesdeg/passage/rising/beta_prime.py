"""The Laplace transform of a gamma rise whose rate is itself gamma.

For a rise of shape a, and a rate of shape m and mean 1, E exp(-z Z) is Kummer's function

    Gamma(m + a) / Gamma(m) * (m z)**m * U(m + a, m + 1, m z)
        = m**m / Gamma(m) * the integral of exp(m y - m exp(y)) (1 + z exp(-y))**-a dy.

SciPy's `hyperu` takes no complex z, and each factor overflows for large m or a. Here the integral is taken by
the trapezoid rule on the horizontal line through its complex saddlepoint exp(y) = 1 + d, where
m d (1 + d + z) = a z. With q = z / (1 + d + z), the log integrand at v from there falls by

    m (expm1(v) - v + d expm1(v)) + a log(1 + q expm1(-v)).

For small m the integrand reaches as far left as exp(-a z exp(-y)), which on that line would oscillate without
decaying. The line is then moved towards Im y = arg(z) / 2, where both ends decay.

Numba's cache does not notice an edit to `passage.elementary`; delete `__pycache__` here after one.
"""

import math

import numpy as np
from scipy.special import gammaln

from bayesdeg.passage.elementary import atan2, cos_and_sin, entry_point, exp_and_expm1, inlined, log1p, sqrt
from bayesdeg.processes.broadcasting import Array, Values

_BLOCK = 16
_NEGLIGIBLE = 1e-13


def log_transform(s: Values, shapes: Array, scales: Array, rate_shapes: Array) -> Values:
    """log E exp(-s Z) for s of shape (n, k) with Re s > 0, where Z sums the components, each of shape (n, c)."""
    out = np.zeros(s.shape, complex)
    _log_transform(np.ascontiguousarray(s, complex), shapes, scales, rate_shapes, out, np.empty((2, _BLOCK)))
    return out + _log_constant(rate_shapes).sum(axis=1, keepdims=True)


def tilted_cumulants(tilt: Array, shapes: Array, scales: Array, rate_shapes: Array) -> Array:
    """See `Transform.cumulants`."""
    out = np.zeros((5, len(tilt)))
    _cumulants(np.ascontiguousarray(tilt), shapes, scales, rate_shapes, out, np.empty((5, _BLOCK)))
    out[0] += _log_constant(rate_shapes).sum(axis=1)
    return out


def _log_constant(m: Array) -> Array:
    """log(m**m exp(-m) / Gamma(m) / sqrt(m)), by Stirling's series where the terms would cancel."""
    series = np.polynomial.polynomial.polyval(m**-2, [1 / 12, -1 / 360, 1 / 1260, -1 / 1680]) / m
    return np.where(m > 20, -0.5 * np.log(2 * np.pi) - series, (m - 0.5) * np.log(m) - m - gammaln(m))


@inlined
def _log1p(x: float, y: float) -> tuple[float, float]:
    """log(1 + x + i y)."""
    change = x * (2.0 + x) + y * y
    small = change < -0.5
    modulus = log1p(1.0 / ((1.0 + x) * (1.0 + x) + y * y) - 1.0 if small else change)
    return -0.5 * modulus if small else 0.5 * modulus, atan2(y, 1.0 + x)


@inlined
def _offsets(v: float) -> tuple[float, float, float, float]:
    """expm1(v), expm1(v) - v, exp(-v) and expm1(-v)."""
    v = max(v, -340.0)
    grown, up = exp_and_expm1(v)
    excess = v * v * (0.5 + v * (1 / 6 + v * (1 / 24 + v / 120))) if abs(v) < 1e-3 else up - v
    return up, excess, 1.0 / grown, -up / grown


@inlined
def _step(curvature: float) -> float:
    """Resolves the bell, and keeps clear of where the integrand stops decaying, pi / 4 off the path."""
    return 1.0 / sqrt(2.0 * curvature + 22.0)


@entry_point
def _log_transform(s: Values, shapes: Array, scales: Array, rate_shapes: Array, out: Values, terms: Array) -> None:
    for row in range(s.shape[0]):
        for part in range(shapes.shape[1]):
            a, m = shapes[row, part], rate_shapes[row, part]
            for index in range(s.shape[1]):
                z = s[row, index] * scales[row, part]
                pull, spread = a / m * z, 1.0 / (1.0 + z)
                d = 2.0 * pull * spread / (1.0 + np.sqrt(1.0 + 4.0 * pull * spread * spread))
                curvature = abs((1.0 + d) * (m + a * z / ((1.0 + d + z) * (1.0 + d + z))))
                if m < 40.0:
                    turn = 0.5 * atan2(z.imag, z.real) - atan2(d.imag, 1.0 + d.real)
                    turn = math.copysign(min(abs(turn), 1.5 / sqrt(curvature)), turn)
                    d = (1.0 + d) * complex(*cos_and_sin(turn)) - 1.0
                    curvature = 1.6 * curvature + 10.0
                q, step = z / (1.0 + d + z), _step(curvature)
                real = imaginary = 0.0
                for side in range(2):
                    stride, first = step * (1 - 2 * side), 0.5
                    while True:
                        for node in range(terms.shape[1]):
                            up, excess, _, down = _offsets(stride * (first + node))
                            modulus, angle = _log1p(q.real * down, q.imag * down)
                            height = exp_and_expm1(-m * (excess + d.real * up) - a * modulus)[0]
                            cosine, sine = cos_and_sin(-m * d.imag * up - a * angle)
                            terms[0, node], terms[1, node] = height * cosine, height * sine
                        for node in range(_BLOCK):
                            real += terms[0, node]
                            imaginary += terms[1, node]
                        first += _BLOCK
                        if first * step > 340.0 or not abs(terms[0, -1]) + abs(terms[1, -1]) > _NEGLIGIBLE:
                            break
                ratio = z / (1.0 + d)
                peak = m * (complex(*_log1p(d.real, d.imag)) - d) - a * complex(*_log1p(ratio.real, ratio.imag))
                width = step * sqrt(m)
                out[row, index] += peak + complex(*_log1p(width * real - 1.0, width * imaginary))


@entry_point
def _cumulants(tilt: Array, shapes: Array, scales: Array, rate_shapes: Array, out: Array, terms: Array) -> None:
    """Given the rate, the tilted rise is gamma with a scale p; its moments about a q are mixed over the rate."""
    for row in range(len(tilt)):
        for part in range(shapes.shape[1]):
            a, m, z = shapes[row, part], rate_shapes[row, part], tilt[row] * scales[row, part]
            pull = a / m * z / (1.0 + z)
            d = 2.0 * pull / (1.0 + sqrt(1.0 + 4.0 * pull / (1.0 + z)))
            q, rest = z / (1.0 + d + z), (1.0 + d) / (1.0 + d + z)
            step = _step(m * (1.0 + d) + a * q * rest)
            m0 = m1 = m2 = m3 = m4 = 0.0
            for side in range(2):
                stride, first = step * (1 - 2 * side), 0.5
                while True:
                    for node in range(terms.shape[1]):
                        up, excess, shrunk, down = _offsets(stride * (first + node))
                        height = exp_and_expm1(-m * excess - a * (q * up + log1p(q * down)))[0]
                        inverse = 1.0 / (rest + q * shrunk)
                        p, c1 = q * shrunk * inverse, a * q * rest * down * inverse
                        c2 = a * p * p
                        terms[0, node], terms[1, node] = height, height * c1
                        terms[2, node] = height * (c2 + c1 * c1)
                        terms[3, node] = height * (c2 * (2.0 * p + 3.0 * c1) + c1 * c1 * c1)
                        terms[4, node] = height * (c2 * (6.0 * (p * p + c1 * c1) + 8.0 * p * c1 + 3.0 * c2) + c1**4)
                    for node in range(_BLOCK):
                        m0, m1, m2 = m0 + terms[0, node], m1 + terms[1, node], m2 + terms[2, node]
                        m3, m4 = m3 + terms[3, node], m4 + terms[4, node]
                    first += _BLOCK
                    if first * step > 340.0 or not terms[0, -1] > 1e-3 * _NEGLIGIBLE:
                        break
            m1, m2, m3, m4 = m1 / m0, m2 / m0, m3 / m0, m4 / m0
            variance = m2 - m1 * m1
            third = m3 - m1 * (3.0 * variance + m1 * m1)
            peak = m * (log1p(d) - d) - a * log1p(z / (1.0 + d))
            out[0, row] += peak + math.log(step * sqrt(m) * m0)
            out[1, row] += a * q + m1
            out[2, row] += variance
            out[3, row] += third
            out[4, row] += m4 - m1 * (4.0 * third + m1 * (6.0 * variance + m1 * m1)) - 3.0 * variance * variance
