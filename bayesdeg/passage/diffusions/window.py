"""When failures happen, found without solving for them; and a grid that resolves that time."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, ndtri

from bayesdeg.passage.diffusions.gap import Gap, State
from bayesdeg.passage.laws.grid_law import Ending, interpolate
from bayesdeg.processes.broadcasting import Array, Values

_EARLIEST = 1e-40
_SPAN = 1e45
_BLOCK = np.arange(13)
_FAR = 4.0 ** np.arange(1, 11)  # multiples of the horizon
_HERMITE_ROOTS = [hermegauss(degree)[0][-1] for degree in range(1, 21)]


@dataclass(frozen=True)
class Window:
    """Arrays of shape batch + (1,).

    Attributes:
        onset, horizon: The lives between which all failures lie.
        proper: No path survives the horizon. Otherwise those that do never fail,
        undecided: unless the search ended while paths were still failing.
        variance: The largest variance that the noise causes.
        endless: The mean life is infinite, though the paths that make it so may be too few to show in the cdf.
    """

    onset: Array
    horizon: Array
    proper: Values
    undecided: Values
    variance: Array
    endless: Values

    @property
    def ending(self) -> Ending:
        return Ending(self.proper[..., 0], self.endless[..., 0])


def least_failure_rate(state: State) -> Array:
    """For each step between lives, a lower bound on -log of the chance to survive it."""
    score = np.maximum(state.score[..., 1:], state.score[..., :-1])
    # Below the least eigenvalue of a standard OU process that is stopped at the score.
    rate = np.maximum(2 * ndtr(-score) + np.clip(score, -8, 0) ** 2 / 4, 0.3 * score * np.exp(-0.5 * score**2))
    return np.nan_to_num(rate * np.diff(state.memory), nan=0.0, posinf=0.0)


def _in_reach(state: State, first_memory: Array) -> Values:
    # Each relaxation time gives a path a new chance.
    return state.score < np.sqrt(2 * np.log(1e14 * (1 + np.abs(state.memory - first_memory))))


def _onset(gap: Gap) -> Array:
    life, calm = np.full((*gap.shape, 1), _EARLIEST), np.ones((*gap.shape, 1), bool)
    clear = np.maximum(gap.distance - 7 * gap.spread, 1e-9 * gap.spread)
    first_break = np.min(gap.breaks, axis=-1, where=gap.breaks > 0, initial=1 / _EARLIEST, keepdims=True)
    gap.checked(life)
    while calm.any():
        state = gap.at(16 * life)
        moved = np.abs(state.mean - gap.distance) + 7 * (np.sqrt(state.variance) + np.abs(state.carried - gap.spread))
        calm &= (moved < clear) & (16 * life < first_break)
        life = np.where(calm, 16 * life, life)
    # These steps are long, so the finer search that follows goes over the last of them again.
    return life / 64


@np.errstate(all="ignore")
def find_window(gap: Gap) -> Window:
    """Step through the lives by a constant factor until all paths have failed or no more can."""
    onset, negligible = _onset(gap), min(1e-3 * gap.problem.tol, 1e-8)
    life, horizon, first = onset, 2 * onset, gap.at(onset)
    exposure, variance, largest = 0 * onset, first.variance, first.variance
    proper, undecided, done = (np.zeros(onset.shape, bool) for _ in range(3))
    while not done.all():
        # Long after the threshold has drawn away, only a lasting return is looked for.
        lives = life * np.where(done, 1.0, np.where(life > 1e9 * horizon, 4.0, 2**0.25)) ** _BLOCK
        state = gap.at(lives)
        score, total = state.score[..., 1:], exposure + np.cumsum(least_failure_rate(state), axis=-1)
        change = np.diff(state.score)
        gone = (score < ndtri(negligible)) | (total > 3 - np.log(negligible))
        settled = (
            (np.abs(change) < 1e-9) & (np.diff(state.memory) < 1e-9) & (state.variance > state.carried**2)[..., 1:]
        )
        broken = ~np.isfinite(state.mean + state.variance + state.log_gain)[..., 1:] | (lives[..., 1:] > _SPAN * onset)
        ends = (gone | settled | broken) & ~done
        seen = (np.cumsum(ends, axis=-1) - (ends & ~broken) == 0) & ~done
        reach = _in_reach(state, first.memory)
        # With little noise, the score can come within reach only between two steps. It then falls and rises.
        falling = (change < -1e-6 * np.abs(score)) & (np.abs(change) > 0.05)
        matters = seen & (reach[..., 1:] | reach[..., :-1] | falling)
        matters[..., 1:] |= seen[..., 1:] & falling[..., :-1]
        horizon = np.maximum(horizon, np.max(lives[..., 1:], axis=-1, where=matters, initial=0.0, keepdims=True))
        largest = np.fmax(largest, np.max(state.variance[..., 1:], axis=-1, where=seen, initial=0.0, keepdims=True))
        variance = np.where(matters.any(axis=-1, keepdims=True), largest, variance)
        first_end = ends & (np.cumsum(ends, axis=-1) == 1)
        proper |= (first_end & gone & ~broken).any(axis=-1, keepdims=True)
        undecided |= (first_end & broken & reach[..., :-1]).any(axis=-1, keepdims=True)
        done |= ends.any(axis=-1, keepdims=True)
        life, exposure = np.where(done, onset, lives[..., -1:]), total[..., -1:]
    if gap.breaks.size:
        after = np.maximum(1.2 * gap.breaks, onset)
        horizon = np.where(proper | undecided, horizon, np.maximum(horizon, after.max(axis=-1, keepdims=True)))
    endless = ~gap.failed & (~(proper | undecided) | _lingers(gap, horizon, proper))
    return Window(onset, horizon, proper, undecided, variance, endless)


def _lingers(gap: Gap, horizon: Array, asked: Values) -> Values:
    """Whether survivors remain far past the horizon, and die out no faster than 1 / t (Breiman 1967).

    They do without a drift, and under a normal drift, which is negative for some units however rarely.
    """
    before, exposure = gap.at(horizon), 0 * horizon
    for factor in _FAR:
        state = gap.at(np.where(asked, factor * horizon, horizon))
        score, memory = np.maximum(state.score, before.score), state.memory - before.memory
        # The eigenvalue is n where minus the score is the largest root of the nth Hermite polynomial.
        rate = np.where(
            score > 0, 2 * ndtr(-score), np.interp(-score, _HERMITE_ROOTS, 1 + np.arange(len(_HERMITE_ROOTS)))
        )
        before, exposure = state, exposure + rate * memory
        # Beyond these, the share of survivors is zero in floating point.
        asked = asked & (state.score > -37.5) & (exposure < 700)
        if not asked.any():
            break
    return asked & (rate * memory <= np.log(_FAR[-1] / _FAR[-2]))


def break_lives(gap: Gap, window: Window, side: float) -> Array:
    """The lives just before (side -1) or after (1) each break; a spare life for a break outside the window."""
    lives = gap.breaks + side * 1e-11 * (np.abs(gap.start) + np.abs(gap.breaks))
    spare = window.onset * (1.3 + 0.1 * side + 0.4 * np.arange(lives.shape[-1]) / max(lives.shape[-1], 1))
    return np.where((gap.breaks > window.onset) & (gap.breaks < window.horizon), lives, spare)


@np.errstate(all="ignore")
def place_lives(gap: Gap, window: Window, steps: int) -> Array:
    """`steps` + 1 lives from 0 to the horizon, which share out the change of the score and of the memory.

    Each round zooms in on where the last one saw change, which finds the narrow law of a nearly noiseless path.
    """
    logs = np.log(window.onset) + np.log(window.horizon / window.onset) * np.linspace(0, 1, max(steps, 64))
    for rounds in range(12):
        state = gap.checked(np.exp(logs))
        score = np.clip(state.score, -6, 6)
        lowest = np.maximum(np.minimum(state.score[..., 1:], state.score[..., :-1]), 0)
        noise_share = np.sqrt(np.sqrt(state.variance) / state.sd)
        change = np.abs(np.diff(np.arctan(score / 3))) * 3 + np.exp(-(lowest**2) / 8) * (
            2 * np.diff(state.memory) + 2 * np.abs(np.diff(noise_share))
        )
        rate = least_failure_rate(state)
        change = np.nan_to_num(change) * np.exp(-0.25 * (np.cumsum(rate, axis=-1) - rate))
        change += (0.05 * change.sum(axis=-1, keepdims=True) + 1e-9) * np.diff(logs) / (logs[..., -1:] - logs[..., :1])
        total = np.cumsum(np.concatenate([0 * change[..., :1], change], axis=-1), axis=-1)
        last = rounds == 11 or (rounds > 1 and np.all(change * change.shape[-1] < 1.5 * total[..., -1:]))
        logs = interpolate(total, logs, total[..., -1:] * np.linspace(0, 1, steps if last else logs.shape[-1]))
        if last:
            break
    return np.concatenate([0 * window.onset, np.exp(logs)], axis=-1)
