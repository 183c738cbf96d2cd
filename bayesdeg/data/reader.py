"""From a file or a DataFrame to a Fleet."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet, Labels
from bayesdeg.errors import DataError, DataNote

_STATUS = {
    **dict.fromkeys(["failed", "failure", "1", "1.0", "true", "yes"], True),
    **dict.fromkeys(["running", "censored", "suspended", "0", "0.0", "false", "no"], False),
}


def read_fleet(
    source: Any,
    *,
    unit: str | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    failures: Any = None,
    run_to_failure: bool = False,
) -> Fleet:
    """Read inspections: a row a reading, with the unit, its age and the value.

    Args:
        source: A CSV path or a DataFrame; None when there are failure records alone.
        unit, time, value: The columns' names, where they are not these words.
        failures: A second table, a row a unit, with the unit and time columns and optionally
            ``status`` (``failed`` or ``running``; failed if the column is absent).
        run_to_failure: Every unit failed at its last reading.
    """
    if source is None and failures is None:
        raise DataError("There is nothing to read. Give readings, failure records, or both.")
    if run_to_failure and failures is not None:
        raise DataError("run_to_failure and failures both say when units failed. Give one of them.")
    fleet = Fleet.from_arrays([], [], []) if source is None else _readings(source, unit, time, value)
    if failures is not None:
        fleet = _with_failures(fleet, failures, unit, time)
    for note in fleet.notes:
        warnings.warn(note, DataNote, stacklevel=2)
    return fleet.run_to_failure() if run_to_failure else fleet


def as_fleet(source: Any) -> Fleet:
    """The fleet itself, or what `read_fleet` makes of a path or DataFrame."""
    return source if isinstance(source, Fleet) else read_fleet(source)


def _readings(source: Any, unit: str | None, time: str | None, value: str | Sequence[str] | None) -> Fleet:
    table, rows = _table(source)
    wanted = [value] if isinstance(value, str) else list(value or [])
    found = tuple(dict.fromkeys(_column(table, "value", name) for name in wanted)) or (_column(table, "value", None),)
    sensors = found if len(found) > 1 else ()
    labels = Labels(_column(table, "unit", unit), _column(table, "time", time), " + ".join(found), sensors)
    names = _names(table, labels.unit, rows)
    parts = {name: _numbers(table, name, names, rows) for name in found}
    values = np.sum(list(parts.values()), axis=0)
    times = _numbers(table, labels.time, names, rows)
    kept = ~np.isnan(values)
    _require(times[kept], labels.time, names[kept], rows[kept])
    if not kept.any():
        raise DataError(f'Column "{labels.value}" holds no readings. Name another with value= (--value).')
    notes = []
    if not kept.all():
        notes.append(f"Left out {_count(rows[~kept], 'blank reading')}.")
        lost = pd.Index(names[~kept]).unique().difference(pd.Index(names[kept]).unique())
        if len(lost):
            notes.append(f"No reading is left of {len(lost)} unit(s): {', '.join(lost[:5])}.")
    others = table.drop(columns=list({labels.unit, labels.time, *found})).assign(**(parts if sensors else {}))
    fleet = Fleet.from_arrays(
        names[kept], times[kept], values[kept], rows=rows[kept], covariates=others[kept], labels=labels
    )
    repeated = ~fleet.is_first & (np.diff(fleet.time, prepend=0) == 0)
    copies = repeated & (np.diff(fleet.value, prepend=0) == 0)
    if copies.any():
        notes.append(f"Left out {_count(fleet.rows[copies], 'exact duplicate')}.")
    if (repeated & ~copies).any():
        notes.append(
            f"Kept {_count(fleet.rows[repeated & ~copies], 'second reading')} for one unit and time; "
            "only a model with noise=True takes those."
        )
    return replace(fleet.keep(~copies), notes=tuple(notes))


def _with_failures(fleet: Fleet, source: Any, unit: str | None, time: str | None) -> Fleet:
    table, rows = _table(source)
    names = _names(table, _column(table, "unit", unit if unit in table else None), rows)
    column = _column(table, "time", time if time in table else None)
    times = _numbers(table, column, names, rows)
    _require(times, column, names, rows)
    failed = np.ones(len(table), bool)
    for status in (name for name in table if name.lower() in ("status", "failed")):
        meaning = table[status].astype(str).str.strip().str.lower().map(_STATUS)
        if meaning.isna().any():
            at = int(np.argmax(meaning.isna()))
            raise DataError(
                f'Unit "{names[at]}" has status "{table[status].iloc[at]}" (row {rows[at]}). '
                'Write "failed" or "running".'
            )
        failed = meaning.to_numpy(bool)
    unread = np.setdiff1d(names, fleet.units) if fleet.n_units else ()
    if len(unread):
        note = f"{len(unread)} unit(s) have a record but no readings: {', '.join(unread[:5])}."
        fleet = replace(fleet, notes=(*fleet.notes, note))
    return fleet.with_records(names, times, failed)


def _table(source: Any) -> tuple[pd.DataFrame, NDArray]:
    """The table with each row's number: the line in a file, or the position from 1 in a DataFrame."""
    if isinstance(source, pd.DataFrame):
        table, first = source.reset_index(drop=True), 1
    elif isinstance(source, str | os.PathLike):
        try:
            table = pd.read_csv(source, dtype=str, keep_default_na=False, skip_blank_lines=False)
        except OSError as error:
            raise DataError(f"Cannot open {source}: {error.strerror}. Check the path.") from error
        except ValueError as error:
            raise DataError(f"Cannot read {source} as CSV: {error}. Save it as UTF-8 CSV.") from error
        table, first = table.where(table != ""), 2
    else:
        raise DataError(f"Cannot read a {type(source).__name__}. Give a path or a pandas DataFrame.")
    table = table.rename(columns=lambda name: str(name).strip()).dropna(how="all")
    return table, table.index.to_numpy() + first


def _column(table: pd.DataFrame, role: str, name: str | None) -> str:
    found = [column for column in table if column == name or column.lower() == (name or role).lower()]
    if len(found) != 1:
        raise DataError(
            f'There is {"more than one" if found else "no"} column "{name or role}"; the columns are '
            f"{', '.join(table)}. Name the {role} column with {role}= (--{role})."
        )
    return found[0]


def _names(table: pd.DataFrame, column: str, rows: NDArray) -> NDArray:
    missing = table[column].isna().to_numpy()
    if missing.any():
        raise DataError(f'Row {rows[missing][0]} has no unit in column "{column}". Fill it in.')
    return table[column].astype(str).str.strip().to_numpy(object)


def _numbers(table: pd.DataFrame, column: str, names: NDArray, rows: NDArray) -> NDArray:
    """The column as floats, blanks as NaN."""
    cells = table[column]
    if cells.dtype.kind in "mM":
        raise DataError(f'Column "{column}" holds dates or durations. Give the age as a number.')
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    for at in np.flatnonzero(~np.isfinite(numbers) & cells.notna().to_numpy()):
        if str(cells.iloc[at]).strip().lower() not in ("", "na", "nan"):
            raise DataError(
                f'Unit "{names[at]}" has "{cells.iloc[at]}" in column "{column}" (row {rows[at]}), which '
                "is not a finite number. Correct it, or leave the reading blank."
            )
    return numbers


def _require(numbers: NDArray, column: str, names: NDArray, rows: NDArray) -> None:
    if np.isnan(numbers).any():
        at = int(np.argmax(np.isnan(numbers)))
        raise DataError(f'Unit "{names[at]}" has a blank in column "{column}" (row {rows[at]}). Fill it in.')


def _count(rows: NDArray, noun: str) -> str:
    plural = "s" if len(rows) > 1 else ""
    listed = ", ".join(map(str, rows[:5])) + (", ..." if len(rows) > 5 else "")
    return f"{len(rows)} {noun}{plural} (row{plural} {listed})"
