"""Units that have lately outrun their own forecast."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.models.scores import Chance, lattice
from bayesdeg.prognosis.predictor import Predictor

_STEPS, _FEWEST_READINGS, _PATHS = 3, 7, 128
_FASTER, _SCORE = 2.0, 3.0


def surges(members: Sequence[tuple[float, Predictor]], fleet: Fleet, medians: NDArray) -> NDArray:
    """For each unit, the factor on its remaining life if its latest rate were to last; 1 unless it has surged.

    A surge is three steps towards failure, at twice the unit's earlier rate, that end three standard deviations
    past the forecast made before them. A model of the whole fleet gives so rare an event too little weight.
    """
    frame, factors = members[0][1].frame, np.ones(fleet.n_units)
    units = np.flatnonzero(fleet.counts >= _FEWEST_READINGS)
    if frame.threshold is None or not units.size:
        return factors
    at = np.column_stack([fleet.offsets[units], fleet.offsets[units + 1, None] + np.arange(-_STEPS - 1, 0)])
    time, level = fleet.time[at], frame.scale.sign * fleet.value[at]
    with np.errstate(all="ignore"):
        earlier, recent = (np.diff(level[:, [0, 1, -1]]) / np.diff(time[:, [0, 1, -1]])).T
    fast = (np.diff(level[:, 1:]) > 0).all(axis=1) & (recent > _FASTER * earlier) & np.isfinite(recent)
    if not fast.any():
        return factors
    units, time, level, recent = units[fast], time[fast], level[fast], recent[fast]
    before, total, moments = fleet.take(units).until(time[:, 1]), 0.0, np.zeros((2, len(units)))
    for weight, predictor in members:
        if predictor.takes(before).all():
            total, moments = total + weight, moments + weight * _forecast(predictor, before, time[:, -1])
    middle, high = frame.scale.sign * moments / max(total, 1e-9)
    left = (frame.scale.sign * frame.threshold - level[:, -1]) / recent
    outrun = (level[:, -1] - middle > _SCORE * (high - middle)) & (total > 0)
    factors[units[outrun]] = np.clip(left / medians[units], 0.1, 1.0)[outrun]
    return factors


def _forecast(predictor: Predictor, fleet: Fleet, ages: NDArray) -> NDArray:
    """The median reading at these ages, and that one standard deviation nearer to failure."""
    scores = lattice(_PATHS)[0][np.r_[1:5, 10, 5:12]][..., None]  # the first row is stretched
    plain = Predictor(predictor.bound, predictor.theta, predictor.fitted_units)
    path, unit = (index.ravel() for index in np.indices((_PATHS, fleet.n_units)))
    cohort = plain.units(plain.repeated(16, _PATHS // 16), fleet, scores, None, "A forecast").flat(path, unit)
    chance = Chance(np.random.default_rng(0), (_PATHS, 1), path)
    cohort = cohort.advance(ages[unit, None] / predictor.frame.time_unit, chance)
    readings = cohort.in_user_units(cohort.read(chance)).reshape(_PATHS, -1)
    return np.quantile(readings, [0.5, 0.84 if predictor.frame.scale.sign > 0 else 0.16], axis=0)
