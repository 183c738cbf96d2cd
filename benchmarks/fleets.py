"""Simulated fleets for tests and benchmarks, written in plain NumPy so that they check the package."""

import numpy as np
import pandas as pd

import bayesdeg as bd

FAMILIES = ("wiener", "gamma", "ig", "ou")

# Each rises by about 1 per unit of time.
TRUTH = {
    "wiener": {"drift": 1.0, "drift_spread": 0.2, "sigma": 0.4},
    "gamma": {"shape": 6.0, "rate": 6.0, "rate_spread": 1.2},
    "ig": {"mean": 1.0, "shape": 6.0, "mean_spread": 0.2},
    "ou": {"exponent": 1.2, "scale": 0.65, "scale_spread": 0.13, "sigma": 0.5, "reversion": 0.4},
}


def inspection_times(rng, units, readings, span=8.0, irregular=True):
    """Units x (readings + 1), beginning at zero."""
    steps = rng.uniform(0.5, 1.5, (units, readings)) if irregular else np.ones((units, readings))
    return np.hstack([np.zeros((units, 1)), np.cumsum(steps * span / readings, axis=1)])


def unit_effects(family, rng, units, truth=None):
    """A column with each unit's drift, rate, mean or scale."""
    p, size = truth or TRUTH[family], (units, 1)
    if family == "gamma":
        return rng.gamma((p["rate"] / p["rate_spread"]) ** 2, p["rate_spread"] ** 2 / p["rate"], size)
    if family == "ig":
        return 1 / np.abs(rng.normal(1 / p["mean"], p["mean_spread"] / p["mean"] ** 2, size))
    name = "drift" if family == "wiener" else "scale"
    return rng.normal(p[name], p[f"{name}_spread"], size)


def paths(family, rng, times, effects, truth=None, start=0.0):
    """Levels at `times` (units x points), from the level `start` at the first of them."""
    p, steps = truth or TRUTH[family], np.diff(times, axis=1)
    if family == "ou":
        trend = effects * times ** p["exponent"]
        deviation = [np.ravel(start - trend[:, :1])]
        for memory in np.exp(-p["reversion"] * steps).T:
            sd = p["sigma"] * np.sqrt((1 - memory**2) / (2 * p["reversion"]))
            deviation.append(rng.normal(memory * deviation[-1], sd))
        return trend + np.array(deviation).T
    if family == "wiener":
        rises = rng.normal(effects * steps, p["sigma"] * np.sqrt(steps))
    elif family == "gamma":
        rises = rng.gamma(p["shape"] * steps, 1 / effects)
    else:
        rises = rng.wald(effects * steps, p["shape"] * steps**2)
    return start + np.hstack([np.zeros((len(rises), 1)), np.cumsum(rises, axis=1)])


def failure_times(family, rng, effects, time, level, threshold, truth=None, step=0.02):
    """First passage from (time, level) on a fine grid, with the Brownian bridge between its points."""
    p, count = truth or TRUTH[family], len(effects)
    now, level = (np.broadcast_to(np.ravel(x), count).astype(float) for x in (time, level))
    found = np.where(level >= threshold, now, np.inf)
    for _ in range(60):
        alive = np.flatnonzero(np.isinf(found))
        if not alive.size:
            break
        grid = now[alive, None] + step * np.arange(101)
        path = paths(family, rng, grid, effects[alive], p, level[alive, None])
        gap = np.maximum(threshold - path, 0)
        crossed = gap[:, 1:] == 0
        if "sigma" in p:
            crossed |= rng.random(crossed.shape) < np.exp(-2 * gap[:, :-1] * gap[:, 1:] / (p["sigma"] ** 2 * step))
        when = now[alive] + step * (crossed.argmax(axis=1) + rng.random(len(alive)))
        found[alive], now[alive], level[alive] = np.where(crossed.any(axis=1), when, np.inf), grid[:, -1], path[:, -1]
    return found


def as_fleet(times, values, **covariates):
    """From arrays with a row a unit. A covariate has one entry a unit, or one a reading."""
    units, points = values.shape
    extra = {name: np.broadcast_to(np.reshape(c, (units, -1)), values.shape).ravel() for name, c in covariates.items()}
    return bd.Fleet.from_arrays(
        np.repeat(np.arange(units), points),
        np.broadcast_to(times, values.shape).ravel(),
        values.ravel(),
        covariates=pd.DataFrame(extra) if extra else None,
    )


def simulate(family, seed=0, units=20, readings=10, span=8.0, irregular=True, noise=0.0):
    rng = np.random.default_rng(seed)
    times = inspection_times(rng, units, readings, span, irregular)
    values = paths(family, rng, times, unit_effects(family, rng, units))
    if noise:
        values[:, 1:] += rng.normal(0, noise, (units, readings))
    return as_fleet(times, values)
