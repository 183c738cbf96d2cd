"""The one entry to all first-passage solvers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesdeg.errors import AccuracyWarning, warn
from bayesdeg.passage.laws.law import Law
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.solvers import choose, methods
from bayesdeg.passage.thresholds import kind_of
from bayesdeg.processes.broadcasting import Array, Seed, Values
from bayesdeg.processes.process import Process, TimeAndLevel
from bayesdeg.progress import shows


@shows("Solving first passage")
def first_passage(
    process: Process,
    threshold: Values | Callable[[Array], Values],
    start: TimeAndLevel | None = None,
    method: str = "auto",
    tol: float = 1e-5,
    direction: str | None = None,
    *,
    steps: int | None = None,
    paths: int | None = None,
    terms: int = 3,
    seed: Seed = 0,
) -> Law:
    """Find the distribution of the time at which `process` first reaches `threshold`.

    The process's parameters, the threshold and the start broadcast to the law's batch shape.

    Args:
        process: The degradation process.
        threshold: The failure level. For a diffusion it may be a function of time or a `Threshold`.
        start: (time, level). The default is (0, 0), or (0, the trend or level at 0) for an OU process or a linear
            diffusion.
        method: "auto" or one of `methods(process)`.
        tol: The absolute cdf error that a numerical solver aims for. A miss gives one AccuracyWarning.
        direction: "up" or "down"; by default, from the start level towards the threshold. When it is stated, a start at
            or beyond the threshold has failed at the start time. With a random start, only the share of starts that lie
            beyond the threshold has.
        steps: The size of the grid, for the methods that do not adapt it to `tol`.
        paths: For each law, in the Monte Carlo methods. The default falls as the batch grows.
        terms: The rounds of "series".
        seed: For the Monte Carlo methods; None gives fresh paths at each call.

    Returns:
        The distribution of that time, with `cdf`, `pdf`, `ppf`, `mean`, `sample` and an estimate of its `error`.

    Examples:
        >>> life = bd.first_passage(bd.WienerProcess(drift=2, sigma=1), threshold=10)
        >>> float(life.mean())
        5.0
    """
    chosen = choose(process, method, kind_of(threshold))
    problem: Problem[Process] = Problem.pose(process, threshold, start, direction, tol)
    problem = replace(problem, steps=steps, paths=paths, terms=terms, seed=seed)
    law = chosen.solve(problem)
    limit = max(problem.tol, chosen.error_floor)
    missed = ~(law.error <= limit)
    if missed.any():
        best = methods(process, threshold)[0]
        remedy = "Check those against process.simulate." if best == chosen.name else f'Use method="{best}".'
        if chosen.name.endswith("monte-carlo"):
            remedy = "Raise paths or steps." + ("" if best == chosen.name else f' Or use method="{best}".')
        warn(
            f'Method "{chosen.name}" has an estimated cdf error of up to {np.max(law.error):.2g}, above '
            f"{limit:g}, for {missed.sum()} of {missed.size} laws (see law.error). {remedy}",
            AccuracyWarning,
        )
    return law
