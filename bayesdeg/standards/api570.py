"""Corrosion rates and the next inspection by API 570 and 510, as public calculators for them work it."""

from __future__ import annotations

from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.fleet import as_numbers
from bayesdeg.data.time_units import length_of
from bayesdeg.errors import DataError, ModelError


def year_of(fleet: Fleet) -> float:
    """In the fleet's unit of time. Ages without a known unit are taken for years."""
    return length_of("years", fleet, assumed="years")


def by_api570(fleet: Fleet, limit: float | str, max_interval: float) -> pd.DataFrame:
    """A row for each unit, at the position that has least life left. Rates count from the last repair."""
    if not max_interval > 0:
        raise ModelError(
            f"max_interval is {max_interval}. Give the longest time between inspections in years, such as 5."
        )
    fleet = fleet._measured().since_last_repair()
    rows = pd.DataFrame(
        {"owner": fleet.owner, "time": fleet.time, "value": fleet.value, "limit": _limits(fleet, limit)}
    )
    rows["position"] = fleet.covariates[fleet.labels.position] if fleet.labels.position else ""
    way = np.sign(np.median((rows["limit"] - rows["value"])[fleet.is_first])) or -1.0
    # Of several readings at one time, the worst counts.
    rows = rows.sort_values("value", ascending=way > 0).drop_duplicates(["owner", "position", "time"], keep="last")
    tracks = rows.sort_values("time").groupby(["owner", "position"])[["time", "value", "limit"]]
    last, year = tracks.last(), year_of(fleet)
    before = tracks.shift().join(rows[["owner", "position"]]).groupby(["owner", "position"]).last()
    table = last.copy()
    for name, then in (("long_term_rate", tracks.first()), ("short_term_rate", before)):
        table[name] = way * (last["value"] - then["value"]) / (last["time"] - then["time"]) * year
    table["rate"] = table[["long_term_rate", "short_term_rate"]].max(axis=1)
    margin = way * (last["limit"] - last["value"])
    table["remaining_life"] = (margin / table["rate"].clip(lower=0).abs()).mask(margin <= 0, 0.0)
    table["next_inspection"] = (table["remaining_life"] / 2).clip(upper=max_interval)
    table = table.reset_index().sort_values("remaining_life").drop_duplicates("owner").set_index("owner")
    table = table.reindex(range(fleet.n_units)).reset_index(drop=True)
    table.insert(0, "unit", fleet.units)
    if fleet.has_dates:
        table["next_date"] = fleet.dates(table["time"] + year * table["next_inspection"])
    return table if fleet.labels.position else table.drop(columns="position")


def _limits(fleet: Fleet, limit: float | str) -> NDArray:
    if not isinstance(limit, str):
        if not (isinstance(limit, Real) and np.isfinite(float(limit))):
            raise ModelError(f"The limit is {limit!r}. Give the required thickness, or the column that holds it.")
        return np.full(fleet.n_readings, float(limit))
    if limit not in fleet.covariates:
        raise DataError(
            f'There is no column "{limit}" of limits. The further columns are: {", ".join(fleet.covariates) or "none"}.'
        )
    limits = pd.Series(as_numbers(fleet.covariates[limit])).groupby(fleet.owner).ffill().groupby(fleet.owner).bfill()
    if limits.isna().any():
        raise DataError("{} has no limit {}. Give each unit one.".format(*fleet.place(int(limits.isna().argmax()))))
    return limits.to_numpy()
