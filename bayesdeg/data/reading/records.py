"""Failure records: when units failed, or until when they are known to have run."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.columns.layouts import with_joined_unit
from bayesdeg.data.columns.numbers import NumberReader
from bayesdeg.data.columns.roles import Roles
from bayesdeg.data.columns.times.ages import IN_DAYS, AgeReader, holds_durations, known_origins
from bayesdeg.data.columns.times.dates import holds_dates
from bayesdeg.data.columns.times.years import as_calendar
from bayesdeg.data.columns.unit_names import unit_codes
from bayesdeg.data.columns.vocabulary import YEAR_WORDS, is_unnamed, words_of
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.labels import Memory
from bayesdeg.data.merging import latest_records
from bayesdeg.data.outcomes import FAILED, REMOVED, RUNNING
from bayesdeg.data.phrases import counted, number_of, quoted, setting
from bayesdeg.data.reading.options import ReadOptions
from bayesdeg.data.reading.table import Column, Places, Table
from bayesdeg.data.successors import named_on
from bayesdeg.data.time_units import span_of
from bayesdeg.errors import DataError

_STATUS = {
    **dict.fromkeys(["failed", "failure", "fail", "f"], FAILED),
    **dict.fromkeys(["running", "censored", "survived", "in service", "s"], RUNNING),
    **dict.fromkeys(["removed", "suspended", "suspension", "retired", "withdrawn", "decommissioned"], REMOVED),
}
_YES = {
    **dict.fromkeys(["1", "1.0", "true", "yes", "y"], True),
    **dict.fromkeys(["0", "0.0", "false", "no", "n"], False),
}
# For each name of a status column, what "yes" and "no" in it mean.
_STATUS_COLUMNS = {
    **dict.fromkeys(["status", "state", "failed", "failure", "event", "outcome"], (FAILED, RUNNING)),
    **dict.fromkeys(["censored", "running", "survived"], (RUNNING, FAILED)),
    "suspended": (REMOVED, FAILED),
}
_REMOVAL_COLUMNS = ("removed", "retired")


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
    numbers = NumberReader.of(table, options, [])
    clock = AgeReader(time, roles.start() if holds_dates(time) else None, places, numbers, options)
    times, (failed, removed) = clock.times(), _outcomes(roles, places)
    if times.dtype.kind == "M":
        # A start date names its own part, which begins with it.
        moments = np.where(np.isnat(starts := clock.start_dates()), times, starts + np.timedelta64(15, "h"))
        names = named_on(names, np.minimum(times, moments), _memory_of(fleet, options))
    # A unit may have one record of its failure or of how long it ran, and one of its removal.
    twice = pd.MultiIndex.from_arrays([names, removed & ~failed]).duplicated()
    places.refuse(unit, twice, ", so it has two failure records. Keep one.")
    known = pd.Index(fleet.units).get_indexer(names)
    if fleet.n_units and (unread := pd.unique(names[(known < 0) & ~(removed & bool(options.like))])).size:
        account.notes.append(
            f"There is a record but no reading for {number_of(len(unread), 'unit')}: {', '.join(unread[:5])}."
        )
    if times.dtype.kind == "M":
        origin = _origins(fleet, clock, known, names)
        times, is_added = clock.ages(times, origin), (known < 0) & ~pd.Index(names).duplicated()
        calendar = np.append(np.empty(0, "M8[s]") if fleet.origin is None else fleet.origin, origin[is_added])
        fleet = replace(_with_records(fleet, names, times, failed, removed), origin=calendar)
        fleet = replace(fleet, labels=replace(fleet.labels, time=IN_DAYS))
    else:
        _check_same_clock(fleet, time, account.notes)
        if options.like and not fleet.n_units:  # the records alone say what the time is measured in
            name = IN_DAYS if holds_durations(time) else time.name if span_of(time.name) else options.like.time
            fleet = replace(fleet, labels=replace(fleet.labels, time=name)._remembering(time_measure=""))
        fleet = _with_records(fleet, names, times, failed, removed)
    facts = account.facts | {"Columns": quoted([unit.name, time.name])}
    return replace(
        fleet,
        notes=(*fleet.notes, *account.notes),
        understood=(*fleet.understood, *((f"Failure records, {name.lower()}", fact) for name, fact in facts.items())),
    )


def _memory_of(fleet: Fleet, options: ReadOptions) -> Memory:
    """The earlier fleet's, with the start dates that the readings have added."""
    return replace(options.memory, starts=options.memory.starts | fleet.labels._memory.starts)


def _origins(fleet: Fleet, clock: AgeReader, known: NDArray, names: NDArray) -> NDArray:
    """Each record's date at age zero: that of the unit's readings, or else its own start date, or the fit's."""
    if fleet.n_units and fleet.origin is None:
        raise DataError(
            f'Column "{clock.time.name}" holds dates, but the readings have ages. Give ages in both, or dates in both.'
        )
    origin = clock.start_dates()
    if fleet.origin is not None:
        of_readings = np.append(fleet.origin, np.datetime64("NaT", "s"))[known]
        if clock.start is not None:
            differs = abs(origin - of_readings) > np.timedelta64(14, "h")  # a plain date may be in any zone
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


def _outcomes(roles: Roles, places: Places) -> tuple[NDArray, NDArray]:
    """For each record, whether it is a failure, and whether its unit was taken out of service."""
    named = [("".join(word for word in words_of(column.name) if word != "is"), column) for column in roles.free]
    found = [(column, _STATUS_COLUMNS[word]) for word, column in named if word in _STATUS_COLUMNS]
    removals = [column for word, column in named if word in _REMOVAL_COLUMNS and not holds_dates(column)]
    notes = roles.table.account.notes
    if not (found or removals) and (unused := [column.name for column in roles.free if not is_unnamed(column.name)]):
        notes.append(
            f'Took every record for a failure. If one of {quoted(unused)} says otherwise, name that column "status".'
        )

    def read(column: Column, meanings: dict[str, Any], advice: str) -> NDArray:
        cells = pd.Series(column.as_text().fill_null("").to_pylist(), dtype=object).str.lower().map(meanings)
        places.refuse(column, cells.isna().to_numpy(), advice)
        return cells.to_numpy()

    failed, removed = np.full(len(places.rows), not removals), np.zeros(len(places.rows), bool)
    for number, (column, (yes, no)) in enumerate(found):
        meanings = _STATUS | {word: yes if is_yes else no for word, is_yes in _YES.items()}
        status = read(column, meanings, ', which is no status. Write "failed", "running" or "removed".')
        if number:
            places.refuse(column, (status == FAILED) != failed, f', against "{found[0][0].name}". Keep one of them.')
        failed, removed = status == FAILED, removed | (status == REMOVED)
    for column in removals:
        removed |= read(column, _YES | {"": False}, '. Write "yes" or "no".').astype(bool)
    if removed.any():
        notes.append(
            f"Took {counted(places.rows[removed], 'record')} for units that are out of service. Their readings inform "
            'the fit, but no list or plan has them. For a unit that is still in use, write "running".'
        )
    return failed, removed


def _with_records(fleet: Fleet, names: NDArray, times: NDArray, failed: NDArray, removed: NDArray) -> Fleet:
    unit, distinct = pd.factorize(names)
    times, failed, removed = latest_records(unit, times, failed, removed)
    return fleet.with_records(distinct, times, failed).with_removed(distinct[removed])
