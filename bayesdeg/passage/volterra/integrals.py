"""The integrals of the two kernels against the solution, for one collocation time."""

import math

from bayesdeg.passage.elementary import exp_and_expm1, internal, sqrt, summing
from bayesdeg.passage.volterra.equation import Equation, Moment, apply_kernels, fill_gains
from bayesdeg.passage.volterra.panels import (
    COEFFICIENTS,
    EDGE,
    MASSES,
    MAXIMUM_PANELS,
    NODES,
    ORDER,
    RISES,
    TIMES,
    WEIGHTS,
)
from bayesdeg.processes.broadcasting import Array

# Segments grow sixfold, so 400 span all that a float can; each panel's edge may cut one more.
MAXIMUM_POINTS = ORDER * 4 * (400 + 2 * MAXIMUM_PANELS)


@internal
def integrate_row(
    equation: Equation,
    now: Moment,
    u: float,
    panel: int,
    pieces: int,
    table: Array,
    history: Array,
    lags: Array,
    gains: Array,
    weights: Array,
    places: Array,
    moments: Array,
) -> tuple[float, float]:
    """Integrate K and f up to `now`, which lies at `u` in the unsolved `panel`.

    Returns the two integrals over earlier panels, and writes those of u**n over this one to `moments`.

    Near the diagonal the variable is w = sqrt(log(t / s)), which removes the square-root singularity. The
    kernels may change much faster there than the solution does, so the Gauss segments start at their time
    scale and grow geometrically, each cut into `pieces`. Distant panels use their own nodes.
    """
    k, t = equation.reversion, now.time
    into = 0.5 * (1.0 + u) * (table[panel + 1, EDGE] - table[panel, EDGE])
    fading = 0.5 * now.escape * now.escape * t
    first = max(3.0 / (k * t + fading + 1.0), 1e-200)
    resumed = 0.05 / (k * t + 1.0)
    # After 20 relaxation times a path has forgotten where it was, and the kernels are constant.
    forgotten = -math.log1p(-20.0 / (k * t)) if k * t > 21.0 else math.inf

    oldest = panel
    for index in range(panel - 1, -1, -1):
        gap = into + (table[panel, EDGE] - table[index + 1, EDGE])
        near = gap < forgotten and gap < 0.3 * pieces * (table[index + 1, EDGE] - table[index, EDGE])
        if near and history[index, COEFFICIENTS, 0] != 0.0:
            oldest = index

    # A literal 0 would make Numba compile every callee twice.
    count = own = panel - panel
    for index in range(panel, oldest - 1, -1):
        width = table[index + 1, EDGE] - table[index, EDGE]
        far = into + (table[panel, EDGE] - table[index, EDGE])
        low = 0.0 if index == panel else into + (table[panel, EDGE] - table[index + 1, EDGE])
        begin = count
        while low < far:
            high = max(first, 6.0 * low)
            if low * fading > 40.0:
                high = max(high, resumed)
            if low >= forgotten or 1.3 * high > far:
                high = far
            span = (sqrt(high) - sqrt(low)) / pieces
            for piece in range(pieces):
                middle, first_point = sqrt(low) + span * (piece + 0.5), max(count, 0)
                # One array a loop, so that the compiler need not fear that they overlap.
                for node in range(ORDER):
                    lags[first_point + node] = (middle + 0.5 * span * NODES[node]) ** 2
                for node in range(ORDER):
                    weights[first_point + node] = WEIGHTS[node] * span * (middle + 0.5 * span * NODES[node])
                for node in range(ORDER):
                    places[first_point + node] = (far - (middle + 0.5 * span * NODES[node]) ** 2) * (2.0 / width) - 1.0
                count += ORDER
            low = high
        if index == panel:
            own = count
        else:
            # Slices start at 0, which spares the loop Numba's check for a negative index and lets it use SIMD.
            series, at, scaled = history[index, COEFFICIENTS], places[begin:count], weights[begin:count]
            for point in range(count - begin):
                value = 0.0
                for power in range(ORDER - 1, -1, -1):
                    value = value * at[point] + series[power]
                scaled[point] *= value

    for point in range(count):
        lags[point] = -t * exp_and_expm1(-lags[point])[1]
    fill_gains(equation, equation.curves, now, lags, gains, count)
    for distant in range(oldest):
        for node in range(ORDER):
            lags[count + node] = t - history[distant, TIMES, node]
            gains[count + node] = now.rise - history[distant, RISES, node]
            weights[count + node] = history[distant, MASSES, node]
        count += ORDER
    apply_kernels(equation, now, lags, gains, weights, count)

    return _sums(gains, weights, places, own, count, moments)


@summing
def _sums(kernels: Array, densities: Array, places: Array, own: int, count: int, moments: Array) -> tuple[float, float]:
    """Moments of the first `own` points and sums of the others. ORDER is 8, and sixteen sums fit in registers."""
    k0 = k1 = k2 = k3 = k4 = k5 = k6 = k7 = f0 = f1 = f2 = f3 = f4 = f5 = f6 = f7 = 0.0
    for point in range(own):
        k, f, u = kernels[point], densities[point], places[point]
        u2 = u * u
        u3, u4 = u2 * u, u2 * u2
        k0, k1, k2, k3 = k0 + k, k1 + k * u, k2 + k * u2, k3 + k * u3
        f0, f1, f2, f3 = f0 + f, f1 + f * u, f2 + f * u2, f3 + f * u3
        k, f = k * u4, f * u4
        k4, k5, k6, k7 = k4 + k, k5 + k * u, k6 + k * u2, k7 + k * u3
        f4, f5, f6, f7 = f4 + f, f5 + f * u, f6 + f * u2, f7 + f * u3
    for power in range(ORDER):
        moments[0, power] = (k0, k1, k2, k3, k4, k5, k6, k7)[power]
        moments[1, power] = (f0, f1, f2, f3, f4, f5, f6, f7)[power]
    kernel = density = 0.0
    for point in range(own, count):
        kernel += kernels[point]
        density += densities[point]
    return kernel, density
