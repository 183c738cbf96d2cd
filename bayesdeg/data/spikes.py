"""Readings that stand far apart from their neighbours."""

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet

_FEWEST_READINGS = 7


def lone_spikes(fleet: Fleet, span: float) -> NDArray:
    """Which readings leave a unit's path and come back. `span` is the signed distance from new to failed.

    Such a reading lies farther from the median of the five around it than a quarter of the span, and than ten of
    the unit's usual steps. A last reading has no later one to tell a slip from a sudden failure, so it counts only
    if it leaps away from failure by the whole span.
    """
    if not fleet.n_readings:
        return np.zeros(0, bool)
    first, last = fleet.offsets[:-1][fleet.owner], fleet.offsets[1:][fleet.owner] - 1
    at, value = np.arange(fleet.n_readings), fleet.value
    around = np.median([value[np.clip(at + shift, first, last)] for shift in range(-2, 3)], axis=0)
    steps = value - value[np.maximum(at - 1, first)]
    usual = np.abs(steps)[np.lexsort((np.abs(steps), fleet.owner))][(first + last + 1) // 2]
    apart = np.abs(value - around) > np.maximum(abs(span) / 4, 10 * usual)
    leaps = (at == last) & (steps / span < -1) & ~np.roll(apart, 1)
    return (apart | leaps) & (last - first + 1 >= _FEWEST_READINGS)
