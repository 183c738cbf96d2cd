"""Whether a column of numbers such as 2019 holds calendar years or ages."""

import datetime
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.columns.times.dates import YEAR, holds_dates, looks_like_year
from bayesdeg.data.columns.vocabulary import SPAN_WORDS, YEAR_WORDS, is_beginning, measure_of, words_of
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.phrases import counted, number_of, quoted
from bayesdeg.data.reading.table import Account, Column, matching
from bayesdeg.errors import DataError

# The other cells are slips, which get an error of their own.
_LEAST_SHARE = 0.8
_FEWEST_SURVEYS = 3


def holds_years(column: Column) -> bool:
    """Whether most cells could be calendar years. A zero stands for none."""
    cells = [cell for cell in column.sample() if cell != "0" and any(map(str.isdigit, cell))]
    return bool(cells) and sum(map(looks_like_year, cells)) >= _LEAST_SHARE * len(cells)


def beginnings(columns: Sequence[Column]) -> list[Column]:
    """Those that plainly say when each unit was built or put into service."""
    return [column for column in columns if is_beginning(column.name) and (holds_years(column) or _is_dated(column))]


def as_calendar(time: Column, expected: bool | None, account: Account) -> Column:
    """The time column, marked if it holds calendar years.

    `expected` says whether the options, the other columns or an earlier fleet speak for years or against them.
    """
    measure = account.measures.get(time.name) or measure_of(time.name)
    words = {*words_of(time.name), *words_of(measure)}
    is_named = bool(words & YEAR_WORDS)
    is_age = bool(words & (SPAN_WORDS - YEAR_WORDS | {"age", "h", "runtime"})) or (bool(measure) and not is_named)
    if is_age or (expected is False and not holds_dates(time)) or not holds_years(time):
        return time
    text = time.as_text().drop_null()
    years = text.filter(matching(text, YEAR)).to_numpy(zero_copy_only=False).astype("U4").astype(int)
    if holds_dates(time) and not years.size:  # "2011-12" alone is a month, unless the name says otherwise
        return replace(time, in_years=is_named)
    if is_named or holds_dates(time) or not years.size:
        return replace(time, in_years=True)
    if expected:
        share = np.count_nonzero((years >= 1900) & (years <= 2100)) / len(text)
        return replace(time, in_years=bool(share >= _LEAST_SHARE and not matching(text, "0").any()))
    # No unit is read only in the last few percent of so long a life.
    is_recent = years.min() >= 1900 and years.max() <= datetime.date.today().year + 1
    if not (is_recent and len(years) == len(text) and len(np.unique(years)) >= _FEWEST_SURVEYS):
        return time
    account.notes.append(f'If "{time.name}" holds ages, not calendar years, name it for their unit, such as "hours".')
    return replace(time, in_years=True)


def without_predecessors(fleet: Fleet, account: Account, is_batch: bool) -> Fleet:
    """Readings from before the year in which a unit was built are those of the one that it replaced.

    So is a reading in that very year, if it is more like the one before it than the one after.
    """
    earlier = fleet.time < 0
    if not earlier.any():
        return fleet
    if earlier.mean() > 0.5 and not is_batch:
        raise DataError(
            f'Most readings are from before the year in column "{fleet.labels.start_date}", as in row '
            f"{fleet.rows[earlier][0]}. Name the column that says when units entered service."
        )
    steps = np.abs(np.diff(fleet.value, prepend=np.nan))
    between = np.roll(earlier, 1) & ~fleet.is_first & ~np.roll(fleet.is_first, -1)
    earlier |= between & (fleet.time < 365) & (steps < np.roll(steps, -1))
    kept = fleet.with_readings(np.flatnonzero(~earlier))
    lost = fleet.units[(kept.counts == 0) & (fleet.counts > 0)]
    account.notes.append(
        f"Left out {counted(fleet.rows[earlier], 'reading')} from before their unit was new, by column "
        f'"{fleet.labels.start_date}", as those of an earlier unit of the same name.'
        + (f" No reading is left of {number_of(len(lost), 'unit')}: {quoted(lost, 5)}." if lost.size else "")
    )
    return kept


def as_years(dates: NDArray) -> NDArray:
    """The numbers, such as 2019.5, that these dates were read from."""
    year = dates.astype("M8[Y]")
    begin, end = year.astype("M8[s]"), (year + np.timedelta64(1, "Y")).astype("M8[s]")
    return np.round(1970 + year.astype(int) + (dates - begin) / (end - begin), 6)


def _is_dated(column: Column) -> bool:
    return holds_dates(column) and not column.empty.all()
