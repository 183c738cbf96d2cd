"""Partitioned readings as lazy fleets of whole units."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Union
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from bayesdeg.data import Fleet, read_fleet
from bayesdeg.data.columns.units import lookalike_notes, unit_names
from bayesdeg.data.files.sources import column_of, whole_number_dtype
from bayesdeg.errors import DataError, DataNote, UnsupportedError, warn

if TYPE_CHECKING:
    import dask.dataframe

Partitioned = Union[str, os.PathLike[str], "dask.dataframe.DataFrame"]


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
            source = _read_parquet(os.fspath(source))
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
        source = source.map_partitions(_with_unit_names, unit, meta=_with_unit_names(source._meta, unit))
        source = source.shuffle(on=unit, ignore_index=True, shuffle_method="tasks")
    return [dask.delayed(_read)(part, unit, time, value) for part in source.to_delayed()]


def check_units(parts: list[NDArray]) -> list[str]:
    """Refuse a unit that is among the names of two partitions, and return the notes on all names together."""
    names = pd.Index(np.concatenate([np.empty(0, object), *parts]))
    if names.has_duplicates:
        raise DataError(
            f'Unit "{names[names.duplicated()][0]}" lies in several partitions. Leave out whole_units=True.'
        )
    return lookalike_notes(names.to_numpy())


def compute(work: Callable[..., Any], tasks: list[tuple[Any, ...]], client: Any) -> list[Any]:
    """On the client, or else on Dask's current scheduler. A lost worker's tasks are simply run again."""
    dask, _ = dask_modules()
    return list(dask.compute(*(dask.delayed(work)(*task) for task in tasks), scheduler=client))


def relay(notes: list[str]) -> None:
    """Workers' notes, a few of them word for word."""
    distinct = list(dict.fromkeys(notes))
    more = [f"The partitions gave {len(distinct) - 5} more notes like these."] * (len(distinct) > 5)
    for note in distinct[:5] + more:
        warn(note, DataNote)


def _read_parquet(path: str) -> Any:
    """Values in folder names such as unit=007 stay text, for the reader to interpret as it would a cell."""
    dask, _ = dask_modules()
    from fsspec.core import get_fs_token_paths

    system, _, paths = get_fs_token_paths(path)
    folders = (folder for root in paths for file in system.find(root) for folder in file.split("/")[:-1])
    keys = {unquote(folder.partition("=")[0]): pa.string() for folder in folders if "=" in folder}
    dataset = {"partitioning": {"flavor": "hive", "schema": pa.schema(keys)}} if keys else {}
    return dask.dataframe.read_parquet(path, dataset=dataset, arrow_to_pandas={"types_mapper": whole_number_dtype})


def _with_unit_names(table: Any, unit: str) -> Any:
    """With each name as the reader will spell it, so that the shuffle brings "u4" and "u4 " together."""
    names = unit_names(column_of(unit, table[unit]), np.arange(1, len(table) + 1))
    table = table.copy(deep=False)
    table[unit] = pd.arrays.ArrowStringArray(names)
    return table


def _read(table: Any, unit: str, time: str, value: Any) -> Fleet | None:
    return read_fleet(table.reset_index(drop=True), unit=unit, time=time, value=value) if len(table) else None
