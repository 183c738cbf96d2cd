"""Ages given as durations: typed by their source, or written as 36:00:00."""

import re

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayesdeg.data.columns.times.dates import DAY
from bayesdeg.data.reading.table import Account, Column, Places, matching

# Not 12:30, which could be hours and minutes, or minutes and seconds.
_WRITTEN = r"-?(?P<hours>\d+):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d(?:\.\d+)?)"


def holds_durations(column: Column) -> bool:
    if column.text is None:
        return column.kind == "m"
    return any(re.fullmatch(_WRITTEN, cell) for cell in column.sample())


def in_days(column: Column, places: Places, account: Account) -> NDArray:
    """The column's durations as days, blanks as NaN."""
    if column.typed is not None and column.kind == "m":
        return column.typed / DAY
    text = column.as_text()
    complaint = ", among durations. Write it as hours:minutes:seconds, such as 36:00:00."
    places.refuse(column, ~column.empty & ~matching(text, _WRITTEN), complaint)
    parts = pc.extract_regex(text, _WRITTEN)
    hours, minutes, seconds = (
        pc.struct_field(parts, field).cast("float64").to_numpy(zero_copy_only=False)
        for field in ("hours", "minutes", "seconds")
    )
    if (hours < 24).all():
        account.notes.append(
            f'Took cells such as "{column.cell(0)}" in column "{column.name}" for durations since each unit\'s start. '
            "If they are times of day, give the date and the time together in one column."
        )
    return np.where(matching(text, "-.*"), -1, 1) * (3600 * hours + 60 * minutes + seconds) / 86400
