"""From a column of times, which may be dates, to ages."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.columns.numbers import NumberReader
from bayesdeg.data.columns.times.dates import DAY, YEAR, DateReader, holds_dates, is_placeholder
from bayesdeg.data.columns.times.durations import holds_durations, in_days
from bayesdeg.data.columns.times.years import holds_years
from bayesdeg.data.columns.unit_names import NO_NAME
from bayesdeg.data.columns.vocabulary import STATED_START, measure_of, words_of
from bayesdeg.data.days import seconds_of
from bayesdeg.data.labels import Memory
from bayesdeg.data.phrases import setting
from bayesdeg.data.reading.read_options import ReadOptions
from bayesdeg.data.reading.table import Column, Places, composed, matching, without_words

IN_DAYS = "age (days)"
_NO_DATE = np.datetime64("NaT", "s")


@dataclass(frozen=True)
class Starts:
    """The start dates in a table of readings. A name has several if its part has been replaced.

    Attributes:
        stated: For each reading, that of its row, or NaT.
        unread: The `name`, `start` and `row` of the rows that have a start date but no reading.
    """

    stated: NDArray
    unread: pd.DataFrame

    @classmethod
    def of(cls, clock: AgeReader, whole: AgeReader, blank: NDArray) -> Starts:
        """`clock` is that of the readings, and `whole` that of the table with its `blank` rows."""
        stated, unit = clock.start_dates(), whole.places.unit
        if whole.start is None or unit is None or not blank.any():
            return cls(stated, pd.DataFrame({"name": [], "start": stated[:0], "row": []}))
        names = without_words(composed(unit.as_text()), NO_NAME).to_numpy(zero_copy_only=False)
        rows = pd.DataFrame({"name": names, "start": whole.start_dates(), "row": whole.places.rows})
        # The start that a reading has may have been moved into its time zone.
        rows["moved"] = pd.Series(stated, np.flatnonzero(~blank))
        rows["start"] = rows.groupby(["name", "start"])["moved"].transform("first").fillna(rows["start"])
        return cls(stated, rows.loc[blank, ["name", "start", "row"]].dropna().drop_duplicates(["name", "start"]))

    def earliest(self, codes: NDArray, names: NDArray) -> NDArray:
        found, place = np.full(len(names), _NO_DATE), pd.Index(names).get_indexer(self.unread["name"])
        np.fmin.at(found, codes, self.stated)
        np.fmin.at(found, place[place >= 0], self.unread["start"].to_numpy("M8[s]")[place >= 0])
        return found

    @property
    def of_unread(self) -> dict[str, list[int]]:
        """By name, in seconds from 1970."""
        found: dict[str, list[int]] = {}
        for name, start in zip(self.unread["name"], seconds_of(self.unread["start"].to_numpy("M8[s]")), strict=True):
            found.setdefault(name, []).append(int(start))
        return found

    def in_days(self, ages: NDArray, codes: NDArray, origin: NDArray) -> NDArray:
        """Ages that count from their rows' own start dates, as days from their names' origins."""
        own = pd.Series(self.stated).groupby(codes).ffill().to_numpy("M8[s]")
        return ages + np.nan_to_num((own - origin[codes]) / DAY)

    def marks(self, times: NDArray, names: NDArray, rows: NDArray) -> NDArray:
        """The mark `STARTED` of readings at these times, under these names."""
        found, blank = seconds_of(self.stated), np.isnat(self.stated)
        if times.dtype.kind == "M" and blank.any():
            given = pd.DataFrame({"name": names[~blank], "start": self.stated[~blank], "row": rows[~blank]})
            first = pd.concat([given, self.unread] if len(self.unread) else [given]).groupby(["name", "start"]).min()
            days = pd.MultiIndex.from_arrays([names[blank], times[blank].astype("M8[s]")])
            found[np.flatnonzero(blank)[first["row"].reindex(days).to_numpy(float) > rows[blank]]] = -np.inf
        return found


@dataclass(frozen=True)
class AgeReader:
    """Reads the time column of one table, with its column of start dates if it has one."""

    time: Column
    start: Column | None
    places: Places
    numbers: NumberReader
    options: ReadOptions

    def times(self) -> NDArray:
        """Dates as datetime64, ages as floats; durations become days."""
        if holds_dates(self.time):
            times = self._dates(self.time)
            if self.time.text is not None and not self.time.in_years:
                lone = matching(self.time.as_text(), YEAR)
                self.places.refuse(self.time, lone, ", which is not a date like the others. Write it as 2024-03-31.")
        else:
            if holds_durations(self.time):
                times = in_days(self.time, self.places, self.numbers.account)
            else:
                times = self.numbers.read(self.time, self.places)
            self.places.refuse(self.time, times < 0, ". Time is the unit's age: count it from zero.")
            words, are_recent = set(words_of(self.time.name)), ((times > 1900) & (times < 2100)).all()
            if are_recent and (words == {"year"} or (words == {"time"} and self._is_unexplained)):
                self.numbers.account.notes.append(
                    f'Column "{self.time.name}" seems to hold calendar years, but was read as ages. '
                    'If they are years, write them as 2024 and name the column "year".'
                )
        self.places.refuse(self.time, np.isnan(times), ". Fill it in.")
        return times

    @property
    def _is_unexplained(self) -> bool:
        """Whether nothing says what the times count."""
        return not (self.options.like or self.options.for_records or self.start or measure_of(self.time.name))

    def start_dates(self) -> NDArray:
        """Each row's; NaT where it gives none."""
        return np.full(len(self.time), _NO_DATE) if self.start is None else self._dates(self.start).astype("M8[s]")

    def with_proved_order(self) -> ReadOptions:
        """The options, with the order of day and month that the start dates prove, even beside a blank reading."""
        self.start_dates()
        proved = self.numbers.account.day_first
        return self.options if proved is None else replace(self.options, day_first=proved)

    def origins(self, times: NDArray, codes: NDArray, names: NDArray, starts: Starts) -> NDArray | None:
        """Each name's date at age zero: its earliest start date, or else the date of its first reading."""
        account, units, memory = self.numbers.account, len(names), self.options.memory
        if self.start is not None:
            origin = starts.earliest(codes, names)
            is_known = np.isnat(origin) | pd.Index(names).isin(list(memory.origins))
            origin = np.where(is_known, np.fmin(origin, known_origins(memory, names)), origin)
            self.places.refuse(self.start, np.isnat(origin)[codes], ". Give each unit its start date.")
            account.facts["Dates"] = f'ages are days from "{self.start.name}"'
            return origin
        if times.dtype.kind != "M":
            return None
        first = np.full(units, np.iinfo(np.int64).max)
        real = ~is_placeholder(times) | _begins_there(times, codes, units) | self.time.in_years
        np.minimum.at(first, codes[real], times[real].astype("M8[s]").astype(np.int64))
        account.facts["Dates"] = "ages are days from each unit's first reading"
        if np.isnat(known_origins(self.options.memory, names)).any():
            account.notes.append(
                f'Column "{self.time.name}" holds dates, so ages are days from each unit\'s first reading. '
                f"If units began service earlier, give {setting('start_date')}."
            )
        return first.astype("M8[s]")

    @property
    def starts_in_years(self) -> bool:
        """Whether a column gives the year in which each unit was new."""
        return self.start is not None and self.start.name != STATED_START and holds_years(self.start)

    def ages(self, dates: NDArray, origin: NDArray, of_readings: bool = False) -> NDArray:
        """Days from each row's origin. A reading may lie before it if it is a placeholder, or a predecessor's."""
        early = (dates < origin) & ~(of_readings & (is_placeholder(dates) | self.starts_in_years))
        self.places.refuse(self.time, early, ", which is before its start. Correct one of the two dates.")
        return (dates - origin) / DAY

    def _dates(self, column: Column) -> NDArray:
        # A date typed as an option says nothing of the order within the file, nor the file of it.
        witnesses = [] if self.start is None or self.start.name == STATED_START else [self.time, self.start]
        reader = DateReader(self.options.day_first, witnesses, self.numbers.account, self.options.memory.day_first)
        is_first = column is self.time or not self.time.in_years
        if is_first and not self.options.like and any(re.fullmatch(YEAR, cell) for cell in column.sample(5)):
            self.numbers.account.notes.append(
                f'Took "{column.name}" for calendar years, so that 2019 is 2019-01-01. Ages and lives are in days.'
            )
        return reader.read(column, self.places)


def known_origins(memory: Memory, names: NDArray) -> NDArray:
    """These units' dates at age zero in an earlier fleet; NaT where it does not say."""
    other = np.datetime64(memory.start or "NaT", "s")
    if not memory.origins:
        return np.full(len(names), other)
    return np.array([memory.origins.get(name, int(other.astype(np.int64))) for name in names], np.int64).view("M8[s]")


def _begins_there(times: NDArray, codes: NDArray, units: int) -> NDArray:
    """For each row, whether its unit has no other date, or one so soon after it that it is a real one."""
    later = np.full(units, np.iinfo(np.int64).max // 2)
    seconds, real = times.astype("M8[s]").astype(np.int64), ~is_placeholder(times)
    np.minimum.at(later, codes[real], seconds[real])
    return (np.bincount(codes, real, units) == 0)[codes] | (later[codes] - seconds < 5 * 365 * 86400)
