"""The remaining lives of a whole fleet at once: under each draw, the units share the parameters and the knee."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.models.drawing.scores import ROWS, with_one_knee_a_draw
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.predictor import Predictor
from bayesdeg.prognosis.sampling.simulation import Sampling

_STATES, _STATES_IF_SURVIVED = 2, 16


def lives_together(
    predictor: Predictor, draws: int, fleet: Fleet, survived: NDArray, options: Options, rng: np.random.Generator
) -> NDArray:
    """One life for each draw and unit, from its last reading and before any adjustment.

    The draws are those of `Predictor.population_query`. Each life is chosen among a few, from those that outlast
    the time `survived`. If none does, the unit fails at that time.
    """
    states = _STATES_IF_SURVIVED if (survived > 0).any() else _STATES
    scores = with_one_knee_a_draw(rng.standard_normal((ROWS, draws * states, fleet.n_units)), draws)
    weights = np.full((draws, states), 1 / states)
    query = predictor.query(predictor.repeated(draws, states), fleet, scores, weights, options)
    lives = predictor.lives(query._replace(sampling=Sampling(1, rng=rng, is_sketch=True))).real[0]
    chosen = np.argmax(lives > survived, axis=1, keepdims=True)
    return np.maximum(np.take_along_axis(lives, chosen, 1)[:, 0], survived)
