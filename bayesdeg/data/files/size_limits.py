"""How large an input may be. Past these sizes, reading would exhaust an ordinary machine's memory."""

from collections.abc import Iterator
from contextlib import contextmanager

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


@contextmanager
def within_memory() -> Iterator[None]:
    """An input within the limits may still be too large for this machine."""
    try:
        yield
    except MemoryError:
        raise DataError(
            "There is not enough memory to read these data. Leave out the columns that are not needed, long text "
            "first, or split the table by unit."
        ) from None
