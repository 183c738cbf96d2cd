"""The inverse first-passage problem: the failure level that gives a lifetime law (Deng 2015, chapter 3)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayesdeg.errors import AccuracyWarning, ModelError, warn
from bayesdeg.passage.inverse.lifetimes import Distribution, as_distribution
from bayesdeg.passage.inverse.nodes import Free, march
from bayesdeg.passage.thresholds import Threshold
from bayesdeg.processes import Process
from bayesdeg.processes.broadcasting import Array, Values, checked, column
from bayesdeg.processes.diffusions.diffusion import require_diffusion
from bayesdeg.processes.process import TimeAndLevel
from bayesdeg.progress import shows

LifetimeLike = Distribution | ArrayLike

# The level is reported between these normal scores of the lifetime. The march starts earlier, to forget its start.
_FIRST, _LAST, _RUN_UP = -3.5, 3.5, -4.75


class FailureLevel(Threshold):
    """A recovered level: call it with times, or give it to `first_passage` as the threshold.

    It is a cubic spline in the logarithm of the life. Outside the times at which it was solved, 0.02 % of the
    failures on either side, it is held constant.

    Attributes:
        times: Of shape (nodes,).
        probabilities: The lifetime's cdf at those times.
        levels: Of shape batch + (nodes,).
        error: An estimate of each level's numerical error, from a solution with half the nodes; for
            Fortet's equation, plus its distance from the master equation's.
        initial: `initial_level` at the same times, which is right only while hardly any unit has failed.
    """

    def __init__(
        self, start_time: float, times: Array, probabilities: Array, levels: Array, error: Array, initial: Array
    ) -> None:
        from scipy.interpolate import CubicSpline

        self.times, self.probabilities, self.levels = times, probabilities, levels
        self.error, self.initial = error, initial
        self.shape, self.breaks, self._start = levels.shape[:-1], times[[0, -1]], start_time
        self._spline = CubicSpline(np.log(times - start_time), levels.reshape(-1, len(times)).T)

    def at(self, t: Array) -> Array:
        knots, series = self._spline.x, self._spline.c
        x = np.log(np.clip(t, *self.breaks) - self._start)
        cell = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
        member, value = np.arange(series.shape[-1]).reshape(*self.shape, 1), np.zeros(())
        for coefficients in series:
            value = value * (x - knots[cell]) + coefficients[cell, member]
        return value


def initial_level(
    process: Process, times: Values, log_cdf: Values, start: TimeAndLevel | None = None, direction: str = "up"
) -> Array:
    """Deng's estimate 3.2.15, mean + sd * sqrt(-2 log cdf), which becomes exact as the life tends to 0.

    It takes the logarithm because the cdf underflows so early. Deng's march puts life * pdf in the cdf's place.

    Args:
        process: A diffusion.
        times: The times.
        log_cdf: The logarithm of the lifetime's cdf at those times.
        start: The pair (time, level) from which the process starts, as for `first_passage`.
        direction: "up" or "down".

    Returns:
        The level at each time.
    """
    log_cdf = checked("log_cdf", log_cdf)
    if np.any(log_cdf > 0):
        raise ModelError("log_cdf is the logarithm of a probability, so it cannot be above 0.")
    free = require_diffusion(process, "The inverse problem").transition(times, start)
    return free.mean + _sign(direction) * np.sqrt(-2 * free.variance * log_cdf)


@shows("Solving the inverse problem")
def inverse_passage(
    process: Process,
    lifetime: LifetimeLike,
    start: TimeAndLevel | None = None,
    *,
    method: str = "master",
    direction: str = "up",
    steps: int = 128,
    shares: Values = None,
) -> FailureLevel:
    """The failure level L(t) that `process` first reaches at a time distributed like `lifetime`.

    A path that is beyond L(t), or on it, has crossed it first at some s. So with G the lifetime's cdf

        P(beyond L at t) = the integral of P(beyond L at t | on L at s) dG(s)      (the master equation),

    and Fortet's equation says the same of the densities on L(t). Either is solved node after node, with the
    level linear between nodes, which has order 2.

    Args:
        process: A diffusion, or a batch of them.
        lifetime: A `Law`, a frozen SciPy distribution or anything else with `cdf` and `ppf`, on the process's clock; or
            a sample of failure times, none of them censored, which is smoothed.
        start: (time, level), with one time for the whole batch.
        method: "master" or "fortet". Fortet's kernel is a narrow spike where drift outweighs noise, and it then fails.
        direction: "up" or "down".
        steps: The number of nodes.
        shares: If given, the last batch axis is a population of units that share one level, in these proportions, and
            `lifetime` is that of the mixture.

    Returns:
        The level, which can be called with times or given to `first_passage`.
    """
    diffusion, sign = require_diffusion(process, "The inverse problem"), _sign(direction)
    if method not in ("master", "fortet"):
        raise ModelError(f'method must be "master" or "fortet", not {method!r}.')
    if not (isinstance(steps, int | np.integer) and steps >= 16):
        raise ModelError(f"steps must be a whole number of at least 16, not {steps!r}.")
    time, level = process.resolve_start(start)
    if np.ndim(time):
        raise ModelError("The inverse problem needs one start time for the whole batch. Give a number.")
    batch = np.broadcast_shapes(process.batch_shape, np.shape(level))
    if shares is None:
        diffusion, level, shares = diffusion.map_parameters(column), column(level), np.ones(1)
        batch = (*batch, 1)
    shares = np.atleast_1d(checked("shares", shares, "positive"))
    if shares.shape != batch[-1:]:
        raise ModelError(f"shares has shape {shares.shape}, but the last axis of the batch {batch} needs one each.")
    shares = shares / shares.sum()
    distribution = as_distribution(lifetime, time)
    lives = _lives(distribution, time, steps + 1 - steps % 2)
    flow = diffusion.flow(time, level)

    def free(life: Array) -> Free:
        shift, variance, log_gain = flow(np.broadcast_to(life, batch + life.shape))
        carried = column(diffusion.start_sd) * np.exp(log_gain)
        return Free(*np.broadcast_arrays(sign * (column(level) + shift), variance + carried**2, log_gain))

    def solve(grid: Array, fortet: bool) -> Array:
        return march(free, lambda life: distribution.cdf(time + life), grid, shares, fortet)

    with np.errstate(all="ignore"):
        if not np.all(diffusion.variance_rate(np.broadcast_to(time + lives, batch + lives.shape)) > 0):
            raise ModelError("The inverse problem needs sigma above 0 wherever units fail.")
        master, coarse = solve(lives, fortet=False), solve(lives[::2], fortet=False)
        fine = solve(lives, fortet=True) if method == "fortet" else master
        cdf, unstopped = distribution.cdf(time + lives), free(lives)
        mean = np.einsum("...un,u->...n", unstopped.mean, shares)
        variance = np.einsum("...un,u->...n", unstopped.variance + (unstopped.mean - mean[..., None, :]) ** 2, shares)
        sd = np.sqrt(variance)
    error = np.repeat(np.abs(master[..., ::2] - coarse), 2, axis=-1)[..., : len(lives)] / 2 + np.abs(fine - master)
    kept = np.arange(len(lives)) >= len(lives) * (_FIRST - _RUN_UP) / (_LAST - _RUN_UP)
    remedy = 'Use method="master", or raise steps.' if method == "fortet" else "Raise steps."
    if not np.isfinite(fine).all():
        raise ModelError(f'Method "{method}" found no level for this lifetime. {remedy}')
    bulk = (cdf > 0.01) & (cdf < 0.99)
    if np.any(bulk & ~(error < 0.05 * sd)):
        warn(
            f"The failure level has an estimated error of up to {np.max(np.where(bulk, error, 0)):.2g}, over 5 % of "
            f"the process's standard deviation (see .error). {remedy}",
            AccuracyWarning,
        )
    initial = mean + sd * np.sqrt(-2 * np.log(cdf))
    parts = (cdf, sign * fine, error, sign * initial)
    return FailureLevel(time, time + lives[kept], *(part[..., kept] for part in parts))


def _sign(direction: str) -> float:
    if direction not in ("up", "down"):
        raise ModelError(f'direction must be "up" or "down", not {direction!r}.')
    return 1.0 if direction == "up" else -1.0


def _lives(distribution: Distribution, start_time: float, count: int) -> Array:
    """Evenly spaced in a blend of the lifetime's normal score and log life, which also serves a gap between modes."""
    total = float(np.min(distribution.cdf(np.array(np.inf))))
    if not total > 0.01:
        raise ModelError("Hardly any unit fails under this lifetime, so it says nothing about a failure level.")
    logs = np.log(np.maximum(distribution.ppf(total * ndtr(np.linspace(_RUN_UP, _LAST, 257))) - start_time, 1e-300))
    if logs.ndim != 1 or not (np.all(np.diff(logs) > 0) and np.isfinite(logs).all()):
        raise ModelError(
            f"The lifetime must be one continuous law, with no failures at or before the start at {start_time:g}."
        )
    blend = np.linspace(0, 0.8, len(logs)) + 0.2 * (logs - logs[0]) / np.ptp(logs)
    return np.exp(np.interp(np.linspace(0, 1, count), blend, logs))
