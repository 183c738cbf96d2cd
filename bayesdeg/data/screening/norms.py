"""What is usual in a fleet. Every figure is a quantile, so that a few bad cells cannot move it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening.course import Course
from bayesdeg.data.screening.criteria import SAMPLED_UNITS as SAMPLED_UNITS
from bayesdeg.data.screening.shared import shared_steps
from bayesdeg.data.screening.statistics import by_unit, residuals

_RECENT_STEPS = 3
_QUIET_DOUBT = 1.6  # the scatter at one age rests on few readings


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

    @classmethod
    def of(cls, fleet: Fleet, sign: int | None = None) -> Norms | None:
        """None if no unit has two different readings. By default `sign` is the way that most units move."""
        fleet = fleet.spread_sample(SAMPLED_UNITS)
        fleet = fleet.take(np.flatnonzero(fleet.last(fleet.time) > fleet.first(fleet.time)))
        later = np.flatnonzero(~fleet.is_first)
        steps, gaps, owner = np.diff(fleet.value)[later - 1], np.diff(fleet.time)[later - 1], fleet.owner[later]
        if not steps.any():
            return None
        low, high = (by_unit(fleet.value, fleet.owner, share) for share in (0.15, 0.85))
        span = float(np.median(high - low)) / 0.7 or float(np.abs(steps[steps != 0]).min())
        if sign is None:
            sign = 1 if np.sign(fleet.last(fleet.value) - fleet.first(fleet.value)).sum() >= 0 else -1
        errors = np.abs(residuals(fleet))
        errors = errors[np.isfinite(errors)] if np.isfinite(errors).sum() > 2 else np.abs(steps)
        # A bad cell spoils three residuals, which among few would reach the upper quantile.
        scatter = np.quantile(errors, 0.9) / 1.645 if len(errors) >= 60 else np.median(errors) / 0.6
        rounding = np.abs(steps[steps != 0]).min() / 2 if (steps == 0).mean() > 0.05 else 0.0
        smooth = np.diff(_without_spikes(fleet))[later - 1]
        inner = later + 1 < fleet.offsets[owner + 1]
        onward = np.abs(smooth) if sign == 0 else sign * smooth
        scatter = float(max(scatter, rounding, 1e-3 * span))
        return cls(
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
        )

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Norms:
        return replace(cls(**saved), course=Course(**saved["course"]) if saved["course"] else None)

    def scatter_at(self, time: NDArray | float) -> NDArray:
        """`scatter`, or less at ages at which readings are clearly quieter, as they often are near zero."""
        own = np.inf if self.course is None else _QUIET_DOUBT * self.course.scatter_at(time)
        return np.clip(own + np.zeros_like(time), self.scatter / 3, self.scatter)


def earlier_and_recent(fleet: Fleet) -> tuple[NDArray, NDArray, NDArray]:
    """The units with enough readings, and their rises and times (2 x units) before and over their last steps."""
    units = np.flatnonzero(fleet.counts > 2 * _RECENT_STEPS)
    last = fleet.offsets[units + 1] - 1
    at = np.array([fleet.offsets[units], last - _RECENT_STEPS, last])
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


def _large(values: NDArray, share: float) -> float:
    return max(float(np.quantile(values, share, method="lower")), 0.0)
