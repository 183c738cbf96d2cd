"""Failure records: when units failed, or until when they are known to have run."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.columns.layouts import with_joined_unit
from bayesdeg.data.columns.numbers import NumberReader
from bayesdeg.data.columns.roles import Roles
from bayesdeg.data.columns.times.ages import IN_DAYS, AgeReader, known_origins
from bayesdeg.data.columns.times.dates import holds_dates
from bayesdeg.data.columns.times.durations import holds_durations
from bayesdeg.data.columns.times.years import as_calendar
from bayesdeg.data.columns.unit_names import unit_codes
from bayesdeg.data.columns.vocabulary import YEAR_WORDS, is_unnamed, words_of
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.phrases import number_of, quoted, setting
from bayesdeg.data.reading.read_options import ReadOptions
from bayesdeg.data.reading.table import Column, Places, Table
from bayesdeg.data.time_units import span_of
from bayesdeg.errors import DataError

_FAILED = {
    **dict.fromkeys(["failed", "failure", "fail", "f"], True),
    **dict.fromkeys(["running", "censored", "suspended", "suspension", "survived", "in service", "s"], False),
}
_YES = {
    **dict.fromkeys(["1", "1.0", "true", "yes", "y"], True),
    **dict.fromkeys(["0", "0.0", "false", "no", "n"], False),
}
# For each name of a status column, whether "yes" in it means a failure.
_STATUS_COLUMNS = {
    **dict.fromkeys(["status", "state", "failed", "failure", "event", "outcome"], True),
    **dict.fromkeys(["censored", "suspended", "running", "survived"], False),
}


def with_failures(fleet: Fleet, table: Table, options: ReadOptions) -> Fleet:
    """The fleet with a table of records, a row a unit."""
    if options.like and not len(table.rows):
        return fleet
    table, options = with_joined_unit(table, options)
    roles, account = Roles(table, options), table.account
    unit = roles.one("unit")
    time = roles.one("time", "end") if roles.could_be("time", "end") else roles.one("time")
    is_dated = bool(fleet.labels.date) if fleet.n_units or options.like else bool(options.start_date)
    is_year = fleet.labels._memory.in_years or not YEAR_WORDS.isdisjoint(words_of(time.name)) or not fleet.n_units
    time = as_calendar(time, is_dated and is_year, account)
    places = Places(table.rows, unit)
    codes, distinct = unit_codes(unit, table.rows)
    names = distinct[codes]
    places.refuse(unit, pd.Index(codes).duplicated(), ", so it has two failure records. Keep one.")
    numbers = NumberReader.of(table, options, [])
    clock = AgeReader(time, roles.start() if holds_dates(time) else None, places, numbers, options)
    times, failed = clock.times(), _failed(roles, places)
    known = pd.Index(fleet.units).get_indexer(names)
    if fleet.n_units and (known < 0).any():
        unread = names[known < 0]
        account.notes.append(
            f"There is a record but no reading for {number_of(len(unread), 'unit')}: {', '.join(unread[:5])}."
        )
    if times.dtype.kind == "M":
        origin = _origins(fleet, clock, known, names)
        times = clock.ages(times, origin)
        calendar = np.append(np.empty(0, "M8[s]") if fleet.origin is None else fleet.origin, origin[known < 0])
        fleet = replace(fleet.with_records(names, times, failed), origin=calendar)
        fleet = replace(fleet, labels=replace(fleet.labels, time=IN_DAYS))
    else:
        _check_same_clock(fleet, time, account.notes)
        if options.like and not fleet.n_units:  # the records alone say what the time is measured in
            name = IN_DAYS if holds_durations(time) else time.name if span_of(time.name) else options.like.time
            fleet = replace(fleet, labels=replace(fleet.labels, time=name)._remembering(time_measure=""))
        fleet = fleet.with_records(names, times, failed)
    facts = account.facts | {"Columns": quoted([unit.name, time.name])}
    return replace(
        fleet,
        notes=(*fleet.notes, *account.notes),
        understood=(*fleet.understood, *((f"Failure records, {name.lower()}", fact) for name, fact in facts.items())),
    )


def _origins(fleet: Fleet, clock: AgeReader, known: NDArray, names: NDArray) -> NDArray:
    """Each record's date at age zero: that of the unit's readings, or else its own start date, or the fit's."""
    if fleet.n_units and fleet.origin is None:
        raise DataError(
            f'Column "{clock.time.name}" holds dates, but the readings have ages. Give ages in both, or dates in both.'
        )
    origin = clock.start_dates(np.arange(len(known)), len(known))
    if fleet.origin is not None:
        of_readings = np.append(fleet.origin, np.datetime64("NaT", "s"))[known]
        if clock.start is not None:
            differs = (origin < of_readings) | (origin > of_readings)
            complaint = f", but its readings count from another date. Give them the same with {setting('start_date')}."
            clock.places.refuse(clock.start, differs, complaint)
        origin = np.where(known >= 0, of_readings, origin)
    origin = np.where(np.isnat(origin), known_origins(clock.options.memory, names), origin)
    complaint = f", but no readings and no start date to count its age from. Give {setting('start_date')}."
    clock.places.refuse(clock.time, np.isnat(origin), complaint)
    return origin


def _check_same_clock(fleet: Fleet, time: Column, notes: list[str]) -> None:
    ours, theirs = span_of(fleet.labels.time), span_of(time.name)
    if fleet.n_units and ours and theirs and ours != theirs:
        raise DataError(
            f'The records are in "{time.name}", but the readings in "{fleet.labels.time}". Use one scale and name.'
        )
    if fleet.origin is not None and not theirs and not holds_durations(time):
        notes.append(f'Took "{time.name}" in the failure records for ages in days, as the readings are dated.')


def _failed(roles: Roles, places: Places) -> NDArray:
    found = [
        (column, _STATUS_COLUMNS[word])
        for column in roles.free
        if (word := "".join(word for word in words_of(column.name) if word != "is")) in _STATUS_COLUMNS
    ]
    if not found and (unused := [column.name for column in roles.free if not is_unnamed(column.name)]):
        roles.table.account.notes.append(
            f'Took every record for a failure. If one of {quoted(unused)} says otherwise, name that column "status".'
        )
    failed = np.ones(len(places.rows), bool)
    for number, (column, yes_is_failure) in enumerate(found):
        meanings = _FAILED | {word: yes == yes_is_failure for word, yes in _YES.items()}
        cells = pd.Series(column.as_text().fill_null("").to_pylist(), dtype=object).str.lower().map(meanings)
        places.refuse(column, cells.isna().to_numpy(), ', which is no status. Write "failed" or "running".')
        if number:
            places.refuse(column, cells.to_numpy(bool) != failed, f', against "{found[0][0].name}". Keep one of them.')
        failed = cells.to_numpy(bool)
    return failed
