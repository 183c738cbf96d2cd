"""Units that were part worn when their readings began, at an age that nobody knows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet

AGE_ESTIMATED = "age_estimated"
"""The mark of a unit's readings whose ages come from its own pace, so that they are no further evidence of it."""

_WORN, _BEYOND_SCATTER = 0.03, 4.0  # as a share of the way to failure, and in standard deviations of a reading
_BORROWED = 0.1  # of a usual history, for which a unit is taken to have run at the fleet's pace
_SLOWEST = 0.2  # of the fleet's pace


@dataclass(frozen=True)
class UnknownAges:
    """A unit's wear since new is taken to grow as (pace x age)**exponent, which gives its age at its first reading.

    Attributes:
        start: The reading of a new unit.
        sign: 1 if readings rise with wear, and -1 if they fall.
        pace, history: The fleet's pace, and the time for which a unit is usually followed.
    """

    start: float
    sign: int
    exponent: float
    pace: float
    history: float

    @classmethod
    def of(cls, fleet: Fleet, start: float, sign: int, way: float, scatter: float) -> UnknownAges | None:
        """None unless many of the readings at time zero are clearly worse than `start`."""
        fleet = _first_spells(fleet)
        wear = sign * (fleet.value - start)
        at_zero = wear[fleet.is_first & (fleet.time == 0)]
        if not at_zero.size or np.quantile(at_zero, 0.75) < max(_WORN * way, _BEYOND_SCATTER * scatter):
            return None
        found = cls(start, sign, _exponent(fleet, wear), 0.0, 0.0)
        _, gained, followed = found._progress(fleet)
        if gained.sum() <= 0:
            return None
        return replace(found, pace=gained.sum() / followed.sum(), history=float(np.median(followed[followed > 0])))

    def ages(self, fleet: Fleet) -> NDArray:
        """What each unit's times lack. It is zero for one whose first reading has an age."""
        before, gained, followed = self._progress(_first_spells(fleet))
        borrowed = _BORROWED * self.history
        pace = np.maximum((gained + self.pace * borrowed) / (followed + borrowed), _SLOWEST * self.pace)
        ages = np.where(fleet.first(fleet.time) == 0, before / pace, 0.0)
        return ages if fleet.origin is None else np.round(ages)

    def applied(self, fleet: Fleet) -> Fleet:
        ages, log = self.ages(fleet), fleet._log
        return replace(
            fleet,
            time=fleet.time + ages[fleet.owner],
            end_time=fleet.end_time + ages,
            origin=None if fleet.origin is None else fleet.origin - (86400 * ages).astype("m8[s]"),
            marks=fleet.marks | {AGE_ESTIMATED: (ages > 0)[fleet.owner]},
            _log=log and replace(log, time=log.time + ages[log.owner]),
        )

    @property
    def note(self) -> str:
        return (
            f"The first readings are worse than the start, {self.start:g}, so the units are taken to have been part "
            "worn then. Each one's age is estimated from its wear and its own pace, and lifetimes count from new. If "
            "you know when they began service, give start_date= (--start-date)."
        )

    def _progress(self, fleet: Fleet) -> tuple[NDArray, NDArray, NDArray]:
        """For each unit: pace x age at its first reading, what that has gained since, and in what time."""
        progress = np.maximum(self.sign * (fleet.value - self.start), 0) ** (1 / self.exponent)
        before = fleet.first(progress, 0.0)
        return before, fleet.last(progress, 0.0) - before, fleet.last(fleet.time, 0.0) - fleet.first(fleet.time, 0.0)


def _first_spells(fleet: Fleet) -> Fleet:
    fleet = fleet._with_columns(())._measured()
    return fleet.keep(fleet.spell == 0) if fleet.spell.any() else fleet


def _exponent(fleet: Fleet, wear: NDArray) -> float:
    """From how the units' rates change between the halves of their histories; 1 unless that is clear.

    The rate goes as wear**(1 - 1 / exponent).
    """
    units = np.flatnonzero(fleet.counts > 2)
    at = fleet.offsets[units] + np.array([0 * units, fleet.counts[units] // 2, fleet.counts[units] - 1])
    with np.errstate(all="ignore"):
        rates = np.diff(wear[at], axis=0) / np.diff(fleet.time[at], axis=0)
        faster, more = (np.diff(np.log(part), axis=0)[0] for part in (rates, wear[at[1:]] + wear[at[:-1]]))
    faster, more = (part[np.isfinite(faster + more)] for part in (faster, more))
    if len(more) < 5 or not more.any():
        return 1.0
    slope = more @ faster / (more @ more)
    error = np.std(faster - slope * more, ddof=1) / np.linalg.norm(more)
    return float(1 / (1 - np.clip(slope, -1.5, 0.6))) if abs(slope) > 3 * error else 1.0
