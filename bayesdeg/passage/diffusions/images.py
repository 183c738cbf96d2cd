"""The method of images with weights from a linear program (Deng 2015, 2.3.5)."""

import numpy as np
from scipy.special import erfcx, ndtr

from bayesdeg.errors import UnsupportedError
from bayesdeg.passage.diffusions.closed_forms import image_scores
from bayesdeg.passage.diffusions.collocation import measured_law
from bayesdeg.passage.diffusions.gap import Gap, State, random_start
from bayesdeg.passage.diffusions.window import find_window, least_failure_rate, place_lives
from bayesdeg.passage.laws.grid_law import GridLaw
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.solvers import APPROXIMATE, solver
from bayesdeg.processes import Diffusion
from bayesdeg.processes.broadcasting import Array

_MOST_LAWS = 500
_IMAGES = 40
# The price of a unit of weight, which keeps images of opposite sign from cancelling between the nodes.
# A higher one is tried if the program is too ill-conditioned to solve.
_PRICES = (1e-8, 1e-6, 1e-4, 1e-2)


@solver("images", Diffusion, objection=random_start, error_floor=APPROXIMATE, thresholds=("fixed", "moving"))
def solve(problem: Problem[Diffusion]) -> GridLaw:
    """Choose the weights for which the images' density on the threshold is nearest the real path's.

    The cdf's error is the mean, over the failures, of the relative miss, so the program minimises that
    mean. Weights may be negative: positive ones alone give only concave thresholds.
    """
    if np.prod(problem.shape) > _MOST_LAWS:
        raise UnsupportedError(
            f'Method "images" solves a linear program for each law, so it takes up to {_MOST_LAWS} of them, not '
            f'{np.prod(problem.shape)}. Use method="volterra", or fewer draws.'
        )
    gap = Gap(problem)
    window = find_window(gap)
    lives = place_lives(gap, window, problem.steps or 160)
    cdf = np.zeros_like(lives)
    with np.errstate(all="ignore"):
        state = gap.at(lives[..., 1:])
        for member in np.ndindex(problem.shape):
            own = State(state.mean[member], state.variance[member], state.log_gain[member], np.zeros(1))
            cdf[member][1:] = _image_cdf(own, gap.distance[member])
    return measured_law(gap, window, lives, cdf)


def _image_cdf(state: State, distance: Array) -> Array:
    from scipy.optimize import linprog

    score = state.score
    rate = np.append(least_failure_rate(state), 0)
    # The root of a rough mass, so that the tails are not given up for the bulk.
    importance = np.sqrt((rate + np.abs(np.diff(ndtr(score), prepend=1))) * np.exp(rate - np.cumsum(rate)))
    used = importance > 1e-4 * importance.max()
    if used.sum() < 3:
        return ndtr(-score)
    # The tangent at each time has its image at twice its intercept. Those, and a ladder, are the candidates.
    root = np.exp(state.memory[used])
    intercepts = np.sort(
        np.nan_to_num(score[used][1:] * root[1:] - np.diff(score[used] * root) / np.diff(root**2) * root[1:] ** 2)
    )
    tangents = 2 * intercepts[np.linspace(0, len(intercepts) - 1, _IMAGES // 2).astype(int)]
    ladder = 2 * distance * np.geomspace(0.6, 4 + min(2 * root[-1] / distance[0], 1e4), _IMAGES // 2)
    places = np.concatenate([2 * distance, tangents[tangents > 1.1 * distance], ladder])[:, None]
    lead, log_ratio = image_scores(state, places)
    log_ratio -= np.max(log_ratio + np.log(importance), axis=-1, where=used, initial=-1e300, keepdims=True)
    ratio = np.exp(np.minimum(log_ratio, 300))
    matrix, slack = (ratio * importance)[:, used].T, np.eye(used.sum())
    matrix[matrix < 1e-9] = 0
    for price in _PRICES:
        costs = np.r_[np.full(2 * len(places), price), np.ones(2 * used.sum())]
        result = linprog(costs, A_eq=np.hstack([matrix, -matrix, slack, -slack]), b_eq=importance[used])
        if result.success:
            break
    else:
        raise UnsupportedError(f'Method "images" found no weights: {result.message} Use method="volterra".')
    weights = result.x[: len(places)] - result.x[len(places) : 2 * len(places)]
    # Phi(z - l) over the image's density is Mills' ratio, which neither overflows nor underflows.
    mills = erfcx(np.maximum(lead - score, -25) / np.sqrt(2))
    cdf = ndtr(-score) + 0.5 * np.exp(-0.5 * score**2) * (weights @ (ratio * mills))
    # Outside the times that the weights were fitted to, they mean nothing.
    return np.where(used, np.nan_to_num(cdf), ndtr(-score))
