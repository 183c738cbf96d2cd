"""Urgent units that screening must not hide, and sound units that must not be called failed."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benchmarks.field import Case


def _table(times: NDArray, **columns: NDArray) -> pd.DataFrame:
    """From arrays of units x readings."""
    units, readings = next(iter(columns.values())).shape
    table = {"unit": np.repeat(_names(units), readings), "time": np.broadcast_to(times, (units, readings)).ravel()}
    return pd.DataFrame(table | {name: values.ravel() for name, values in columns.items()})


def _names(units: int) -> NDArray:
    return np.array([f"u{unit:02d}" for unit in range(units)])


def _gauge(rng: np.random.Generator) -> tuple[float, int]:
    """The level when new and the direction, of a measure that fails after it has moved by 10."""
    return [(0.0, 1), (0.0, -1), (0.4, 1), (5.0, 1), (11.0, -1), (100.0, -1)][rng.integers(6)]


def two_populations(rng: np.random.Generator, reach: float | None = None) -> Case:
    """From one unit to half wear 5 to 30 times as fast, and have used `reach` of their life. The truth is theirs."""
    units, readings = rng.choice([8, 14, 30]), rng.choice([6, 12, 25])
    fast = rng.choice([1, 2, units // 4, units // 2])
    times = 100.0 * np.arange(readings)
    rates = 10 * (reach or rng.uniform(0.4, 0.7)) / times[-1] * rng.lognormal(0, 0.1, (units, 1))
    rates[fast:] /= rng.choice([5, 10, 14.5, 25.4, 30])
    wear = np.cumsum(rates * 100 * rng.gamma(30, 1 / 30, (units, readings)) * (times > 0), axis=1)
    new, sign = _gauge(rng)
    noise = rng.choice([0, 0.01]) * rng.normal(size=wear.shape)
    table = _table(times, value=new + sign * (wear + noise))
    table = table[table["time"] >= rng.choice([0, 0, 200])]
    truth = pd.Series((10 - wear[:fast, -1]) / rates[:fast, 0], _names(fast))
    return Case(table, new + 10 * sign, truth)


def sudden_step(rng: np.random.Generator) -> Case:
    """The first unit's last step is six to ten times its usual one. The truth is its life at that rate."""
    units, readings = rng.choice([5, 8, 20]), rng.choice([3, 4, 6, 12])
    times = np.cumsum(rng.uniform(3, 6, readings)) - 3
    steps = 2.5 / times[-1] * rng.lognormal(0, 0.25, (units, 1)) * np.diff(times, prepend=0)
    steps[0, -1] = min(steps[0, -1] * rng.uniform(6, 10), 6.0)
    new, sign = _gauge(rng)
    wear = np.cumsum(steps, axis=1)
    table = _table(times, value=new + sign * (wear + rng.normal(0, 0.04, wear.shape)))
    left = (10 - wear[0, -1]) / steps[0, -1] * (times[-1] - times[-2])
    return Case(table, new + 10 * sign, pd.Series([left], _names(1)))


def dip(rng: np.random.Generator, scored: int | None = 1) -> Case:
    """The first unit reads past its limit once or twice, and clearly within it since. The truth is its own life."""
    units, readings, noise = rng.choice([8, 16]), rng.choice([8, 14, 25]), rng.choice([0.2, 0.5, 0.9])
    times = 100.0 * np.arange(readings)
    rates = 6 / times[-1] * np.append(1.0, rng.lognormal(0, 0.12, units - 1))
    wear = rates[:, None] * times + rng.normal(0, noise, (units, readings))
    at, width = readings - rng.integers(4, 6), rng.integers(1, 3)
    plain = wear.copy()
    wear[0, at : at + width] = 10 + rng.uniform(0.05, 0.5, width)
    new, sign = _gauge(rng)
    truth = pd.Series(10 / rates - times[-1], _names(units))[:scored]
    untroubled = Case(_table(times, value=new + sign * plain), new + 10 * sign, truth)
    return Case(_table(times, value=new + sign * wear), new + 10 * sign, truth, untroubled=untroubled)


def fleet_with_a_dip(rng: np.random.Generator) -> Case:
    """The same, scored on all its units."""
    return dip(rng, None)


def gauge_end(rng: np.random.Generator) -> Case:
    """The gauge stops short of the limit, and about half of the units have reached its end. The truth is B10."""
    units, readings = rng.choice([12, 24]), rng.choice([15, 30])
    times = 100.0 * np.arange(readings)
    rates = 10 / times[-1] * rng.lognormal(0, 0.25, (units, 1))
    wear = rates * times + rng.normal(0, 0.05, (units, readings))
    new, sign = _gauge(rng)
    value = new + sign * np.minimum(wear, rng.choice([9.0, 9.5, 9.9])).round(1)
    return Case(_table(times, value=value), new + 10 * sign, float(times[-1] * np.exp(-1.2816 * 0.25)))


def faulty_sensor(rng: np.random.Generator) -> Case:
    """Twelve units ran to failure. One sensor of each of three running units reads 0, sticks, or holds -999."""
    lives = np.round(60 * rng.lognormal(0, 0.15, 15))
    ages = np.append(np.round(0.7 * lives[:3]), lives[3:]).astype(int)
    tables, faulty = [], rng.choice(["heat", "flow"])
    for number, (unit, life, age) in enumerate(zip(_names(15), lives, ages, strict=True)):
        time = np.arange(age + 1)
        damage, noise = (time / life) ** 2, rng.normal(size=(3, age + 1))
        cells = {"heat": 60 + 15 * damage + 0.5 * noise[0], "flow": 9 - 2 * damage + 0.07 * noise[1], "hum": noise[2]}
        if number < 3:
            stuck = np.where(time > age // 3, cells[faulty][age // 3], cells[faulty])
            cells[faulty] = (0.0 * time, stuck, np.where(time % 4 > 0, -999.0, cells[faulty]))[number]
        tables.append(pd.DataFrame({"unit": unit, "time": time, **cells}))
    truth = pd.Series((lives - ages)[:3], _names(3))
    failures = pd.DataFrame({"unit": _names(15)[3:], "time": lives[3:]})
    return Case(pd.concat(tables), None, truth, reading={"value": ["heat", "flow", "hum"], "failures": failures})


KINDS = (two_populations, sudden_step, dip, fleet_with_a_dip, gauge_end, faulty_sensor)
