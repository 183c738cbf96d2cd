"""What has become of each unit: it is running, it has failed, or it was removed before it failed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.phrases import number_of, quoted
from bayesdeg.data.time_units import day_numbers
from bayesdeg.errors import DataNote, warn

RUNNING, FAILED, REMOVED = "running", "failed", "removed"

# A failed unit is history once the fleet has gone on without it for this many inspections, and for this share of its
# life. The second keeps a unit on the list whose frequent readings stopped only days ago.
_MISSED_INSPECTIONS, _SHARE_OF_LIFE = 2.0, 0.1


@dataclass(frozen=True)
class Outcomes:
    """Every array has an entry for each unit.

    Attributes:
        failed: It has failed, whether or not it has been taken out since.
        removed: It was taken out before it failed.
        to_replace: It has failed and is still in its place.
        forgotten: It failed long ago and has not been seen since, so it is taken to be gone without a record.
    """

    failed: NDArray
    removed: NDArray
    to_replace: NDArray
    forgotten: NDArray

    @classmethod
    def of(cls, fleet: Fleet, failed: NDArray) -> Outcomes:
        """`failed` says whose readings or record show a failure."""
        in_place = failed & ~fleet.removed
        forgotten = in_place & _long_unseen(fleet) if in_place.any() else in_place
        return cls(failed, fleet.removed & ~failed, in_place & ~forgotten, forgotten)

    @property
    def running(self) -> NDArray:
        return ~(self.failed | self.removed)

    @property
    def in_service(self) -> NDArray:
        """The units that a work list, a count or a plan is about."""
        return self.running | self.to_replace

    @property
    def status(self) -> NDArray:
        return np.select([self.failed, self.removed], [FAILED, REMOVED], RUNNING)

    def tell_of_forgotten(self, fleet: Fleet) -> None:
        """For a list or a plan that leaves them out."""
        if (names := fleet.units[self.forgotten]).size:
            warn(
                f"Left out {number_of(len(names), 'unit')} that failed long before the latest readings, as no longer "
                f"in service: {quoted(names, 5)}. If one is still in its place, add a recent reading of it.",
                DataNote,
            )


def _long_unseen(fleet: Fleet) -> NDArray:
    """Without dates, nothing says how long ago a unit was last seen."""
    if not fleet.has_dates or not (steps := np.diff(fleet.time)[~fleet.is_first[1:]]).any():
        return np.zeros(fleet.n_units, bool)
    age = np.fmax(fleet.last(fleet.time, 0.0), fleet.end_time)
    wait = np.maximum(_MISSED_INSPECTIONS * np.median(steps[steps > 0]), _SHARE_OF_LIFE * age)
    seen, overdue = (day_numbers(fleet.dates(ages)) for ages in (age, age + wait))
    return overdue < np.fmax.reduce(seen, initial=-np.inf)
