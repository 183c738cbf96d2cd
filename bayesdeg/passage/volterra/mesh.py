"""Where failures can happen, and how wide a panel may be there."""

import math

from bayesdeg.passage.volterra.elementary import internal
from bayesdeg.passage.volterra.equation import Equation, Moment, moment_at, reach
from bayesdeg.passage.volterra.panels import ORDER, TO_HIGH_MODES
from bayesdeg.processes.parameters import Array

# The search for failures ends at exp(HORIZON) = 1e100 times the first time at which one can happen.
HORIZON = 230.0
WIDEST = 6.0
NARROWEST = 1e-13


@internal
def first_time(equation: Equation, negligible: float) -> float:
    """A time before which less than `negligible` of the paths cross."""
    clear = equation.distance - 7.0 * equation.spread
    sliver = negligible * equation.spread
    t = min(max(clear / 7.5, 0.5 * sliver) ** 2, 1e290)
    while t > 1e-290:
        now = moment_at(equation, t)
        if reach(equation, now, 7.0) < clear or reach(equation, now, 1.0) < sliver:
            break
        t *= 0.25
    return max(t, 1e-290)


@internal
def cutoff(equation: Equation, now: Moment, negligible: float) -> float:
    """The score above which failures are negligible. Each relaxation time gives a path a new chance."""
    return math.sqrt(2.0 * math.log((1.0 + equation.reversion * now.time) / negligible))


@internal
def skip_quiet(equation: Equation, unit: float, x: float, negligible: float) -> float:
    """The next x at which the score comes down to the cutoff; inf if it does not before HORIZON.

    With little noise the window of failures is far too narrow to be met by chance. The steps are Newton's,
    halved if they overshoot or pass a minimum of the score that could lie below the cutoff.
    """
    now = moment_at(equation, unit * math.exp(x))
    margin = now.score - cutoff(equation, now, negligible)
    while margin > 0.2:
        if x >= HORIZON or not now.score < 1e150:
            return math.inf
        transient = 1e-6 < equation.reversion * now.time < 50.0
        step = 1.0 if transient else 4.0
        if now.score_slope < 0.0:
            step = max(min(step, -margin / now.score_slope), NARROWEST)
        while True:
            later = moment_at(equation, unit * math.exp(x + step))
            later_margin = later.score - cutoff(equation, later, negligible)
            dipped = now.score_slope < 0.0 < later.score_slope and margin + 2.0 * step * now.score_slope < 0.0
            if later_margin > -0.2 and not dipped:
                break
            if step <= NARROWEST:
                return x
            step *= 0.5
        x, now, margin = x + step, later, later_margin
    return x


@internal
def unresolved(values: Array) -> float:
    """The size of the first Legendre mode that a panel's values cannot hold, from the decay of the last."""
    early = late = 0.0
    for mode in range(4):
        coefficient = 0.0
        for node in range(ORDER):
            coefficient += TO_HIGH_MODES[mode, node] * values[node]
        # Modes count in pairs, because one of them can vanish by symmetry.
        weighted = abs(coefficient) * (1.0 if mode % 2 else 0.4)
        if mode < 2:
            early += weighted
        else:
            late += weighted
    return late * min(max(math.sqrt(late / (early + 1e-300)), 0.35), 1.0)
