"""Tables on standard output."""

import json
import math
import sys
from typing import Any

from bayesdeg.cli.messages import printable
from bayesdeg.cli.options import Format


def show(table: Any, style: Format = Format.table) -> None:
    """Print a DataFrame. JSON has no infinity, so there it is the text "inf"; a blank is null."""
    if style is Format.csv:
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
    elif style is Format.json:
        records = [{key: _json(value) for key, value in row.items()} for row in table.to_dict("records")]
        print(json.dumps(records, indent=1, default=str))
    else:
        columns = []
        for name, cells in table.items():
            texts = [printable(name), *map(_text, cells)]
            width, numeric = max(map(len, texts)), cells.dtype.kind in "iuf"
            columns.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
        print("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def _json(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _text(value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else printable(value)
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
