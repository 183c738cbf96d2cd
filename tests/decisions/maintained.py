"""Maintained systems in plain NumPy, step by step, to check the package's cost rates."""

from dataclasses import dataclass

import numpy as np
import pytest


@dataclass
class Units:
    """`move(level, t, dt, index)` gives the next levels, and the variance of the bridge between the two."""

    level: np.ndarray
    move: object

    def step(self, index, t, dt, rng):
        """Advance these units, and return the highest level of each on the way."""
        before = self.level[index]
        after, variance = self.move(before, t, dt, index)
        self.level[index] = after
        return (before + after + np.sqrt((after - before) ** 2 - 2 * variance * np.log(rng.random(len(index))))) / 2


def wiener(rng, count, drift, sigma, spread=0.0, exponent=1.0):
    drifts = rng.normal(drift, spread, count)

    def move(level, t, dt, index):
        clock = (t + dt) ** exponent - t**exponent
        return rng.normal(level + drifts[index] * clock, sigma * np.sqrt(clock)), sigma**2 * clock

    return Units(np.zeros(count), move)


def gamma(rng, count, shape, rate, spread=0.0):
    rates = rng.gamma((rate / spread) ** 2, spread**2 / rate, count) if spread else np.full(count, rate)
    return Units(np.zeros(count), lambda level, t, dt, index: (level + rng.gamma(shape * dt, 1 / rates[index]), 0))


def inverse_gaussian(rng, count, mean, shape):
    return Units(np.zeros(count), lambda level, t, dt, _: (level + rng.wald(mean * dt, shape * dt**2, len(level)), 0))


def ou(rng, count, trend, reversion, sigma, spread=0.0):
    def move(level, t, dt, _):
        sd = sigma * np.sqrt((1 - np.exp(-2 * reversion * dt)) / (2 * reversion))
        return rng.normal(trend(t + dt) + (level - trend(t)) * np.exp(-reversion * dt), sd), sigma**2 * dt

    return Units(rng.normal(trend(0.0), spread, count), move)


def monitored(units, rng, alarm, threshold, delay, duration, dt=0.05, max_age=np.inf):
    """Each unit's time down and cycle length."""
    raised = np.where(units.level >= alarm, 0.0, np.inf)
    failed, at_work = np.where(units.level >= threshold, 0.0, np.inf), np.zeros(len(raised))
    index, t = np.arange(len(raised)), 0.0
    while index.size:
        before, peak = units.level[index], units.step(index, t, dt, rng)
        raised[index] = np.minimum(raised[index], np.where(peak >= alarm, t + dt / 2, max_age))
        failed[index] = np.minimum(failed[index], np.where(peak >= threshold, t + dt / 2, np.inf))
        at_work[index] = before + (raised[index] + delay - t).clip(0, dt) / dt * (units.level[index] - before)
        t += dt
        index = index[raised[index] + delay > t]
    work = duration[0] + duration[1] * at_work
    return work + np.maximum(raised + delay - failed, 0), raised + delay + work


def inspected(units, rng, interval, replace, threshold, costs, max_age=np.inf, evident=False, steps=24):
    """Each unit's cost and cycle length. `replace(age, levels)` says which running units go."""
    count, dt = len(units.level), interval / steps
    cost, length, failed = np.zeros(count), np.zeros(count), np.full(count, np.inf)
    index, age = np.arange(count), 0.0
    while index.size:
        for step in range(steps):
            crossed = units.step(index, age + step * dt, dt, rng) >= threshold
            failed[index] = np.minimum(failed[index], np.where(crossed, age + (step + 0.5) * dt, np.inf))
        age += interval
        broken = failed[index] < age
        gone = broken | replace(age, units.level[index]) | (age > max_age - 1e-9)
        length[index] = np.minimum(failed[index], age) if evident else age
        cost[index] += costs["inspection_cost"] * ~(broken & evident) + costs["preventive_cost"] * (gone & ~broken)
        cost[index] += costs["corrective_cost"] * broken
        cost[index] += costs["downtime_cost"] * np.maximum(length[index] - failed[index], 0)
        index = index[~gone]
    return cost, length


def ratio(cost, length):
    """The long-run rate and its standard error."""
    rate = cost.sum() / length.sum()
    return rate, np.std(cost - rate * length) / length.mean() / np.sqrt(len(cost))


def assert_agrees(value, error, cost, length):
    rate, own = ratio(cost, length)
    assert own < 0.012 * rate, "the check itself is too coarse"
    assert value == pytest.approx(rate, abs=3.5 * np.hypot(own, error))
