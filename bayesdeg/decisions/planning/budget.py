"""The test plans that a budget allows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesdeg.data.phrases import number_of
from bayesdeg.errors import ModelError

_SLACK = 1 + 1e-12


@dataclass(frozen=True)
class Budget:
    """n units, read m times at a spacing d, cost ``n * unit_cost + n * m * reading_cost + m * d * time_cost``.

    The spacing is a whole number of steps, at most `max_steps`.
    """

    total: float
    unit_cost: float
    reading_cost: float
    time_cost: float
    step: float
    max_steps: float
    max_duration: float
    min_units: int
    min_readings: int
    max_readings: int

    def __post_init__(self) -> None:
        if not self.unit_cost + self.reading_cost:
            raise ModelError("Units and readings are both free, so no number of them is best. Give one a cost.")
        if not self.time_cost and np.isinf(self.max_duration) and np.isinf(self.max_steps):
            raise ModelError("Time is free, so a longer test is always better. Give a time_cost or a max_duration.")
        if self.min_readings * self.step > self.max_duration * _SLACK or self.min_readings > self.max_readings:
            raise ModelError(
                f"A plan needs {number_of(self.min_readings, 'reading')}, {self.step:g} apart, which max_duration or "
                "max_readings does not allow. Raise them, or shorten the step."
            )
        if (least := self.cost(self.min_units, self.step, self.min_readings)) > self.total * _SLACK:
            raise ModelError(
                f"The budget of {self.total:g} is too small for any plan: the least one, {self.min_units} units with "
                f"{number_of(self.min_readings, 'reading')} {self.step:g} apart, costs {least:g}. Raise the budget."
            )

    def cost(self, units: NDArray | int, spacing: NDArray | float, readings: NDArray | int) -> NDArray:
        return np.asarray(units * (self.unit_cost + readings * self.reading_cost) + readings * spacing * self.time_cost)

    def unit_counts(self, most: int) -> NDArray:
        """Those that can be afforded; every one of them, if they are no more than `most`."""
        return spaced(self.min_units, int(self._units(self.step, self.min_readings)), most)

    def plans(self, units: ArrayLike, readings: ArrayLike) -> pd.DataFrame:
        """For each affordable pair, the widest spacing, and then as many units as are left room for."""
        n, m = (grid.ravel() for grid in np.meshgrid(np.asarray(units), np.asarray(readings)))
        left = self.total * _SLACK - self.cost(n, 0.0, m)
        paid = left / self.time_cost if self.time_cost else np.where(left >= 0, np.inf, 0.0)
        steps = np.minimum(np.floor(np.minimum(paid, self.max_duration * _SLACK) / (m * self.step)), self.max_steps)
        spacing, m = self.step * steps[steps >= 1], m[steps >= 1]
        table = pd.DataFrame({"units": self._units(spacing, m).astype(int), "spacing": spacing, "readings": m})
        return table.drop_duplicates(ignore_index=True)

    def _units(self, spacing: NDArray | float, readings: NDArray | int) -> NDArray:
        left = self.total * _SLACK**2 - self.cost(0, spacing, readings)
        return np.floor(left / (self.unit_cost + readings * self.reading_cost))


def spaced(low: int, high: int, most: int) -> NDArray:
    """The whole numbers from low to high, thinned geometrically to at most `most`."""
    if high - low < most:
        return np.arange(low, high + 1)
    return np.unique(np.round(np.geomspace(low, high, most))).astype(int)
