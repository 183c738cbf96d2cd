"""Simulation-based calibration of phases, a run-in, populations and heavy tails.

    python -m benchmarks.hidden_parts [replicates [part ...]]

The fleets come from a gamma process in steps of a twenty-fifth of an inspection, with no code of the package. Under a
correct fit, each true value has a uniform rank among the draws, and so has the first unit's life.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import bayesdeg as bd
from benchmarks.fleets import as_fleet

GAMMA = {"shape": 6.0, "rate": 6.0, "rate_spread": 0.8}
PARTS = {
    "age": ({"phases": "age"}, {"early_pace": 0.25, "change_age": 7.0, "change_spread": 0.4}),
    "level": ({"phases": "level"}, {"early_pace": 0.25, "change_wear": 1.7, "change_spread": 0.4}),
    "run-in": ({"phases": "age"}, {"early_pace": 4.0, "change_age": 1.5, "change_spread": 0.2}),
    "settling": ({"run_in": True}, {}),
    "populations": ({"populations": 2}, {"fast_ratio": 3.0, "fast_odds": 0.5}),
    "heavy tails": ({"heavy_tails": True}, {"outlier_odds": 0.15}),
}
READINGS, _FINE, _HORIZON = 11, 25, 100


def simulated(truth, units, rng):
    """Units x fine steps: the levels, a unit of time apart for every `_FINE` of them."""
    spread = np.full(units, truth["rate_spread"] / truth["rate"])
    if "outlier_odds" in truth:
        is_outlier = rng.random(units) < truth["outlier_odds"] / (1 + truth["outlier_odds"])
        spread = np.sqrt(spread**2 + is_outlier * np.expm1(1))
    scale = 1 / rng.gamma(spread**-2, truth["rate"] * spread**2)
    if "fast_odds" in truth:
        share = truth["fast_odds"] / (1 + truth["fast_odds"])
        scale *= truth["fast_ratio"] ** ((rng.random(units) < share) - share)
    power = truth.get("change_spread", 1) * np.sqrt(6) / np.pi
    change = truth.get("change_age", truth.get("change_wear", 0)) * (rng.exponential(size=units) / np.log(2)) ** power
    levels = [np.zeros(units)]
    for step in range(_HORIZON * _FINE):
        is_early = (levels[-1] if "change_wear" in truth else (step + 0.5) / _FINE) < change
        pace = np.where(is_early, truth.get("early_pace", 1.0), 1.0)
        levels.append(levels[-1] + rng.gamma(truth["shape"] * pace / _FINE, scale))
    return np.transpose(levels)


def inspected(levels):
    readings = levels[:, : READINGS * _FINE : _FINE]
    return as_fleet(np.tile(np.arange(float(READINGS)), (len(levels), 1)), readings)


def ranks(part, seed):
    rng, (options, own) = np.random.default_rng(seed), PARTS[part]
    priors = {name: bd.Prior("LogNormal", np.log(value), 0.2) for name, value in (GAMMA | own).items()}
    truth = {name: prior.law.rvs(random_state=rng) for name, prior in priors.items()}
    levels, limit = simulated(truth, 15, rng), 20.0
    sampler = {"draws": 200, "chains": 1, "progress": False, "method": "smc", "seed": seed}
    if "run_in" in options:  # an amount of each unit's own, within its first step
        levels[:, 1:] += rng.normal(4, 1, (len(levels), 1))
    fleet = inspected(levels)
    fit = bd.fit(fleet, "gamma", limit, priors=priors, **options, **sampler)
    found = {name: ((fit.draws.values[name] < value).sum() + rng.random()) / 201 for name, value in truth.items()}
    if (life := np.argmax(levels[0] >= limit) / _FINE - (READINGS - 1)) > 0:
        found["life"] = fit.rul(fleet.take([0])).cdf(life).item()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[2:] or PARTS:
        rows = [ranks(part, seed) for seed in range(int((sys.argv[1:] or [100])[0]))]
        names = dict.fromkeys(name for row in rows for name in row)
        table = {name: np.array([row[name] for row in rows if name in row]) for name in names}
        tests = ", ".join(f"{name} {stats.kstest(u, 'uniform').pvalue:.2f}" for name, u in table.items())
        inside = np.mean(np.abs(np.concatenate(list(table.values())) - 0.5) < 0.45)
        print(f"{part:12} in 90 %: {inside:.1%}   KS p-values: {tests}", flush=True)
