"""Evaluating solved laws from their table of panels."""

import math

from bayesdeg.passage.elementary import entry_point
from bayesdeg.passage.volterra.panels import CDF, EDGE, ORDER, ROOT, TAIL_HAZARD
from bayesdeg.processes.broadcasting import Array, Values


@entry_point
def evaluate(
    table: Array, first: Values, last: Values, unit: Array, times: Array, kind: int, out: Array, series: Array
) -> None:
    """Write the cdf (kind 0), sf (1) or pdf (2) of law i, rows first[i] to last[i], at times[i, :] > 0."""
    for member in range(times.shape[0]):
        begin, end, expanded = first[member], last[member], -1
        for index in range(times.shape[1]):
            t = times[member, index]
            x = math.log(t / unit[member])
            if not x > table[begin, EDGE]:
                cdf = table[begin, CDF]
                sf, slope = 1.0 - cdf, 0.0
            elif x >= table[end, EDGE]:
                hazard, left = table[end, TAIL_HAZARD], 1.0 - table[end, CDF]
                beyond = math.expm1(min(x - table[end, EDGE], 600.0))
                sf = left * math.exp(-hazard * beyond)
                cdf = 1.0 if sf == 0.0 else table[end, CDF] + (left - sf)
                slope = sf * hazard * (1.0 + beyond)
            else:
                row = begin
                while x >= table[row + 1, EDGE]:
                    row += 1
                stretch = 2.0 / (table[row + 1, EDGE] - table[row, EDGE])
                u = (x - table[row, EDGE]) * stretch - 1.0
                if kind == 2:
                    root = 0.0
                    for power in range(ORDER - 1, -1, -1):
                        root = root * u + table[row, ROOT + power]
                    out[member, index] = root * root * stretch / t
                    continue
                if row != expanded:
                    # The integral of the squared polynomial from -1, as a series in u.
                    expanded = row
                    for power in range(2 * ORDER):
                        series[power] = 0.0
                    for i in range(ORDER):
                        for j in range(ORDER):
                            series[i + j + 1] += table[row, ROOT + i] * table[row, ROOT + j]
                    for power in range(1, 2 * ORDER):
                        series[power] *= 1.0 / power
                        series[0] += series[power] if power % 2 else -series[power]
                mass = 0.0
                for power in range(2 * ORDER - 1, -1, -1):
                    mass = mass * u + series[power]
                cdf = min(table[row, CDF] + max(mass, 0.0), table[row + 1, CDF])
                sf, slope = 1.0 - cdf, 0.0
            out[member, index] = cdf if kind == 0 else sf if kind == 1 else slope / t
