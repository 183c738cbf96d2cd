"""What is expected of each unit's place in the fleet, whenever the unit is renewed.

A schedule has, for each unit, the period at whose start it is renewed if it still runs; the number of periods stands
for never. A unit that fails is replaced at once, and so is every successor.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayesdeg.decisions.renewals.periods import Periods
from bayesdeg.decisions.renewals.successors import Successors, renewal_function
from bayesdeg.errors import ModelError
from bayesdeg.prognosis import RUL

_CELLS_IN_A_LIFE, _FEWEST_IN_A_LIFE, _FEWEST_IN_A_PERIOD, _MOST_CELLS = 24, 4, 4, 1200


@dataclass(frozen=True)
class Prospects:
    """Time is on a grid with `steps` cells in a period.

    Attributes:
        cdf: Units x the grid's edges: the chance that the present unit has failed.
        overdue: The units that have failed already, and are replaced at the start.
        kind: Each unit's place in `new`.
        new: Kinds x draws x edges: the cdf of a successor's life.
        life: For each kind, the median of that life in periods.
    """

    cdf: NDArray
    overdue: NDArray
    kind: NDArray
    new: NDArray
    life: NDArray
    steps: int

    @classmethod
    def of(cls, rul: RUL, kept: NDArray, periods: Periods, kinds: list[Successors], since: NDArray) -> Prospects:
        """Of the units at the positions `kept`. Their plan begins `since` the moment from which their lives count."""
        life = np.array([float(own.lifetime.ppf(0.5)) / max(own.length, 1e-300) for own in kinds])
        most = max(_MOST_CELLS // periods.count, 1)
        steps = int(min(max(np.ceil(_CELLS_IN_A_LIFE / max(life.min(), 1e-9)), _FEWEST_IN_A_PERIOD), most))
        if life.min() * steps < _FEWEST_IN_A_LIFE:
            raise ModelError(
                f"A new unit lasts about {life.min():.2g} periods, so this plan spans hundreds of lives. Give a "
                "shorter period, in the fleet's own unit of time, or fewer periods."
            )
        cells, kind = steps * periods.count, np.zeros(len(kept), int)
        for place, own in enumerate(kinds):
            kind[own.units] = place
        cdf = rul.cdf_at(since[:, None] + np.outer(periods.lengths, np.arange(cells + 1) / steps))[kept]
        cdf[:, 0], overdue = 0.0, rul.failed[kept]
        cdf = np.where(overdue[:, None], 0.0, np.maximum.accumulate(cdf, axis=1))
        return cls(cdf, overdue, kind, np.array([own.cdfs(cells, steps) for own in kinds]), life, steps)

    @property
    def periods(self) -> int:
        return (self.cdf.shape[1] - 1) // self.steps

    @cached_property
    def running(self) -> NDArray:
        """Units x the periods' edges: the chance that the present unit still runs."""
        return 1 - self.cdf[:, :: self.steps]

    def failures(self) -> NDArray:
        """Units x choices of the period: the expected failures in the whole plan."""
        found = np.empty(self.running.shape)
        for kind, (after_failure, after_renewal) in enumerate(self._kernels):
            own = self.kind == kind
            first = np.cumsum(np.diff(self.cdf[own], prepend=0) * np.append(0, after_failure.sum(axis=1)), axis=1)
            found[own] = first[:, :: self.steps] + self.running[own] * after_renewal.sum(axis=1)
        return found

    def by_period(self, schedule: NDArray, worth: NDArray) -> NDArray:
        """The expected failures in each period, where each unit's count at its `worth`."""
        first = np.diff(self.cdf) * (np.arange(self.cdf.shape[1] - 1) < self.steps * schedule[:, None]) * worth[:, None]
        found = np.zeros(self.periods)
        for kind, (after_failure, after_renewal) in enumerate(self._kernels):
            own = self.kind == kind
            renewed = (worth * self.reached(schedule))[own]
            found += first[own].sum(axis=0) @ after_failure + renewed @ after_renewal[schedule[own]]
        return found

    def reached(self, schedule: NDArray) -> NDArray:
        """Each unit's chance of lasting until its renewal."""
        return self.running[np.arange(len(schedule)), schedule]

    def given_up(self) -> NDArray:
        """Units x choices: the service that a renewal throws away within the plan, as a share of a new unit's life."""
        served = (self.running[:, 1:] + self.running[:, :-1]) / 2
        return np.pad(np.cumsum(served[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1))) / self.life[self.kind, None]

    @cached_property
    def _kernels(self) -> list[tuple[NDArray, NDArray]]:
        """For each kind, the failures in each period that follow from a failure in each cell (itself among them), and
        from a renewal at the start of each period."""
        found, ends = [], self.steps * np.arange(self.periods + 1)
        for cdfs in self.new:
            renewals = renewal_function(cdfs[2::4]).mean(axis=0)
            lag = ends - np.arange(ends[-1])[:, None]
            so_far = (lag > 0) * (1 + (renewals[np.maximum(lag, 0)] + renewals[np.maximum(lag - 1, 0)]) / 2)
            found.append((np.diff(so_far), np.diff(renewals[np.maximum(ends - ends[:, None], 0)])))
        return found
