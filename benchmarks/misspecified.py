"""Fleets that no model of the package describes exactly. Each maker gives (fleet, threshold)."""

import numpy as np

from benchmarks.fleets import as_fleet, simulate


def _rates(rng, units, spread):
    return rng.lognormal(0, spread, (units, 1))


def _walk(rng, shape, sd, memory=1.0):
    steps, walk = rng.normal(0, sd, shape), np.zeros(shape)
    for j in range(1, shape[1]):
        walk[:, j] = memory * walk[:, j - 1] + steps[:, j]
    return walk


def small(rng):
    """10 units, 5 readings: Weibull rates, skewed steps, a little noise."""
    t = np.arange(1, 6) * 300.0
    rises = rng.weibull(5, (10, 1)) * rng.lognormal(0, 0.2, (10, 5))
    return as_fleet(t, rises.cumsum(axis=1) + rng.normal(0, 0.05, (10, 5))), 3.3


def concave(rng):
    """Each unit has its own exponent near one half, and errors are proportional."""
    t = np.arange(21) * 5.0
    level = 10 * _rates(rng, 18, 0.12) * (t / 100) ** rng.normal(0.55, 0.05, (18, 1))
    return as_fleet(t, level * (1 + rng.normal(0, 0.015, level.shape))), 7.5


def falling(rng):
    """Capacity fade with a knee, from unequal starts."""
    t = np.arange(1, 41) * 20.0
    age = t / 800 * _rates(rng, 15, 0.15)
    level = rng.normal(2, 0.02, (15, 1)) - 0.3 * np.sqrt(age) - 0.5 * age**3
    return as_fleet(t, level + _walk(rng, level.shape, 0.004) + rng.normal(0, 0.006, level.shape)), 1.6


def seasonal(rng):
    """A yearly cycle, in each unit's own phase, on a straight trend."""
    t = np.arange(49.0)
    cycle = 0.5 * np.sin(2 * np.pi * (t / 12 + rng.random((18, 1))))
    level = 0.25 * t * _rates(rng, 18, 0.2) + cycle
    return as_fleet(t, level + _walk(rng, level.shape, 0.08) + rng.normal(0, 0.1, level.shape)), 8.0


def shocks(rng):
    """Steady wear with rare jumps."""
    shape = (20, 25)
    rises = 0.3 * _rates(rng, 20, 0.2) * rng.gamma(8, 1 / 8, shape) + rng.poisson(0.1, shape) * rng.exponential(
        1, shape
    )
    rises[:, 0] = 0
    return as_fleet(np.arange(25.0), 5 + rises.cumsum(axis=1)), 11.0


def noisy(rng):
    """Convex paths under heavy-tailed noise, read at irregular times."""
    t = rng.uniform(0.5, 1.5, (20, 20)).cumsum(axis=1)
    level = 20 + 4 * np.expm1(t / 14 * _rates(rng, 20, 0.15))
    return as_fleet(t, level + 0.25 * rng.standard_t(4, t.shape)), 27.0


def drifting(rng):
    """Each unit's rate itself wanders."""
    log_rate = np.log(_rates(rng, 16, 0.2)) + _walk(rng, (16, 30), 0.1, 0.92)
    rises = np.exp(log_rate) + rng.normal(0, 0.2, log_rate.shape)
    rises[:, 0] = 0
    return as_fleet(np.arange(30.0), rises.cumsum(axis=1)), 20.0


def sigmoid(rng):
    """A run-in, a plateau and a final rise, which each unit passes through at its own pace."""
    t = np.arange(41) * 5.0
    age = t / 120 * _rates(rng, 18, 0.2)
    level = 3 * _rates(rng, 18, 0.1) * -np.expm1(-12 * age) + age + 6 * age**4
    return as_fleet(t, level + _walk(rng, level.shape, 0.03) + rng.normal(0, 0.05, level.shape)), 10.0


def decades(rng):
    """Lives from about ten to a hundred thousand cycles, read at geometrically spaced times."""
    t = np.geomspace(1, 3e5, 45)
    age = t / 10 ** rng.uniform(1, 5, (24, 1))
    level = 0.6 * _rates(rng, 24, 0.08) * age**0.3 + 0.4 * np.minimum(age, 3) ** 2
    fleet = as_fleet(t, level + rng.normal(0, 0.01, level.shape))
    return fleet.keep(age.ravel() < 2), 1.0


def plain_gamma(rng):
    """No misspecification: a gamma process with a random rate, followed to failure."""
    return simulate("gamma", rng, units=24, readings=20, span=16.0, irregular=False), 8.0


def plain_wiener(rng):
    return simulate("wiener", rng, units=24, readings=20, span=16.0, irregular=False), 8.0


def plain_ou(rng):
    return simulate("ou", rng, units=24, readings=20, span=16.0, irregular=False), 8.0


MAKERS = (small, concave, falling, seasonal, shocks, noisy, drifting, sigmoid, decades)
