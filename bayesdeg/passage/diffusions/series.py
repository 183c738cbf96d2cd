"""The series solution of the master equation, cut short (Deng 2015, 2.4.4)."""

import numpy as np
from scipy.special import ndtr, owens_t

from bayesdeg.passage.diffusions.collocation import measured_law
from bayesdeg.passage.diffusions.gap import Gap, State, without_noise
from bayesdeg.passage.diffusions.tangent import tangent_cdf
from bayesdeg.passage.diffusions.window import find_window, place_lives
from bayesdeg.passage.laws.grid_law import GridLaw
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.solvers import APPROXIMATE, solver
from bayesdeg.processes import Diffusion
from bayesdeg.processes.broadcasting import Array, column


def _beyond(gap: Gap, state: State) -> Array:
    """P(the start is short of the threshold and the path is now beyond it), by Owen's (1956) function."""
    if not gap.spread.any():
        return ndtr(-state.score)
    h, k = (np.where(value == 0, 1e-100, value) for value in (gap.distance / gap.spread, -state.score))
    correlation, rest = -state.carried / state.sd, np.sqrt(state.variance) / state.sd
    wedges = owens_t(h, (k / h - correlation) / rest) + owens_t(k, (h / k - correlation) / rest)
    return np.where(gap.spread > 0, (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - wedges, ndtr(k))


@solver("series", Diffusion, objection=without_noise, error_floor=APPROXIMATE, thresholds=("fixed", "moving"))
def solve(problem: Problem[Diffusion]) -> GridLaw:
    """Begin with the tangent approximation, and repeat `terms` times

        G(t) <- 2 P(beyond at t) + the integral of (1 - 2 P(beyond at t | on the threshold at s)) dG(s).

    The kernel vanishes like sqrt(t - s), so the midpoint rule used here has order 3/2.
    """
    gap = Gap(problem)
    window = find_window(gap)
    lives = place_lives(gap, window, problem.steps_within(192))
    # Row n is the cdf after n rounds. The equation looks only backwards, so one pass in time serves them all.
    rounds = np.zeros((problem.terms + 1, *lives.shape))
    rounds[0] = tangent_cdf(gap, lives) - column(gap.atom)
    masses = np.diff(rounds)
    with np.errstate(all="ignore"):
        state, middle = gap.at(lives[..., 1:]), gap.at((lives[..., 1:] + lives[..., :-1]) / 2)
        forcing = 2 * _beyond(gap, state)
        for step in range(masses.shape[-1]):
            _, mean, sd = state.part([step]).since(middle.part(slice(step + 1)))
            kernel = 1 - 2 * ndtr(-mean / sd)
            for term in range(1, len(rounds)):
                rounds[term, ..., step + 1] = forcing[..., step] + np.vecdot(kernel, masses[term - 1, ..., : step + 1])
                masses[term, ..., step] = rounds[term, ..., step + 1] - rounds[term, ..., step]
    return measured_law(gap, window, lives, column(gap.atom) + rounds[-1])
