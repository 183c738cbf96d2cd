"""The gap between a diffusion and its threshold, which closes at failure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from bayesdeg.errors import ModelError
from bayesdeg.passage.problem import Problem
from bayesdeg.processes import Diffusion
from bayesdeg.processes.broadcasting import Array, Values, column


@dataclass(frozen=True)
class State:
    """The normal law of the gap at some lives, had no path been stopped. Arrays have shape batch + (k,).

    Attributes:
        variance: The part that is due to the noise.
        log_gain: See `Moments`.
        spread: The sd of the start.
    """

    mean: Array
    variance: Array
    log_gain: Array
    spread: Array

    @cached_property
    def carried(self) -> Array:
        """What is left of the start's sd."""
        return np.where(self.spread > 0, self.spread * np.exp(self.log_gain), 0.0)

    @cached_property
    def sd(self) -> Array:
        return np.sqrt(self.variance + self.carried**2)

    @cached_property
    def score(self) -> Array:
        return self.mean / self.sd

    @cached_property
    def memory(self) -> Array:
        """The clock on which scores have the correlation exp(-|difference|)."""
        return np.log(self.sd) - self.log_gain

    def part(self, index: Values) -> "State":
        """The state at some of the lives."""
        return State(self.mean[..., index], self.variance[..., index], self.log_gain[..., index], self.spread)

    def since(self, earlier: "State") -> tuple[Array, Array, Array]:
        """The gain, and the mean and sd of the gap, for a path that was on the threshold at `earlier`."""
        gain = np.exp(self.log_gain - earlier.log_gain)
        variance = np.maximum(self.variance - gain**2 * earlier.variance, 1e-16 * self.variance + 1e-300)
        return gain, self.mean - gain * earlier.mean, np.sqrt(variance)


class Gap:
    """sign * (threshold - level), as a function of the life, the time since the start.

    A unit that has failed stands in as a harmless Brownian motion, so that no solver has to tell it apart.
    """

    def __init__(self, problem: Problem[Diffusion]) -> None:
        self.problem, self.shape = problem, problem.shape
        full = (*self.shape, 1)
        spread, distance = column(problem.process.start_sd), np.broadcast_to(column(problem.distance), full)
        with np.errstate(all="ignore"):
            self.atom = np.where(spread > 0, ndtr(-distance / spread), distance <= 0)[..., 0]
        self.failed = column(self.atom) >= 1
        self.distance, self.spread = np.where(self.failed, 1.0, distance), np.where(self.failed, 0.0, spread)
        self.start = np.broadcast_to(column(problem.start_time), full)
        self._flow = problem.process.flow(problem.start_time, problem.start_level)
        self._first_level: Values = 0.0 if problem.threshold is None else problem.threshold.at(self.start)
        self.breaks = (np.zeros(0) if problem.threshold is None else problem.threshold.breaks) - self.start

    def at(self, life: Array) -> State:
        """Call with floating-point warnings off."""
        own = np.where(self.failed, 0.0, life)
        shift, variance, log_gain = self._flow(own)
        if self.problem.threshold is not None:
            shift = shift - (self.problem.threshold.at(self.start + own) - self._first_level)
        mean = self.distance - np.where(self.failed, life, column(self.problem.sign) * shift)
        return State(mean, np.where(self.failed, life, variance), log_gain + np.zeros_like(mean), self.spread)

    def rounding(self, life: Array) -> Array:
        """The rounding error of the mean, which is a difference of levels."""
        shift = self._flow(np.where(self.failed, 0.0, life)).shift
        return 3e-15 * (np.abs(column(self.problem.start_level)) + np.abs(self.distance) + np.abs(shift))

    def variance_rate(self, life: Array) -> Array:
        return np.where(self.failed, 1.0, self.problem.process.variance_rate(self.start + life))

    def checked(self, life: Array) -> State:
        """The same as `at`, for lives at which a solver cannot do without it."""
        state = self.at(life)
        bad = ~np.isfinite(state.mean + state.variance + state.log_gain)
        if bad.any():
            time = np.broadcast_to(self.start + life, bad.shape)[bad].min()
            raise ModelError(
                f"The threshold or the process's mean or variance is not finite at time {time:g}. "
                "Define every function of time from the start on."
            )
        return state


def without_noise(process: Diffusion) -> str | None:
    """The objection of every solver here."""
    sigma = getattr(process, "sigma", 1.0)
    return "it needs sigma above 0" if not callable(sigma) and np.any(sigma == 0) else None


def random_start(process: Diffusion) -> str | None:
    """The objection of the solvers that rest on images."""
    return "it needs start_spread 0" if np.any(process.start_sd > 0) else without_noise(process)
