"""The lumen maintenance life of LEDs by IES TM-21, as PNNL's calculator works it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesdeg.data import Fleet
from bayesdeg.data.fleet import as_numbers
from bayesdeg.data.phrases import quoted
from bayesdeg.data.time_units import length_of
from bayesdeg.errors import DataError, DataNote, ModelError, warn

_SHORTEST_TEST, _WINDOW, _LONG_TEST = 6000.0, 5000.0, 10_000.0  # hours
_LEAST_ALPHA = 2e-6  # per hour, since the 2021 edition
_COUNTS = ("samples", "leds", "n")


def mean_flux(fleet: Fleet, samples: int | str | None, by: Sequence[str] | None) -> Fleet:
    """A unit for each condition, which reads its mean share of the first flux, with the column `samples`."""
    for unit in np.flatnonzero((fleet.first(fleet.time) != 0) | ~(fleet.first(fleet.value) > 0)):
        raise DataError(
            f'Unit "{fleet.units[unit]}" has no positive flux at 0 hours, to which the others refer. Add it.'
        )
    steady = [name for name, cells in fleet.covariates.items() if cells.groupby(fleet.owner).nunique().max() == 1]
    if samples is None and by is None:
        samples = next((name for name in steady if str(name).lower() in _COUNTS), None)
    for name in {*(by or ()), *([samples] if isinstance(samples, str) else [])} - set(steady):
        raise DataError(
            f'There is no column "{name}" that is the same throughout each unit. There are {quoted(steady)}.'
        )
    hours = fleet.time / length_of("hours", fleet, assumed="hours")
    table = fleet.covariates[steady].assign(_time=hours, _flux=fleet.value / fleet.first(fleet.value)[fleet.owner])
    firsts = table.iloc[fleet.offsets[:-1]]
    if by is None:  # a column that tells every unit apart is a serial number, and no condition
        by = [name for name in steady if firsts[name].nunique() <= fleet.n_units / 2]
    names = pd.Series(["all"] * fleet.n_readings)
    if samples is not None or fleet.n_units == 1:
        names = pd.Series(fleet.units[fleet.owner])
    elif by:
        names = table[list(by)].apply(lambda row: ", ".join(f"{name} = {cell}" for name, cell in row.items()), axis=1)
    counts = pd.Series(fleet.owner).groupby(names).transform("nunique") if samples is None else samples
    table["samples"] = as_numbers(table[samples]) if isinstance(samples, str) else counts
    how = dict.fromkeys([*(steady if samples is not None else by), "samples"], "first") | {"_flux": "mean"}
    means = table.groupby([names.rename("_unit"), "_time"], sort=False).agg(how).reset_index()
    given = (means.pop(name) for name in ("_unit", "_time", "_flux"))
    return Fleet.from_arrays(*given, covariates=means, labels=fleet.labels)


def by_tm21(means: Fleet, share: float) -> pd.DataFrame:
    if not 0 < share < 1:
        raise ModelError(f"The share is {share}. Give the share of the flux that must be left, such as 0.7 for L70.")
    rows = []
    for unit, name in enumerate(means.units):
        hours, flux = (part[means.owner == unit] for part in (means.time, means.value))
        begin = hours[-1] - _WINDOW if hours[-1] <= _LONG_TEST else hours[-1] / 2
        if hours[-1] < _SHORTEST_TEST or (used := (hours >= hours[hours <= begin][-1]) & (hours > 0)).sum() < 3:
            raise DataError(
                f'Condition "{name}" is read {len(hours)} times in {hours[-1]:g} hours. The method needs '
                f"{_SHORTEST_TEST:,.0f} hours, with three readings in the last {_WINDOW:,.0f}. Use bayesdeg.fit "
                "instead."
            )
        slope, intercept = np.polyfit(hours[used], np.log(flux[used]), 1)
        rows.append((hours[-1], hours[used][0], max(-slope, _LEAST_ALPHA), np.exp(intercept)))
    table = means.covariates.iloc[means.offsets[:-1]].reset_index(drop=True)
    table[["hours", "fitted_from", "alpha", "b"]] = rows
    table.insert(0, "condition", means.units)
    if (table["samples"] < 10).any():
        warn(
            "The method reports no life for fewer than 10 samples. If each unit is the mean of several, say how many "
            "with samples= (--samples).",
            DataNote,
        )
    return _with_lives(table, share)


def interpolated(table: pd.DataFrame, share: float, at: dict[str, float]) -> pd.DataFrame:
    """One row. The first column of `at` is the temperature, and the others choose among the conditions."""
    for name in at.keys() - set(table):
        raise ModelError(f'at names "{name}", which is no column of the conditions.')
    (column, celsius), *others = ((name, float(value)) for name, value in at.items())
    for name, value in others:
        table = table[as_numbers(table[name]) == value]
    tested = as_numbers(table[column])
    if not (len(table) and tested.min() <= celsius <= tested.max()) or len(set(tested)) < len(tested):
        raise ModelError(
            f"at is {at}, but the method only interpolates between tested temperatures at one drive current. Give the "
            "temperature first, within the tested range, and then a tested value of each other column."
        )
    pair = table.iloc[
        [np.where(tested <= celsius, tested, -np.inf).argmax(), np.where(tested >= celsius, tested, np.inf).argmin()]
    ]
    log_alpha = np.interp(-1 / (celsius + 273.15), -1 / (as_numbers(pair[column]) + 273.15), np.log(pair["alpha"]))
    row = {"condition": "interpolated", **at, "alpha": np.exp(log_alpha), "b": np.sqrt(pair["b"].prod())}
    return _with_lives(pd.DataFrame([row | pair[["samples", "hours"]].min().to_dict()]), share)


def _with_lives(table: pd.DataFrame, share: float) -> pd.DataFrame:
    life = np.maximum(np.log(table["b"] / share) / table["alpha"], 0.0)
    cap = table["hours"] * np.select([table["samples"] >= 20, table["samples"] >= 10], [6.0, 5.5], np.nan)
    reported = np.minimum(life, cap)
    statements = [
        f"L{100 * share:g}({hours / 1000:.0f}k) {'>' if own > most else '='} {most:,.0f} hours" if most == most else ""
        for hours, own, most in zip(table["hours"], life, reported, strict=True)
    ]
    return table.assign(life=life, reported=reported, statement=statements)
