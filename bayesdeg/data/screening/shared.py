"""Steps that most units take at one date. They are no fault of any one unit, so the rules leave them to the models."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.fleet import DAY, Fleet
from bayesdeg.data.screening import criteria
from bayesdeg.data.time_units import day_numbers

SHARED = "shared_change"
"""A mark: how far the fleet's shared steps have moved a unit's readings so far."""

_MOST_DATES = 2000


def shared_steps(fleet: Fleet, scatter: float) -> list[list[float]]:
    """Pairs of a date and a size: most units that were watched across that date left their usual pace by that much."""
    fleet = fleet.spread_sample(criteria.SAMPLED_UNITS)
    # A backtest holds several cuts of one unit, which are no witnesses for each other.
    fleet = fleet.take(np.flatnonzero(~pd.Index(fleet.units).duplicated(keep="last") & (fleet.counts > 1)))
    if fleet.n_units < criteria.FEWEST_SHARING:
        return []
    when, excess = _calendar(fleet), _excess(fleet)
    # Where large steps overlap, the end of the earliest lies within them all.
    large = np.argsort(-np.abs(excess), kind="stable")[: np.count_nonzero(np.abs(excess) > scatter)]
    dates = np.sort(pd.unique(when[large])[:_MOST_DATES])
    across = np.full((fleet.n_units, len(dates)), np.nan)
    for unit, (first, end) in enumerate(zip(fleet.offsets[:-1], fleet.offsets[1:], strict=True)):
        at = first + np.searchsorted(when[first:end], dates)
        watched = (at > first) & (at < end)
        across[unit, watched] = excess[at[watched]]
    across.sort(axis=0)
    count, columns = np.isfinite(across).sum(axis=0), np.arange(len(dates))
    sizes = np.maximum(across[(count - 1) // 2, columns], 0) + np.minimum(across[count // 2, columns], 0)
    return np.column_stack([dates, sizes])[(count >= criteria.FEWEST_SHARING) & (np.abs(sizes) > scatter)].tolist()


def shared_change(fleet: Fleet, steps: list[list[float]]) -> NDArray:
    """For each reading, how much of its unit's change so far these shared steps account for."""
    if not (steps and fleet.n_readings):
        return np.zeros(fleet.n_readings)
    (dates, sizes), when, excess = np.transpose(sorted(steps)), _calendar(fleet), _excess(fleet)
    ends = np.searchsorted(dates, when, "right")
    at = np.flatnonzero(~fleet.is_first & (ends > np.roll(ends, 1)))
    edges, sizes = np.column_stack([ends[at - 1], ends[at]]).ravel(), criteria.SHARED_REACH * np.append(sizes, 0.0)
    lowest, highest = (extreme.reduceat(sizes, edges)[::2] for extreme in (np.minimum, np.maximum))
    parts = np.zeros(fleet.n_readings)
    parts[at] = np.clip(excess[at], np.minimum(lowest, 0), np.maximum(highest, 0))
    return pd.Series(parts).groupby(fleet.owner).cumsum().to_numpy()


def levelled(fleet: Fleet) -> Fleet:
    """The readings as they would be without the shared steps."""
    return replace(fleet, value=fleet.value - fleet.marks[SHARED]) if SHARED in fleet.marks else fleet


def _excess(fleet: Fleet) -> NDArray:
    """The step to each reading, less what its unit's median rate would have brought."""
    rise, gap = np.diff(fleet.value, prepend=0.0), np.diff(fleet.time, prepend=0.0)
    rates = rise / np.where(fleet.is_first | (gap <= 0), np.nan, gap)
    usual = pd.Series(rates).groupby(fleet.owner).transform("median").fillna(0.0).to_numpy()
    return np.where(fleet.is_first, 0.0, rise - usual * gap)


def _calendar(fleet: Fleet) -> NDArray:
    """Days on the calendar if the fleet has one, and otherwise ages."""
    if fleet.origin is not None:
        return np.round(fleet.time + day_numbers(fleet.origin)[fleet.owner], 6)
    days = fleet.marks.get(DAY)
    return days if days is not None and np.isfinite(days).all() else fleet.time
