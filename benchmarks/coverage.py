"""Do 90 % RUL intervals cover 90 % of new units? python -m benchmarks.coverage [fleets]

For each model, many fleets of 15 units and 10 readings are fitted with the defaults (NUTS). Each fit
predicts 10 new units from their first 5 readings; their true lives come from a separate simulator.
"""

import sys
import warnings

import numpy as np

import bayesdeg as bd
from benchmarks.fleets import FAMILIES, as_fleet, failure_times, inspection_times, paths, simulate, unit_effects

THRESHOLD = 10


def covered_share(family, seed):
    fit = bd.fit(simulate(family, seed, units=15), family, THRESHOLD, seed=seed, draws=250, tune=300, progress=False)
    rng = np.random.default_rng([seed, 1])
    times, effects = inspection_times(rng, 10, 5, span=4), unit_effects(family, rng, 10)
    values = paths(family, rng, times, effects)
    lives = failure_times(family, rng, effects, times[:, -1], values[:, -1], THRESHOLD) - times[:, -1]
    table = fit.rul(as_fleet(times, values), draws=256).table(0.9)
    return ((table["rul_lower"] <= lives) & (lives <= table["rul_upper"]))[table["status"] == "running"].mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fleets = int(sys.argv[1]) if len(sys.argv) > 1 else 150
    for family in FAMILIES:
        shares = [covered_share(family, seed) for seed in range(fleets)]
        print(f"{family:7} {np.mean(shares):.1%} +- {np.std(shares) / np.sqrt(fleets):.1%}", flush=True)
