"""What the laws from a one-sided transform share."""

from abc import abstractmethod
from typing import Any

import numpy as np

from bayesdeg.passage.chunks import map_chunks
from bayesdeg.passage.laws.clock_law import ClockLaw
from bayesdeg.passage.laws.from_cdf import density_from_tails
from bayesdeg.passage.laws.law import Law
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.rising.transforms import transform_of
from bayesdeg.processes.broadcasting import Array, Values

_CHUNK = 4096


class TransformLaw(ClockLaw):
    """A rising path runs as long as its rise Z, in units of the distance, is below 1."""

    def __init__(self, problem: Problem[Any]) -> None:
        self.transform = transform_of(problem)
        with np.errstate(all="ignore"):
            self._centre, self._width = (part.reshape(*problem.shape, 1) for part in self._bulk(problem.shape))
        super().__init__(problem, problem.process.time_scale)

    @abstractmethod
    def _tails(self, clock: Array, rows: Values) -> Array:
        """The cdf and the survival function, of shape (2, n)."""

    def probes(self, scores: tuple[float, ...] = (-3.0, -1.5, -0.5, 0.6)) -> Array:
        """Clock times across the bulk of each law, at which to estimate an error."""
        return self._centre * np.exp(np.minimum(self._width, 1.0) * np.array(scores))

    def measure_against(self, reference: Law, probes: Array) -> None:
        """Set `error`. The largest may lie between the probes."""
        with np.errstate(all="ignore"):
            times = self._start + self._time_scale.duration(self._start, probes)
        miss = np.abs(self.cdf_at(times) - reference.cdf_at(times)).max(axis=-1)
        self.error = 1.5 * miss + reference.error

    def _bulk(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The clock time at which E exp(-Z) = exp(-1), and the coefficient of variation of Z there."""
        clock, width = np.ones(int(np.prod(shape))), np.ones(int(np.prod(shape)))
        rows = np.arange(len(clock))
        for _ in range(60):
            if not rows.size:
                break
            log, mean, variance = self.transform.cumulants(np.ones(len(rows)), clock[rows], rows)[:3]
            # A logarithm that has rounded to 0 says only that the clock is far too early.
            factor = np.clip(np.where(log < -1e-9, -1 / log, 1e8), 1e-30, 1e8)
            width[rows] = np.clip(np.nan_to_num(np.sqrt(variance) / mean), 1e-6, 1e3)
            clock[rows] *= factor
            rows = rows[np.abs(np.log(factor)) > 0.05 * width[rows]]
        return clock, width

    def _on_rows(self, function: Any, clock: Array) -> Array:
        """Apply a function of flat clock times and rows, in threads."""
        flat = np.clip(clock, 1e-30 * self._centre, 1e30 * self._centre).reshape(-1)
        rows = np.arange(flat.size) // max(clock.shape[-1], 1)

        def work(part: slice) -> Array:
            # NumPy's error state belongs to a thread.
            with np.errstate(all="ignore"):
                return function(flat[part], rows[part])

        found = np.concatenate(map_chunks(work, flat.size, _CHUNK), axis=1)
        return found.reshape(len(found), *clock.shape)

    def _tail(self, clock: Array, survival: bool) -> Array:
        if np.isinf(clock).all():
            return np.full(clock.shape, float(not survival))
        tail = self._on_rows(self._tails, clock)[int(survival)]
        return np.where(np.isinf(clock), float(not survival), np.where(np.isnan(clock), np.nan, tail))

    def _density(self, clock: Array) -> Array:
        return density_from_tails(self._tail, clock, self._width)

    def _typical_clock(self) -> Array:
        return self._centre

    def saddle(self, clock: Array, rows: Values, accuracy: float) -> tuple[Array, Array]:
        """The tilt w > 0 that minimises exp(w) E exp(-w Z) / w, and the cumulants there.

        It solves w = k1 + 1. Each step takes the tilted law for normal and keeps the pole, and gives way to
        bisection outside the bracket. Where the survival function underflows the search stops early.
        """
        tilt, found = np.ones(len(rows)), np.zeros((5, len(rows)))
        low, high, active = np.ones(len(rows)), np.full(len(rows), np.inf), np.arange(len(rows))
        for _ in range(200):
            now = tilt[active]
            found[:, active] = cumulants = self.transform.cumulants(now, clock[active], rows[active])
            excess, variance = now - cumulants[1], np.maximum(cumulants[2], 0)
            low[active], high[active] = np.where(excess < 1, now, low[active]), np.where(excess < 1, high[active], now)
            linear = excess - variance
            root = np.sqrt(linear**2 + 4 * variance)
            ratio = np.where(linear > 0, 2 / (linear + root), (root - linear) / (2 * variance + 1e-300))
            # Far in the tail that model only doubles the tilt, where a power law gets there at once.
            far = np.log((cumulants[1] + 1) / now) * (cumulants[1] + 1) / (variance + 1)
            proposal = now * np.where(far > 1, np.maximum(ratio, np.exp(np.minimum(far, np.log(ratio) + 2))), ratio)
            inside = (proposal >= low[active]) & (proposal <= high[active])
            proposal = np.where(inside, proposal, np.sqrt(low[active] * np.minimum(high[active], 1e4 * now)))
            moving = (np.abs(np.log(proposal / now)) * np.sqrt(1 + variance) > accuracy) & (cumulants[0] + now > -745)
            moving &= np.abs(np.log(proposal / now)) > 1e-13
            active = active[moving]
            tilt[active] = proposal[moving]
            if not active.size:
                break
        return tilt, found


def both_tails(survival: Array) -> Array:
    survival = np.clip(survival, 0, 1)
    return np.stack([1 - survival, survival])
