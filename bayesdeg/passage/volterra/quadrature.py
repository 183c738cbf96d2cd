"""The integrals of the two kernels against the solution, for one collocation time."""

import math

from bayesdeg.passage.elementary import exp_and_expm1, internal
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
from bayesdeg.processes.parameters import Array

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
            span = (math.sqrt(high) - math.sqrt(low)) / pieces
            for piece in range(pieces):
                for node in range(ORDER):
                    w = math.sqrt(low) + span * (piece + 0.5 + 0.5 * NODES[node])
                    lags[count + node] = w * w
                    weights[count + node] = WEIGHTS[node] * span * w
                    places[count + node] = (far - w * w) * (2.0 / width) - 1.0
                count += ORDER
            low = high
        if index == panel:
            own = count
        else:
            for point in range(begin, count):
                value = 0.0
                for power in range(ORDER - 1, -1, -1):
                    value = value * places[point] + history[index, COEFFICIENTS, power]
                weights[point] *= value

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

    for power in range(ORDER):
        kernel = density = 0.0
        for point in range(own):
            kernel += gains[point]
            density += weights[point]
            gains[point] *= places[point]
            weights[point] *= places[point]
        moments[0, power], moments[1, power] = kernel, density
    kernel = density = 0.0
    for point in range(own, count):
        kernel += gains[point]
        density += weights[point]
    return kernel, density
