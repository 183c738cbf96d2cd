"""A few readings of each history in place of all of them.

Dense readings are not independent evidence about the far future, and a filter that takes them to be becomes
overconfident. Readings long after a failure say nothing about the way to it.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.fleet import AFTER_GAP

_OVERSHOOT = 0.15  # of the distance from new to failed
_RECENCY = 1.6


def evenly(fleet: Fleet, most: int, recent: bool = False) -> NDArray:
    """A mask of at most so many readings of each unit, with its first and last. `recent` crowds them late.

    A reading that was set aside still holds its place, so that the choice of the others does not hang on it.
    """
    shares = 1 - np.linspace(1, 0, most) ** (_RECENCY if recent else 1)
    kept = (fleet.counts <= most)[fleet.owner]
    long = fleet.counts > most
    place = np.arange(fleet.n_readings) + np.cumsum(fleet.marks.get(AFTER_GAP, 0))
    first, last = place[fleet.offsets[:-1][long]], place[fleet.offsets[1:][long] - 1]
    kept[np.searchsorted(place, first[:, None] + np.round(np.outer(last - first, shares)))] = True
    return kept


def until_failure(fleet: Fleet, threshold: float, span: float, as_record: bool) -> tuple[Fleet, NDArray]:
    """The fleet with each history ending at its first lasting crossing, and the mask of what is left of it.

    With `as_record`, the crossing becomes a failure record. Otherwise the first reading past it stays, moved back
    along its step if it overshoots by far.
    """
    crossing = fleet.since_last_repair().crossing_times(threshold, "up" if span > 0 else "down")
    excess = (fleet.value - threshold) / span
    shows_none = (fleet._side * span < 0) | fleet._is_excursion
    excess = np.where(shows_none, np.minimum(excess, -1e-9), excess)
    if fleet.spell.any():  # a unit that was repaired has not ended its history
        excess = np.where(fleet.spell < fleet.last(fleet.spell)[fleet.owner], np.minimum(excess, -1e-9), excess)
    earlier = fleet.running_total(excess >= 0) - (excess >= 0)
    kept, crosses = earlier == 0, (earlier == 0) & (excess >= 0) & ~(fleet.is_first | fleet.follows_repair)
    if as_record:  # a unit that is first seen past the limit has failed by then, and has not survived until then
        crosses |= fleet.is_first & (excess >= 0) & (fleet.time > 0)
    crossed = np.bincount(fleet.owner[crosses], minlength=fleet.n_units) > 0
    end_time = np.where(np.isfinite(crossing), np.nan, fleet.end_time)
    fleet = replace(fleet, end_time=end_time, failed=fleet.failed & np.isinf(crossing))
    if as_record:
        fleet = replace(fleet, end_time=np.where(crossed, crossing, end_time), failed=fleet.failed | crossed)
        return fleet.keep(kept)._without_readings(crosses[kept]), kept & ~crosses
    far = np.flatnonzero(crosses & (excess > _OVERSHOOT))
    time, value = fleet.time.copy(), fleet.value.copy()
    time[far] -= (excess[far] - _OVERSHOOT) / (excess[far] - excess[far - 1]) * (time[far] - time[far - 1])
    value[far] = threshold + _OVERSHOOT * span
    return replace(fleet, time=time, value=value).keep(kept), kept
