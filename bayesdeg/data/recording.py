"""Adding records of failure or survival to a fleet."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesdeg.errors import DataError

if TYPE_CHECKING:
    from bayesdeg.data.fleet import Fleet

CAUSES = ("sudden", "limit")
"""The two ways to fail that a record can name."""


def recorded(
    before: Fleet,
    units: Iterable[object],
    times: ArrayLike,
    failed: ArrayLike,
    last_running: ArrayLike,
    entry: ArrayLike,
    cause: ArrayLike,
) -> Fleet:
    """See `Fleet.with_records`."""
    names = pd.Index([str(name) for name in units], dtype=object)
    if names.has_duplicates:
        raise DataError(f'Unit "{names[names.duplicated()][0]}" has two failure records. Keep one.')
    added = names[~names.isin(before.units)].to_numpy(object)
    fleet = replace(
        before,
        units=np.concatenate([before.units, added]),
        with_blanks=None,
        offsets=np.concatenate([before.offsets, np.full(len(added), before.offsets[-1])]),
        end_time=np.concatenate([before.end_time, np.full(len(added), np.nan)]),
        failed=np.concatenate([before.failed, np.zeros(len(added), bool)]),
        removed=np.concatenate([before.removed, np.zeros(len(added), bool)]),
        origin=None if before.origin is None else np.append(before.origin, np.full(len(added), "NaT", "M8[s]")),
    )
    at = fleet.positions(names)
    fleet.end_time[at], fleet.failed[at] = times, failed
    last = fleet.last(fleet.time, 0.0)
    early = at[~(np.isfinite(fleet.end_time[at]) & (fleet.end_time[at] >= last[at]))]
    if early.size:
        raise DataError(
            f'The record of unit "{fleet.units[early[0]]}" has time {fleet.end_time[early[0]]:g}, but '
            f"its last reading is at {last[early[0]]:g}. Give the age at or after the last reading."
        )
    details = np.vstack([before.details, np.full((len(added), 3), np.nan)])
    details[at] = _details(names, fleet.end_time[at], fleet.failed[at], last_running, entry, cause)
    return fleet.with_details(details)


def _details(
    names: pd.Index, ends: NDArray, failed: NDArray, last_running: ArrayLike, entry: ArrayLike, cause: ArrayLike
) -> NDArray:
    """`Fleet.details` of these records."""
    ran, entered = (np.broadcast_to(np.asarray(ages, float), ends.shape) for ages in (last_running, entry))
    causes = np.broadcast_to(np.asarray(cause, object), ends.shape)
    for what, ages, latest in (
        ("last_running", ran, ends),
        ("entry", entered, np.fmin(np.where(failed, ran, ends), ends)),
    ):
        for at in np.flatnonzero((ages < 0) | (ages > latest)):
            raise DataError(
                f'The record of unit "{names[at]}" has {what} {ages[at]:g}. Give an age from 0 to {latest[at]:g}, or '
                "leave it blank."
            )
    codes = pd.Index(CAUSES).get_indexer(causes)
    for at in np.flatnonzero((codes < 0) & (causes != "")):
        raise DataError(f'The record of unit "{names[at]}" has the cause "{causes[at]}". Give "sudden" or "limit".')
    window = np.where(failed & (ran < ends), ends - ran, np.nan)
    return np.column_stack([window, ends - entered, np.where(failed & (codes >= 0), codes, np.nan)])
