"""Figures of a fleet's readings that a few bad cells cannot move, such as their size and scatter at each age."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet

_MOST_KNOTS, _FEWEST_UNITS, _FEWEST_RESIDUALS = 12, 4, 15


def residuals(fleet: Fleet) -> NDArray:
    """Each reading less the line through its neighbours; NaN at a unit's first and last."""
    found = np.full(fleet.n_readings, np.nan)
    found[1:-1] = np.where(fleet.is_first[1:-1] | fleet.is_first[2:], np.nan, off_line(fleet.time, fleet.value))
    return found


def off_line(time: NDArray, value: NDArray) -> NDArray:
    """The same for all but the ends of one history."""
    width = time[2:] - time[:-2]
    share = np.divide(time[1:-1] - time[:-2], width, out=np.full(len(width), 0.5), where=width > 0)
    return value[1:-1] - value[:-2] - share * (value[2:] - value[:-2])


def by_unit(values: NDArray, owner: NDArray, share: float) -> NDArray:
    """A quantile for each unit that owns any of the values."""
    return pd.Series(values).groupby(owner).quantile(share).to_numpy()


def robust_sd(values: NDArray) -> float:
    """A standard deviation that outliers do not move."""
    return float(1.48 * np.median(np.abs(values - np.median(values))))


def surprises(fleet: Fleet, repaired: NDArray) -> NDArray:
    """The step to each reading, less what its unit's mean rate until then would have brought.

    It is NaN for a unit's first two readings. Steps to the `repaired` readings are left out.
    """
    skipped = fleet.is_first | repaired
    rise, gap = (np.where(skipped, 0.0, np.diff(part, prepend=0.0)) for part in (fleet.value, fleet.time))
    totals = pd.DataFrame({"rise": rise, "gap": gap}).groupby(fleet.owner).cumsum().to_numpy()
    risen, elapsed = np.roll(totals, 1, axis=0).T
    return rise - gap * risen / np.where(skipped | (elapsed <= 0), np.nan, elapsed)


def usual_scatter(fleet: Fleet) -> float:
    """The sd of the `residuals`, from their median size, which a step or a bad cell cannot move; 0 without any."""
    errors = np.abs(residuals(fleet))
    return float(np.nanmedian(errors)) / 0.675 if np.isfinite(errors).any() else 0.0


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
        """The log ratios of readings to the usual ones at their ages; NaN for a zero."""
        return np.log(np.abs(np.where(value == 0, np.nan, value))) - np.interp(time, self.ages, self.sizes)

    def spread_at(self, time: NDArray) -> NDArray:
        return np.interp(time, self.ages, self.spreads)

    def scatter_at(self, time: NDArray | float) -> NDArray:
        return np.asarray(np.interp(time, self.ages, self.scatters))

    def log_roughness(self, fleet: Fleet) -> NDArray:
        """For each unit that has readings, how far it scatters beside the fleet at the same ages."""
        with np.errstate(divide="ignore"):
            return np.log(by_unit(np.abs(residuals(fleet)) / self.scatter_at(fleet.time), fleet.owner, 0.6))
