"""The law of an approximation, with its error measured against the Volterra solver."""

from dataclasses import replace

import numpy as np

from bayesdeg.passage.diffusions.gap import Gap
from bayesdeg.passage.diffusions.window import Window
from bayesdeg.passage.laws.grid_law import GridLaw
from bayesdeg.passage.solvers import choose
from bayesdeg.processes.broadcasting import Array, column


def measured_law(gap: Gap, window: Window, lives: Array, cdf: Array) -> GridLaw:
    """An approximate cdf is made monotone and cut at the chance of ever failing. It is never rescaled."""
    problem = gap.problem
    best = choose(problem.process, "auto", problem.kind).solve(replace(problem, tol=1e-6))
    ceiling = np.where(window.proper | window.undecided, 1.0, 1 - column(best.p_never))
    law = GridLaw(problem, lives, np.minimum(cdf, ceiling), window.ending, gap.atom)
    # A cubic's error can vanish in the middle of a cell, so the probes lie off it.
    places = np.array([0.25, 0.5, 0.75, 1.0]) if lives.size < 100_000 else np.array([0.7])
    probes = column(problem.start_time) + np.concatenate([lives[..., :-1] + u * np.diff(lives) for u in places], -1)
    miss = np.abs(law.cdf_at(probes) - best.cdf_at(probes)).max(axis=-1)
    # The largest error may lie between the probes.
    law.error = np.where(gap.failed[..., 0], 0.0, 1.2 * np.maximum(miss, law.closing) + best.error)
    return law
