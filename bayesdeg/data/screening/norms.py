"""What is usual in a fleet. Every figure is a quantile, so that a few bad cells cannot move it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.direction import wear_sign
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening import criteria
from bayesdeg.data.screening.codes import Code, are_coded, blank_zeros, repeated_codes, zero_gap
from bayesdeg.data.screening.criteria import SAMPLED_UNITS
from bayesdeg.data.screening.shared import shared_steps
from bayesdeg.data.screening.statistics import Course, by_unit, residuals, surprises


@dataclass(frozen=True)
class Norms:
    """A fit keeps these, so that even a single new unit is judged against the fitted fleet.

    Attributes:
        sign: 1 if readings rise towards failure, -1 if they fall, and 0 if a unit can fail either way.
        units: How many units with two readings or more they come from.
        span: The range that a unit's readings cover.
        start, low, high: A unit's first reading, and the ends of that range.
        scatter: The sd of a reading about the line through its two neighbours.
        opening, leap, setback: A large first step, step towards failure, and step away from it.
        spacing, longest_gap: The usual time between readings, and a long one.
        entry, age: An early age at a first reading, and the usual one at a last.
        quickening: A unit's rate over its last few steps, over its rate before them; at least 1.
        course: What is usual at each age, if there are enough units to tell.
        host_meter: The fleet's times were found to be those of host machines.
        shared: The date and the size of each step that most units took together.
        surprise: A large departure of a step from its unit's rate until then.
        oldest: A great age at a last reading, among the units whose ages are plainly their own.
        zero_gap: If zeros stand for blanks, the size of a reading from which no unit reaches zero in a step.
        range_ends: The readings at which the gauge was found to stop.
        codes: The numbers that stand in place of a reading, each with the level beyond which it is given, if any.
    """

    sign: int
    units: int
    span: float
    start: float
    low: float
    high: float
    scatter: float
    opening: float
    leap: float
    setback: float
    spacing: float
    longest_gap: float
    entry: float
    age: float
    quickening: float
    course: Course | None
    host_meter: bool = False
    shared: list[list[float]] = field(default_factory=list)
    surprise: float = 0.0
    oldest: float = 0.0
    zero_gap: float = 0.0
    range_ends: list[float] = field(default_factory=list)
    codes: list[Code] = field(default_factory=list)

    @classmethod
    def of(cls, fleet: Fleet, sign: int | None = None) -> Norms | None:
        """None if no unit has two different readings. By default `sign` is the way that most units move."""
        if gap := zero_gap(fleet):
            fleet = fleet.keep(~blank_zeros(fleet, gap))
        fleet = fleet.spread_sample(SAMPLED_UNITS)
        if codes := repeated_codes(fleet):
            fleet = fleet.keep(~are_coded(fleet, codes))
        fleet = fleet.take(np.flatnonzero(fleet.last(fleet.time) > fleet.first(fleet.time)))
        later = np.flatnonzero(~fleet.is_first)
        steps, gaps, owner = np.diff(fleet.value)[later - 1], np.diff(fleet.time)[later - 1], fleet.owner[later]
        if not steps.any():
            return None
        low, high = (by_unit(fleet.value, fleet.owner, share) for share in (0.15, 0.85))
        span = float(np.median(high - low)) / 0.7 or float(np.abs(steps[steps != 0]).min())
        sign = wear_sign(fleet, None) if sign is None else sign
        errors = np.abs(residuals(fleet))
        errors = errors[np.isfinite(errors)] if np.isfinite(errors).sum() > 2 else np.abs(steps)
        # A bad cell spoils three residuals, which among few would reach the upper quantile.
        scatter = np.quantile(errors, 0.9) / 1.645 if len(errors) >= 60 else np.median(errors) / 0.6
        rounding = np.abs(steps[steps != 0]).min() / 2 if (steps == 0).mean() > 0.05 else 0.0
        smooth = np.diff(_without_spikes(fleet))[later - 1]
        inner = later + 1 < fleet.offsets[owner + 1]
        onward = np.abs(smooth) if sign == 0 else sign * smooth
        scatter = float(max(scatter, rounding, 1e-3 * span))
        norms = cls(
            sign=sign,
            units=fleet.n_units,
            span=span,
            start=float(np.median(fleet.first(fleet.value))),
            low=float(np.median(low)),
            high=float(np.median(high)),
            scatter=scatter,
            opening=_large(np.abs(steps[fleet.is_first[later - 1]]), 0.9) if fleet.n_units > 2 else np.inf,
            leap=_large(by_unit(onward * (inner | (fleet.n_units > 3)), owner, 1.0), 0.9),
            setback=_large(by_unit(-onward * inner, owner, 1.0), 0.7),
            spacing=float(np.median(gaps[gaps > 0])),
            longest_gap=_large(by_unit(gaps, owner, 1.0), 0.9) if fleet.n_units > 1 else 0.0,
            entry=_large(fleet.first(fleet.time), 0.1),
            age=float(np.median(fleet.last(fleet.time))),
            quickening=_quickening(fleet),
            course=Course.of(fleet, scatter),
            shared=shared_steps(fleet, scatter),
            surprise=_surprise(fleet, rounding),
            zero_gap=gap,
            codes=codes,
        )
        entry, age = fleet.first(fleet.time), fleet.last(fleet.time)
        own = ~replace(norms, start=fleet.new_level).is_like_new(fleet.first(fleet.value))
        own |= entry <= criteria.LATE_ENTRY * (age - entry)
        return replace(norms, oldest=_large(age[own], 0.9) if own.any() else 0.0)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Norms:
        saved = {"surprise": 3 * saved["scatter"]} | saved  # formats 2 and 3 lack it
        return replace(cls(**saved), course=Course(**saved["course"]) if saved["course"] else None)

    def is_like_new(self, value: NDArray) -> NDArray:
        scatters, share = criteria.NEW_SPREAD
        return np.abs(value - self.start) < scatters * self.scatter + share * self.span

    def level_at(self, age: float) -> float:
        if self.course is None:
            return (self.low + self.high) / 2
        return float(np.copysign(np.exp(np.interp(age, self.course.ages, self.course.sizes)), self.low + self.high))

    def scatter_at(self, time: NDArray | float) -> NDArray:
        """`scatter`, or less at ages at which readings are clearly quieter, as they often are near zero."""
        own = np.inf if self.course is None else criteria.QUIET_DOUBT * self.course.scatter_at(time)
        return np.clip(own + np.zeros_like(time), self.scatter / 3, self.scatter)


def earlier_and_recent(fleet: Fleet) -> tuple[NDArray, NDArray, NDArray]:
    """The units with enough readings, and their rises and times (2 x units) before and over their last steps."""
    units = np.flatnonzero(fleet.counts > 2 * criteria.RECENT_STEPS)
    last = fleet.offsets[units + 1] - 1
    at = np.array([fleet.offsets[units], last - criteria.RECENT_STEPS, last])
    return units, np.diff(fleet.value[at], axis=0), np.diff(fleet.time[at], axis=0)


def _without_spikes(fleet: Fleet) -> NDArray:
    """The running median of three."""
    at = np.arange(fleet.n_readings)
    ends = fleet.offsets[:-1][fleet.owner], fleet.offsets[1:][fleet.owner] - 1
    return np.median([fleet.value[np.clip(at + shift, *ends)] for shift in (-1, 0, 1)], axis=0)


def _quickening(fleet: Fleet) -> float:
    _, rise, span = earlier_and_recent(fleet)
    with np.errstate(all="ignore"):
        ratios = rise[1] / span[1] / (rise[0] / span[0])
    ratios = ratios[np.isfinite(ratios)]
    return max(float(np.median(ratios)), 1.0) if len(ratios) > 2 else 1.0


def _surprise(fleet: Fleet, rounding: float) -> float:
    """Last steps, which are the ones in question, count only by their median, and only if there are several."""
    sizes, is_last = np.abs(surprises(fleet, fleet.follows_repair)), np.append(fleet.is_first[1:], True)
    known = np.isfinite(sizes) & (~is_last | (np.isfinite(sizes[is_last]).sum() > 2))
    inner = known & ~is_last
    largest = _large(by_unit(sizes[inner], fleet.owner[inner], 1.0), 0.9) if inner.any() else 0.0
    # Four medians are 2.7 standard deviations of a normal distribution.
    return max(largest, 4 * float(np.median(sizes[known])) if known.any() else 0.0, 2 * rounding)


def _large(values: NDArray, share: float) -> float:
    return max(float(np.quantile(values, share, method="lower")), 0.0)
