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
from bayesdeg.models.arrays import Value, batches
from bayesdeg.models.drawing.scores import ROWS, Chance, TabledChance
from bayesdeg.models.loops.loop import Read, run_loop
from bayesdeg.parallel import in_threads
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.forecaster import applicable_members
from bayesdeg.prognosis.moments import Lapse, When, time_or_day
from bayesdeg.prognosis.predictor import Predictor

Lookahead = When | Mapping[str, When] | Mapping[int, When]

_STEPS, _MOST_STEPS, _CELLS = 4, 12, 8_000_000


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
    frame, chance = predictor.frame, Chance(np.random.default_rng(1), (paths, 1), np.arange(paths))
    now, ages = fleet.last(fleet.time, frame.start.time) / frame.time_unit, ages / frame.time_unit
    counts = np.clip(np.round((ages - now) / predictor.bound.model.longest_step), _STEPS, _MOST_STEPS).astype(int)

    def step(moving: list[Value], read: Read) -> tuple[list[Value], None]:
        age, time, *state = moving
        age, units = np.minimum(age + (ages - now) / counts, ages), replace(cohort, time=time, state=kind(*state))
        units = units.advance(age, TabledChance((1, paths, _MOST_STEPS), 0, read))
        return [age, units.time, *units.state], None

    kind, moving = type(cohort.state), [now[None, None], cohort.time, *cohort.state]
    with np.errstate(all="ignore"):
        if cohort.ahead is None and (moved := run_loop(step, moving, np.zeros(fleet.n_units, int), counts)):
            cohort = replace(cohort, time=moved[1][0], state=kind(*(part[0] for part in moved[2:])))
            return cohort.in_user_units(cohort.read(chance))
        path, unit = (index.ravel() for index in np.indices((paths, fleet.n_units)))
        cohort, chance = cohort.flat(path, unit), replace(chance, rows=path)
        for age in np.linspace(now, ages, counts.max() + 1)[1:]:
            cohort = cohort.advance(age[unit, None], chance)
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
        ordered = np.sort(np.concatenate(readings), axis=0)
        last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0) - 1, 0)
        return np.take_along_axis(ordered, np.outer(shares, last).round().astype(int), axis=0)

    total = sum(count for _, count in members)
    pieces = list(batches(fleet.n_units, 2 * total * min(fleet.counts.mean(), 30), total, _CELLS))
    return np.hstack(in_threads(of_piece, pieces, "Forecasting"))


def unpaced(predictor: Predictor) -> Predictor:
    return replace(predictor, horizon=None, adjust=None)
