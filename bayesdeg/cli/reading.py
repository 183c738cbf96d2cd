"""The options for reading a data file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option


@dataclass(frozen=True)
class Columns:
    """How to read a data file."""

    unit: Annotated[list[str] | None, Option(help="The column of unit names; repeat it if several name a unit.")] = None
    time: Annotated[str | None, Option(help="The column of ages or dates.")] = None
    value: Annotated[
        list[str] | None, Option(help="The column of readings; for several, repeat it or give a pattern.")
    ] = None
    failures: Annotated[Path | None, Option(help="A table of failure records: unit, time, status.")] = None
    run_to_failure: Annotated[bool, Option("--run-to-failure", help="Each unit failed at its last reading.")] = False
    sheet: Annotated[str | None, Option(help="The sheet's name, its position from 1, or * for a unit on each.")] = None
    failures_sheet: Annotated[str | None, Option(help="The sheet of failure records.")] = None
    layout: Annotated[str | None, Option(help="long, unit-columns (a column a unit) or unit-rows.")] = None
    header_row: Annotated[int | None, Option(help="The row of column names; 0 if there is none.")] = None
    encoding: Annotated[str | None, Option(help="The text encoding, such as cp1250.")] = None
    separator: Annotated[str | None, Option(help="Between fields: one character, tab or space.")] = None
    decimal: Annotated[str | None, Option(help='The decimal mark: "." or ",".')] = None
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="The order in dates such as 01/02/2024.")
    ] = None
    start_date: Annotated[
        str | None, Option(help="The column of dates when units entered service, or one date for all.")
    ] = None
    split_replacements: Annotated[
        bool, Option("--split-replacements", help="Begin a new unit where readings drop back to new.")
    ] = False
    destructive: Annotated[bool, Option("--destructive", help="Each row is a specimen that was read once.")] = False
    repairs: Annotated[
        str | None, Option(metavar="COLUMN", help="It counts repairs, or marks the first reading after each.")
    ] = None
    detection_limit: Annotated[
        float | None, Option(help="Readings below this, such as zeros, say only that the level was below it.")
    ] = None

    def read(self, path: Path | None, like: Any = None) -> Any:
        from bayesdeg import read_fleet

        return read_fleet(path, like=like, **vars(self))


def read_like(result: Any, columns: Columns, path: Path) -> Any:
    """Read new data with the fit's sensors, trying its own column names before the usual ones."""
    return columns.read(path, like=result.fleet.labels)
