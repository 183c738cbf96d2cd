"""A fleet's sensors as a matrix, without their faults and the part that operating conditions explain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet, as_numbers
from bayesdeg.data.phrases import counted, quoted
from bayesdeg.data.screening import criteria
from bayesdeg.errors import DataError
from bayesdeg.notes import Note

_DEGREE = 3
_ENDLESS = 1e18  # finite, for JSON


def sensor_matrix(fleet: Fleet, names: Sequence[str]) -> NDArray:
    """Readings x sensors, with NaN for a blank."""
    return np.column_stack([_numbers(fleet, name) for name in names])


def without_blank_sensors(fleet: Fleet) -> Fleet:
    """The readings whose sum is whole, with a note on the others."""
    blank = fleet.covariates[list(fleet.labels.sensors)].isna().any(axis=1).to_numpy()
    if not blank.any():
        return fleet
    note = Note(
        "blank-readings", f"Left out {counted(fleet.rows[blank], 'blank reading')}.", row=int(fleet.rows[blank][0])
    )
    fleet = replace(fleet.without_readings(blank), notes=(*fleet.notes, note))
    return fleet.take(np.flatnonzero((fleet.counts > 0) | np.isfinite(fleet.end_time)))


@dataclass(frozen=True)
class SensorNorms:
    """What is usual for each sensor, as most units show it.

    Attributes:
        low, high: The range outside which a 0 or a number such as -999 is a stand-in for a blank.
        longest_run: The most equal readings in a row that a working sensor gives.
    """

    low: list[float]
    high: list[float]
    longest_run: list[float]

    @classmethod
    def of(cls, fleet: Fleet, readings: NDArray) -> SensorNorms:
        runs = pd.DataFrame(_run_lengths(fleet, readings)).groupby(fleet.owner).max().quantile(0.5).to_numpy()
        # A sensor that stays at one value for much of a usual life may do so for all of a long one.
        longest = np.where(runs > np.median(fleet.counts) / criteria.SENSOR_RUN, _ENDLESS, criteria.SENSOR_RUN * runs)
        by_unit = pd.DataFrame(readings).groupby(fleet.owner)
        low, high = (by_unit.quantile(share).median().to_numpy() for share in (0.15, 0.85))
        share, steps = criteria.SENSOR_OUTSIDE
        reach = np.fmax(share * (high - low) / 0.7, steps * by_unit.diff().abs().median().to_numpy())
        longest = np.maximum(longest, criteria.SHORTEST_SENSOR_RUN - 1)
        return cls((low - reach).tolist(), (high + reach).tolist(), longest.tolist())

    def faults(self, fleet: Fleet, readings: NDArray) -> NDArray:
        """For each cell, whether its sensor is stuck or holds a stand-in."""
        is_round = (readings == 0) | np.isin(np.abs(readings), criteria.NINES)
        stand_in = is_round & ((readings < self.low) | (readings > self.high))
        # A sensor may pass through such a number on its way.
        for sensor in np.flatnonzero(stand_in.any(axis=0)):
            cells, reach = readings[:, sensor], (self.high[sensor] - self.low[sensor]) / 4
            before = pd.Series(np.where(stand_in[:, sensor], np.nan, cells)).groupby(fleet.owner).ffill().to_numpy()
            stand_in[:, sensor] &= ~(np.abs(cells - before) < reach)
        return stand_in | (_run_lengths(fleet, readings) > self.longest_run)


def _run_lengths(fleet: Fleet, readings: NDArray) -> NDArray:
    """For each cell, the length of the run of equal readings that it belongs to."""
    begins = (readings != np.roll(readings, 1, axis=0)) | fleet.is_first[:, None]
    run = np.cumsum(begins.T) - 1
    return np.bincount(run)[run].reshape(begins.T.shape).T


@dataclass(frozen=True)
class OperatingConditions:
    """A regression of each sensor on the operating conditions.

    Attributes:
        columns: For each, its categories, or the centre, scale and degree of a polynomial in it.
        effects: Features x sensors.
    """

    columns: dict[str, dict[str, Any]]
    effects: list[list[float]]

    @classmethod
    def of(cls, fleet: Fleet, covariates: Mapping[str, str] | Sequence[str], readings: NDArray) -> OperatingConditions:
        """Learned from the steps between readings, which wear hardly enters, and from the units' early readings."""
        links = covariates if isinstance(covariates, Mapping) else dict.fromkeys(np.ravel(covariates).tolist(), "")
        columns = {name: _coding(fleet, name, link) for name, link in links.items()}
        features = cls(columns, [])._features(fleet)
        if not features.shape[1]:
            return cls({}, [])
        later = np.flatnonzero(~fleet.is_first)
        early = np.flatnonzero(
            fleet.time <= np.maximum(0.2 * fleet.last(fleet.time), fleet.first(fleet.time))[fleet.owner]
        )
        effects = []
        for sensor in readings.T:
            seen = early[np.isfinite(sensor[early])]
            # The early readings decide only what the steps cannot: a condition that is constant within each unit.
            rows = np.vstack(
                [features[later] - features[later - 1], 0.1 * (features[seen] - features[seen].mean(axis=0))]
            )
            values = np.append(sensor[later] - sensor[later - 1], 0.1 * (sensor[seen] - sensor[seen].mean()))
            known = np.isfinite(values)
            effects.append(np.linalg.lstsq(rows[known], values[known], rcond=1e-6)[0])
        return cls(columns, np.transpose(effects).tolist())

    def removed(self, fleet: Fleet, readings: NDArray) -> NDArray:
        return readings - self._features(fleet) @ np.array(self.effects) if self.columns else readings

    def _features(self, fleet: Fleet) -> NDArray:
        found = [np.empty((fleet.n_readings, 0))]
        for name, coding in self.columns.items():
            if "categories" in coding:
                cells = _column(fleet, name).astype(str).to_numpy()
                wrong, features = ~np.isin(cells, coding["categories"]), cells[:, None] == coding["categories"][1:]
            else:
                scaled = (_numbers(fleet, name) - coding["centre"]) / coding["scale"]
                wrong, features = np.isnan(scaled), scaled[:, None] ** np.arange(1, coding["degree"] + 1)
            if wrong.any():
                unit, where = fleet.place(int(np.argmax(wrong)))
                raise DataError(
                    f'{unit} has a blank or unknown "{name}" {where}. Give a condition like the fitted ones.'
                )
            found.append(features)
        return np.hstack(found)


def _coding(fleet: Fleet, name: str, link: str) -> dict[str, Any]:
    cells = _column(fleet, name)
    if link == "categorical" or cells.dtype.kind not in "iuf":
        return {"categories": sorted(set(cells.dropna().astype(str)))}
    return {
        "centre": float(cells.mean()),
        "scale": float(cells.std()) or 1.0,
        "degree": min(cells.nunique() - 1, _DEGREE),
    }


def _numbers(fleet: Fleet, name: str) -> NDArray:
    return as_numbers(_column(fleet, name))


def _column(fleet: Fleet, name: str) -> pd.Series:
    if name not in fleet.covariates:
        raise DataError(
            f'The fit needs a column "{name}", but the further columns are {quoted(fleet.covariates) or "none"}. '
            "Read the data with the fit's value columns."
        )
    return fleet.covariates[name]
