"""Adaptive Gauss collocation of the Volterra equation, one panel after another.

The unknown is q = d cdf / dx with x = log(t / unit). In log time the spike of a start next to the threshold,
a power trend's infinite slope at 0 and a tail of many decades are all smooth.
"""

import math

import numpy as np

from bayesdeg.passage.elementary import entry_point, internal, sqrt
from bayesdeg.passage.volterra.equation import Equation, Moment, fill_moments, moment_at, source, stored_moment
from bayesdeg.passage.volterra.integrals import MAXIMUM_POINTS, integrate_row
from bayesdeg.passage.volterra.mesh import (
    NARROWEST,
    WIDEST,
    cutoff,
    find_lull,
    first_time,
    last_time,
    skip_quiet,
    unresolved,
)
from bayesdeg.passage.volterra.panels import (
    CDF,
    COEFFICIENTS,
    EDGE,
    ERROR,
    MASSES,
    MAXIMUM_PANELS,
    MEAN,
    MEDIAN,
    NODES,
    ORDER,
    POWERS,
    RISES,
    ROOT,
    ROW_COUNT,
    ROW_LENGTH,
    SUMMARY_LENGTH,
    TAIL_HAZARD,
    TIMES,
    TO_COEFFICIENTS,
    UNIT,
    WEIGHTS,
)
from bayesdeg.passage.volterra.trend_table import span, stride
from bayesdeg.processes.broadcasting import Array, Values

# The largest integral of the first missing Legendre mode, which turns its size into a cdf error.
_MODE_INTEGRAL = 0.04
# Beyond this d score / dx, rounding of the time is felt in the score, and the law is a step.
_STEEPEST = 1e10


def solve(
    equations: Array, curves: Values, atoms: Array, proper: Values, tol: float, pieces: int
) -> tuple[Array, Array]:
    """The table rows and the summaries of a chunk of laws, one for each row of `equations`."""
    table = np.empty((len(equations) * (MAXIMUM_PANELS + 2), ROW_LENGTH))
    summaries = np.empty((len(equations), SUMMARY_LENGTH))
    history = np.empty((MAXIMUM_PANELS + 1, 4, ORDER))
    points = np.empty((5, MAXIMUM_POINTS))
    system = np.empty((2, ORDER, ORDER + 1))
    scratch = np.empty((4, ORDER))
    used = _solve_all(equations, curves, atoms, proper, tol, pieces, table, summaries, history, points, system, scratch)
    return table[:used].copy(), summaries


@internal
def _eliminate(matrix: Array, solution: Array) -> None:
    """Solve an augmented system by Gaussian elimination. LAPACK's call costs more than these few steps."""
    for step in range(ORDER):
        pivot = step
        for row in range(step + 1, ORDER):
            if abs(matrix[row, step]) > abs(matrix[pivot, step]):
                pivot = row
        for entry in range(ORDER + 1):
            matrix[step, entry], matrix[pivot, entry] = matrix[pivot, entry], matrix[step, entry]
        for row in range(step + 1, ORDER):
            factor = matrix[row, step] / matrix[step, step]
            for entry in range(ORDER + 1):
                matrix[row, entry] -= factor * matrix[step, entry]
    for row in range(ORDER - 1, -1, -1):
        value = matrix[row, ORDER]
        for entry in range(row + 1, ORDER):
            value -= matrix[row, entry] * solution[entry]
        solution[row] = value / matrix[row, row]


@internal
def _interpolation_error(values: Array, roots: Array, width: float) -> float:
    """The cdf error of holding q as a polynomial or as the square of one, whose values go to `roots`."""
    peak = 0.0
    for node in range(ORDER):
        roots[node] = sqrt(0.5 * width * max(values[node], 0.0))
        peak = max(peak, roots[node])
    direct = 0.5 * width * unresolved(values)
    return _MODE_INTEGRAL * max(0.3 * direct, 2.0 * peak * unresolved(roots))


@internal
def _narrow(
    equation: Equation, first: Moment, width: float, ceiling: float, tol: float, scratch: Array, stored: Array
) -> float:
    """Shrink a panel until it resolves the score and the forcing, which cost far less than a failed solve."""
    forcing, roots = scratch[0], scratch[1]
    start = min(first.score, ceiling)
    while width > NARROWEST:
        previous, jump = start, 0.0
        fill_moments(equation, first.time, width, stored)
        for node in range(ORDER + 1):
            now = stored_moment(stored, node) if node < ORDER else moment_at(equation, first.time * math.exp(width))
            score = min(now.score, ceiling) if math.isfinite(now.score) else -1e3
            jump, previous = max(jump, abs(score - previous)), score
            if node < ORDER:
                forcing[node] = abs(now.time * source(equation, now)[0])
        if jump > 1.5:
            width *= max(1.3 / jump, 0.3)
            continue
        error = _interpolation_error(forcing, roots, width)
        if not error > tol:
            break
        width *= max(0.9 * (tol / error) ** (1 / ORDER), 0.4)
    return width


@internal
def _collocate(
    equation: Equation,
    unit: float,
    panel: int,
    pieces: int,
    table: Array,
    history: Array,
    points: Array,
    system: Array,
    scratch: Array,
) -> float:
    """Solve one panel into `history` and scratch[0]; return the cdf error that Fortet's equation shows."""
    x, width = table[panel, EDGE], table[panel + 1, EDGE] - table[panel, EDGE]
    matrix, check, moments = system[0], system[1], scratch[2:]
    lags, gains, weights, places = points[0], points[1], points[2], points[3]
    fill_moments(equation, unit * math.exp(x), width, points[4])
    for node in range(ORDER):
        now = stored_moment(points[4], node)
        forcing, density = source(equation, now)
        past_kernel, past_density = integrate_row(
            equation, now, NODES[node], panel, pieces, table, history, lags, gains, weights, places, moments
        )
        # The width of the cloud of paths that can have met the boundary turns a density into a probability.
        cloud = min(sqrt(now.variance), sqrt(now.noise_variance) + abs(now.escape) * now.time)
        for power in range(ORDER):
            matrix[node, power] = POWERS[node, power] - now.time * moments[0, power]
            check[node, power] = cloud * moments[1, power]
        matrix[node, ORDER] = now.time * (forcing + past_kernel)
        check[node, ORDER] = cloud * (past_density - density)
        history[panel, TIMES, node], history[panel, RISES, node] = now.time, now.rise
    coefficients = history[panel, COEFFICIENTS]
    _eliminate(matrix, coefficients)
    residual = 0.0
    for node in range(ORDER):
        value, miss = 0.0, check[node, ORDER]
        for power in range(ORDER):
            value += POWERS[node, power] * coefficients[power]
            miss += check[node, power] * coefficients[power]
        scratch[0, node] = value
        history[panel, MASSES, node] = 0.5 * width * WEIGHTS[node] * value
        residual += 0.5 * WEIGHTS[node] * miss
    return 3.0 * abs(residual)


@internal
def _rest(unit: float, panel: int, end: float, table: Array, history: Array) -> None:
    """Add a panel without failures."""
    table[panel + 1, EDGE], table[panel + 1, CDF] = end, table[panel, CDF]
    for node in range(ORDER):
        table[panel, ROOT + node] = 0.0
        history[panel, TIMES, node] = unit * math.exp(table[panel, EDGE])
        history[panel, RISES, node] = history[panel, MASSES, node] = history[panel, COEFFICIENTS, node] = 0.0


@internal
def _store_root(row: Array, roots: Array, factor: float) -> None:
    for power in range(ORDER):
        coefficient = 0.0
        for node in range(ORDER):
            coefficient += TO_COEFFICIENTS[power, node] * roots[node]
        row[ROOT + power] = factor * coefficient


@internal
def _rough_quantile(table: Array, panels: int, p: float) -> float:
    """The x at which the cdf, taken as linear on each panel, reaches p."""
    for index in range(panels):
        if table[index, CDF] < p <= table[index + 1, CDF]:
            share = (p - table[index, CDF]) / (table[index + 1, CDF] - table[index, CDF])
            return table[index, EDGE] + share * (table[index + 1, EDGE] - table[index, EDGE])
    return table[panels, EDGE]


@entry_point
def _solve_all(
    equations: Array,
    curves: Values,
    atoms: Array,
    proper: Values,
    tol: float,
    pieces: int,
    rows: Array,
    summaries: Array,
    history: Array,
    points: Array,
    system: Array,
    scratch: Array,
) -> int:
    """March each law until no paths are left or none can fail any more; return the number of rows used.

    A law's error is the largest, over its panels, of the interpolation error plus what Fortet's equation and
    the cutting of negative density show. Mass that is neither placed nor known to survive counts in full.
    """
    # Panels coarser than 1e-4 can hide a feature from their own error estimate.
    negligible, allowed = 1e-3 * tol, min(0.3 * tol, 1e-4)
    values, roots = scratch[0], scratch[1]
    used = 0
    for member in range(len(equations)):
        p = equations[member]
        equation = Equation(p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], curves, member)
        table = rows[used:]
        total = atoms[member]
        onset, end = span(curves, member)
        unit = first_time(equation, negligible, onset) if total < 1.0 else 1.0
        horizon = end if end < math.inf else last_time(equation, unit)
        table[0, EDGE], table[0, CDF] = 0.0, total
        # A literal 0 would make Numba compile every callee twice.
        panel = member - member
        x = mean = error = drift = hazard = 0.0
        width, quiet = WIDEST, False
        lull_begins, lull_ends, width_after = math.inf, math.inf, WIDEST

        while 1.0 - total > 0.05 * tol and panel < MAXIMUM_PANELS:
            earliest = x
            if x >= lull_begins - NARROWEST:
                earliest, width, lull_begins = max(x, lull_ends), width_after, math.inf
            resume = skip_quiet(equation, unit, earliest, horizon, negligible) if earliest < math.inf else earliest
            quiet = resume == math.inf
            if unit * math.exp(resume) > end * (1.0 - 1e-12):
                quiet = quiet or not proper[member]
                break
            # Failures that have begun by the horizon get room to finish.
            if unit * math.exp(resume) > 1e20 * horizon:
                break
            if resume > x:
                if panel == 0:
                    table[0, EDGE] = resume
                else:
                    _rest(unit, panel, resume, table, history)
                    panel += 1
                x, width = resume, WIDEST if resume > earliest else width
            now = moment_at(equation, unit * math.exp(x))
            ceiling = cutoff(equation, now, negligible)
            if now.score < -ceiling:
                # Every path is past the threshold, so what is left of the mass is error.
                break
            if now.score_slope < -_STEEPEST:
                # The tail alone holds the step.
                hazard = -now.score_slope / ceiling
                mean += (1.0 - total) * now.time
                total = 1.0
                break

            width = min(width, 6.0 / abs(now.score_slope), stride(curves, member, 0.0, now.time, 5.0))
            begins, ends, after = find_lull(equation, now, width, horizon, negligible)
            if x + begins < lull_begins:
                lull_begins, lull_ends, width_after = x + begins, x + ends, after
            width = min(width, lull_begins - x)
            width = _narrow(equation, now, width, ceiling + 3.0, allowed / (1.0 - total) ** 2, scratch, points[4])
            while True:
                table[panel + 1, EDGE] = x + max(width, NARROWEST)
                width = table[panel + 1, EDGE] - x
                residual = _collocate(equation, unit, panel, pieces, table, history, points, system, scratch)
                local = _interpolation_error(values, roots, width)
                if local <= allowed or width < 2.0 * NARROWEST:
                    break
                width *= max(0.9 * (allowed / local) ** (1 / ORDER), 0.3) if local < 1.0 else 0.3

            mass = signed = moment = 0.0
            for node in range(ORDER):
                mass += WEIGHTS[node] * roots[node] ** 2
                moment += WEIGHTS[node] * roots[node] ** 2 * history[panel, TIMES, node]
                signed += history[panel, MASSES, node]
            if not math.isfinite(signed + residual):
                break
            drift += mass - signed
            # Rounding may not carry the cdf past 1; what is cut off counts as error.
            room = (1.0 - total) - min(negligible, 0.5 * (1.0 - total))
            kept = min(room / mass, 1.0) if mass > 0.0 else 1.0
            error = max(error, 2.0 * local + max(residual + drift, (1.0 - kept) * mass))
            _store_root(table[panel], roots, sqrt(kept))
            total += kept * mass
            mean += kept * moment
            panel += 1
            x, table[panel, CDF] = table[panel, EDGE], total
            hazard = max(values[ORDER - 1] / (1.0 - total), 1.0 / width)
            # Once the true density is below the solver's noise, going on would only add up that noise.
            if values[ORDER - 1] <= 0.0 and 1.0 - total < 0.5 * tol:
                break
            width = min(width * min(0.9 * (allowed / (local + 1e-300)) ** (1 / ORDER), 3.0), WIDEST)

        left = 1.0 - total
        settled = quiet and (left > tol or not proper[member])
        if not settled:
            error = max(error, left)
        if proper[member] and not settled:
            hazard = max(hazard, 1.0 / WIDEST)
            mean += left * unit * math.exp(x) * (1.0 + 1.0 / hazard)
        elif left > 0.0:
            hazard, mean = 0.0, math.inf
        table[panel, TAIL_HAZARD] = hazard

        median = _rough_quantile(table, panel, 0.5 * (atoms[member] + (1.0 if hazard > 0.0 else total)))
        summaries[member, UNIT], summaries[member, ROW_COUNT] = unit, panel + 1
        summaries[member, ERROR], summaries[member, MEAN] = error, mean
        summaries[member, MEDIAN] = unit * math.exp(median)
        used += panel + 1
    return used
