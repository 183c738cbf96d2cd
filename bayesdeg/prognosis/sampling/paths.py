"""Futures simulated from a fit's draws: the readings of one unit, and the remaining lives of a whole fleet at once.

Under each draw, a fleet's units share the parameters and the knee.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesdeg.data import Fleet
from bayesdeg.errors import ModelError
from bayesdeg.models.drawing.cohort import Cohort
from bayesdeg.models.drawing.scores import ROWS, Chance, with_one_knee_a_draw
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.predictor import ModelForecaster
from bayesdeg.prognosis.sampling.simulation import Sampling

if TYPE_CHECKING:  # xarray is slow to import, and a RUL table does without it
    import xarray as xr


_STATES, _STATES_IF_SURVIVED = 2, 16
_MOST_STEPS = 500  # from one age of a path to the next


def follow(cohort: Cohort, ages: NDArray, rng: np.random.Generator) -> NDArray:
    """Readings (draws x ages) of a cohort of one unit, at these ages in the user's units."""
    chance, levels = Chance(rng, cohort.shape), np.empty((cohort.shape[0], len(ages)))
    now = float(np.min(cohort.time + cohort.onset))
    for point, age in enumerate(ages / cohort.bound.frame.time_unit):
        count = int(np.clip(np.round((age - now) / cohort.strides.longest), 1, _MOST_STEPS))
        cohort, now = cohort.run(np.linspace(now, age, count + 1)[1:], chance), age
        levels[:, point] = cohort.read(chance)[:, 0]
    return cohort.in_user_units(levels)


def checked_ages(times: ArrayLike, fleet: Fleet | None) -> NDArray:
    ages = np.atleast_1d(np.asarray(times, float))
    first = 0.0 if fleet is None else fleet.last(fleet.time, 0.0)[0]
    if ages.ndim != 1 or not np.isfinite(ages).all() or (np.diff(ages, prepend=first) < 0).any():
        raise ModelError(f"The times must be finite, rise, and begin at {first:g} or later.")
    return ages


def simulate_paths(
    predictor: ModelForecaster, fleet: Fleet | None, ages: NDArray, draws: int, at: At, rng: np.random.Generator
) -> NDArray:
    """Paths (draw x time) of the one unit of `fleet` after its readings, or of a new unit."""
    cohorts = predictor.cohorts(predictor.thinned(draws), fleet, rng.standard_normal((ROWS, draws, 1)), at, "A path")
    return predictor.worst([follow(cohort, ages, rng) for cohort in cohorts], fleet)


def as_paths(values: NDArray, ages: NDArray) -> xr.DataArray:
    import xarray as xr

    return xr.DataArray(values, {"time": ages}, ("draw", "time"), "value")


def lives_together(
    predictor: ModelForecaster, draws: int, fleet: Fleet, survived: NDArray, options: Options, rng: np.random.Generator
) -> NDArray:
    """One life for each draw and unit, from its last reading and before any adjustment.

    The draws are those of `ModelForecaster.population_query`. Each life is chosen among a few, from those that outlast
    the time `survived`. If none does, the unit fails at that time.
    """
    states = _STATES_IF_SURVIVED if (survived > 0).any() else _STATES
    scores = with_one_knee_a_draw(rng.standard_normal((ROWS, draws * states, fleet.n_units)), draws)
    weights = np.full((draws, states), 1 / states)
    query = predictor.query(predictor.repeated(draws, states), fleet, scores, weights, options)
    lives = predictor.lives(query._replace(sampling=Sampling(1, rng=rng, is_sketch=True))).fine
    chosen = np.argmax(lives > survived, axis=1, keepdims=True)
    return np.maximum(np.take_along_axis(lives, chosen, 1)[:, 0], survived)
