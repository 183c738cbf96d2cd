"""Simulation-based calibration of the models in `shapes`. python -m benchmarks.shape_calibration [replicates] [name...]

Parameters are drawn from stated priors and a fleet from the benchmarks' own simulator. Each true value is ranked
among the posterior draws, and the true lives of further units within their predictions. Both should be uniform.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import bayesdeg as bd
from benchmarks.fleets import as_fleet
from benchmarks.shapes import CASES, THRESHOLD, TIMES

UNITS, HELD_OUT, CUT = 12, 6, 3.0


def ranks(name, seed):
    simulate, model, options, priors = CASES[name]
    rng = np.random.default_rng(seed)
    truth = {key: prior.law.rvs(random_state=rng) for key, prior in priors.items()}
    readings, lives = simulate(truth, rng, UNITS + HELD_OUT)
    fleet = as_fleet(TIMES, readings[:UNITS])
    if name == "own-clock":  # a life is known exactly only from a record
        failed = lives[:UNITS] < TIMES[-1]
        fleet = fleet.keep(fleet.time < lives[fleet.owner]).with_records(fleet.units[failed], lives[:UNITS][failed])
    fit = bd.fit(fleet, model, THRESHOLD, priors=priors, method="smc", draws=400, chains=1, seed=seed, **options)
    found = {
        key: ((fit.draws.values[key].ravel()[::4] < value).sum() + rng.random()) / 101 for key, value in truth.items()
    }
    running = UNITS + np.flatnonzero(lives[UNITS:] > CUT)
    if not running.size:
        return found, []
    rul = fit.rul(as_fleet(TIMES, readings[running]).until(CUT), draws=32, tol=1e-2)
    left = lives[running, None] - CUT
    return found, np.where(np.isinf(left), 0.99, rul.cdf_at(np.minimum(left, 1e3)))[:, 0]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[2:] or CASES:
        rows, lives = zip(*(ranks(name, seed) for seed in range(int((sys.argv[1:] or [100])[0]))), strict=True)
        table = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        tests = {key: stats.kstest(u, "uniform").pvalue for key, u in table.items()}
        inside, least = np.mean([np.abs(u - 0.5) < 0.45 for u in table.values()]), min(tests, key=tests.get)
        covered = np.mean(np.abs(np.concatenate(lives) - 0.5) < 0.45)
        print(
            f"{name:15} parameters {inside:.1%}  least KS p {tests[least]:.3f} ({least})  RUL {covered:.1%}", flush=True
        )
