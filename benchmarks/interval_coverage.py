"""Coverage of 90 % intervals by method and fleet size. python -m benchmarks.interval_coverage [fleets]

Fleets are random-rate gamma with 10 readings a unit. "B10" is the share of fleets whose interval holds the
true population B10; "RUL" is the share of new units, predicted from 3 readings, whose life lies in its
interval; "parameters" is the share of parameter intervals that hold the truth.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayesdeg as bd
from benchmarks.fleets import TRUTH, as_fleet, failure_times, inspection_times, paths, simulate, unit_effects

THRESHOLD = 20


def trial(units, seed, b10):
    fleet, rng = simulate("gamma", seed, units), np.random.default_rng([seed, 1])
    times, effects = inspection_times(rng, 20, 3, span=2.4), unit_effects("gamma", rng, 20)
    values = paths("gamma", rng, times, effects)
    lives = failure_times("gamma", rng, effects, times[:, -1], values[:, -1], THRESHOLD) - times[:, -1]
    fits = {m: bd.fit(fleet, "gamma", THRESHOLD, method=m, seed=seed, draws=125) for m in ("smc", "mle", "gmm")}
    for name, fit in (fits | {"plug-in mle": fits["mle"].plug_in()}).items():
        row = {"units": units, "method": "Bayesian" if name == "smc" else name}
        row["RUL"] = np.mean(np.abs(fit.rul(as_fleet(times, values), draws=128).cdf_at(lives[:, None]) - 0.5) < 0.45)
        if name in fits:
            life, table = fit.lifetime().percentiles(10).iloc[0], fit.summary()
            row["B10"] = float(life["lower"] <= b10 <= life["upper"])
            row["parameters"] = pd.Series(TRUTH["gamma"]).between(table["lower"], table["upper"]).mean()
        yield row


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int((sys.argv[1:] or [200])[0])
    b10 = bd.from_draws(TRUTH["gamma"], simulate("gamma"), "gamma", threshold=THRESHOLD).lifetime().ppf(0.1)
    rows = [row for units in (5, 15, 50) for seed in range(count) for row in trial(units, seed, b10)]
    print((100 * pd.DataFrame(rows).groupby(["units", "method"], sort=False).mean()).round(1))
