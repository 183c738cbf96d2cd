"""The levels at which a curve in the level has its knots, and those that a coarse reading can show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.grades import Grades
from bayesdeg.models.arrays import Ops, Theta, Value
from bayesdeg.models.filters.mixture import Seen
from bayesdeg.models.frame import Frame

_QUANTILES = (0.02, 0.2, 0.5, 0.8)  # of the readings. The threshold is the fifth knot.
_CLOSEST = 0.05  # of the knots' range
_COARSE = 1 / 3  # readings that stand still at this share of the inspections are intervals
_OFF_GRID = 0.05  # of the readings
_FAR = 1e4  # steps


@dataclass(frozen=True)
class LevelGrid:
    """All on the internal scale.

    Attributes:
        knots: In rising order, at least two.
        spacing: The median time between the readings that are fitted.
        change: The root mean square of their changes, without the largest hundredth.
        step: That between the values of coarse readings, and otherwise zero.
        best: The best of those values. Nothing is known of how far beyond it a level may be. Between two limits
            no value is the best, so it lies far away.
    """

    knots: Sequence[float]
    spacing: float
    change: float
    step: float = 0.0
    best: float = 0.0

    @classmethod
    def of(cls, fleet: Fleet, frame: Frame, resolution: float | None) -> LevelGrid:
        """Declared grades, or a stated `resolution`, make the readings intervals."""
        fleet, scale = fleet._bare(), frame.scale
        levels, goes_on = scale.position(np, fleet.value), ~(fleet.is_first | fleet.follows_repair)[1:]
        waits, changes = np.diff(fleet.time)[goes_on], np.abs(np.diff(levels)[goes_on])
        last = float(scale.position(np, frame.farthest if frame.threshold is None else frame.threshold))
        wanted = np.sort(np.append(np.quantile(levels, _QUANTILES) if levels.size else 0.0, last))
        knots = [float(wanted[0])]
        for knot in wanted[1:].tolist():
            knots += [knot] if knot - knots[-1] > _CLOSEST * np.ptp(wanted) else []
        spacing = float(np.median(waits[waits > 0]) if waits.any() else frame.spacing) / frame.time_unit
        change = np.sqrt(np.mean(np.minimum(changes, np.quantile(changes, 0.99)) ** 2)) if changes.any() else 0.0
        grid = [*knots, knots[0] + 1][: max(len(knots), 2)], spacing, float(change) or spacing
        if (grades := Grades.of(fleet)) and scale.transform == "none":  # later readings may show grades that these lack
            return cls(*grid, abs(grades.step) / scale.unit, float(scale.position(np, grades.levels[0])))
        is_stated = resolution is not None
        if not (changes.any() and (is_stated or np.mean(changes == 0) > _COARSE) and scale.transform == "none"):
            return cls(*grid)
        # A few values, such as those that stand in for bad cells, may lie off the grid.
        least = np.quantile(changes[changes > 0], _OFF_GRID, method="lower")
        step = float(least if resolution is None else resolution / scale.unit)
        values, counts = np.unique(levels, return_counts=True)
        places = (levels - values[counts.argmax()]) / step
        is_on = np.abs(places - places.round()) < 0.01
        best = float(levels[is_on].min()) - (0.0 if frame.behind is None else _FAR * step)
        return cls(*grid, step, best) if is_on.mean() > 1 - _OFF_GRID else cls(*grid)

    def curve(self, ops: Ops, theta: Theta, name: str, level: Value) -> Value:
        """It is zero at the middle knot, and changes by the parameter `name`_k from knot k to the next."""
        total = 0.0
        for k, (low, high) in enumerate(pairwise(self.knots), 1):
            share = ops.xp.clip((level - np.float64(low)) * np.float64(1 / (high - low)), 0.0, 1.0)
            total = total + theta[f"{name}_{k}"] * (share - 1.0 if k <= len(self.knots) // 2 else share)
        return total

    def interval(self, ops: Ops, reading: Value) -> Seen:
        if not self.step:
            return Seen(reading)
        half = np.float64(self.step / 2)
        return Seen(
            reading, self.step, reading - ops.xp.where(reading < self.best + half, _FAR, 1.0) * half, reading + half
        )

    def rounded(self, levels: NDArray) -> NDArray:
        return (
            self.best + self.step * np.maximum(np.round((levels - self.best) / self.step), 0) if self.step else levels
        )

    def first_showing(self, limit: float, way: int = 1) -> float:
        """The level from which a reading is rounded to this limit or beyond it. A lower limit has the `way` -1."""
        if not self.step:
            return limit
        return self.best + way * self.step * (np.ceil(way * (limit - self.best) / self.step - 1e-6) - 0.5)
