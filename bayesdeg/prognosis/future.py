"""What units will read at later ages."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.errors import ModelError
from bayesdeg.models.arrays import batches
from bayesdeg.models.drawing.scores import ROWS, Chance
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.forecaster import applicable_members
from bayesdeg.prognosis.moments import Lapse, When, time_or_day
from bayesdeg.prognosis.predictor import Predictor
from bayesdeg.threads import in_threads

Lookahead = When | Mapping[str, When] | Mapping[int, When]

_STEPS, _CELLS = 4, 8_000_000


def ages_ahead(fleet: Fleet, ahead: Lookahead, start: float) -> NDArray:
    """Each unit's age at that time from its last reading, or on that date. A mapping lists the units in order."""
    now = fleet.last(fleet.time, start)
    given = [value for _, value in ahead.items()] if isinstance(ahead, Mapping | pd.Series) else [ahead]
    if not all(isinstance(value, Real | str | datetime.date | np.datetime64) for value in given):
        raise ModelError(f"ahead is {ahead!r}. Give a time from the last reading, or a date such as 2027-03-31.")
    meant = {value: time_or_day(fleet, value, "ahead") for value in dict.fromkeys(given)}
    times = np.array([meant[value] if isinstance(meant[value], Lapse) else np.nan for value in given])
    days = np.array(["NaT" if isinstance(meant[value], Lapse) else meant[value] for value in given], "M8[s]")
    ages = now + times if np.isnat(days).all() else np.where(np.isnat(days), now + times, fleet.ages_on(days))
    if (wrong := ~((ages >= now) & np.isfinite(ages))).any():
        raise ModelError(
            f'The forecast for unit "{fleet.units[wrong][0]}" is not for a finite time after its last reading. Give '
            "a later one."
        )
    return ages


def future_readings(predictor: Predictor, fleet: Fleet, ages: NDArray, paths: int, at: At = None) -> NDArray:
    """Draws (paths x units) of each unit's reading at its one age. All units use the same fixed random numbers."""
    strata = np.tile(special.ndtri((np.arange(paths) + 0.5) / paths), (ROWS, 1))
    scores = np.random.default_rng(0).permuted(strata, axis=1)[..., None]
    cohort = predictor.units(predictor.for_paths(paths), fleet, scores, at, "A forecast")
    path, unit = (index.ravel() for index in np.indices((paths, fleet.n_units)))
    cohort, chance = cohort.flat(path, unit), Chance(np.random.default_rng(1), (paths, 1), path)
    now = fleet.last(fleet.time, predictor.frame.start.time)
    with np.errstate(all="ignore"):
        for age in np.linspace(now, ages, _STEPS + 1)[1:]:
            cohort = cohort.advance(age[unit, None] / predictor.frame.time_unit, chance)
        return cohort.in_user_units(cohort.read(chance)).reshape(paths, -1)


def forecasting(predictors: Sequence[Predictor], fleet: Fleet) -> NDArray:
    """As `applicable_members`, but a curve that ends at failure forecasts a failed unit only if no other model can."""
    takes = applicable_members(predictors, fleet)
    reaches = takes & ~np.array([p.bound.model.reads_lives & p.has_failed(fleet) for p in predictors])
    return np.where(reaches.any(axis=0), reaches, takes)


def future_quantiles(
    members: Sequence[tuple[Predictor, int]], fleet: Fleet, ages: NDArray, shares: Sequence[float], at: At = None
) -> NDArray:
    """Shares x units, from so many paths of each member. One that cannot have made a unit's readings has no say."""
    if not fleet.n_units:
        return np.empty((len(shares), 0))

    def of_piece(units: slice) -> NDArray:
        part = fleet.take(np.arange(fleet.n_units)[units])
        takes = forecasting([predictor for predictor, _ in members], part)
        readings = []
        for (predictor, count), own in zip(members, takes, strict=True):
            histories = part if own.all() else part.keep(own[part.owner])
            readings.append(
                np.where(own, future_readings(predictor, histories, ages[units], max(count, 2), at), np.nan)
            )
        # Order statistics, because a path that accelerates may reach infinity.
        return np.nanquantile(np.concatenate(readings), shares, axis=0, method="nearest")

    total = sum(count for _, count in members)
    pieces = list(batches(fleet.n_units, 2 * total * min(fleet.counts.mean(), 30), total, _CELLS))
    return np.hstack(in_threads(of_piece, pieces, "Forecasting"))


def unpaced(predictor: Predictor) -> Predictor:
    return replace(predictor, horizon=None, adjust=None)
