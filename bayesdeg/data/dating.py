"""Where a fleet's ages lie on the calendar."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesdeg.data.time_units import time_unit_of, with_unit

if TYPE_CHECKING:
    from bayesdeg.data.fleet import Fleet

_MOST_DAYS = 2e6  # no calendar goes further


class Dating(NamedTuple):
    """Each unit's date at age zero, and the age that it gains in a day."""

    zero: NDArray
    usage: NDArray | float = 1.0

    @classmethod
    def of_meter(cls, fleet: Fleet, days: NDArray) -> Dating:
        """For ages on a usage meter, given each reading's day from 1970, or NaN.

        A unit follows the line through its middle and last readings. If it was idle or has too few, it follows the line
        through its last reading at the fleet's median usage.
        """
        dated, days = fleet.keep(np.isfinite(days)), days[np.isfinite(days)]
        is_late = dated.rank >= (dated.counts[dated.owner] - 1) // 2
        late = dated.keep(is_late)
        with np.errstate(all="ignore"):
            usage = (late.last(late.time) - late.first(late.time)) / (dated.last(days) - late.first(days[is_late]))
        known = np.isfinite(usage) & (usage > 0)
        usage = np.where(known, usage, np.median(usage[known]) if known.any() else np.nan)
        zero = np.round(86400 * (dated.last(days) - dated.last(dated.time) / usage))
        return cls(np.datetime64(0, "s") + zero.astype("m8[s]"), usage)

    def dates(self, ages: ArrayLike) -> NDArray:
        days = np.asarray(ages) / self.usage
        return self.zero + np.round(86400 * np.where(np.abs(days) < _MOST_DAYS, days, np.nan)).astype("m8[s]")

    def ages_on(self, dates: ArrayLike) -> NDArray:
        return (np.asarray(dates, "M8[s]") - self.zero) / np.timedelta64(1, "D") * self.usage


def moment_in_words(fleet: Fleet, unit: int, age: float) -> str:
    """As the file gave it, such as "on 2024-03-31", "in 2019" or "at 400 hours"."""
    if fleet.origin is None or np.isnat(fleet.origin[unit]) or not abs(age) < _MOST_DAYS:
        return f"at {with_unit(age, fleet)}" if time_unit_of(fleet) else f"at time {age:g}"
    date = fleet.origin[unit].astype("M8[s]") + np.timedelta64(round(86400 * age), "s")
    if fleet.labels.memory.in_years and date == date.astype("M8[Y]"):
        return f"in {date.astype('M8[Y]')}"
    return f"on {np.datetime_as_string(date, 'auto').replace('T', ' at ')}"
