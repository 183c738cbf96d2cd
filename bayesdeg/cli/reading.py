"""The options for reading a data file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from bayesdeg.cli.headings import column_option, failure_option, field_option, file_option
from bayesdeg.errors import DataError


@dataclass(frozen=True)
class Columns:
    """How to read a data file."""

    unit: Annotated[
        list[str] | None,
        column_option(
            metavar="COLUMN", help="The column of unit names. Repeat it if several columns together name a unit."
        ),
    ] = None
    time: Annotated[str | None, column_option(metavar="COLUMN", help="The column of ages, dates or years.")] = None
    time_unit: Annotated[
        str | None,
        column_option(metavar="WORD", help="What ages are counted in, such as hours, for the answers to name."),
    ] = None
    value: Annotated[
        list[str] | None,
        column_option(
            metavar="COLUMN",
            help="The column of readings. For several sensors, repeat it or give a pattern such as 's*'. With"
            " --measure, it may also name a measure to take.",
        ),
    ] = None
    measure: Annotated[
        str | None,
        column_option(
            metavar="COLUMN",
            help="The column that says what was measured on each row. Then give --threshold MEASURE=LEVEL, or choose"
            " one measure with --value.",
        ),
    ] = None
    position: Annotated[
        list[str] | None,
        column_option(
            metavar="COLUMN",
            help="The column that names positions on a part, of which the worst decides. If each position has a column"
            " of its own, repeat it or give a pattern.",
        ),
    ] = None
    failures: Annotated[
        Path | None,
        failure_option(
            help="A table of failure records, with the columns unit, time and status: failed, running or removed."
        ),
    ] = None
    run_to_failure: Annotated[
        bool, failure_option("--run-to-failure", help="State that each unit failed at its last reading.")
    ] = False
    sheet: Annotated[
        str | None,
        file_option(help="The sheet to read, by name or by position from 1. With '*', each sheet holds one unit."),
    ] = None
    failures_sheet: Annotated[str | None, file_option(help="The sheet that holds the failure records.")] = None
    layout: Annotated[
        str | None,
        file_option(
            help="Say long for a row for each reading, unit-columns for a column for each unit, or unit-rows for a"
            " row for each unit."
        ),
    ] = None
    header_row: Annotated[
        int | None, file_option(help="The row that holds the column names, or 0 if there is none.")
    ] = None
    encoding: Annotated[str | None, file_option(help="The encoding of a text file, such as cp1250.")] = None
    separator: Annotated[
        str | None, file_option(help="What separates the fields: one character, or the word tab or space.")
    ] = None
    decimal: Annotated[str | None, file_option(help='The decimal mark, which is "." or ",".')] = None
    day_first: Annotated[
        bool | None,
        file_option(
            "--day-first/--month-first",
            help="Say whether the day or the month comes first in dates such as 01/02/2024.",
        ),
    ] = None
    start_date: Annotated[
        str | None, column_option(help="The column of dates or years when the units entered service, or one for all.")
    ] = None
    split_replacements: Annotated[
        bool,
        field_option(
            "--split-replacements", help="Begin a new unit wherever the readings drop back to those of a new part."
        ),
    ] = False
    destructive: Annotated[
        bool, field_option("--destructive", help="State that each row is a specimen that was read only once.")
    ] = False
    replicates: Annotated[
        bool, field_option("--replicates", help="Count equal rows of one unit and time as separate measurements.")
    ] = False
    repairs: Annotated[
        list[str] | None,
        field_option(
            metavar="COLUMN",
            help="The column that counts each unit's repairs, marks the first reading after each, or gives their"
            " dates or years. Repeat it for several columns of dates.",
        ),
    ] = None
    detection_limit: Annotated[
        float | None, field_option(help="Treat readings below this level, such as zeros, as censored at it.")
    ] = None
    grades: Annotated[
        str | None,
        field_option(
            metavar="BEST,...,WORST",
            help="The grades that a reading can be, from best to worst, such as good,fair,poor. Then --threshold is"
            " the first grade that counts as a failure.",
        ),
    ] = None

    def read(self, path: Path | None, like: Any = None) -> Any:
        from bayesdeg import read_fleet

        return read_fleet(path, like=like, **vars(self))


def read_like(result: Any, columns: Columns, path: Path | None) -> Any:
    """Read new data, if any, as the fit's own were read. The options that are given come first."""
    if path is None and columns != Columns():
        raise DataError("The options for reading a file need that file. Give it with --data.")
    return path and columns.read(path, like=result.fleet.labels)
