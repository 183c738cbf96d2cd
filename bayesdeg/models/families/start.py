"""The level of a new unit, where histories were conditioned on their first readings."""

import numpy as np

from bayesdeg.data import Fleet
from bayesdeg.models.arrays import Theta, batches, draw_count, take
from bayesdeg.models.bound import BoundModel
from bayesdeg.models.parts.covariates import design
from bayesdeg.models.parts.duty import Duty

_MOST_UNITS = 400


def estimate_start(bound: BoundModel, theta: Theta, fleet: Fleet, rng: np.random.Generator | None) -> Theta:
    """Draws of `start` and `start_spread`, one for each draw of the other parameters.

    Each first reading is carried back to time zero at the unit's own rate. A random-effects
    meta-analysis (DerSimonian and Laird) then parts the spread of the starts from the error of carrying
    back. The process parameters never see this step, so a start that is far from normal, or an age
    that is not counted from new, cannot bias a RUL. Without `rng` the estimates' own error is left out.
    """
    fleet = fleet._measured()
    read = np.flatnonzero(fleet.counts)
    fleet = fleet.take(read[np.argsort(fleet.units[read].astype(str))]).spread_sample(_MOST_UNITS)
    panel, count = bound.panel(fleet, events=False), fleet.n_units
    first_time = fleet.first(fleet.time) / bound.frame.time_unit
    first_position = bound.frame.scale.position(np, fleet.first(fleet.value))
    features = design(fleet, bound.frame.terms)[:, fleet.is_first]
    ages = np.array([np.zeros(count), fleet.first(fleet.time)])
    duty = Duty.of(fleet, bound.frame.terms, np.arange(count), ages, features, bound.frame.time_unit)
    model, found = bound.model, []
    for draws in batches(draw_count(theta), fleet.n_readings, count):
        part = take(theta, draws)
        view = bound.evaluate(part, panel)
        back = view.stretch(0.0, first_time, features, panel.group, duty)
        level = view.level(view._moved(first_position, "origin_position"))
        rise, errors = model.carried_back(view, level, back)
        found.append(np.stack(np.broadcast_arrays(level - rise, errors + part.get("noise", 0.0) ** 2)))
    starts, errors = np.concatenate(found, axis=1)

    def pooled(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total = weights.sum(axis=1, keepdims=True)
        return (weights * starts).sum(axis=1, keepdims=True) / total, total

    weights = 1 / (errors + starts.var(axis=1, keepdims=True) + 1e-12)
    mean, total = pooled(weights)
    share = weights * (1 - weights / total)
    squares = (weights * (starts - mean) ** 2).sum(axis=1, keepdims=True)
    if rng is not None and count > 3:
        squares = squares * (count - 1) / rng.chisquare(count - 1, squares.shape)
    excess = squares - (share * errors).sum(axis=1, keepdims=True)
    # One unit shows no spread, and both terms are then only rounding.
    variance = np.maximum(excess, 0) * (count > 1) / (share.sum(axis=1, keepdims=True) + 1e-100)
    mean, total = pooled(1 / (errors + variance + 1e-12))
    if rng is not None:
        mean = rng.normal(mean, 1 / np.sqrt(total))
    position = bound.frame.scale.position_at(theta, mean)
    return {"start": position, "start_spread": np.sqrt(variance)}
