"""Several fleets as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.fleet import TABLE, Fleet
from bayesdeg.errors import DataError


def merged(parts: Sequence[Fleet]) -> Fleet:
    """All their readings and records. A reading that two hold counts once, and a later part's record wins.

    A dated unit's age counts from the earliest of its origins, or from the first that is a stated start date.
    """
    if len({part.origin is None for part in parts if part.n_readings}) > 1:
        raise DataError("One of the fleets has dates and the other has ages. Give the new readings as the fit's were.")

    def joined(name: str) -> NDArray:
        return np.concatenate([getattr(part, name) for part in parts])

    place, units = pd.factorize(joined("units"))
    counts, time, end_time, origin = joined("counts"), joined("time"), joined("end_time"), None
    if parts[0].origin is not None:
        own = np.concatenate([np.full(len(p), "NaT", "M8[s]") if p.origin is None else p.origin for p in parts])
        origin = pd.Series(own).groupby(place).agg("first" if parts[0].labels.start_date else "min").to_numpy("M8[s]")
        days = np.nan_to_num((own - origin[place]) / np.timedelta64(1, "D"))
        time, end_time = time + np.repeat(days, counts), end_time + days
    owner, value = np.repeat(place, counts), joined("value")
    source = np.repeat(np.arange(len(parts)), [part.n_readings for part in parts])
    order = np.lexsort((value, time, owner))
    same = (np.diff(owner[order]) == 0) & (np.abs(np.diff(time[order])) <= 1e-12 * time.max(initial=0))
    order = order[~np.r_[False, same & (np.diff(value[order]) == 0) & (np.diff(source[order]) != 0)][: len(order)]]
    ends, failed, recorded = np.full(len(units), np.nan), np.zeros(len(units), bool), np.isfinite(end_time)
    ends[place[recorded]], failed[place[recorded]] = end_time[recorded], joined("failed")[recorded]
    fleet = replace(
        parts[0],
        units=np.asarray(units, object),
        offsets=np.r_[0, np.cumsum(np.bincount(owner[order], minlength=len(units)))],
        time=time[order],
        value=value[order],
        rows=joined("rows")[order],
        covariates=pd.concat([part.covariates for part in parts], ignore_index=True).iloc[order].reset_index(drop=True),
        end_time=ends,
        failed=failed,
        origin=origin,
        with_blanks=None,
        marks={name: values[order] for name, values in _marks(parts).items()},
    )
    overtaken = fleet.end_time < fleet.last(fleet.time)
    if (overtaken & fleet.failed).any():
        raise DataError(
            f'Unit "{fleet.units[overtaken & fleet.failed][0]}" has a reading after its recorded failure. '
            "Give a replaced unit a new name."
        )
    return replace(fleet, end_time=np.where(overtaken, np.nan, fleet.end_time))


def _marks(parts: Sequence[Fleet]) -> dict[str, NDArray]:
    kinds = {name: values.dtype for part in parts for name, values in part.marks.items()}

    def own(part: Fleet, name: str) -> NDArray:
        blank = np.nan if kinds[name].kind == "f" and not name.endswith("_change") else 0
        return part.marks[name] if name in part.marks else np.full(part.n_readings, blank, kinds[name])

    tables = [part.marks.get(TABLE, np.zeros(part.n_readings, np.int32)) for part in parts]
    firsts = np.cumsum([0, *(numbers.max(initial=0) + 1 for numbers in tables[:-1])]).tolist()
    numbered = {TABLE: np.concatenate([first + numbers for first, numbers in zip(firsts, tables, strict=True)])}
    return {name: np.concatenate([own(part, name) for part in parts]) for name in kinds} | numbered
