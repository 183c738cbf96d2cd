"""Days and ages: when each unit's clock stands, and how far a horizon lies from there."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.time_units import DAYS_IN
from bayesdeg.errors import DataError, ModelError

When = float | str | datetime.date | np.datetime64
Survived = Mapping[str, float] | Mapping[int, float] | float | None

_YEARS = (1678, 2262)


class AsOf(NamedTuple):
    """All the running units are known to have lasted until this moment."""

    when: When


def known_to_run(survived: Survived, as_of: When | None) -> Survived | AsOf:
    if as_of is None:
        return survived
    if survived is not None:
        raise ModelError("as_of and survived both say how long the units have run. Give one of them.")
    return AsOf(as_of)


def day_of(when: When, name: str) -> np.datetime64:
    """A number is a calendar year."""
    try:
        if not isinstance(when, Real):
            if (day := pd.Timestamp(when)) is not pd.NaT:  # type: ignore[arg-type]
                return day.to_datetime64().astype("M8[s]")
        elif _YEARS[0] < float(when) < _YEARS[1]:
            year, part = divmod(float(when), 1)
            return np.datetime64(str(int(year)), "s") + np.timedelta64(round(part * DAYS_IN["years"] * 86400), "s")
    except (TypeError, ValueError):
        pass
    raise ModelError(f"{name} is {when!r}, which is no date. Write it as in 2027-03-31.")


def ages_at(fleet: Fleet, when: When, name: str) -> NDArray:
    """Each unit's age on a day; or, in a fleet without dates, a time on its own scale."""
    if fleet.has_dates:
        return fleet.ages_on(np.array([day_of(when, name)])) + np.zeros(fleet.n_units)
    if not isinstance(when, Real) or not np.isfinite(float(when)):
        raise ModelError(f"{name} is {when!r}, but this fleet's times are not dates. Give a number on their scale.")
    return np.full(fleet.n_units, float(when))


def time_survived(fleet: Fleet, survived: Survived | AsOf, start: float) -> NDArray:
    """How long past its last reading each unit is known to have run; NaN if nothing is known.

    `start` is the age of a unit without readings.
    """
    known = np.where(fleet.failed, np.nan, np.maximum(fleet.end_time - fleet.last(fleet.time, start), 0))
    if isinstance(survived, AsOf):
        return _until(fleet, survived.when, fleet.last(fleet.time, start), np.nan_to_num(known))
    try:
        if isinstance(survived, Mapping | pd.Series):
            known[fleet.positions(survived.keys())] = [time for _, time in survived.items()]
        elif survived is not None:
            known[:] = survived
    except DataError:
        raise
    except (TypeError, ValueError):
        raise ModelError(f"survived is {survived!r}. Give one time, or a mapping from units to times.") from None
    if ((known < 0) | np.isinf(known)).any():
        raise ModelError("survived is negative or infinite. Give the time run since the last reading.")
    return known


def time_ahead(fleet: Fleet, horizon: When, now: NDArray) -> NDArray:
    """For each unit, the time from its age `now`. A number is that time itself, and anything else is a date."""
    if isinstance(horizon, Real):
        if not float(horizon) >= 0:
            raise ModelError(f"The horizon is {horizon}. Give a time of zero or more.")
        return np.full(fleet.n_units, float(horizon))
    if ((ahead := ages_at(fleet, horizon, "The horizon") - now) < 0).all() and fleet.n_units:
        raise ModelError(f"The horizon is {horizon}, which is already past for every unit. Give a later date.")
    return np.fmax(ahead, 0.0)


def within(horizon: When, worded: Callable[[float], str] = "{:g}".format) -> str:
    """`worded` writes a time, but not a date."""
    if isinstance(horizon, Real):
        return f"within {worded(float(horizon))}"
    return f"by {day_of(horizon, 'The horizon').astype('M8[D]')}"


def _until(fleet: Fleet, when: When, last: NDArray, recorded: NDArray) -> NDArray:
    ages = ages_at(fleet, when, "as_of")
    if (undated := ~np.isfinite(ages)).any():
        raise DataError(
            f'Unit "{fleet.units[undated][0]}" has no date, so as_of cannot place it. Give it a start date.'
        )
    # A reading taken in the course of the day itself is no later than it.
    slack = fleet.ages_on(np.array([day_of(when, "as_of") + np.timedelta64(1, "D")])) - ages if fleet.has_dates else 0
    if (later := (last + recorded > ages + slack + 1e-9 * np.abs(ages)) & ~fleet.failed).any():
        raise ModelError(
            f'as_of is {when}, but unit "{fleet.units[later][0]}" has a later reading or record. Give a later one.'
        )
    return np.maximum(ages - last, recorded)
