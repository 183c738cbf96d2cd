"""Units that have lately outrun their own forecast."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.screening.shared import levelled
from bayesdeg.models.parts.covariates import design
from bayesdeg.prognosis.future import future_quantiles, unpaced
from bayesdeg.prognosis.predictor import Predictor, dealt

_STEPS, _FEWEST_READINGS, _PATHS = 3, 7, 256
_FASTER, _SCORE = 2.0, 3.0
_STEADY = 0.5  # a change of stress, in standard deviations of the fleet's


def surges(members: Sequence[tuple[float, Predictor]], fleet: Fleet, medians: NDArray) -> NDArray:
    """For each unit, the factor on its remaining life if its latest rate were to last; 1 unless it has surged.

    A surge is three steps towards failure, at twice the unit's earlier rate, that end three standard deviations
    past the forecast made before them. A model of the whole fleet gives so rare an event too little weight.
    """
    frame, factors = members[0][1].frame, np.ones(fleet.n_units)
    fleet = fleet.since_last_repair()
    units = np.flatnonzero(fleet.counts >= _FEWEST_READINGS)
    if frame.threshold is None or not units.size:
        return factors
    at = np.column_stack([fleet.offsets[units], fleet.offsets[units + 1, None] + np.arange(-_STEPS - 1, 0)])
    time, level = fleet.time[at], frame.scale.sign * fleet.value[at]
    own = frame.scale.sign * levelled(fleet).value[at]  # what the whole fleet did is no surge of one unit
    with np.errstate(all="ignore"):
        (earlier, recent), (own_earlier, own_recent) = (
            (np.diff(part[:, [0, 1, -1]]) / np.diff(time[:, [0, 1, -1]])).T for part in (level, own)
        )
    fast = (np.diff(level[:, 1:]) > 0).all(axis=1) & (recent > _FASTER * earlier) & np.isfinite(recent)
    fast &= own_recent > _FASTER * own_earlier
    fast &= ~fleet._side[at[:, 1:]].any(axis=1)
    if fast.any() and frame.terms:  # a unit that runs faster under another stress has not surged
        features = design(fleet, frame.terms)[:, at[:, 1:]]
        fast &= (np.ptp(features, axis=-1) < _STEADY).all(axis=0)
    if not fast.any():
        return factors
    units, time, level, recent = units[fast], time[fast], level[fast], recent[fast]
    plain = [(unpaced(predictor), count) for predictor, count in dealt(members, _PATHS)]
    shares = [0.5, 0.84 if frame.scale.sign > 0 else 0.16]
    middle, high = frame.scale.sign * future_quantiles(plain, fleet.take(units).until(time[:, 1]), time[:, -1], shares)
    left = (frame.scale.sign * frame.threshold - level[:, -1]) / recent
    outrun = level[:, -1] - middle > _SCORE * (high - middle)
    factors[units[outrun]] = np.clip(left / medians[units], 0.1, 1.0)[outrun]
    return factors
