"""The life of a specimen that follows a smooth path, whose start and rate are normal."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bayesdeg.passage.laws.law import Law
from bayesdeg.processes.broadcasting import Array, Values, column


class ScatteredLaw(Law):
    """P(T <= t) = Phi((rate L - gap) / sqrt(scatter**2 + (spread L)**2)), with L = scale(t).

    That is the share of specimens past the threshold at age t. `scale` takes and returns batch + (k,).
    """

    def __init__(self, gap: Values, scatter: Values, rate: Values, spread: Values, scale: Any) -> None:
        parts = np.broadcast_arrays(gap, scatter, rate, spread)
        self.shape, self._scale = parts[0].shape, scale
        self._gap, self._scatter, self._rate, self._spread = map(column, parts)
        self.start_time, self.error = np.zeros(self.shape), np.zeros(self.shape)
        with np.errstate(divide="ignore"):
            self.p_never = ndtr(-parts[2] / parts[3])

    def level_at(self, t: Values, score: Values) -> Array:
        """How far past the threshold the specimen at this normal score stands."""
        clock = self._scale(np.maximum(self._paired(t), 0))
        return self._rate * clock - self._gap + score * self._sd(clock)

    def cdf_at(self, t: Values) -> Array:
        return np.where(self._paired(t) < 0, 0.0, ndtr(self._score(t)))

    def sf_at(self, t: Values) -> Array:
        return np.where(self._paired(t) < 0, 1.0, ndtr(-self._score(t)))

    def pdf_at(self, t: Values) -> Array:
        t = self._paired(t)
        with np.errstate(all="ignore"):
            clock = self._scale(np.maximum(t, 0))
            slope = (self._rate * self._scatter**2 + self._gap * self._spread**2 * clock) / self._sd(clock) ** 3
            density = np.exp(-(self._score(t) ** 2) / 2) / np.sqrt(2 * np.pi) * slope * self._scale.derivative(t)
        return np.where(t > 0, np.nan_to_num(density).clip(0), 0.0)

    def ppf_at(self, p: Values) -> Array:
        clock = self.clock_at(p)
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(clock), self._scale.inverse(np.nan_to_num(clock, posinf=0)), np.inf)

    def clock_at(self, p: Values) -> Array:
        """L at the quantile: a root of a quadratic."""
        score, gap, rate = ndtri(np.clip(self._paired(p), 1e-300, 1 - 1e-16)), self._gap, self._rate
        lead, constant = rate**2 - (score * self._spread) ** 2, gap**2 - (score * self._scatter) ** 2
        with np.errstate(all="ignore"):
            root = np.sqrt((gap * self._spread) ** 2 + lead * self._scatter**2)
            clock = np.where(score < 0, constant / (rate * gap - score * root), (rate * gap + score * root) / lead)
        return np.select([score * self._scatter <= -gap, score * self._spread >= rate], [0.0, np.inf], clock)

    def typical_life(self) -> Array:
        return np.clip(self.ppf_at([0.5])[..., 0], 1e-9, 1e12)

    def _sd(self, clock: Array) -> Array:
        return np.hypot(self._scatter, self._spread * clock)

    def _score(self, t: Values) -> Array:
        with np.errstate(over="ignore"):
            clock = np.minimum(self._scale(np.maximum(self._paired(t), 0)), 1e100)
        return (self._rate * clock - self._gap) / self._sd(clock)
