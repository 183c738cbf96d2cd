"""The one entry to all first-passage solvers."""

from bayesdeg.passage.law import Law
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.registry import choose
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
    return chosen.solve(Problem.pose(process, threshold, start, direction, tol))
