"""The parts of the command line that work on partitioned data or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from bayesdeg.cli.headings import cluster_option
from bayesdeg.cli.plugins import PLUGINS
from bayesdeg.cli.reading import Columns
from bayesdeg.errors import UnsupportedError

PARQUET = (".parquet", ".parq", ".pq")
Scheduler = Annotated[
    str | None, cluster_option(metavar="ADDRESS", help="Do the work on the cluster of this Dask scheduler.")
]


@contextmanager
def client_of(scheduler: str | None) -> Iterator[Any]:
    """A client of the scheduler at this address. Without an address it is None, and Dask need not be installed."""
    if scheduler is None:
        yield None
        return
    from bayesdeg.cluster.partitions import connected
    from bayesdeg.cluster.shipping import shipped

    with connected(scheduler) as client, shipped(PLUGINS, client):
        yield client


def is_partitioned(data: Path | None, scheduler: str | None) -> bool:
    """Whether Dask is to read it: a folder of Parquet files, or a single Parquet file if there is a cluster."""
    from bayesdeg.data.files.collections import table_files

    if data is not None and data.is_dir():
        return not (files := table_files(data)) or any(path.suffix.lower() in PARQUET for path in files)
    return data is not None and scheduler is not None and data.suffix.lower() in PARQUET


def column_names(columns: Columns) -> dict[str, Any]:
    if replace(columns, unit=None, time=None, value=None, measure=None) != Columns():
        raise UnsupportedError(
            "Of the reading options, partitioned data take only --unit, --time, --value and --measure."
        )
    value = columns.value and (columns.value if len(columns.value) > 1 else columns.value[0])
    unit = columns.unit and (columns.unit if len(columns.unit) > 1 else columns.unit[0])
    names = {"unit": unit, "time": columns.time, "value": value, "measure": columns.measure}
    return {role: name for role, name in names.items() if name}
