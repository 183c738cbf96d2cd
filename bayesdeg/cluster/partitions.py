"""Partitioned readings as lazy fleets of whole units."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bayesdeg.data import Fleet, read_fleet
from bayesdeg.errors import DataError, DataNote, UnsupportedError


def dask_modules() -> tuple[Any, Any]:
    try:
        import dask.dataframe
        import distributed
    except ImportError:
        raise UnsupportedError('This needs Dask. Install the extra: pip install ".[dask]" in the clone.') from None
    return dask, distributed


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    """A client of the scheduler at this address."""
    try:
        client = dask_modules()[1].Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise DataError(
            f"There is no Dask scheduler at {scheduler}. Check the address, and that it is running."
        ) from error
    with client:
        yield client


def lazy_fleets(source: Any, unit: str, time: str, value: Any, whole_units: bool) -> list[Any]:
    """A delayed Fleet, or None where it is empty, for each partition. Units are first brought together."""
    dask, _ = dask_modules()
    if isinstance(source, str | os.PathLike):
        try:
            source = dask.dataframe.read_parquet(source)
        except (OSError, ValueError) as error:
            raise DataError(f"Cannot read {source} as Parquet. Give a Parquet file or a folder of them.") from error
    elif not isinstance(source, dask.dataframe.DataFrame):
        raise DataError(f"Cannot partition a {type(source).__name__}. Give a Parquet path or a Dask DataFrame.")
    if source.index.name == unit:
        source = source.reset_index()
    for name in (unit, time, *([value] if isinstance(value, str) else value)):
        if name not in source.columns:
            raise DataError(
                f'There is no column "{name}"; the columns are {", ".join(map(str, source.columns))}. Name them '
                "with unit=, time= and value= (--unit, --time, --value)."
            )
    if not whole_units:
        source = source.shuffle(on=unit, ignore_index=True, shuffle_method="tasks")
    return [dask.delayed(_read)(part, unit, time, value) for part in source.to_delayed()]


def compute(work: Callable[..., Any], tasks: list[tuple[Any, ...]], client: Any) -> list[Any]:
    """On the client, or else on Dask's current scheduler. A lost worker's tasks are simply run again."""
    dask, _ = dask_modules()
    return list(dask.compute(*(dask.delayed(work)(*task) for task in tasks), scheduler=client))


def relay(notes: list[str]) -> None:
    """Workers' notes, a few of them word for word."""
    distinct = list(dict.fromkeys(notes))
    more = [f"The partitions gave {len(distinct) - 5} more notes like these."] * (len(distinct) > 5)
    for note in distinct[:5] + more:
        warnings.warn(note, DataNote, stacklevel=3)


def _read(table: Any, unit: str, time: str, value: Any) -> Fleet | None:
    return read_fleet(table.reset_index(drop=True), unit=unit, time=time, value=value) if len(table) else None
