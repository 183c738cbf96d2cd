"""Readings whose times have a zone, beside start dates that have none."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayesdeg.data.columns.times.ages import AgeReader, known_origins
from bayesdeg.data.columns.times.dates import ZONED, DateReader, is_placeholder
from bayesdeg.data.columns.times.years import holds_years
from bayesdeg.data.columns.vocabulary import STATED_START
from bayesdeg.data.reading.table import Column, matching

_WIDEST = np.timedelta64(14, "h")  # no clock is further from UTC
_SUMMER = np.timedelta64(1, "h")


def with_local_starts(clock: AgeReader, times: NDArray, names: NDArray) -> AgeReader:
    """A plain start date is on the clock of the first reading that follows it, so it moves to UTC as that did.

    `times` and `names` are each row's moment in UTC, and its unit.
    """
    start, options = clock.start, clock.options
    if start is None or times.dtype.kind != "M" or not len(times) or holds_years(start):
        return clock
    if (offsets := _offsets(clock.time)) is None or not offsets.any() or _offsets(start) is not None:
        return clock
    is_stated = start.name == STATED_START
    witnesses = [] if is_stated else [clock.time, start]
    plain = DateReader(options.day_first, witnesses, clock.numbers.account, options.memory.day_first).read(
        start, clock.places
    )
    rows = pd.DataFrame({"unit": "" if is_stated else names, "start": plain, "offset": offsets})
    in_order = rows.iloc[np.argsort(times, kind="stable")].groupby(["unit", "start"], dropna=False)
    moved = plain - in_order["offset"].transform("first").sort_index().to_numpy("m8[us]")
    # Later data may begin in summer time where the fit's began in winter. The start stays where the fit has it.
    if (earlier := np.unique(np.array(list(options.memory.origins.values()), "M8[s]"))).size:
        nearest = earlier[
            pd.Index(earlier.astype("M8[us]")).get_indexer(np.where(np.isnat(moved), earlier[0], moved), "nearest")
        ]
        moved = np.where(abs(nearest - moved) <= _SUMMER, nearest, moved)
    known = known_origins(options.memory, names)
    moved = np.where(abs(known - plain) <= _WIDEST, known, moved)
    return replace(clock, start=Column(start.name, np.where(is_placeholder(plain), plain, moved)))


def _offsets(column: Column) -> NDArray | None:
    """How far each cell's clock is ahead of UTC; None if the column has no time zones."""
    if column.zone is not None:
        utc = pd.DatetimeIndex(column.typed)
        return (utc.tz_localize("UTC").tz_convert(column.zone).tz_localize(None) - utc).to_numpy()
    if column.text is None or not any(re.fullmatch(ZONED, cell) for cell in column.sample(5)):
        return None
    parts = pc.extract_regex(column.text, r"(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?$")
    sign, hours, minutes = (pc.struct_field(parts, field).fill_null("") for field in range(3))
    hours, minutes = (pc.utf8_lpad(part, 1, "0").cast("int64").to_numpy() for part in (hours, minutes))
    return (np.where(matching(sign, "-"), -1, 1) * (60 * hours + minutes)).astype("m8[m]")
