"""What a fleet's readings have shown of the way to failure: how much of it, and whether it slows down or speeds up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.models import BoundModel
from bayesdeg.models.parts.condensing import until_failure


@dataclass(frozen=True)
class Seen:
    """See the functions of the same names."""

    unreached: float
    slowing: float

    @classmethod
    def of(cls, bound: BoundModel, fleet: Fleet, failed: NDArray) -> Seen:
        return cls(unreached(bound, fleet, failed), slowing(bound, fleet))


def unreached(bound: BoundModel, fleet: Fleet, failed: NDArray) -> float:
    """The share of the way from new to failed that lies beyond what a quarter of the units have covered.

    A unit has covered as much as its last reading shows, or its last before a repair.
    """
    frame, fleet = bound.frame, fleet._bare()
    end = frame.farthest if frame.threshold is None else frame.threshold
    new = end - frame.span
    shares = (fleet.value - new) / frame.span
    if frame.behind is not None and frame.behind != new:
        shares = np.maximum(shares, (fleet.value - new) / (frame.behind - new))
    covered, ends_a_spell = failed.astype(float), np.roll(fleet.is_first | fleet.follows_repair, -1)
    np.maximum.at(covered, fleet.owner[ends_a_spell], shares[ends_a_spell])
    return 1 - float(np.quantile(np.minimum(covered, 1), 0.75))


def slowing(bound: BoundModel, fleet: Fleet) -> float:
    """The units' median of (a - b) / (|a| + |b|), for the slopes a and b of the two halves of a history.

    It is 0 for a straight line, 1 for one that levels off, and -1 for a knee. A history ends at its first repair or its
    failure. A median that is within two standard errors of zero counts less than half.
    """
    frame, threshold = bound.frame, bound.selection.common_threshold
    # Where a covariate or a part of a season moves the readings, their bend is not that of the wear.
    if frame.behind is not None or frame.reading_terms or frame.calendar.hides_trend:
        return 0.0
    fleet = fleet._bare()
    fleet = fleet.keep(fleet.spell == 0)
    if threshold is not None:
        fleet = until_failure(fleet, threshold, frame.span, as_record=False)[0]
    fleet = fleet.take(np.flatnonzero(fleet.counts >= 3))
    if not fleet.n_units:
        return 0.0
    late = fleet.time - ((fleet.first(fleet.time) + fleet.last(fleet.time)) / 2)[fleet.owner]
    halves = ((late <= 0) | (fleet.rank < 2), (late >= 0) | (fleet.rank >= fleet.counts[fleet.owner] - 2))
    first, second = (frame.scale.sign * _slopes(fleet, half) for half in halves)
    bends = (first - second) / (np.abs(first) + np.abs(second) + 1e-300)
    median, variance = np.median(bends), np.pi / 2 * bends.var() / len(bends)
    return float(median**3 / (median**2 + 4 * variance + 1e-300))


def _slopes(fleet: Fleet, kept: NDArray) -> NDArray:
    """Of each unit's least-squares line through these readings."""
    owner, time, value = fleet.owner[kept], fleet.time[kept], fleet.value[kept]
    time, value = (part - (np.bincount(owner, part) / np.bincount(owner))[owner] for part in (time, value))
    return np.bincount(owner, time * value) / np.maximum(np.bincount(owner, time**2), 1e-300)
