"""The tangent approximation, which is also Durbin's (Deng 2015, 2.3.4 and 2.3.7)."""

import numpy as np
from scipy.special import ndtr

from bayesdeg.passage.diffusions.collocation import measured_law
from bayesdeg.passage.diffusions.gap import Gap, without_noise
from bayesdeg.passage.diffusions.window import find_window, place_lives
from bayesdeg.passage.exact import normal_pdf
from bayesdeg.passage.laws.grid_law import GridLaw
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.solvers import APPROXIMATE, solver
from bayesdeg.processes import Diffusion
from bayesdeg.processes.broadcasting import Array, column


@np.errstate(all="ignore")
def tangent_cdf(gap: Gap, lives: Array) -> Array:
    """Integrate the density that the threshold's tangent on the Brownian clock r would give.

    With z the score that is phi(z) (z d(log r) / 2 - dz), in which the second term has a closed integral.
    Starts beyond the threshold are left out: given a hit now, the start is normal and lies `room` of its
    own sd short of the threshold. The density is cut at 0.
    """
    cdf = np.zeros_like(lives)
    # Richardson's rule on the midpoint sums over whole cells and over their thirds.
    roots = np.sqrt(lives)
    points = [
        gap.checked((roots[..., :-1] + share * np.diff(roots)) ** 2)
        for share in (1e-9, 1 / 6, 1 / 3, 0.5, 2 / 3, 5 / 6, 1)
    ]

    def mass(first: int, middle: int, last: int) -> Array:
        early, now, late = points[first], points[middle], points[last]
        advance = late.memory - early.memory
        crossing = ndtr(-late.score) - ndtr(-early.score) + normal_pdf(now.score) * now.score * advance
        if not gap.spread.any():
            return crossing
        noise = np.sqrt(now.variance) / now.sd
        room = (gap.distance / gap.spread - now.carried / now.sd * now.score) / noise
        edge = now.carried / now.sd * normal_pdf(room) * normal_pdf(now.score)
        # advance / noise, in a form that can be summed where the noise has only begun.
        opening = np.arctanh(np.minimum(np.sqrt(late.variance) / late.sd, 0.9)) - np.arctanh(
            np.minimum(np.sqrt(early.variance) / early.sd, 0.9)
        )
        opening = np.where(np.sqrt(late.variance) < 0.9 * late.sd, opening, advance / noise)
        return np.where(gap.spread > 0, crossing * ndtr(room) + 2 * edge * opening, crossing)

    masses = (9 * (mass(0, 1, 2) + mass(2, 3, 4) + mass(4, 5, 6)) - mass(0, 3, 6)) / 8
    cdf[..., 1:] = np.cumsum(np.maximum(np.nan_to_num(masses), 0), axis=-1)
    return column(gap.atom) + cdf


@solver("tangent", Diffusion, objection=without_noise, error_floor=APPROXIMATE, thresholds=("fixed", "moving"))
def solve(problem: Problem[Diffusion]) -> GridLaw:
    """Exact for a quasi-linear threshold, and good for early failures. Late ones come too soon or too late."""
    gap = Gap(problem)
    window = find_window(gap)
    lives = place_lives(gap, window, problem.steps_within(192))
    return measured_law(gap, window, lives, tangent_cdf(gap, lives))
