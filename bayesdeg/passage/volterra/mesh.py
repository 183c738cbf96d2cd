"""Where failures can happen, and how wide a panel may be there."""

import math

from bayesdeg.passage.elementary import internal, sqrt
from bayesdeg.passage.volterra.equation import Equation, Moment, moment_at, reach, restarted
from bayesdeg.passage.volterra.panels import ORDER, TO_HIGH_MODES
from bayesdeg.passage.volterra.trend_table import stride
from bayesdeg.processes.broadcasting import Array

WIDEST = 6.0
NARROWEST = 1e-13


@internal
def first_time(equation: Equation, negligible: float, latest: float) -> float:
    """A time before which less than `negligible` of the paths cross."""
    clear = equation.distance - 7.0 * equation.spread
    sliver = negligible * equation.spread
    t = min(max(clear / 7.5, 0.5 * sliver) ** 2, 1e290, latest)
    while t > 1e-290:
        now = moment_at(equation, t)
        if reach(equation, now, 7.0) < clear or reach(equation, now, 1.0) < sliver:
            break
        t *= 0.25
    return max(t, 1e-290)


@internal
def last_time(equation: Equation, first: float) -> float:
    """Where the search for failures ends: 1e100 times the longer of the diffusion and relaxation times."""
    diffusion = (abs(equation.distance) + abs(equation.residual) + equation.spread) ** 2
    relaxation = min(1.0 / equation.reversion, 1e50 * diffusion) if equation.reversion > 0.0 else 0.0
    return min(1e100 * max(diffusion, relaxation), 1e280 * min(first, 1.0))


@internal
def cutoff(equation: Equation, now: Moment, negligible: float) -> float:
    """The score above which failures are negligible. Each relaxation time gives a path a new chance."""
    return sqrt(2.0 * math.log((1.0 + equation.reversion * now.time) / negligible))


@internal
def skip_quiet(equation: Equation, unit: float, x: float, horizon: float, negligible: float) -> float:
    """The next x at which the score comes down to the cutoff; inf if it does not by time `horizon`.

    With little noise the window of failures is far too narrow to be met by chance. The steps are Newton's,
    halved if they overshoot or pass a minimum of the score that could lie below the cutoff.
    """
    now = moment_at(equation, unit * math.exp(x))
    margin = now.score - cutoff(equation, now, negligible)
    while margin > 0.2:
        if now.time >= horizon or not now.score < 1e150:
            return math.inf
        transient = 1e-6 < equation.reversion * now.time < 50.0
        step = min(1.0 if transient else 4.0, stride(equation.curves, equation.member, equation.age, now.time, 0.25))
        if now.score_slope < 0.0:
            step = max(min(step, -margin / now.score_slope), NARROWEST)
        while True:
            later = moment_at(equation, unit * math.exp(x + step))
            ceiling = cutoff(equation, later, negligible)
            later_margin = later.score - ceiling
            dipped = now.score_slope < 0.0 < later.score_slope and margin + 2.0 * step * now.score_slope < 0.0
            if later_margin > -1.0 / ceiling and not dipped:
                break
            if step <= NARROWEST:
                return x
            step *= 0.5
        x, now, margin = x + step, later, later_margin
    return x


@internal
def find_lull(
    equation: Equation, now: Moment, width: float, horizon: float, negligible: float
) -> tuple[float, float, float]:
    """Whether the boundary is about to outrun all survivors, within `width` in x from now.

    Returns the lull's beginning and end, in x from now, and the width for the panel after it; the beginning
    is inf if there is no lull. No survivor is above the path that is on the boundary now, so none fails while
    that path is far below it. Solving through a lull would be futile as well as needless: the boundary then
    meets paths that have already failed, which with little noise puts a spike in the kernel.
    """
    ceiling = cutoff(equation, now, negligible)
    lag = (1.2 * ceiling / now.escape) ** 2
    if now.escape > 0.0 and 1e-290 * horizon < lag < now.time * math.expm1(width):
        highest = restarted(equation, now)
        if moment_at(highest, lag).score > ceiling + 0.2:
            last_lag = lag * math.exp(skip_quiet(highest, lag, 0.0, horizon, negligible))
            if last_lag == math.inf:
                return math.log1p(lag / now.time), math.inf, WIDEST
            steepness = abs(moment_at(highest, last_lag).score_slope) * (1.0 + now.time / last_lag)
            return math.log1p(lag / now.time), math.log1p(last_lag / now.time), min(6.0 / steepness, WIDEST)
    return math.inf, math.inf, WIDEST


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
    return late * min(max(sqrt(late / (early + 1e-300)), 0.35), 1.0)
