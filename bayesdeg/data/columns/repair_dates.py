"""Repairs given by their date or year. A fleet's labels keep them, since "last repair" is overwritten by the next."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.columns.times.dates import DateReader, holds_dates, is_placeholder
from bayesdeg.data.columns.times.years import holds_years
from bayesdeg.data.days import day_numbers
from bayesdeg.data.files.frames import column_of
from bayesdeg.data.fleet import DAY, Fleet
from bayesdeg.data.labels import Labels, Memory
from bayesdeg.data.log import places_among
from bayesdeg.data.phrases import quoted, setting
from bayesdeg.data.reading.table import MISSING_WORDS, Account, Column, Places, matching, without_words
from bayesdeg.errors import DataError

_NONE = (*MISSING_WORDS, "0", "no", "never")
_MINUTE = 1 / 1440  # of a day: more than any error of rounding


def could_date_repairs(column: Column) -> bool:
    """Whether it holds dates or years, or nothing."""
    if column.kind == "M":
        return True
    filled = Column(column.name, text=without_words(column.as_text(), _NONE))
    return bool(filled.empty.all()) or holds_years(filled) or holds_dates(filled)


def with_repair_dates(fleet: Fleet, names: Sequence[str], earlier: Memory, account: Account) -> Fleet:
    """With the repairs of these covariates in its labels, if they hold dates or years."""
    if not (names and fleet.n_units):
        return fleet
    rows, memory = fleet._all_rows, fleet.labels._memory
    columns = [column_of(name, rows.covariates[name]) for name in names]
    is_several = len(columns) > 1 or bool(earlier.repair_columns)
    others = [c.name for c in columns if not (could_date_repairs(c) or (fleet.labels.date and _holds_day_numbers(c)))]
    if others:
        if not is_several:
            return fleet
        raise DataError(
            f'Column "{others[0]}" holds no dates or years, as the other repairs do. Give {setting("repairs")} either '
            "columns of dates, or one column that counts or marks repairs."
        )
    columns = [Column(column.name, text=without_words(column.as_text(), _NONE)) for column in columns]
    if not is_several and (columns[0].empty.all() or earlier.repair_kind):
        return fleet
    if not (fleet.has_dates or earlier.origins or earlier.start):
        filled = ~columns[0].empty
        given = zip(rows.owner[filled], columns[0].text.drop_null().to_pylist(), strict=True)
        if not is_several and len(set(given)) == filled.sum() and not holds_years(columns[0]):
            return fleet  # each date stands once, and so marks its row
        raise DataError(
            f'The repairs in {quoted(names)} are dates, but column "{fleet.labels.time}" holds ages. Give the readings '
            "dates too, or a column that counts the repairs."
        )
    stated = earlier.day_first if memory.day_first is None else memory.day_first
    reader, found = DateReader(stated, columns, account), []
    places = Places(rows.rows, Column.of_objects("unit", fleet.units).take(rows.owner))
    for column in columns:
        begins, ends = reader.periods(column, places)
        given = ~np.isnat(begins) & ~(is_placeholder(begins) & (ends - begins <= np.timedelta64(1, "D")))
        found.append(np.column_stack([rows.owner, day_numbers(begins), day_numbers(ends)])[given])
    dates: dict[str, list[list[float]]] = {}
    for unit, *period in np.unique(np.concatenate(found), axis=0).tolist():
        dates.setdefault(fleet.units[int(unit)], []).append(period)
    labels = replace(fleet.labels, repairs=" + ".join(names))
    return replace(fleet, labels=labels._remembering(repair_columns=list(names), repair_dates=dates))


def with_known_repairs(labels: Labels, other: Labels) -> Labels:
    """Also with the dated repairs of another table of the same units."""
    ours, theirs = labels._memory, other._memory
    if not theirs.repair_columns or (labels.repairs and not ours.repair_columns and ours.repair_kind):
        return labels
    dates = dict(theirs.repair_dates)
    for name, own in ours.repair_dates.items():
        dates[name] = sorted(own + [period for period in dates.get(name, ()) if period not in own])
    columns = list(dict.fromkeys([*ours.repair_columns, *theirs.repair_columns]))
    return replace(labels, repairs=" + ".join(columns))._remembering(repair_columns=columns, repair_dates=dates)


def placed_repairs(fleet: Fleet) -> tuple[NDArray, int]:
    """For each reading, whether it is the first after a dated repair; and how many repairs no reading follows.

    A reading on the day or in the year of a repair may have been taken before it or after. The repair then goes to the
    step that improves most. One before the unit's age zero does not count.
    """
    memory, repaired = fleet.labels._memory, np.zeros(fleet.n_readings, bool)
    names = [re.sub(r" \(\d+\)$", "", name) for name in fleet.units] if memory.splits else fleet.units
    listed = [(at, *period) for at, name in enumerate(names) for period in memory.repair_dates.get(name, ())]
    if not (listed and fleet.n_readings and fleet.has_dates):
        return repaired, 0
    owner, begin, end = np.transpose(listed)
    unit = owner.astype(int)
    if fleet.origin is not None:
        zero = day_numbers(fleet.origin)
        day = zero[fleet.owner] + fleet.time
    else:  # a reading without a date takes that of the one before it
        zero = np.full(fleet.n_units, -np.inf)
        day = np.maximum.accumulate(np.nan_to_num(fleet.marks[DAY], nan=-1e5) + 1e7 * fleet.owner) - 1e7 * fleet.owner
    if memory.in_years and _is_new_year(day).all():  # such a reading may be from any day of its year
        begin = day_numbers(begin.astype(int).astype("M8[D]").astype("M8[Y]"))
    first, last = (places_among(fleet.owner, day, unit, moment - _MINUTE) for moment in (begin, end))
    steps = np.where(fleet.is_first, 0.0, np.diff(fleet.value, prepend=0))
    plain = np.ones(fleet.n_readings + 1, bool)
    plain[np.r_[first, last]] = False
    worse = np.sign(np.sign(steps[plain[:-1]]).sum())
    # The step past a unit's last reading is the next unit's first, which gains nothing.
    gain = np.append(-worse * steps if worse else np.abs(steps), 0.0)
    after = np.array([low + np.argmax(gain[low : high + 1]) for low, high in zip(first, last, strict=True)])
    is_pending = after == fleet.offsets[unit + 1]
    is_older = (after == fleet.offsets[unit]) & (begin <= zero[unit] + _MINUTE)
    repaired[after[~is_pending & ~is_older]] = True
    return repaired, int(np.count_nonzero(is_pending & (fleet.counts[unit] > 0)))


def _holds_day_numbers(column: Column) -> bool:
    """As a spreadsheet counts days, or as 20240331. No counter of repairs gets that far."""
    cells = without_words(column.as_text(), _NONE).drop_null()
    return bool(matching(cells, r"[2-7]\d{4}(?:\.\d+)?|(?:19|20)\d{6}").all())


def _is_new_year(days: NDArray) -> NDArray:
    return np.abs(days - day_numbers(np.round(days).astype(int).astype("M8[D]").astype("M8[Y]"))) < _MINUTE
