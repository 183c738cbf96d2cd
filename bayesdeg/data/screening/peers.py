"""Whole units that do not fit the rest of the fleet."""

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening.causes import Cause
from bayesdeg.data.screening.course import Course
from bayesdeg.data.screening.norms import Norms
from bayesdeg.data.screening.statistics import by_unit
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
