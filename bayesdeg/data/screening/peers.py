"""Whole units, and whole surveys, that do not fit the rest of the fleet."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening.causes import Cause
from bayesdeg.data.screening.course import Course
from bayesdeg.data.screening.norms import FEWEST_PEERS, SAMPLED_UNITS, Norms
from bayesdeg.data.screening.statistics import by_unit, residuals, robust_sd, trimmed_mean
from bayesdeg.data.screening.verdicts import Verdicts

# Powers of ten; millimetres an inch, and mils a millimetre; kilopascals a psi, and psi a bar.
_FACTORS = np.log([100, 1e3, 1e6, 25.4, 39.37, 10, 6.895, 14.5])
_RARITY = (1, 0, 1, 0, 4, 1, 4, 4)  # minus the log of how often each is to be expected
_APART, _LIKELY = 6.0, 3.5  # standard deviations


def other_units(found: Verdicts, norms: Norms) -> None:
    """A unit whose readings are those of the fleet at the same ages, times a usual factor."""
    fleet, places = found.standing()
    if (course := norms.course) is None or not fleet.n_readings:
        return
    read = np.flatnonzero(fleet.counts)
    probes = fleet.offsets[read] + np.array([fleet.counts[read] // 2, fleet.counts[read] - 1])
    units = read[(np.abs(course.log_ratios(fleet.time[probes], fleet.value[probes])) > np.log(4)).any(axis=0)]
    if not units.size:
        return
    factors, scores = _factors(fleet.take(units), norms, course)
    likely = scores > _LIKELY
    # Many such units are a kind of their own, such as those of a test at a high stress.
    taken = (scores > _APART) | (likely & (likely.sum() <= max(1, fleet.n_units // 100)))
    for unit, factor, score in zip(units[taken], factors[taken], scores[taken], strict=True):
        own = slice(*fleet.offsets[unit : unit + 2])
        is_urgent = factor * np.median(fleet.value[own]) * norms.sign >= 0
        found.name(places[own], Cause.LIKELY_SCALE if is_urgent and score <= _APART else Cause.SCALE)
        converted = fleet.value[own] * np.exp(-factor)
        # Where all units start at one level, a rounded conversion must not make that level look uncertain.
        converted[0] = norms.start if abs(converted[0] - norms.start) < 0.005 * abs(norms.start) else converted[0]
        found.value_change[places[own]] = converted - fleet.value[own]


def _factors(fleet: Fleet, norms: Norms, course: Course) -> tuple[NDArray, NDArray]:
    """The log of each unit's factor, and how many standard deviations the unit lies off; zero if no factor fits."""
    from_zero = abs(norms.start) < norms.span / 2
    ratios, spreads = course.log_ratios(fleet.time, fleet.value), course.spread_at(fleet.time)
    # From zero, a reading says nothing at an age that the fleet has not shown, and least where units differ most.
    unseen = (fleet.time < course.ages[0]) | (fleet.time > 2 * course.ages[-1])
    spreads = np.where(np.isnan(ratios) | (unseen & from_zero), np.nan, spreads)
    sd = by_unit(spreads, fleet.owner, 0.3)
    own = by_unit(np.where(spreads <= 1.5 * sd[fleet.owner], ratios, np.nan), fleet.owner, 0.5)
    # From zero, a real unit may be ten times as fast as the rest.
    usual = _FACTORS[:5] if from_zero else _FACTORS
    usual, rarity = np.concatenate([usual, -usual]), np.tile(_RARITY[: len(usual)], 2)
    factor = usual[np.argmin(((usual - own[:, None]) / np.maximum(sd, 0.05)[:, None]) ** 2 / 2 + rarity, axis=1)]
    fits = np.abs(own - factor) < np.clip(3.5 * sd, 0.3, np.abs(factor) / 2)
    if not from_zero:  # a sudden failure changes the later readings, but not the first
        fits &= ~(fleet.first(ratios) / factor < 0.5)
    else:
        fits &= (course.log_roughness(fleet) - course.roughness) / factor > 0.4
        # Where wear comes in rare jumps, a unit that has had none looks like one in smaller units, unless it is noisy.
        falls = np.bincount(fleet.owner, (np.diff(fleet.value, prepend=0) * norms.sign < 0) & ~fleet.is_first) > 0
        fits &= (factor > 0) | (norms.leap < norms.span / 2) | falls
    return factor, np.where(fits, np.abs(own) / sd, 0.0)


def offset_surveys(found: Verdicts, norms: Norms) -> None:
    """A time or date at which all units leave their paths by about the same amount."""
    if not norms.sign:
        return
    fleet, places = found.standing()
    for begin, end, offset, cause in _odd_surveys(fleet.spread_sample(SAMPLED_UNITS), norms):
        when = _calendar(fleet)
        inside, ahead = residuals(fleet), _off_trend(fleet)
        # Where the offset is far beyond the scatter, a unit that plainly lacks it was read with another gauge.
        lacks = np.abs(np.where(np.isnan(inside), ahead, inside)) < (abs(offset) - 6 * norms.scatter) / 4
        own = places[(when >= begin) & (when <= end) & ~lacks]
        found.name(own, cause)
        found.value_change[own] -= offset * (cause is Cause.SURVEY)


def _odd_surveys(fleet: Fleet, norms: Norms) -> Iterator[tuple[float, float, float, Cause]]:
    when, rank = _calendar(fleet), fleet.rank
    # A run-in bends every unit's first steps alike.
    order = np.flatnonzero(rank > 1)[np.argsort(when[rank > 1], kind="stable")]
    surveys = np.split(order, np.flatnonzero(np.diff(when[order]) > 0.2 * norms.spacing) + 1)
    surveys = [at for at in surveys if len(at) >= FEWEST_PEERS and np.ptp(when[at]) < 0.5 * norms.spacing]
    if len(surveys) < 3:
        return
    inside, ahead, steps = residuals(fleet), _off_trend(fleet), np.diff(fleet.value, prepend=0.0)
    is_last = [np.isnan(inside[at]).mean() > 0.5 for at in surveys]
    errors = [(ahead if last else inside)[at] for at, last in zip(surveys, is_last, strict=True)]
    errors = [part[np.isfinite(part)] if np.isfinite(part).any() else np.zeros(1) for part in errors]
    offsets = np.array([np.median(part) for part in errors])
    explained = -np.inf  # an offset also spoils the trend from which a last survey is predicted
    for k in np.sort(np.argsort(-np.abs(offsets))[: 2 + len(surveys) // 20]):
        at, offset, others = surveys[k], offsets[k], np.delete(offsets, np.s_[max(k - 1, 0) : k + 2])
        usual = max(1.48 * np.median(np.abs(others)) if others.size else 0.0, 1.25 * norms.scatter / np.sqrt(len(at)))
        least = max(_APART * usual * (1 + is_last[k] / 2), 2 * robust_sd(errors[k]), 0.03 * norms.span)
        if abs(offset) < least or k <= explained + (6 if is_last[k] else 1):
            continue
        if is_last[k]:
            turns_back = np.median(steps[at]) * norms.sign < -usual and offset * norms.sign < 0
            cause = Cause.SURVEY if turns_back else Cause.ODD_SURVEY
            yield when[at].min(), when[at].max(), trimmed_mean(errors[k]), cause
            continue
        # An offset pushes both neighbours' residuals the other way, which a knee or a lasting change does not.
        sides = [np.append(inside, np.nan)[at + shift] for shift in (-1, 1)]
        beside = [float(np.nanmedian(side)) for side in sides if np.isfinite(side).any()]
        if all(-0.8 < side / offset < -0.25 for side in beside):
            explained = k
            yield when[at].min(), when[at].max(), _offset(fleet, at, offset), Cause.SURVEY


def _off_trend(fleet: Fleet) -> NDArray:
    """Each reading less the trend of its unit's latest steps before it; NaN for a unit's first two."""
    rank, time, value = fleet.rank, fleet.time, fleet.value
    before = np.arange(fleet.n_readings) - np.minimum(rank, 1)
    base = before - np.clip((rank - 1) // 2, 1, 5) * (rank > 1)
    with np.errstate(all="ignore"):
        rate = (value[before] - value[base]) / (time[before] - time[base])
        return value - value[before] - (time - time[before]) * rate


def _offset(fleet: Fleet, at: NDArray, rough: float) -> float:
    """How far these readings lie off the curves through their four nearest neighbours, which follow a bend too."""
    first, last = fleet.offsets[fleet.owner[at]], fleet.offsets[fleet.owner[at] + 1] - 1
    shifts = np.array([[-1], [1], [-2], [2]])
    near = at + shifts
    exists = (near >= first) & (near <= last)
    time, value = (part[np.clip(near, first, last)] for part in (fleet.time, fleet.value))
    with np.errstate(all="ignore"):
        levers = (fleet.time[at] - time) / (time[:, None] - time)
        weights = np.where(exists & (shifts != shifts.T)[..., None], levers, 1.0).prod(axis=1)
        errors = fleet.value[at] - np.where(exists, weights * value, 0.0).sum(axis=0)
    errors = errors[exists[:2].all(axis=0) & np.isfinite(errors)]
    return trimmed_mean(errors) if errors.size else rough


def _calendar(fleet: Fleet) -> NDArray:
    """Days on the calendar if the fleet has one, and otherwise ages."""
    return (
        fleet.time
        if fleet.origin is None
        else fleet.time + fleet.origin.astype("M8[s]").astype(float)[fleet.owner] / 86400
    )
