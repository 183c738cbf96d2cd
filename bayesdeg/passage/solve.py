"""The one entry to all first-passage solvers."""

import warnings

import numpy as np

from bayesdeg.errors import AccuracyWarning
from bayesdeg.passage.law import Law
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.registry import choose, methods
from bayesdeg.processes.parameters import Values
from bayesdeg.processes.process import Process, Start


def first_passage(
    process: Process,
    threshold: Values,
    start: Start | None = None,
    method: str = "auto",
    tol: float = 1e-5,
    direction: str | None = None,
) -> Law:
    """The law of the time at which `process` first reaches `threshold`.

    The process's parameters, the threshold and the start broadcast to the law's batch shape.

    Args:
        process: The degradation process.
        threshold: The failure level.
        start: (time, level). The default is (0, 0), or (0, the trend at 0) for an OU process.
        method: "auto" or one of `methods(process)`.
        tol: The absolute cdf error that a numerical solver aims for. A miss gives one AccuracyWarning.
        direction: "up" or "down"; by default, from the start level towards the threshold. When it is
            stated, a start at or beyond the threshold has failed at the start time. With a random start,
            only the share of starts that lie beyond the threshold has.
    """
    chosen = choose(process, method)
    problem: Problem[Process] = Problem.pose(process, threshold, start, direction, tol)
    law = chosen.solve(problem)
    limit = max(problem.tol, chosen.error_floor)
    missed = ~(law.error <= limit)
    if missed.any():
        best = methods(process)[0]
        remedy = "Check those against process.simulate." if best == chosen.name else f'Use method="{best}".'
        warnings.warn(
            f'Method "{chosen.name}" has an estimated cdf error of up to {np.max(law.error):.2g}, above '
            f"{limit:g}, for {missed.sum()} of {missed.size} laws (see law.error). {remedy}",
            AccuracyWarning,
            stacklevel=2,
        )
    return law
