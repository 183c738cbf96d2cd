"""From a file or a DataFrame to a Fleet, and the example that comes with the package."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from bayesdeg.data.columns.measure_column import needs_one_measure, of_measures, on_same_measures
from bayesdeg.data.columns.repairs import pending_notes, with_known_repairs, with_repairs
from bayesdeg.data.columns.vocabulary import folded
from bayesdeg.data.files.collections import EVERY_SHEET, tables_of, unit_name
from bayesdeg.data.files.sources import is_workbook, load_table
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.grades import Grades, with_same_grades
from bayesdeg.data.indices.sensors import without_blank_sensors
from bayesdeg.data.labels import Labels, Memory
from bayesdeg.data.merging import merged
from bayesdeg.data.phrases import quoted, setting
from bayesdeg.data.reading.memory import (
    from_known_starts,
    on_same_clock,
    with_origins_remembered,
    with_same_columns,
    with_same_positions,
)
from bayesdeg.data.reading.options import ReadOptions
from bayesdeg.data.reading.readings import empty_like, fleet_of
from bayesdeg.data.reading.records import with_failures
from bayesdeg.data.reading.table import cell_text, within_memory
from bayesdeg.data.replacements import split, unsplit_notes
from bayesdeg.data.successors import with_predecessors_removed, with_successors
from bayesdeg.errors import DataError, UnsupportedError, warn
from bayesdeg.notes import Note
from bayesdeg.progress import shows


class ArrowStream(Protocol):
    """A table of Polars, Arrow, DuckDB or the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


TableLike: TypeAlias = (
    str | os.PathLike[str] | pd.DataFrame | ArrowStream | Mapping[str, object] | Sequence[Mapping[str, object]]
)
TablesLike: TypeAlias = TableLike | Sequence[TableLike] | Mapping[str, TableLike]
FleetLike: TypeAlias = Fleet | TablesLike


@shows("Reading the data")
def read_fleet(
    source: TablesLike | None,
    *,
    unit: str | Iterable[str] | None = None,
    time: str | None = None,
    value: str | Iterable[str] | None = None,
    measure: str | None = None,
    position: str | Iterable[str] | None = None,
    failures: TableLike | None = None,
    run_to_failure: bool = False,
    sheet: str | int | None = None,
    failures_sheet: str | int | None = None,
    layout: str | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    start_date: str | int | datetime.date | None = None,
    split_replacements: bool = False,
    destructive: bool = False,
    replicates: bool = False,
    repairs: str | Iterable[str] | None = None,
    detection_limit: float | None = None,
    grades: str | Iterable[object] | None = None,
    like: Labels | None = None,
    time_unit: str | None = None,
) -> Fleet:
    """Read inspections: for each reading, the unit, its age or the date, and the value.

    Every option is found from the data where they settle it; where they do not, a `DataError` names the option.
    What was left out or assumed is a `DataNote` warning, and is kept in `Fleet.notes`.

    Args:
        source: A text table, a workbook, a Parquet file, a pandas, Polars or Arrow table, a dict of columns or a list
            of records; None with failure records alone. Where each unit has a table of its own: a folder, a list of
            files, a pattern such as ``"rig/*.csv"``, or a mapping from names to tables.
        unit: The column of unit names, if it has no usual name. Several columns together name a unit.
        time: The column of ages, dates or calendar years, if it has no usual name.
        value: The column of readings. Several columns, or a pattern such as ``"s*"``, become the fleet's sensors, and
            its value is their sum. With `measure`, it may also name the measure, or the measures, to take.
        measure: The column that says what was measured on each row, such as the name of a test. A fit then takes a
            limit for each measure that matters, as in ``threshold={"Assay": 90}``.
        position: Where a unit is read at several positions, of which the first to reach the limit decides: the column
            that names them, or else the columns, or a pattern for them, if each position has its own.
        failures: A second table, a row a unit, with the unit, the age or date, and optionally ``status`` (``failed``,
            ``running``, or ``removed`` for a unit that was taken out of service; failed if the column is absent).
            For sudden failures it may also have ``last_running`` (when a unit that was found failed was last seen to
            run), ``entry`` (from when its failure would have been recorded) and ``cause``.
        run_to_failure: Every unit failed at its last reading.
        sheet: A sheet's name, or its position counted from 1. With ``"*"``, each sheet holds one unit.
        failures_sheet: The sheet of failure records. Without `failures`, it is in the workbook of the readings.
        layout: "long" (a row a reading), "unit-columns" (a column a unit) or "unit-rows" (a row a unit).
        header_row: The line or spreadsheet row of the column names; 0 if there is none.
        encoding: The encoding of a text file without a byte-order mark, such as "cp1250".
        separator: What separates the fields: one character, "tab" or "space".
        decimal: The decimal mark, "." or ",".
        day_first: Whether 01/02/2024 is in February.
        start_date: With dates as time: the column of dates when units entered service, or one date for all. Calendar
            years count as dates. Without it or a usual name for it, age counts from each unit's first reading. A
            new start date under the same name begins a new unit, such as "A (2)".
        split_replacements: Begin a new unit where readings drop back to new.
        destructive: Each row is a specimen of its own, so no unit column is needed.
        replicates: Rows of one unit and time are separate measurements, so equal ones all count.
        repairs: A column that counts each unit's repairs, or marks the first reading after each. With dates as time,
            it may instead be one or several columns with the date or year of a repair.
        detection_limit: Readings below this level, such as zeros, say only that the level was below it. A cell such as
            "<0.5" is always read that way, and ">100" as above the gauge's range.
        grades: The grades that a reading can be, from best to worst, such as ``["good", "fair", "poor"]``. Case and
            spaces do not matter. They become the levels 0, 1, 2 and so on, but evenly spaced numbers keep their values.
        like: The `labels` of an earlier fleet, which these data continue. They are read as it was, wherever no other
            option is given and the table does not show otherwise. They may then be empty.
        time_unit: What ages are counted in, such as "hours", if the column's name does not say. Answers then name it.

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
    if position is not None and (split_replacements or destructive):
        other = "destructive" if destructive else "split_replacements"
        raise UnsupportedError(
            f"{setting('position')} does not go with {setting(other)}. "
            "Give each specimen or new part a name of its own in the unit column."
        )
    units = _names(unit)
    if grades is None and like and like.grades:
        grades = like.grades
    options = ReadOptions(
        unit=units[0] if len(units) == 1 else None,
        unit_parts=units if len(units) > 1 else (),
        time=_text(time),
        values=_names(value),
        positions=_names(position),
        measure=_text(measure),
        sheet=sheet,
        layout=layout,
        header_row=header_row,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        day_first=day_first,
        start_date=_text(start_date),
        destructive=destructive,
        replicates=replicates,
        repairs=_names(repairs),
        detection_limit=detection_limit,
        grades=None if grades is None else Grades.named(grades),
        like=like,
    )
    if source is None:
        fleet = empty_like(like) if like else Fleet.from_arrays([], [], [])
    else:
        with within_memory():
            fleet = _readings(source, options)
        fleet = with_successors(fleet, like)
        fleet = from_known_starts(fleet, like) if like else fleet
    has_measures = bool(fleet.labels.measure and fleet.labels.sensors)
    if has_measures and split_replacements:
        raise needs_one_measure(setting("split_replacements"), fleet.labels.sensors)
    if failures is not None or run_to_failure or not like:
        fleet = _without_unread(fleet)
    if failures is not None:
        options = replace(options, sheet=failures_sheet, header_row=None, separator=None, for_records=True)
        try:
            fleet = with_failures(fleet, load_table(failures, options), options)
        except DataError as error:
            raise DataError(f"In the failure records: {error}") from error
    if time_unit and fleet.origin is not None and time_unit != "days":
        raise DataError(
            f'{setting("time_unit")} is "{time_unit}", but the times are dates, so ages are in days. Leave it out.'
        )
    if time_unit:
        fleet = replace(fleet, labels=replace(fleet.labels, time_unit=time_unit))
    fleet = _interpreted(fleet.run_to_failure() if run_to_failure else fleet, like, split_replacements)
    notes = pending_notes(fleet) + (
        [] if fleet.labels.memory.splits or fleet.labels.position or has_measures else unsplit_notes(fleet)
    )
    fleet = _without_blanks(with_origins_remembered(replace(fleet, notes=(*fleet.notes, *notes))))
    for note in fleet.notes:
        warn(note)
    return fleet


def as_fleet(source: Any, like: Labels | None = None) -> Fleet:
    """A fleet, or what `read_fleet` makes of anything else, on the terms of the fleet whose labels are `like`."""
    if not isinstance(source, Fleet):
        return read_fleet(source, like=like)
    if like is None or source.labels is like:
        return source
    fleet = _continued(source, like)
    for note in fleet.notes[len(source.notes) :]:
        warn(note)
    return replace(fleet, with_blanks=_continued(source.with_blanks, like)) if source.with_blanks else fleet


def _continued(fleet: Fleet, like: Labels) -> Fleet:
    labels, measures = fleet.labels, like.sensors or (like.value,)
    if labels.measure and labels.sensors and labels.sensors != measures:
        if not like.measure and like.value not in labels.sensors:
            raise needs_one_measure("The fit", labels.sensors)
        fleet = of_measures(fleet, measures)
    elif labels.measure and like.measure and not labels.sensors and (labels.value,) != measures:
        if labels.value not in measures:
            raise DataError(f'These readings are of "{labels.value}", but the fit is of {quoted(measures)}.')
        fleet = of_measures(fleet, measures)
    fleet = from_known_starts(with_successors(fleet, like), like)
    return _interpreted(with_same_columns(fleet, like), like, splits=False)


def _interpreted(fleet: Fleet, like: Labels | None, splits: bool) -> Fleet:
    """The steps that need whole histories, in order of age."""
    earlier = like.memory if like else Memory()
    fleet = on_same_clock(with_same_positions(with_same_grades(fleet, like.grades), like), like) if like else fleet
    kind = earlier.repair_kind if like and folded(like.repairs) == folded(fleet.labels.repairs) else ""
    fleet = replace(fleet, labels=with_known_repairs(fleet.labels, like)) if like else fleet
    fleet = with_repairs(fleet, kind or fleet.labels.memory.repair_kind)
    return with_predecessors_removed(split(fleet, earlier.splits) if splits or earlier.splits else fleet)


def _without_unread(fleet: Fleet) -> Fleet:
    """Without the units that have neither a reading nor a record. A blank row before a unit's start moves up to it."""
    if (log := fleet.log) and (log.time < 0).any():
        fleet = replace(fleet, log=replace(log, time=log.time.clip(0)))
    known = (fleet.counts > 0) | np.isfinite(fleet.end_time)
    return fleet if known.all() else fleet.take(np.flatnonzero(known))


def _without_blanks(fleet: Fleet) -> Fleet:
    """What is left out here stays in `with_blanks`, for a health index, or for a fit that knows those units."""
    read = _without_unread(fleet)
    if fleet.labels.measure and fleet.labels.sensors:
        return read
    if not fleet.labels.sensors:
        return read if len(read) == len(fleet) else replace(read, with_blanks=fleet)
    if not read.has_records and 0 < (whole := without_blank_sensors(read)).n_readings < read.n_readings:
        return replace(whole, with_blanks=read)
    return read


def _readings(source: Any, options: ReadOptions) -> Fleet:
    notes: list[Note] = []
    if options.sheet is None and options.memory.file_options.get("sheet") == EVERY_SHEET and is_workbook(source):
        options = replace(options, sheet=EVERY_SHEET)
    if (tables := tables_of(source, options, notes)) is None:
        if options.memory.named_by_file and isinstance(source, str | os.PathLike):
            options = replace(options, unit_name=unit_name(Path(source)))
        return fleet_of(load_table(source, options), options)
    parts: list[Fleet] = []
    for table, own in tables:
        try:
            part = fleet_of(load_table(table, own), own)
        except DataError as error:
            raise DataError(f'In "{own.unit_name}": {error}') from error
        notes += [
            note if note.code == "ages-from-first-reading" else note.of_part(str(own.unit_name), "In")
            for note in part.notes
        ]
        if not part.n_units:
            continue
        parts.append(part)
        for role in ("time",) if part.labels.measure else ("time", "value"):
            if folded(name := getattr(parts[-1].labels, role)) != folded(first := getattr(parts[0].labels, role)):
                raise DataError(f'The {role} in "{own.unit_name}" is "{name}", but "{first}" before. Name them alike.')
    if not parts:
        return replace(part, notes=tuple(notes))
    fleet = merged(on_same_measures(parts))
    if options.sheet == EVERY_SHEET:
        stated = fleet.labels.memory.file_options | {"sheet": EVERY_SHEET}
        fleet = replace(fleet, labels=fleet.labels.remembering(file_options=stated))
    if fleet.n_units < sum(map(len, parts)):
        notes.append(
            Note("units-joined", "Some units appear in more than one table. Their readings were put together.")
        )
    return replace(
        fleet, notes=tuple(dict.fromkeys(notes)), understood=(("Tables", str(len(parts))), *fleet.understood)
    )


def _names(given: Any) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return () if given is None else tuple(map(cell_text, given if several else [given]))


def _text(given: object) -> str | None:
    return None if given is None else cell_text(given)


def load_alloy_a() -> Fleet:
    """Fatigue cracks in 21 specimens of Alloy-A: inches against millions of cycles; failure at 1.6.

    Measured by Hudak, Saxena, Bucci and Malcolm (1978) and tabulated by Lu and Meeker (1993).
    The copy is the ``Fatigue`` data of the R package nlme, times the initial length of 0.9 inch.

    Returns:
        The fleet.
    """
    with as_file(files("bayesdeg.data") / "examples" / "alloy_a.csv") as path:
        return read_fleet(path, unit="specimen", time="megacycles", value="inches")
