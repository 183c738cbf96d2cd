"""Failure records: when units failed, or until when they are known to have run."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.columns.layouts import with_joined_unit
from bayesdeg.data.columns.numbers import NumberReader
from bayesdeg.data.columns.roles import Roles
from bayesdeg.data.columns.times.ages import IN_DAYS, AgeReader, as_calendar, holds_durations, known_origins
from bayesdeg.data.columns.times.dates import holds_dates
from bayesdeg.data.columns.unit_names import unit_codes
from bayesdeg.data.columns.vocabulary import SPAN_WORDS, YEAR_WORDS, is_unnamed, role_of, words_of
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.labels import Memory
from bayesdeg.data.merging import latest_records
from bayesdeg.data.outcomes import FAILED, REMOVED, RUNNING
from bayesdeg.data.phrases import counted, number_of, quoted, setting
from bayesdeg.data.reading.options import ReadOptions
from bayesdeg.data.reading.table import Column, Places, Table
from bayesdeg.data.recording import CAUSES
from bayesdeg.data.successors import named_on
from bayesdeg.data.time_units import span_of
from bayesdeg.errors import DataError
from bayesdeg.notes import Note, Severity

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
# The names of the further columns, as their words without those for a time.
_DETAIL_COLUMNS = {
    "last_running": ("last running", "last seen running", "last ok", "last good", "last working", "failed after"),
    "entry": ("entry", "entered", "watched from", "observed from", "monitored from"),
    "cause": ("cause", "failure cause", "cause of failure", "mode", "failure mode"),
}
_TIME_WORDS = SPAN_WORDS | {"time", "age", "date", "at", "on"}
_UNKNOWN_CAUSES = ("", "unknown", "?", "-", "na", "n/a")
_LIMIT_CAUSES = ("limit", "threshold", "wear", "worn", "worn out", "wear-out", "wear out", "degradation", "soft")


def with_failures(fleet: Fleet, table: Table, options: ReadOptions) -> Fleet:
    """The fleet with a table of records, a row a unit."""
    if options.like and not len(table.rows):
        return fleet
    table, options = with_joined_unit(table, options)
    roles, account = Roles(table, options), table.account
    unit, further = roles.one("unit"), _detail_columns(roles)
    time = roles.one("time", "end") if roles.could_be("time", "end") else roles.one("time")
    is_dated = bool(fleet.labels.date) if fleet.n_units or options.like else bool(options.start_date)
    is_year = fleet.labels.memory.in_years or not YEAR_WORDS.isdisjoint(words_of(time.name)) or not fleet.n_units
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
        account.caution(
            "records-without-readings",
            f"There is a record but no reading for {number_of(len(unread), 'unit')}: {', '.join(unread[:5])}.",
            unit=unread[0],
        )
    if times.dtype.kind == "M":
        origin = _origins(fleet, clock, known, names)
        times, is_added = clock.ages(times, origin), (known < 0) & ~pd.Index(names).duplicated()
        calendar = np.append(np.empty(0, "M8[s]") if fleet.origin is None else fleet.origin, origin[is_added])
        details = _details(further, clock, origin, times, failed)
        fleet = replace(_with_records(fleet, names, times, failed, removed, details), origin=calendar)
        fleet = replace(fleet, labels=replace(fleet.labels, time=IN_DAYS))
    else:
        _check_same_clock(fleet, time, account.notes)
        if options.like and not fleet.n_units:  # the records alone say what the time is measured in
            name = IN_DAYS if holds_durations(time) else time.name if span_of(time.name) else options.like.time
            fleet = replace(fleet, labels=replace(fleet.labels, time=name).remembering(time_measure=""))
        fleet = _with_records(fleet, names, times, failed, removed, _details(further, clock, None, times, failed))
    facts = account.facts | {"Columns": quoted([column.name for column in (unit, time, *further.values())], 5)}
    return replace(
        fleet,
        notes=(*fleet.notes, *account.notes),
        understood=(*fleet.understood, *((f"Failure records, {name.lower()}", fact) for name, fact in facts.items())),
    )


def _memory_of(fleet: Fleet, options: ReadOptions) -> Memory:
    """The earlier fleet's, with the start dates that the readings have added."""
    return replace(options.memory, starts=options.memory.starts | fleet.labels.memory.starts)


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


def _check_same_clock(fleet: Fleet, time: Column, notes: list[Note]) -> None:
    ours, theirs = span_of(fleet.labels.time), span_of(time.name)
    if fleet.n_units and ours and theirs and ours != theirs:
        raise DataError(
            f'The records are in "{time.name}", but the readings in "{fleet.labels.time}". Use one scale and name.'
        )
    if fleet.origin is not None and not theirs and not holds_durations(time):
        notes.append(
            Note(
                "record-ages",
                f'Took "{time.name}" in the failure records for ages in days, as the readings are dated.',
                Severity.CAUTION,
                column=time.name,
            )
        )


def _outcomes(roles: Roles, places: Places) -> tuple[NDArray, NDArray]:
    """For each record, whether it is a failure, and whether its unit was taken out of service."""
    named = [("".join(word for word in words_of(column.name) if word != "is"), column) for column in roles.free]
    found = [(column, _STATUS_COLUMNS[word]) for word, column in named if word in _STATUS_COLUMNS]
    removals = [column for word, column in named if word in _REMOVAL_COLUMNS and not holds_dates(column)]
    notes = roles.table.account.notes
    if not (found or removals) and (unused := [column.name for column in roles.free if not is_unnamed(column.name)]):
        notes.append(
            Note(
                "records-as-failures",
                f"Took every record for a failure. If one of {quoted(unused)} says otherwise, name that column "
                '"status".',
                Severity.CAUTION,
            )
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
            Note(
                "removed-units",
                f"Took {counted(places.rows[removed], 'record')} for units that are out of service. Their readings "
                'inform the fit, but no list or plan has them. For a unit that is still in use, write "running".',
            )
        )
    return failed, removed


def _detail_columns(roles: Roles) -> dict[str, Column]:
    """Those of `_DETAIL_COLUMNS` that the table has. One that is the table's only time is left for that role."""
    found = {}
    for detail, names in _DETAIL_COLUMNS.items():
        for column in roles.free:
            if " ".join(word for word in words_of(column.name) if word not in _TIME_WORDS) in names:
                found[detail] = column
    others = [column for column in roles.free if not any(column is own for own in found.values())]
    if not (roles.is_named("time") or any(role_of(column.name) in ("time", "end") for column in others)):
        found = {detail: column for detail, column in found.items() if role_of(column.name) not in ("time", "end")}
    roles.free = [column for column in roles.free if not any(column is own for own in found.values())]
    return found


def _details(
    columns: dict[str, Column], clock: AgeReader, origin: NDArray | None, ends: NDArray, failed: NDArray
) -> NDArray:
    """As `Fleet.details`, with a row for each record. `origin` is None if the records hold ages."""
    places = clock.places

    def ages(detail: str, latest: NDArray, wanted: NDArray) -> NDArray:
        found = np.full(len(ends), np.nan)
        if detail not in columns or not (at := np.flatnonzero(wanted & ~columns[detail].empty)).size:
            return found
        column = as_calendar(columns[detail].take(at), clock.time.in_years, clock.numbers.account)
        own = replace(clock, time=column, start=None, places=places.take(at))
        if ((times := own.times()).dtype.kind == "M") != (origin is not None):
            raise DataError(f'Only one of "{column.name}" and "{clock.time.name}" holds dates. Give both alike.')
        found[at] = times if origin is None else own.ages(times, origin[at])
        places.refuse(columns[detail], found > latest, ", which is after the time of its record. Correct one of them.")
        return found

    ran = ages("last_running", ends, failed)
    entry = ages("entry", np.fmin(ran, ends), np.ones(len(ends), bool))
    cause = _causes(columns["cause"], failed, clock.numbers.account.notes) if "cause" in columns else ends * np.nan
    return np.column_stack([np.where(ran < ends, ends - ran, np.nan), ends - entry, cause])


def _causes(column: Column, failed: NDArray, notes: list[Note]) -> NDArray:
    """Each failure's place in `CAUSES`, or NaN. Any cause that is not a word for wear is a sudden one."""
    words = pd.Series(column.as_text().fill_null("").to_pylist(), dtype=object).str.lower().where(failed, "")
    is_limit, is_unknown = words.isin(_LIMIT_CAUSES), words.isin(_UNKNOWN_CAUSES)
    if others := list(words[~is_limit & ~is_unknown & (words != "sudden")].unique()):
        notes.append(
            Note(
                "causes",
                f'Took {quoted(others, 5)} in column "{column.name}" for sudden failure. For a unit that reached the '
                'threshold, write "limit". For one that was lost to an unrelated cause, give the status "removed".',
                column=column.name,
            )
        )
    return np.select([is_unknown, is_limit], [np.nan, CAUSES.index("limit")], CAUSES.index("sudden"))


def _with_records(
    fleet: Fleet, names: NDArray, times: NDArray, failed: NDArray, removed: NDArray, details: NDArray
) -> Fleet:
    unit, distinct = pd.factorize(names)
    times, failed, removed, details = latest_records(unit, times, failed, removed, details)
    fleet = fleet.with_records(distinct, times, failed).with_removed(distinct[removed])
    every = fleet.details.copy()
    every[fleet.positions(distinct)] = details
    return fleet.with_details(every)
