"""When readings first reach a level."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from bayesdeg.data.fleet import Fleet


def first_crossings(fleet: Fleet, threshold: float, sign: int) -> NDArray:
    """See `Fleet.crossing_times`. `sign` is 1 if the readings rise to the threshold, and -1 if they fall."""
    excess, side = (fleet.value - threshold) * sign, fleet.side * sign
    beyond = np.flatnonzero((excess >= 0) & (side >= 0) & ~fleet.is_excursion)
    units, firsts = np.unique(fleet.owner[beyond], return_index=True)
    after = beyond[firsts]
    before = np.where(fleet.is_first[after], after, after - 1)
    share = excess[after] / np.where(excess[before] >= 0, np.inf, excess[after] - excess[before])
    times = np.full(fleet.n_units, np.inf)
    times[units] = fleet.time[after] - share * (fleet.time[after] - fleet.time[before])
    # A reading beyond the gauge's range does not show how far the unit went, so its pace until then counts too.
    first = fleet.offsets[units]
    if (paced := (side[after] > 0) & (excess[before] > excess[first])).any():
        units, first, before = units[paced], first[paced], before[paced]
        wait = (fleet.time[before] - fleet.time[first]) * excess[before] / (excess[first] - excess[before])
        times[units] = np.minimum(times[units], fleet.time[before] + wait)
    return times
