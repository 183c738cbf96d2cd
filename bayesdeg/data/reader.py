"""From a file or a DataFrame to a Fleet."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from bayesdeg.data.columns.vocabulary import folded
from bayesdeg.data.files.collections import tables_of
from bayesdeg.data.files.sources import load_table
from bayesdeg.data.fleet import Fleet, Labels
from bayesdeg.data.merging import merged
from bayesdeg.data.options import ReadOptions
from bayesdeg.data.readings import fleet_of
from bayesdeg.data.records import with_failures
from bayesdeg.data.replacements import handle_replacements
from bayesdeg.data.table import cell_text
from bayesdeg.errors import DataError, DataNote, warn
from bayesdeg.progress import shows

Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Tables: TypeAlias = Table | Sequence[Table] | Mapping[str, Table]
FleetLike: TypeAlias = Fleet | Tables


@shows("Reading the data")
def read_fleet(
    source: Tables | None,
    *,
    unit: str | Iterable[str] | None = None,
    time: str | None = None,
    value: str | Iterable[str] | None = None,
    failures: Table | None = None,
    run_to_failure: bool = False,
    sheet: str | int | None = None,
    failures_sheet: str | int | None = None,
    layout: str | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    start_date: str | datetime.date | None = None,
    split_replacements: bool = False,
    destructive: bool = False,
    repairs: str | None = None,
    detection_limit: float | None = None,
    like: Labels | None = None,
) -> Fleet:
    """Read inspections: for each reading, the unit, its age or the date, and the value.

    Every option is found from the data where they settle it; where they do not, a `DataError` names the option.
    What was left out or assumed is a `DataNote` warning, and is kept in `Fleet.notes`.

    Args:
        source: A text table, a workbook, a Parquet file or a DataFrame; None with failure records alone. Where each
            unit has a table of its own: a folder, a list of files, a pattern such as ``"rig/*.csv"``, or a mapping from
            names to tables.
        unit: The column of unit names, if it has no usual name. Several columns together name a unit.
        time: The column of ages or dates, if it has no usual name.
        value: The column of readings. Several columns, or a pattern such as ``"s*"``, become the fleet's sensors, and
            its value is their sum.
        failures: A second table, a row a unit, with the unit, the age or date, and optionally ``status`` (``failed`` or
            ``running``; failed if the column is absent).
        run_to_failure: Every unit failed at its last reading.
        sheet: A sheet's name, or its position counted from 1. With ``"*"``, each sheet holds one unit.
        failures_sheet: The sheet of failure records. Without `failures`, it is in the workbook of the readings.
        layout: "long" (a row a reading), "unit-columns" (a column a unit) or "unit-rows" (a row a unit).
        header_row: The line or spreadsheet row of the column names; 0 if there is none.
        encoding: The encoding of a text file without a byte-order mark, such as "cp1250".
        separator: What separates the fields: one character, "tab" or "space".
        decimal: The decimal mark, "." or ",".
        day_first: Whether 01/02/2024 is in February.
        start_date: With dates as time: the column of dates when units entered service, or one date for all. Without it
            or a usual name for it, age counts from each unit's first reading.
        split_replacements: Begin a new unit where readings drop back to new.
        destructive: Each row is a specimen of its own, so no unit column is needed.
        repairs: A column that counts each unit's repairs, or marks the first reading after each.
        detection_limit: Readings below this level, such as zeros, say only that the level was below it. A cell such as
            "<0.5" is always read that way.
        like: The `labels` of an earlier fleet, whose columns are preferred where the table has them.

    Returns:
        The fleet, with each unit's readings in order of age.

    Examples:
        >>> table = pd.DataFrame({"pump": ["A", "A", "B"], "hours": [0, 500, 400], "wear": [0.0, 0.4, 0.3]})
        >>> fleet = bd.read_fleet(table)
        >>> fleet.n_units, fleet.n_readings
        (2, 3)
    """
    if failures is None and failures_sheet is not None:
        failures = source
    if source is None and failures is None:
        raise DataError("There is nothing to read. Give readings, failure records, or both.")
    if run_to_failure and failures is not None:
        raise DataError("run_to_failure and failures both say when units failed. Give one of them.")
    units = _names(unit)
    options = ReadOptions(
        unit=units[0] if len(units) == 1 else None,
        unit_parts=units if len(units) > 1 else (),
        time=_text(time),
        values=_names(value),
        sheet=sheet,
        layout=layout,
        header_row=header_row,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        day_first=day_first,
        start_date=_text(start_date),
        destructive=destructive,
        repairs=_text(repairs),
        detection_limit=detection_limit,
        like=like,
    )
    fleet = Fleet.from_arrays([], [], []) if source is None else _readings(source, options)
    if failures is not None:
        options = replace(options, sheet=failures_sheet, header_row=None, separator=None, for_records=True)
        try:
            fleet = with_failures(fleet, load_table(failures, options), options)
        except DataError as error:
            raise DataError(f"In the failure records: {error}") from error
    fleet = handle_replacements(fleet.run_to_failure() if run_to_failure else fleet, split_replacements)
    if (
        fleet.labels.sensors
        and not fleet.has_records
        and 0 < (whole := fleet.without_blank_sensors()).n_readings < fleet.n_readings
    ):
        fleet = replace(whole, with_blanks=fleet)
    for note in fleet.notes:
        warn(note, DataNote)
    return fleet


def as_fleet(source: Any, like: Labels | None = None) -> Fleet:
    """The fleet itself, or what `read_fleet` makes of a path or DataFrame.

    `like` matters only if it holds what no table could show: unit columns, sensors, repairs or a detection limit.
    """
    if isinstance(source, Fleet):
        return source
    return read_fleet(
        source,
        like=like if like and (like.unit_parts or like.sensors or like.repairs or like.detection_limit) else None,
    )


def _readings(source: Any, options: ReadOptions) -> Fleet:
    notes: list[str] = []
    if (tables := tables_of(source, options, notes)) is None:
        return fleet_of(load_table(source, options), options)
    parts: list[Fleet] = []
    for table, own in tables:
        try:
            parts.append(fleet_of(load_table(table, own), own))
        except DataError as error:
            raise DataError(f'In "{own.unit_name}": {error}') from error
        notes += [note if "holds dates" in note else f'In "{own.unit_name}": {note}' for note in parts[-1].notes]
        for role in ("time", "value"):
            if folded(name := getattr(parts[-1].labels, role)) != folded(first := getattr(parts[0].labels, role)):
                raise DataError(f'The {role} in "{own.unit_name}" is "{name}", but "{first}" before. Name them alike.')
    fleet = merged(parts)
    if fleet.n_units < sum(map(len, parts)):
        notes.append("Some units appear in more than one table. Their readings were put together.")
    return replace(
        fleet, notes=tuple(dict.fromkeys(notes)), understood=(("Tables", str(len(parts))), *fleet.understood)
    )


def _names(given: Any) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return () if given is None else tuple(map(cell_text, given if several else [given]))


def _text(given: object) -> str | None:
    return None if given is None else cell_text(given)
