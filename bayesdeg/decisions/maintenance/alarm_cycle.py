"""The means over one cycle of a monitored unit: from first-passage laws, or from simulated paths."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.interpolate import PchipInterpolator

from bayesdeg.compiled import kernel
from bayesdeg.decisions.maintenance.gauss_legendre import panels
from bayesdeg.decisions.maintenance.grid_paths import simulate
from bayesdeg.decisions.maintenance.population import Population
from bayesdeg.errors import ModelError
from bayesdeg.passage import Law, first_passage
from bayesdeg.processes import Process
from bayesdeg.processes.broadcasting import Values

_SCORES = np.linspace(-5, 5, 33)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


class Cycle(NamedTuple):
    """Means for each alarm level, on the last axis.

    Attributes:
        alarm: The age at the alarm.
        failed: The time spent failed before work starts.
        level: The level when work starts.
        failures: The chance of failing before work starts.
        retired: The chance of reaching the age of retirement without an alarm.
    """

    alarm: NDArray
    failed: NDArray
    level: NDArray
    failures: NDArray
    retired: NDArray


class ExactCycle:
    """For units that are all alike. A is the alarm time, F the failure time and k the delay.

    A diffusion restarts at the alarm level, so E(A + k - F)+ is the mean over A of the integral, over the
    delay, of the cdf of F from there. A rising process overshoots, and is failed and waiting at time t
    exactly when X(t - k) is below the alarm and X(t) past the threshold; that chance is integrated over t.
    """

    def __init__(self, process: Process, start: float, threshold: float, delay: float) -> None:
        self.process, self.start, self.threshold, self.delay = process, start, threshold, delay

    def __call__(self, levels: NDArray) -> Cycle:
        law = self._law(levels, (0.0, self.start))
        ages = law.ppf_at(special.ndtr(_SCORES) * (1 - law.p_never[:, None]))
        if self.process.rises_only:
            # Wald's identity: the level less its mean is a martingale, overshoot and all.
            level = self.process.transition(ages + self.delay).mean @ _WEIGHTS
            failed, failures = self._overshoot(levels).T
        else:
            # What follows the alarm varies slowly with its age, so a third of the nodes will do.
            early, here = ages[:, 1::3], levels[:, None]
            parts = self.process.transition(early + self.delay, (early, here)).mean, *self._waiting(early, here)
            level, failed, failures = (np.average(part, axis=1, weights=_WEIGHTS[1::3]) for part in parts)
        mean = np.where(law.p_never > 0, ages @ _WEIGHTS, law.mean())
        return Cycle(mean, failed, level, failures, np.zeros_like(levels))

    def _law(self, threshold: Values, start: tuple[Values, Values]) -> Law:
        return first_passage(self.process, threshold, start, direction="up" if self.threshold > self.start else "down")

    def _waiting(self, age: NDArray, level: NDArray) -> tuple[NDArray, NDArray]:
        """The mean time failed within the delay, and the chance of it, from these states."""
        law, end = self._law(self.threshold, (age, level)), age[..., None] + self.delay
        # Panels end at quantiles, so that they follow a sharp law as well as a broad one.
        edges = np.concatenate([np.minimum(law.ppf_at([1e-7, 0.02, 0.5, 0.98, 1 - 1e-5]), end), end], axis=-1)
        times, weights = panels(edges, 10)
        return (law.cdf_at(times) * weights).sum(axis=-1), law.cdf_at(end)[..., 0]

    @cached_property
    def _overshoot(self) -> PchipInterpolator:
        """Alarm level -> the mean time failed, and the chance of failing; the latter is its slope in the delay."""
        span, origin = self.threshold - self.start, (0.0, self.start)
        edges = self.start + span * np.sin(np.linspace(0, np.pi / 2, 301)) ** 2
        medians = self._law(edges[4::4], origin).ppf(0.5)
        lives = self._law(self.threshold, origin).ppf(special.ndtr(1.2 * _SCORES))
        ages, weights = panels(np.sort(np.concatenate([[0.0], medians, lives])), 3)
        mass = np.diff(self._law(edges, origin).sf(ages), axis=0)
        onward = self._law(self.threshold, (ages, (edges[1:, None] + edges[:-1, None]) / 2))
        end = ages[:, None] + self.delay
        cells = [(mass * within(end)[..., 0]) @ weights for within in (onward.cdf_at, onward.pdf_at)]
        if not self.delay:  # the density at the very start is the rate of jumps past the threshold
            cells[1] = (mass * onward.pdf_at(end + 1e-7 * lives[16])[..., 0]) @ weights
        at_once = np.concatenate(self._waiting(np.zeros(1), np.array([self.start])))
        totals = at_once + np.vstack([[0, 0], np.cumsum(np.transpose(cells), axis=0)])
        totals[-1] = self.delay, 1.0
        return PchipInterpolator(edges, np.where(totals > 1e-100, np.minimum(totals, totals[-1]), 0.0))


def simulated_cycle(
    population: Population, progress: NDArray, delay: float, retirement: float, seed: int | None
) -> Cycle:
    """Means of shape (2 * draws, levels).

    A crossing is dated to the middle of its step. The delay is a whole number of steps, which makes the
    time failed linear between the possible gaps, and so its mean free of that rounding.
    """
    if delay > 5 * population.life:
        raise ModelError(
            f"The delay is {delay:g}, over five times the median life of {population.life:.4g}, so no alarm can "
            "come in time. Check the delay's units."
        )
    step = population.life / 64
    step = max(delay / np.ceil(delay / step), step / 3) if delay else step
    paths = simulate(population, step, retirement, seed, monitored=int(delay / step) + 2)
    half = paths.cycles // 2
    sums = _monitor(paths.first, paths.reading, paths.peak, paths.failure, paths.last, progress, delay / step, half)
    alarm, failed, level, failures, retired = np.moveaxis(sums / half, -1, 0)
    return Cycle(step * alarm, step * failed, population.reading(level), failures, retired)


@kernel(nogil=True)
def _monitor(
    first: NDArray,
    level: NDArray,
    peak: NDArray,
    failure: NDArray,
    last: int,
    alarms: NDArray,
    delay: float,
    half: int,
) -> NDArray:
    """The sums of `Cycle`'s fields in steps, for rising alarms. A failure raises the alarm too."""
    sums = np.zeros((len(first) // half, len(alarms), 5))
    for unit in range(len(first)):
        point, end, broken = 0, min(failure[unit], last), max(failure[unit] - 0.5, 0.0)
        for alarm in range(len(alarms)):
            while point < end and peak[first[unit] + point] < alarms[alarm] - 1e-6:
                point += 1
            retired = point < failure[unit] and peak[first[unit] + point] < alarms[alarm] - 1e-6
            raised = float(point) if retired else max(point - 0.5, 0.0)
            # Extrapolated from the first point at or after the crossing, since the one before it is known to be low.
            later = point + int(delay)
            here, following = level[first[unit] + later], level[first[unit] + later + 1]
            margin = raised + delay - broken
            total = sums[unit // half, alarm]
            total[0] += raised
            total[1] += max(margin, 0.0)
            total[2] += here + (raised + delay - later) * (following - here)
            total[3] += 1.0 if failure[unit] == point else min(max(margin + 0.5, 0.0), 1.0)
            total[4] += retired
    return sums
