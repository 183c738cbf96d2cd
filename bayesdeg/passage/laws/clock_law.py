"""Laws that are stationary on a process's own clock."""

from abc import abstractmethod

import numpy as np

from bayesdeg.passage.laws.from_cdf import find_lives
from bayesdeg.passage.laws.law import Law
from bayesdeg.passage.problem import Problem
from bayesdeg.processes import Process, TimeScale
from bayesdeg.processes.broadcasting import Array, Values, column


class ClockLaw(Law):
    """A law given as a function of u = L(t) - L(start_time).

    This class changes the clock and deals with times before the start and with units that have failed.
    A subclass sees only u > 0, possibly infinite, of shape batch + (k,), with floating-point warnings off.
    It must be able to evaluate `_tail` by the time it calls this constructor.
    """

    _endless: Values = False
    """Where the mean is known to be infinite, by a tail too thin for a numerical cdf to show."""

    def __init__(self, problem: Problem[Process], time_scale: TimeScale, atom: Values = None) -> None:
        self.shape = problem.shape
        self.start_time = np.broadcast_to(problem.start_time, self.shape)
        self.error = np.broadcast_to(0.0, self.shape)
        self._start = column(problem.start_time)
        self._time_scale = time_scale.map_parameters(column)
        self._atom = column(problem.distance <= 0 if atom is None else atom)
        self._failed = self._atom >= 1
        self.p_never = self.sf_at(np.inf)[..., 0]

    @abstractmethod
    def _tail(self, clock: Array, survival: bool) -> Array:
        """The survival function or the cdf."""

    @abstractmethod
    def _density(self, clock: Array) -> Array:
        """The derivative of the cdf by the clock."""

    @abstractmethod
    def _typical_clock(self) -> Array:
        """A guess at the median of u, broadcastable to batch + (1,)."""

    def cdf_at(self, t: Values) -> Array:
        return self._probability(t, survival=False)

    def sf_at(self, t: Values) -> Array:
        return self._probability(t, survival=True)

    def pdf_at(self, t: Values) -> Array:
        t = self._paired(t)
        with np.errstate(all="ignore"):
            clock = self._clock(t)
            running = (clock > 0) & np.isfinite(clock) & np.isfinite(t) & ~self._failed
            density = self._density(np.where(running, clock, 1.0))
            density = np.where(running & ~(density <= 0), density * self._time_scale.derivative(t), 0.0)
        return np.where(np.isnan(t), np.nan, density)

    def mean(self) -> Array:
        return np.where(self._endless & ~self._failed[..., 0], np.inf, self._integrated_mean())[()]

    def _integrated_mean(self) -> Array:
        return super().mean()

    def typical_life(self) -> Array:
        with np.errstate(all="ignore"):
            life = self._time_scale.duration(self._start, self._typical_within_reach())
            life = np.where((life > 0) & ~self._failed, np.clip(life, 1e-300, 1e300), 1.0)
        return np.broadcast_to(life[..., 0], self.shape)

    def _start_mass(self) -> Array:
        return self._atom

    def _inverted(self, p: Array, total: Array) -> Array:
        """On the law's own clock, so that the time scale is worked out once and not at every step of the search."""
        with np.errstate(all="ignore"):
            guess = self._typical_within_reach()
            guess = np.where((guess > 0) & ~self._failed, np.clip(guess, 1e-300, 1e300), 1.0)
            clock = find_lives(lambda clock: np.clip(self._tail(clock, False), 0, 1), p, total, guess)
            return self._time_scale.duration(self._start, clock)

    def _typical_within_reach(self) -> Array:
        """A bounded clock may stop short of the typical value; those that fail then do so before it stops."""
        return np.minimum(self._typical_clock(), 0.9 * self._time_scale.increment(self._start, np.inf))

    def _clock(self, t: Array) -> Array:
        return self._time_scale.increment(self._start, np.maximum(t - self._start, 0.0))

    def _probability(self, t: Values, survival: bool) -> Array:
        t = self._paired(t)
        with np.errstate(all="ignore"):
            clock = self._clock(t)
            running = (clock > 0) & ~self._failed
            if running.all():
                return np.clip(self._tail(clock, survival), 0, 1)
            value = np.clip(self._tail(np.where(running, clock, 1.0), survival), 0, 1)
        resting = np.where(np.isnan(t), np.nan, self._atom * (t >= self._start))
        return np.where(running, value, 1 - resting if survival else resting)


def distance_ahead(problem: Problem[Process]) -> Array:
    """The distance as a column, with a harmless stand-in for units that have failed."""
    return column(np.where(problem.distance > 0, problem.distance, 1.0))
