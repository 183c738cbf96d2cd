"""Tables on standard output, and the columns that ``--metadata`` adds to say where they came from."""

import functools
import inspect
import io
import json
import math
import re
import sys
import unicodedata
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesdeg.cli.flags import Format
from bayesdeg.cli.messages import printable, say
from bayesdeg.errors import DataError

PlotPath = Annotated[Path | None, Option("--plot", metavar="FILE", help="Also save a plot, as a PNG, PDF or SVG file.")]
_DAY, _DATE_FORM = "%Y-%m-%d", "date_form"

_FLAG = Annotated[
    bool, Option("--metadata", help="Add the columns fit_id, interval_level and time_unit, for use in a pipeline.")
]
_WANTED: ContextVar[tuple[Path, dict[str, Any]] | None] = ContextVar("metadata", default=None)


def show(table: Any, style: Format = Format.table) -> None:
    """Print a DataFrame. JSON has no infinity, so there it is the text "inf"; a blank is null."""
    form, table = table.attrs.get(_DATE_FORM, _DAY), stamped(table)
    for position, (_, cells) in enumerate(list(table.items())):
        if cells.dtype.kind == "M":
            table.isetitem(position, _dates(cells, style, form))
    {Format.csv: _show_csv, Format.json: _show_json, Format.table: _show_aligned}[style](table)


def with_dates_as(form: str, table: Any) -> Any:
    """Say how `show` is to write this table's dates for people, who otherwise see the day alone."""
    table = table.copy()
    table.attrs[_DATE_FORM] = form
    return table


def for_people(table: Any, fit: Any, style: Format, *more: str) -> Any:
    """Ages and lives of thousands of days are given in years, and the dates of short lives with the time of day.

    `more` names further columns of ages or lives.
    """
    if style is not Format.table or table.empty:
        return table
    from bayesdeg.prognosis.moments import date_form

    if left := [name for name in ("rul_median", "inspect_within") if name in table]:
        table = with_dates_as(date_form(fit.fleet, table.loc[table["status"] == "running", left[0]].min()), table)
    if fit.time_unit != "days":
        return table
    from bayesdeg.report.wording import Timing  # it loads Matplotlib

    names = [name for name in table if name in ("time", *more) or name.startswith(("rul_", "inspect_by", "inspect_w"))]
    if (timing := Timing.of(fit.fleet, table[names].median().max())).length > 1:
        say("Ages and lives are in years. With --format csv or json they are in days.")
        note_time_unit(timing.unit)
        return table.assign(**table[names] / timing.length)
    return table


def advise(advice: str, table: Any, style: Format) -> None:
    """Print words above a table. Beside CSV or JSON they go to standard error, so that the output can be parsed."""
    if style is Format.table:
        print(*map(printable, advice.split("\n")), "", sep="\n")
    else:
        say(advice)
    show(table, style)


def save_plot(path: Path | None, function: str, *arguments: Any) -> None:
    """Draw one of the public plots into a file, if one is named."""
    if path is None:
        return
    from matplotlib.figure import Figure

    import bayesdeg as bd
    from bayesdeg.data.writing import replacing
    from bayesdeg.report.plots.canvas import tidy

    if (kind := path.suffix.lower().lstrip(".")) not in ("png", "pdf", "svg"):
        raise DataError(f"--plot is {path}. End its name in .png, .pdf or .svg.")
    figure = Figure(layout="constrained")
    getattr(bd, function)(*arguments, ax=tidy(figure.add_subplot()))
    with replacing(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=150)
    say(f"Wrote {path}.")


def check_output(output: Path) -> None:
    """Refuse, before any long work, a path that cannot be written."""
    from bayesdeg.data.writing import check_writable

    check_writable(output)


def _dates(cells: Any, style: Format, form: str) -> Any:
    """Programs get ISO dates, with the time of day if some have one."""
    if style is not Format.table:
        timed = (cells.dropna() != cells.dropna().dt.normalize()).any()
        form = _DAY + (("T" if style is Format.json else " ") + "%H:%M:%S" if timed else "")
    return cells.dt.strftime(form)


def _show_csv(table: Any) -> None:
    """UTF-8 whatever the locale, with an apostrophe before text that a spreadsheet would run as a formula."""
    from bayesdeg.data.files.delimited import FORMULA_START

    formula, on_terminal = re.compile(FORMULA_START), sys.stdout.isatty()

    def inert(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        return ("'" if formula.match(cell) else "") + (printable(cell) if on_terminal else cell)

    for position, (_, cells) in enumerate(list(table.items())):
        if cells.dtype.kind not in "biuf":
            table.isetitem(position, cells.astype(object).map(inert))
    if isinstance(sys.stdout, io.TextIOWrapper) and not on_terminal:
        sys.stdout.reconfigure(encoding="utf-8")
    table.rename(columns=inert).to_csv(sys.stdout, index=False, lineterminator="\n")


def _show_json(table: Any) -> None:
    records = [{key: _json(value) for key, value in row.items()} for row in table.to_dict("records")]
    print(json.dumps(records, indent=1, default=str))


def _show_aligned(table: Any) -> None:
    columns = []
    for name, cells in table.items():
        texts = [printable(name), *map(_chance if name in ("p_fail", "p_never") else _text, cells)]
        widths = list(map(_width, texts))
        widest, numeric = max(widths), cells.dtype.kind in "iuf"
        gaps = (" " * (widest - width) for width in widths)
        columns.append([gap + text if numeric else text + gap for text, gap in zip(texts, gaps, strict=True)])
    print("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def _width(text: str) -> int:
    """Places on a terminal: two for an East Asian character, none for a combining accent."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _json(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _chance(value: float) -> str:
    return "<0.0001" if 0 < value < 1e-4 else _text(value)


def _text(value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else printable(value)
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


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
