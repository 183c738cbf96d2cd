"""The options for reading a data file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayesdeg as bd


@dataclass(frozen=True)
class Columns:
    """How to read a data file."""

    unit: Annotated[str | None, Option(help="The column of unit names.")] = None
    time: Annotated[str | None, Option(help="The column of ages.")] = None
    value: Annotated[list[str] | None, Option(help="The column of readings; repeat it for several sensors.")] = None
    failures: Annotated[Path | None, Option(help="A table of failure records: unit, time, status.")] = None
    run_to_failure: Annotated[bool, Option("--run-to-failure", help="Each unit failed at its last reading.")] = False

    def read(self, path: Path | None) -> Any:
        from bayesdeg import read_fleet

        return read_fleet(path, **vars(self))


def read_like(result: Any, columns: Columns, path: Path) -> Any:
    """Read new data, trying the fit's own column names before the usual ones."""
    labels = result.fleet.labels
    names: dict[str, Any] = {
        "unit": columns.unit or labels.unit,
        "time": columns.time or labels.time,
        "value": columns.value or list(labels.sensors or [labels.value]),
    }
    try:
        return replace(columns, **names).read(path)
    except bd.DataError as first:
        try:
            return columns.read(path)
        except bd.DataError as second:
            raise (second if "no column" in str(first) else first) from None
