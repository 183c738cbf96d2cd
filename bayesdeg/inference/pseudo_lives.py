"""Pseudo failure times, and a lognormal or Weibull fit to them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.data.outcomes import last_seen
from bayesdeg.errors import DataError
from bayesdeg.inference.optimise import Maximum, maximise
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.duty import Duty

_EXPONENTS = np.geomspace(0.2, 5, 57)


class Lines(NamedTuple):
    """A line for each unit, in a transformed time or reading. `aic` is of them all, on the readings' own scale."""

    aic: float
    lives: NDArray


def pseudo_lives(fleet: Fleet, frame: Frame, curve: str) -> tuple[str, NDArray]:
    """The curve used, and each unit's life: observed if it has failed, inf if its curve leads away, NaN without one."""
    assert frame.threshold is not None
    seen = np.where(fleet.failed, fleet.end_time, frame.crossing_times(fleet))
    if not (fleet := fleet.measured()).n_readings:
        return "linear", seen
    fleet = fleet.keep(np.roll(fleet.time, 1) * ~fleet.is_first <= seen[fleet.owner])
    found = {"linear": _lines(fleet, frame, 1.0, False)}
    sample = fleet.take(np.flatnonzero(fleet.counts)).spread_sample(400)
    best = _lines(fleet, frame, min(_EXPONENTS, key=lambda exponent: _lines(sample, frame, exponent, False).aic), False)
    found["power"] = best._replace(aic=best.aic + 2)
    if min(fleet.value.min(), frame.threshold) > 0:
        found["exponential"] = _lines(fleet, frame, 1.0, True)
    elif curve == "exponential":
        raise DataError("An exponential curve needs positive readings. Choose another curve.")
    curve = min(found, key=lambda name: found[name].aic) if curve == "best" else curve
    # A unit that is still short of the threshold, or on record as running, has not failed, wherever its line crosses.
    return curve, np.where(np.isfinite(seen), seen, np.maximum(found[curve].lives, last_seen(fleet)))


def _lines(fleet: Fleet, frame: Frame, exponent: float, logs: bool) -> Lines:
    def mean(values: NDArray) -> NDArray:
        return np.bincount(fleet.owner, values, fleet.n_units) / fleet.counts

    level, limit = (np.log(part) if logs else part for part in (fleet.value, np.array(frame.threshold)))
    time = (fleet.time / frame.time_unit) ** exponent
    with np.errstate(all="ignore"):
        # From the first reading, so that rounding gives no slope to a unit whose readings or times are all equal.
        since, rise = (part - fleet.first(part)[fleet.owner] for part in (time, level))
        centred = since - mean(since)[fleet.owner]
        slope = mean(centred * rise) / mean(centred**2)
        fitted = mean(level)[fleet.owner] + np.nan_to_num(slope)[fleet.owner] * centred
        squares = np.sum((fleet.value - (np.exp(fitted) if logs else fitted)) ** 2)
        lives = frame.time_unit * np.maximum(mean(time) + (limit - mean(level)) / slope, 0) ** (1 / exponent)
    aic = fleet.n_readings * np.log(squares + 1e-12 * fleet.n_readings * frame.span**2)
    return Lines(float(aic), np.where(slope * frame.scale.sign <= 0, np.inf, lives))


def life_fit(logs: NDArray, failed: NDArray, duty: Duty, distribution: str) -> Maximum:
    """log life = location - log(mean of exp(-effects . features) over the unit's history) + spread x error.

    A point is (location, effects, log spread).
    """
    starts, weight = np.searchsorted(duty.span, np.arange(len(logs))), duty.share * (duty.end - duty.begin)
    weight = weight / np.add.reduceat(weight, starts)[duty.span]

    def log_likelihood(points: NDArray) -> NDArray:
        with np.errstate(all="ignore"):
            speed = np.add.reduceat(weight * np.exp(-points[:, 1:-1] @ duty.design), starts, axis=1)
            score = (logs - points[:, :1] + np.log(speed)) * np.exp(-points[:, -1:])
            if distribution == "weibull":
                density, survival = score - np.exp(score), -np.exp(score)
            else:
                density, survival = -(score**2 + np.log(2 * np.pi)) / 2, special.log_ndtr(-score)
            return np.nan_to_num(np.where(failed, density - points[:, -1:], survival).sum(axis=1), nan=-np.inf)

    return maximise(log_likelihood, np.r_[logs.mean(), np.zeros(len(duty.design)), np.log(logs.std() + 0.01)])
