"""Fleets from the own-clock, wandering-rate and learned-shape models, in plain NumPy so that they check the package.

Each simulator takes (parameters, rng, units) and gives the true levels on `FINE`, the readings at `TIMES`, and the
true lives at `THRESHOLD`.
"""

from functools import partial

import numpy as np
from scipy.integrate import cumulative_trapezoid

import bayesdeg as bd

SPAN, THRESHOLD = 8.0, 10.0
FINE = np.linspace(0, 5 * SPAN, 2001)
READ = np.arange(0, 401, 50)
TIMES = FINE[READ]


def curve(p, knots, x):
    """The integral of a slope that is linear between the knots, by the trapezoid rule."""
    slopes = np.exp(np.cumsum([0, *(p[f"bend_{k}"] for k in range(1, len(knots)))]))
    grid = np.union1d(knots, np.r_[np.linspace(0, knots[-1], 2000), max(np.max(x), knots[-1]) + 1])
    return np.interp(x, grid, cumulative_trapezoid(np.interp(grid, knots, slopes), grid, initial=0))


def _walk(rng, sds, units):
    return np.hstack([np.zeros((units, 1)), rng.normal(0, sds, (units, len(FINE) - 1)).cumsum(axis=1)])


def _volatility(rng, tails, units):
    return np.sqrt(tails / rng.chisquare(tails, (units, 1)))


def _read(rng, levels, noise):
    readings = rng.normal(levels[:, READ], noise)
    readings[:, 0] = 0
    crossed = levels >= THRESHOLD
    return readings, np.where(crossed.any(axis=1), FINE[crossed.argmax(axis=1)] - FINE[1] / 2, np.inf)


def own_clock(p, rng, units):
    knots, z = (0.003, 0.025, 0.1, 0.25, 0.45, 0.65, 0.85, 1.0), rng.standard_t(8, (units, 1))
    lives, volatility = p["life"] * np.exp(p["life_spread"] * z), _volatility(rng, 6, units)
    u = FINE / lives
    tilt = p["tilt_coupling"] * 3 * np.tanh(z / 3) + volatility * rng.normal(0, p["tilt_spread"], (units, 1))
    size = 1 + tilt * u + volatility * _walk(rng, p["sigma"] * np.sqrt(np.diff(u)), units)
    left = (1 - curve(p, knots, u) / curve(p, knots, 1.0)) * np.exp(p["run_in"] * u / (u + 0.05))
    return _read(rng, THRESHOLD * (1 - left * np.maximum(size, 0.02)), volatility * p["noise"])[0], lives[:, 0]


def wandering(p, rng, units, paced=False):
    shocks, root = "shock_rate" in p, np.sqrt(FINE[1] / SPAN)
    volatility = 1.0 if shocks else _volatility(rng, 4, units)
    log_rate = volatility * (
        rng.normal(0, p["log_rate_spread"], (units, 1)) + _walk(rng, p.get("wander", 0) * root, units)
    )
    levels = cumulative_trapezoid(p["rate"] * np.exp(log_rate.clip(-8, 8)), FINE, initial=0)
    pace = np.exp(paced * log_rate[:, :1])  # for steady rates
    levels += volatility * np.sqrt(pace) * _walk(rng, p["sigma"] * root, units)
    if shocks:
        counts = rng.poisson(p["shock_rate"] * FINE[1] * pace, levels[:, 1:].shape)
        levels[:, 1:] += rng.gamma(counts, p["shock_size"]).cumsum(axis=1)
    return _read(rng, levels, volatility * p["noise"])


def _learned_clock(p):
    knots = SPAN * np.array([0.02, 0.1, 0.25, 0.45, 0.65, 0.85, 1.0])
    return SPAN * (curve(p, knots, FINE) / curve(p, knots, SPAN) + p.get("run_in", 0) * np.expm1(-FINE / (0.1 * SPAN)))


def learned_wiener(p, rng, units):
    clock, drift = _learned_clock(p), rng.normal(p["drift"], p["drift_spread"], (units, 1))
    return _read(rng, drift * clock + _walk(rng, p["sigma"] * np.sqrt(np.diff(clock)), units), 0.0)


def learned_gamma(p, rng, units):
    rates = rng.gamma((p["rate"] / p["rate_spread"]) ** 2, p["rate_spread"] ** 2 / p["rate"], (units, 1))
    return _read(rng, rng.gamma(p["shape"] * np.diff(_learned_clock(p), prepend=0), 1 / rates).cumsum(axis=1), 0.0)


def learned_ou(p, rng, units):
    memory, deviation = np.exp(-p["reversion"] * FINE[1]), np.zeros((units, len(FINE)))
    for k in range(1, len(FINE)):
        sd = p["sigma"] * np.sqrt((1 - memory**2) / (2 * p["reversion"]))
        deviation[:, k] = rng.normal(memory * deviation[:, k - 1], sd)
    return _read(rng, rng.normal(p["scale"], p["scale_spread"], (units, 1)) * _learned_clock(p) + deviation, 0.0)


def _near(**centres):
    return {name: bd.Prior("LogNormal", np.log(value), 0.25) for name, value in centres.items()}


def _about_zero(bends, **sds):
    sds |= {f"bend_{k}": 0.3 for k in range(1, bends + 1)}
    return {name: bd.Prior("Normal", 0, sd) for name, sd in sds.items()}


_CLOCKED = _near(life=6, life_spread=0.3, sigma=0.08, tilt_spread=0.12, noise=0.15)
_RATE = _near(rate=0.8, log_rate_spread=0.15, sigma=0.4, noise=0.15)
_LEARNED = {"time_scale": "learned"}

# Name -> (simulator, model, options, priors).
CASES = {
    "own-clock": (own_clock, "own-clock", {}, _CLOCKED | _about_zero(7, run_in=0.03, tilt_coupling=0.05)),
    "wandering": (wandering, "wandering", {}, _RATE | _near(wander=0.25)),
    "shocks": (
        wandering,
        "wandering",
        {"wanders": False, "shocks": True},
        _RATE | _near(shock_rate=0.15, shock_size=1),
    ),
    "paced": (
        partial(wandering, paced=True),
        "wandering",
        {"wanders": False, "shocks": True, "paced": True},
        _RATE | _near(shock_rate=0.15, shock_size=1),
    ),
    "learned wiener": (
        learned_wiener,
        "wiener",
        _LEARNED,
        _near(drift=1, drift_spread=0.15, sigma=0.4) | _about_zero(6),
    ),
    "learned gamma": (learned_gamma, "gamma", _LEARNED, _near(shape=8, rate=8, rate_spread=1.2) | _about_zero(6)),
    "learned ou": (
        learned_ou,
        "ou",
        _LEARNED,
        _near(scale=1, scale_spread=0.15, sigma=0.4, reversion=0.5) | _about_zero(6, run_in=0.1),
    ),
}
