"""Widen the intervals of forecast readings where the fleet's own past shows that they are too narrow.

An automatic choice weighs and corrects its members by their lives, which says little about the next reading.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet

_UNITS, _STEPS, _FEWEST_EARLIER, _MOST_FACTOR = 200, 3, 3, 3.0

Forecast = Callable[[Fleet, NDArray, list[float]], NDArray]
"""From units, their ages and shares to the quantiles of their readings then, shares x units."""


def widening(forecast: Forecast, fleet: Fleet, shares: Sequence[float]) -> NDArray:
    """For each share, the factor on its quantile's distance from the median. It is never below 1.

    Each unit's last few readings are forecast from those before. The factor is that at which the right share of them
    would have been missed. Two more misses are allowed for, so that chance seldom widens a small fleet's intervals.
    """
    fleet = fleet.spread_sample(_UNITS)._measured()
    is_late = fleet.rank >= np.maximum(fleet.counts - _STEPS, _FEWEST_EARLIER)[fleet.owner]
    at = np.flatnonzero(is_late & ~fleet.follows_repair & (np.diff(fleet.time, prepend=np.inf) > 0))
    factors = np.ones(len(shares))
    if not at.size:
        return factors
    middle, *ends = forecast(fleet.take(fleet.owner[at]).until(fleet.time[at - 1]), fleet.time[at], [0.5, *shares])
    for k, (share, end) in enumerate(zip(shares, ends, strict=True)):
        with np.errstate(all="ignore"):
            errors = (fleet.value[at] - middle) / (end - middle)
        if (errors := errors[np.isfinite(errors)]).size:
            allowed = min(share, 1 - share) + 2 / errors.size
            factors[k] = np.clip(np.quantile(errors, max(1 - allowed, 0), method="lower"), 1, _MOST_FACTOR)
    return factors


def widened(quantiles: NDArray, middle: NDArray, factors: NDArray) -> NDArray:
    """Quantiles (shares x cases), each so many times as far from its case's median."""
    with np.errstate(invalid="ignore"):
        moved = middle + factors[:, None] * (quantiles - middle)
    return np.where((factors[:, None] > 1) & np.isfinite(middle), moved, quantiles)
