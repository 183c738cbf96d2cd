"""The RUL table of a partitioned data set, written partition by partition."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from bayesdeg.cluster.partitions import (
    NamedColumns,
    Partitioned,
    check_units,
    compute,
    dask_modules,
    lazy_fleets,
    relay,
)
from bayesdeg.data import Fleet
from bayesdeg.data.writing import expanded, replacing, replacing_folder
from bayesdeg.errors import DataError, ExtrapolationWarning, warn
from bayesdeg.prognosis.intervals import FAR, tail_probability
from bayesdeg.prognosis.moments import When, settled
from bayesdeg.progress import shows
from bayesdeg.results import AveragedFit, Fit, JointFit

if TYPE_CHECKING:
    from distributed import Client

# The parts of a table, and what a file manager or a spreadsheet leaves beside them.
_REPLACEABLE = ("rul-*.parquet", ".DS_Store", "._*", "~$*", "Thumbs.db", "desktop.ini")


@shows("Writing remaining lives")
def write_rul(
    fit: Fit,
    source: Partitioned,
    output: str | os.PathLike[str],
    *,
    unit: str | Sequence[str] | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    whole_units: bool = False,
    level: float = 0.9,
    horizon: When | None = None,
    client: Client | None = None,
    **options: object,
) -> int:
    """Write the RUL table of partitioned data as a folder of Parquet files.

    The data are read as the fit's own were: with its columns, start dates, repairs and detection limit.

    Args:
        fit: A fitted model.
        source: A Parquet file or folder, or a Dask DataFrame, with a row a reading.
        output: A folder that every worker can reach. An earlier result there is replaced once all is written.
        unit: The column of unit names, if it differs from the fit's. Several columns together name a unit.
        time: The column of ages or dates, if it differs from the fit's.
        value: The column of readings, or those of the sensors, if they differ from the fit's.
        whole_units: No unit is split between partitions, so the shuffle can be skipped.
        level: The probability of the intervals.
        horizon: Add each unit's chance of failing within this time, or by this date.
        client: A Dask client; by default Dask's current scheduler.
        **options: For `Fit.rul`.

    Returns:
        The number of units written.
    """
    tail_probability(level)
    _check_replaceable(output)
    if fit.fleet.has_dates:  # a partition of typed dates cannot tell how the fit's file wrote them
        horizon, options["as_of"] = settled(fit.fleet, horizon, cast("When | None", options.get("as_of")))
    fleets = lazy_fleets(source, NamedColumns(unit, time, value), whole_units, fit.fleet.labels)
    shared = dask_modules()[0].delayed(_light(fit), traverse=False)
    with replacing_folder(output, DataError) as draft:
        tasks = [
            (shared, fleet, draft / f"rul-{n:05}.parquet", level, horizon, options) for n, fleet in enumerate(fleets)
        ]
        results = compute(_write_part, tasks, client)
        on_names = check_units([units for units, _, _ in results])
    relay(on_names + [note for _, _, notes in results for note in notes])
    if far := sum(far for _, far, _ in results):
        message = (
            f"{far} median lives lie past {FAR:g} times the longest history, where the data cannot check the model."
        )
        warn(message, ExtrapolationWarning)
    return sum(len(units) for units, _, _ in results)


def _check_replaceable(output: str | os.PathLike[str]) -> None:
    try:
        found = list(expanded(output).iterdir())
    except FileNotFoundError:
        return
    except OSError as error:
        raise DataError(f"Cannot write to the folder {output}: {error.strerror}. Choose an empty folder.") from error
    if others := [path.name for path in found if not (path.is_file() and any(map(path.match, _REPLACEABLE)))]:
        raise DataError(
            f"{output} holds something other than an earlier RUL table, such as {min(others)}. Choose an empty folder."
        )


def _light(fit: Fit) -> Fit:
    """Without the fitted readings, which a prediction for other units does not need."""
    if not fit.has_likelihood:
        return fit
    members = {"fits": tuple(map(_light, fit.fits))} if isinstance(fit, AveragedFit) else {}
    return replace(fit, fleet=fit.fleet.take([0]), preparation=fit.judge, **members)  # type: ignore[arg-type]


def _write_part(
    fit: Fit, fleet: Fleet | None, path: Path, level: float, horizon: When | None, options: dict[str, Any]
) -> tuple[NDArray, int, tuple[str, ...]]:
    if fleet is None:
        return np.empty(0, object), 0, ()
    fleet = fleet if isinstance(fit, JointFit) else fit.judge.judged(fleet)
    table = fit.rul(fleet, **options).table(level, horizon)
    with replacing(path) as temporary, temporary.open("wb") as file:
        table.to_parquet(file, index=False)
    far = (table["time"] + table["rul_median"] > FAR * fit.bound.frame.longest) & (table["status"] == "running")
    return fleet.units, int(far.sum()), (*fleet.notes, *map(str, fit.preparation.notes(fleet)))
