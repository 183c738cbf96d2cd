"""The size and scatter of a fleet's readings at each age."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening.statistics import by_unit, residuals, robust_sd

_MOST_KNOTS, _FEWEST_UNITS, _FEWEST_RESIDUALS = 12, 4, 15


@dataclass(frozen=True)
class Course:
    """Each sequence has an entry for each of `ages`, and is linear between them.

    Attributes:
        sizes, spreads: The median and the sd of the log of a reading's size.
        scatters: The sd of a reading about the line through its two neighbours.
        roughness: The usual value of `log_roughness`.
    """

    ages: list[float]
    sizes: list[float]
    spreads: list[float]
    scatters: list[float]
    roughness: float = 0.0

    @classmethod
    def of(cls, fleet: Fleet, scatter: float) -> Course | None:
        """None for too few units. `scatter` serves at the ages that have too few readings for one of their own."""
        known = np.flatnonzero(fleet.value != 0)
        if fleet.n_units < _FEWEST_UNITS or not known.size:
            return None
        time, logs, errors = fleet.time[known], np.log(np.abs(fleet.value[known])), np.abs(residuals(fleet))[known]
        count = int(np.clip(len(known) // 12, 1, _MOST_KNOTS))
        # First readings stand apart, since a level that starts near zero changes fastest there.
        edges = np.quantile(time, np.arange(1, count) / count, method="lower")
        cell = np.searchsorted(np.append(time.min(), edges), time)
        groups = [np.flatnonzero(cell == k) for k in np.unique(cell)]
        groups = [at for at in groups if len(np.unique(fleet.owner[known[at]])) >= _FEWEST_UNITS - 1]
        if not groups:
            return None
        ages, sizes = ([float(np.median(part[at])) for at in groups] for part in (time, logs))
        off, spreads, scatters = logs - np.interp(time, ages, sizes), [], []
        for at in groups:
            own = errors[at][np.isfinite(errors[at])]
            # A few units understate their spread.
            spreads.append(max(robust_sd(off[at]) * (1 + 3 / len(np.unique(fleet.owner[known[at]]))), 0.02))
            scatters.append(float(np.quantile(own, 0.9)) / 1.645 if len(own) >= _FEWEST_RESIDUALS else scatter)
        course = cls(ages, sizes, spreads, [max(own, 1e-3 * scatter) for own in scatters])
        usual = (rough := course.log_roughness(fleet))[np.isfinite(rough)]
        return replace(course, roughness=float(np.median(usual))) if usual.size else course

    def log_ratios(self, time: NDArray, value: NDArray) -> NDArray:
        """Of readings to the usual ones at their ages; NaN for a zero."""
        return np.log(np.abs(np.where(value == 0, np.nan, value))) - np.interp(time, self.ages, self.sizes)

    def spread_at(self, time: NDArray) -> NDArray:
        return np.interp(time, self.ages, self.spreads)

    def scatter_at(self, time: NDArray | float) -> NDArray:
        return np.asarray(np.interp(time, self.ages, self.scatters))

    def log_roughness(self, fleet: Fleet) -> NDArray:
        """For each unit that has readings, how far it scatters beside the fleet at the same ages."""
        with np.errstate(divide="ignore"):
            return np.log(by_unit(np.abs(residuals(fleet)) / self.scatter_at(fleet.time), fleet.owner, 0.6))
