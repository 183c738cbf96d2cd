"""Monte Carlo for a diffusion: on a piecewise quasi-linear threshold (Deng 2015, 2.3.6), and plain."""

import numpy as np
from scipy.special import ndtr, ndtri

from bayesdeg.passage.chunks import map_chunks
from bayesdeg.passage.diffusions.gap import Gap, State, without_noise
from bayesdeg.passage.diffusions.window import break_lives, find_window, place_lives
from bayesdeg.passage.monte_carlo import NOISY, MonteCarloLaw
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.solvers import solver
from bayesdeg.processes import Diffusion
from bayesdeg.processes.broadcasting import Array, Values, column

_ANY = ("fixed", "moving", "jumping")
_AT_ONCE = 16_384


@solver("piecewise-monte-carlo", Diffusion, objection=without_noise, error_floor=NOISY, thresholds=_ANY)
def solve_piecewise(problem: Problem[Diffusion]) -> MonteCarloLaw:
    """Given its gaps x and y at the ends of a step, a path stays clear of a quasi-linear threshold with
    probability 1 - exp(-2 gain x y / variance). The mean product of those is the survival function.

    The bias has order 2 in the step, and is estimated from the same paths on every second node.
    """
    return _simulate(problem, problem.steps_within(128), bridged=True)


@solver("monte-carlo", Diffusion, preference=-1, objection=without_noise, error_floor=NOISY, thresholds=_ANY)
def solve_plain(problem: Problem[Diffusion]) -> MonteCarloLaw:
    """A path fails at the first node at which it is beyond the threshold.

    Crossings between nodes are missed, so lives are too long, by a bias of order 1/2 in the step. That
    bias is measured against the piecewise method on the same paths, and is part of `error`.
    """
    return _simulate(problem, problem.steps_within(1024), bridged=False)


def _simulate(problem: Problem[Diffusion], steps: int, bridged: bool) -> MonteCarloLaw:
    gap = Gap(problem)
    window = find_window(gap)
    before, after = break_lives(gap, window, -1.0), break_lives(gap, window, 1.0)
    lives = np.concatenate([place_lives(gap, window, steps), before, after], axis=-1)
    order = np.argsort(lives, axis=-1, kind="stable")
    # A jump's failures are reported as complete at the time of the jump.
    reported = np.concatenate([lives[..., : steps + 1], before, before + 0.1 * (after - before)], axis=-1)
    lives, reported = np.take_along_axis(lives, order, -1), np.sort(reported, axis=-1)
    paths = problem.paths_within(lives.shape[-1])
    with np.errstate(all="ignore"):
        state = gap.checked(lives)
        # The coarse grid keeps both sides of each break, and the last node.
        kept = (np.arange(lives.shape[-1]) % 2 == 1) | (order > steps)
        kept[..., -1] = True
        forgetting = np.nan_to_num(np.diff(state.memory[..., 1:]))
    count = lives.shape[-1]
    rows = [part.reshape(-1, count) for part in (state.mean, state.variance, state.log_gain, kept)]
    spread, laws = gap.spread.reshape(-1, 1), max(_AT_ONCE // paths, 1)
    shares = np.diff([*range(0, paths, _AT_ONCE), paths])
    blocks = [(first, int(share)) for first in range(0, max(len(spread), 1), laws) for share in shares]
    streams = problem.generator().spawn(len(blocks))

    def work(task: slice) -> Array:
        first, share = blocks[task.start]
        mean, variance, log_gain, coarse = (part[first : first + laws] for part in rows)
        own = State(mean, variance, log_gain, spread[first : first + laws])
        return _walk(own, coarse, share, bridged, streams[task.start])

    parts = map_chunks(work, len(blocks), 1)
    sums = np.concatenate([sum(parts[at : at + len(shares)]) for at in range(0, len(parts), len(shares))], axis=1)
    survival, square, rival = (sums / paths).reshape(3, *lives.shape)
    running = 1 - column(gap.atom)
    noise = running * np.sqrt(np.maximum(square - survival**2, 0) / (paths - 1))
    bias = running * np.abs(rival - survival) * (kept if bridged else 1)
    law = MonteCarloLaw(problem, reported, 1 - running * survival, window.ending, gap.atom, noise, paths)
    # Across many relaxation times no line stands in for the threshold, and the two grids are equally wrong.
    unseen = np.sum(survival[..., 1:-1] - survival[..., 2:], axis=-1, where=forgetting > 1)
    unplaced = np.where(window.undecided[..., 0], law.p_never, 0.0)
    law.error = np.where(gap.failed[..., 0], 0.0, np.minimum(law.error + bias.max(axis=-1) + unseen + unplaced, 1))
    return law


@np.errstate(all="ignore")
def _walk(state: State, kept: Array, paths: int, bridged: bool, rng: np.random.Generator) -> Array:
    """Sums over the paths, at each node, of the chance of survival, its square, and a second estimate of it."""
    laws, count = state.mean.shape
    gain, drift, sd = state.part(slice(1, None)).since(state.part(slice(-1)))
    # Starts are drawn from those short of the threshold; the others are the atom.
    share = ndtr(state.mean[:, :1] / state.spread)
    gap = state.mean[:, :1] - state.spread * ndtri(np.maximum(rng.random((laws, paths)) * share, 1e-300))
    alive, rival, anchor, anchored = np.ones_like(gap), np.ones_like(gap), gap, np.zeros((laws, 1), int)
    sums = np.full((3, laws, count), float(paths))

    # Where the threshold is out of reach, a chord across many relaxation times would invent failures.
    far = state.score > 8.5
    far[:, :2] = True

    def clear(first: Array, last: Array, gain: Array, sd: Array, quiet: Values) -> Array:
        rate = np.where(quiet, -1e200, -2 * gain / sd**2)
        # Subnormal results would be slow.
        return 1 - np.exp(np.maximum(rate * np.maximum(first, 0) * np.maximum(last, 0), -40))

    for step in range(count - 1):
        cell = slice(step, step + 1)
        following = gain[:, cell] * gap + drift[:, cell] + sd[:, cell] * rng.standard_normal(gap.shape)
        crossing = clear(gap, following, gain[:, cell], sd[:, cell], far[:, cell] & far[:, step + 1, None])
        if bridged:
            alive *= crossing
            if (keep := kept[:, step + 1, None]).any():
                mean, variance, log_gain = (
                    np.take_along_axis(part, anchored, -1) for part in (state.mean, state.variance, state.log_gain)
                )
                long_gain, _, long_sd = state.part([step + 1]).since(State(mean, variance, log_gain, state.spread))
                quiet = np.take_along_axis(far, anchored, -1) & far[:, step + 1, None]
                rival = np.where(keep, rival * clear(anchor, following, long_gain, long_sd, quiet), rival)
                anchor, anchored = np.where(keep, following, anchor), np.where(keep, step + 1, anchored)
        else:
            alive *= following > 0
            rival *= crossing
        sums[:, :, step + 1] = alive.sum(axis=1), np.einsum("ij,ij->i", alive, alive), rival.sum(axis=1)
        gap = following
    return sums
