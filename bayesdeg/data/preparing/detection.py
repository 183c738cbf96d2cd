"""Readings below a detection limit, which say only that the level had not reached it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data.fleet import Fleet
from bayesdeg.errors import DataError


@dataclass(frozen=True)
class Detection:
    """What stands for the censored readings of a rising measure: the level of a new unit, and the log rate's law.

    Given the start and a unit's first measured reading, that it was below the limit in between says next to
    nothing more about its rate, so those readings are left out. A unit that is still below the limit has to count,
    or the slow ones would be lost: its last reading becomes the level expected of such a unit.
    """

    start: float
    log_rate: float
    log_rate_sd: float

    @classmethod
    def of(cls, fleet: Fleet, start: float | None) -> Detection:
        seen = fleet.keep(~fleet.is_below_limit)
        time, value = seen.last(seen.time), seen.last(seen.value)
        if start is None:
            start = _start(seen, float(fleet.value[fleet.is_below_limit].min()))
        measured, hidden = (value > start) & (time > 0), (seen.counts == 0) & (fleet.last(fleet.time) > 0)
        if not measured.any():
            raise DataError("Every reading is below the detection limit, so there is no rate to learn. Add readings.")
        logs = np.log((value[measured] - start) / time[measured])
        bounds = np.log(np.maximum(fleet.last(fleet.value) - start, 1e-300) / fleet.last(fleet.time))[hidden]
        mean, sd = logs.mean(), max(logs.std(), 0.1)
        for _ in range(50):  # EM for a normal law with censoring
            score = (bounds - mean) / sd
            pull = np.exp(-(score**2) / 2 - special.log_ndtr(score)) / np.sqrt(2 * np.pi)
            filled, doubt = np.append(logs, mean - sd * pull), sd**2 * (1 - pull * (score + pull))
            mean, sd = filled.mean(), max(np.sqrt(filled.var() + doubt.sum() / len(filled)), 0.1)
        return cls(start, float(mean), float(sd))

    def resolved(self, fleet: Fleet) -> Fleet:
        below, is_last = fleet.is_below_limit, np.append(fleet.is_first[1:], True)
        hidden = below & is_last & (np.bincount(fleet.owner, ~below, fleet.n_units) == 0)[fleet.owner]
        new = below & fleet.is_first & (fleet.time == 0)
        value = np.where(new, self.start, fleet.value)
        if (at := np.flatnonzero(hidden & ~new)).size:
            value[at] = self._expected(fleet.time[at], fleet.value[at])
        return replace(fleet, value=value).keep(~below | new | is_last)

    def _expected(self, time: NDArray, limit: NDArray) -> NDArray:
        sd = self.log_rate_sd
        score = (np.log(np.maximum(limit - self.start, 1e-300) / time) - self.log_rate) / sd
        share = special.log_ndtr(score - sd) - special.log_ndtr(score)
        return self.start + time * np.exp(self.log_rate + sd**2 / 2 + share)


def first_only(fleet: Fleet) -> Fleet:
    """For a falling measure: a unit has reached the limit when it first reads below it, and later ones add nothing."""
    below = fleet.is_below_limit
    return fleet.keep(~(below & np.roll(below, 1) & ~fleet.is_first))


def _start(seen: Fleet, limit: float) -> float:
    """Where the lines through the units' measured readings begin; zero unless they clearly begin above it."""
    with np.errstate(all="ignore"):
        rate = (seen.last(seen.value) - seen.first(seen.value)) / (seen.last(seen.time) - seen.first(seen.time))
        starts = seen.first(seen.value) - rate * seen.first(seen.time)
    starts = starts[np.isfinite(starts)]
    if len(starts) < 3 or starts.mean() < max(3 * starts.std() / np.sqrt(len(starts)), limit / 4):
        return min(0.0, limit)
    return float(min(np.median(starts), 0.9 * limit))


def zero_notes(fleet: Fleet) -> list[str]:
    """Several units that stay at exactly zero and then appear well above it."""
    zero, steps = fleet.value == 0, np.diff(fleet.value)[~fleet.is_first[1:]]
    waiting = np.unique(fleet.owner[zero & ~fleet.is_first])
    if len(waiting) < max(3, 0.3 * fleet.n_units) or fleet.value.min() < 0 or not (steps > 0).any():
        return []
    least = fleet.value[~zero].min()
    note = (
        f"{len(waiting)} units read exactly 0 and then at least {least:g}. If zeros stand for readings below a "
        "detection limit, give it with detection_limit= (--detection-limit); taken as levels, they bias the lives."
    )
    return [note] * bool(least > 2 * np.median(steps[steps > 0]))
