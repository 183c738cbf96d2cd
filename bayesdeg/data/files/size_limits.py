"""How large an input may be. Past these sizes, reading would exhaust an ordinary machine's memory."""

from bayesdeg.errors import DataError

LIMITS = {"bytes": 1_000_000_000, "rows": 20_000_000, "columns": 20_000, "cells": 100_000_000}


def check_size(source: object, **sizes: int) -> None:
    """Refuse a source whose bytes, rows, columns or cells pass their limit."""
    for measure, size in sizes.items():
        if size > LIMITS[measure]:
            raise DataError(
                f"{source} has more than {LIMITS[measure]:,} {measure}, which is the limit. "
                "Split it by unit, or leave out what is not needed."
            )
