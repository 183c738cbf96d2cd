"""Fleets under two-sided limits, in which some units drift up and others down."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benchmarks.field import Case

_FINE = 10  # simulated steps to a reading


@dataclass(frozen=True)
class Population:
    """A typical unit takes 1,000 hours to rise by 10. `normal` draws the rates from one normal distribution instead."""

    limits: tuple[float, float]
    falling: float
    ratio: float
    spread: float
    sigma: float
    spacing: float
    normal: bool = False

    @classmethod
    def drawn(cls, rng: np.random.Generator, normal: bool = False) -> "Population":
        return cls(
            limits=(-rng.choice([6.0, 10.0, 15.0]), 10.0),
            falling=rng.choice([0.15, 0.5, 0.7]),
            ratio=rng.choice([0.7, 1.0, 1.4]),
            spread=rng.uniform(0.1, 0.35),
            sigma=rng.uniform(0.01, 0.04),
            spacing=rng.choice([50.0, 100.0]),
            normal=normal,
        )

    def paths(self, units: int, rng: np.random.Generator) -> tuple[NDArray, NDArray, NDArray]:
        """The ages, the levels (units x ages), and the lives."""
        step = self.spacing / _FINE
        ages = np.arange(0, 8000, step)
        rates = rng.lognormal(0, self.spread, units) * np.where(rng.random(units) < self.falling, -self.ratio, 1)
        rates = 0.01 * (rng.normal(0.3, 1, units) if self.normal else rates)
        noise = self.sigma * np.sqrt(step) * rng.standard_normal((units, len(ages))) * (ages > 0)
        levels = rates[:, None] * ages + noise.cumsum(axis=1)
        beyond = (levels <= self.limits[0]) | (levels >= self.limits[1])
        return ages, levels, np.where(beyond.any(axis=1), ages[beyond.argmax(axis=1)], np.inf)

    def case(self, ends: NDArray, rng: np.random.Generator, remaining: bool = False) -> Case:
        """Each unit is read up to its end, or once after it has failed."""
        ages, levels, lives = self.paths(len(ends), rng)
        unit, at = np.nonzero((ages <= np.minimum(ends, lives + self.spacing)[:, None]) & (ages % self.spacing == 0))
        table = pd.DataFrame({"unit": [f"U{number}" for number in unit], "time": ages[at], "value": levels[unit, at]})
        if not remaining:
            return Case(table, self.limits, float(np.quantile(self.paths(4000, rng)[2], 0.1, method="lower")))
        left = lives - table.groupby("unit", sort=False)["time"].max()
        return Case(table, self.limits, left[left > 0])


def both_ways(rng: np.random.Generator) -> Case:
    return Population.drawn(rng).case(np.full(rng.integers(20, 70), 1400.0), rng)


def both_ways_in_service(rng: np.random.Generator) -> Case:
    """Units of all ages, the youngest of which have not yet shown their direction."""
    return Population.drawn(rng).case(rng.uniform(0, 1400, rng.integers(30, 70)), rng, remaining=True)


def normal_drift(rng: np.random.Generator) -> Case:
    """Many units hardly move, so the two directions merge."""
    return Population.drawn(rng, normal=True).case(np.full(rng.integers(20, 70), 1400.0), rng)


KINDS = (both_ways, both_ways_in_service, normal_drift)
