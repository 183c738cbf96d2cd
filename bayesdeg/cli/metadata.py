"""``--metadata``: every row of a table says which fit gave it, at what level, and in what unit of time."""

import functools
import inspect
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

from typer import Option

_FLAG = Annotated[
    bool, Option("--metadata", help="Add the columns fit_id, interval_level and time_unit, for use in a pipeline.")
]
_WANTED: ContextVar[tuple[Path, dict[str, Any]] | None] = ContextVar("metadata", default=None)


def with_metadata(command: Callable[..., None]) -> Callable[..., None]:
    """Give the flag to a command that prints a table from a saved fit."""
    signature = inspect.signature(command)
    if not {"fit", "style"} <= signature.parameters.keys():
        return command

    @functools.wraps(command)
    def run(*, metadata: bool = False, **options: Any) -> None:
        columns = {"fit_id": None, "interval_level": options.get("level"), "time_unit": None}
        token = _WANTED.set((options["fit"], columns) if metadata else None)
        try:
            command(**options)
        finally:
            _WANTED.reset(token)

    flag = inspect.Parameter("metadata", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_FLAG)
    run.__signature__ = signature.replace(parameters=[*signature.parameters.values(), flag])  # type: ignore[attr-defined]
    run.__annotations__ = command.__annotations__ | {"metadata": _FLAG}
    return run


def note_source(path: Path, fit: Any) -> None:
    """A command may open several fits. The table is that of its argument FIT."""
    if (wanted := _WANTED.get()) and wanted[0] == path:
        wanted[1].update(fit_id=fit.identity, time_unit=fit.time_unit or None)


def note_time_unit(unit: str) -> None:
    """For a table that is shown in another unit than the fit's."""
    if wanted := _WANTED.get():
        wanted[1]["time_unit"] = unit


def stamped(table: Any) -> Any:
    return table.assign(**wanted[1] if (wanted := _WANTED.get()) else {})
