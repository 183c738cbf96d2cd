"""Corrosion rates and the next inspection by API 570 and 510, as public calculators for them work it."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.positions import Tracks
from bayesdeg.data.preparing.limits import limits_on
from bayesdeg.data.time_units import length_of
from bayesdeg.errors import DataError, ModelError
from bayesdeg.standards.screening import direction_of, screened

_RATES = ["long_term_rate", "short_term_rate"]
_THINNEST = 0.25  # of the required thickness


def year_of(fleet: Fleet) -> float:
    """In the fleet's unit of time. Ages without a known unit are taken for years."""
    return length_of("years", fleet, assumed="years")


def corrosion_direction(fleet: Fleet, limit: float | str, direction: str | None) -> str:
    """Without other signs, the readings are thicknesses unless they begin far too near zero to be those of a wall."""
    limits = _limits(fleet, limit)
    are_losses = fleet.n_readings and fleet.new_level < _THINNEST * np.median(limits)
    return direction_of(fleet, limits, direction, otherwise="up" if are_losses else "down")


def by_api570(fleet: Fleet, limit: float | str, max_interval: float, direction: str, suspects: str) -> pd.DataFrame:
    """A row for each unit, at the position that has least life left. Rates count from the last repair."""
    if not max_interval > 0:
        raise ModelError(
            f"max_interval is {max_interval}. Give the longest time between inspections in years, such as 5."
        )
    year, way = year_of(fleet), 1 if direction == "up" else -1
    table = _by_position(fleet, limit, direction, suspects)
    units = table["owner"]
    table[_RATES] *= way * year
    own = table[_RATES].max(axis=1)
    # Nothing says that a position with one reading corrodes any slower than the fastest of those beside it.
    table["rate"] = own.fillna(own.groupby(units).transform("max")).fillna(own.max())
    margin = way * (table["limit"] - table["value"])
    life = (margin / table["rate"].clip(lower=0).abs()).mask((margin <= 0) | fleet.failed[units], 0.0)
    # A position that has no usable reading from the last inspection has been corroding since the one before.
    table["time"] = table["visit"].groupby(units).transform("max")
    unseen = (table["time"] - table["read"]) / year
    table["remaining_life"] = (life - unseen).clip(lower=0)
    due = ((life / 2).clip(upper=max_interval) - unseen).clip(lower=0)
    table["next_inspection"] = due.groupby(units).transform("min")
    flags = {
        "failed": fleet.failed[units] & ~units.duplicated(),
        "a suspect reading": table["is_suspect"],
        "no usable reading": table["value"].isna(),
        "no usable reading from the last inspection": unseen > 0,
        "one reading, so the fastest rate beside it is used": own.isna() & margin.notna() & table["rate"].notna(),
        "one reading, so the rate is unknown": table["rate"].isna() & margin.notna(),
    }
    subject = (table["position"] + ": ").where(table["position"] != "", "")
    said = pd.concat([subject[marked] + text for text, marked in flags.items()]).sort_index(kind="stable")
    table["flag"] = units.map(said.groupby(units[said.index].to_numpy()).agg("; ".join)).astype(object).fillna("")
    table = table.assign(margin=margin).sort_values(["owner", "remaining_life", "margin"]).drop_duplicates("owner")
    columns = ["time", "value", "limit", *_RATES, "rate", "remaining_life", "next_inspection", "flag"]
    table = table[["position", *columns] if fleet.labels.position else columns].reset_index(drop=True)
    table.insert(0, "unit", fleet.units)
    if fleet.has_dates:
        table.insert(table.shape[1] - 1, "next_date", fleet.dates(table["time"] + year * table["next_inspection"]))
    return table


def _by_position(fleet: Fleet, limit: float | str, direction: str, suspects: str) -> pd.DataFrame:
    """A row for each position of each unit, with its last usable reading, and its changes in a unit of the time."""
    owner, position = np.arange(fleet.n_units), np.full(fleet.n_units, "", object)
    if isinstance(limit, str):
        fleet = replace(fleet, covariates=fleet.covariates.assign(**{limit: _limits(fleet, limit)}))
    if fleet.labels.position:
        tracks = Tracks.of(fleet)
        fleet, owner, position = tracks.named, tracks.part, tracks.name
    limits = fleet.last(_limits(fleet, limit))
    is_read = np.flatnonzero(fleet.counts)
    threshold = limit if isinstance(limit, str) else float(limit)
    found = screened(fleet.take(is_read), threshold, direction, suspects, in_service=True)
    usable, way = found.fleet, 1 if direction == "up" else -1
    # A bound on the side of failure, such as "<0.2" for a wall, shows at least that much loss. Other bounds show none.
    usable = usable.keep(usable.side != -way).since_last_repair()
    rows = pd.DataFrame({"track": is_read[usable.owner], "time": usable.time, "value": usable.value})
    # Of several readings at one time, the worst counts.
    rows = rows.groupby(["track", "time"], as_index=False)["value"].agg("max" if way > 0 else "min")
    histories = rows.groupby("track")[["time", "value"]]
    last = histories.last()
    table = pd.DataFrame({"owner": owner, "position": position, "limit": limits, "is_suspect": False})
    table["read"], table["value"] = last["time"], last["value"]
    table["visit"] = pd.Series(found.last_visit, is_read)
    table.loc[is_read, "is_suspect"] = found.is_suspect
    for name, then in zip(_RATES, (histories.first(), histories.shift().groupby(rows["track"]).last()), strict=True):
        table[name] = (last["value"] - then["value"]) / (last["time"] - then["time"])
    return table


def _limits(fleet: Fleet, limit: float | str) -> NDArray:
    """For each reading. A blank takes the limit of its position, or else that of its unit."""
    if not isinstance(limit, str):
        if not (isinstance(limit, Real) and np.isfinite(float(limit))):
            raise ModelError(f"The limit is {limit!r}. Give the required thickness, or the column that holds it.")
        return np.full(fleet.n_readings, float(limit))
    if limit not in fleet.covariates:
        raise DataError(
            f'There is no column "{limit}" of limits. The further columns are: {", ".join(fleet.covariates) or "none"}.'
        )
    limits = pd.Series(_stated_limits(fleet, limit))
    positions = [[fleet.owner, fleet.covariates[fleet.labels.position]]] if fleet.labels.position else []
    for keys in (*positions, fleet.owner):
        limits = limits.groupby(keys).ffill().groupby(keys).bfill()
    if limits.isna().any():
        raise DataError("{} has no limit {}. Give each unit one.".format(*fleet.place(int(limits.isna().argmax()))))
    return limits.to_numpy()


def _stated_limits(fleet: Fleet, column: str) -> NDArray:
    """For each reading, or NaN. One on a row without a reading goes to its position's next reading, or to its last."""
    if fleet.labels.position:
        tracks = Tracks.of(fleet)
        return _stated_limits(tracks.fleet, column)[np.argsort(tracks.order)]
    limits = limits_on(fleet, fleet, column).copy()
    if (log := fleet.log) and column in log.covariates and fleet.n_readings:
        stated, at = limits_on(fleet, log, column), log.beside(fleet.owner, fleet.time)
        holds = np.isfinite(stated) & (at >= 0) & (np.isnan(limits[at]) | (log.time > fleet.time[at]))
        limits[at[holds]] = stated[holds]
    return limits
