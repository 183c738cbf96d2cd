"""The periods of a plan, on each unit's own clock."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.phrases import quoted
from bayesdeg.data.time_units import DAYS_IN, length_of
from bayesdeg.decisions.arguments import number, whole
from bayesdeg.errors import ModelError
from bayesdeg.prognosis.moments import When, day_of

MOST_PERIODS = 2000  # the work and the memory grow as their square
_MONTHS = {"months": 1, "quarters": 3, "years": 12}


@dataclass(frozen=True)
class Periods:
    """`edges` are dates, or times. `lengths` has the age that each unit gains in one period."""

    edges: NDArray
    lengths: NDArray

    @classmethod
    def of(cls, fleet: Fleet, period: float | str, count: int, as_of: When | None) -> Periods:
        steps = np.arange(count + 1)
        start = day_of(fleet, as_of, "as_of") if as_of is not None and fleet.has_dates else None
        if not isinstance(period, str):
            length = number("period", period, "positive")
            if start is not None and fleet.origin is not None:
                edges = start + np.round(86400 * length * steps).astype("m8[s]")
            else:
                edges = length * steps + (
                    number("as_of", as_of, "finite") if as_of is not None and start is None else 0.0
                )
            return cls(edges, np.full(fleet.n_units, length))
        if (name := period.removesuffix("s") + "s") not in DAYS_IN:
            raise ModelError(f'The period is "{period}". Give a time, or one of {quoted(n[:-1] for n in DAYS_IN)}.')
        if start is None:
            return cls.of(fleet, length_of(name, fleet), count, as_of)
        lapse = np.timedelta64(round(86400 * DAYS_IN[name]), "s")
        edges = start + lapse * steps
        if name in _MONTHS:
            edges = np.array(
                [pd.Timestamp(start) + pd.DateOffset(months=int(k) * _MONTHS[name]) for k in steps], "M8[s]"
            )
        return cls(edges, fleet.ages_on(np.array([start + lapse])) - fleet.ages_on(np.array([start])))

    @property
    def count(self) -> int:
        return len(self.edges) - 1


def checked_count(periods: int) -> int:
    if (count := whole("periods", periods, 1)) > MOST_PERIODS:
        raise ModelError(
            f"periods is {count:,}, and a plan has at most {MOST_PERIODS:,}. Give fewer periods, and longer ones."
        )
    return count


def latest_day(fleet: Fleet) -> When | None:
    """That of the latest reading or record, if every unit has dates."""
    if not fleet.has_dates or not fleet.n_units:
        return None
    days = fleet.dates(np.fmax(fleet.last(fleet.time, 0.0), fleet.end_time))
    return None if np.isnat(days).any() else days.max()
