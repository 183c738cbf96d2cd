"""Fleets with two correlated measures, each with a limit. python -m benchmarks.measures [fleets] [model]

It prints how often the 90 % interval holds the true time to the first limit, and how often the named limit is first.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayesdeg as bd

LIMITS, TIMES = {"wear": 10.0, "torque": 30.0}, np.arange(0, 40.01, 0.05)


def two_measures(rng, units=40, correlation=0.7, until=5):
    """Wear rises and torque falls, as gamma processes with lognormal rates. Returns the readings and both lives."""
    rates = np.exp(0.25 * rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], units)).T[..., None]
    rises = rates * rng.gamma(6 * TIMES[1], 1 / 6, (2, units, len(TIMES))) * (TIMES > 0)
    levels, read = rises.cumsum(axis=-1), np.flatnonzero((TIMES.round(6) % 0.5 == 0) & (until >= TIMES))
    columns = {"wear": levels[0][:, read].ravel(), "torque": 50 - 2 * levels[1][:, read].ravel()}
    table = pd.DataFrame(
        {"unit": np.repeat(np.arange(units), len(read)), "time": np.tile(TIMES[read], units), **columns}
    )
    return table, TIMES[np.argmax(levels >= 10, axis=-1)] - TIMES[1] / 2


def trial(seed, model):
    """Fit units that are followed to failure, and predict others from half their life."""
    rng = np.random.default_rng(seed)
    training, (new, lives) = two_measures(rng, 30, until=14)[0], two_measures(rng, 100)
    how = {} if model == "auto" else {"method": "smc", "draws": 250}
    fit = bd.fit(bd.read_fleet(training, value=list(LIMITS)), model, LIMITS, seed=1, progress=False, **how)
    table, left = fit.rul(new).table(), lives.min(axis=0) - 5
    covered, right = (
        table["rul_lower"].le(left) & table["rul_upper"].ge(left),
        table["first"] == np.array(list(LIMITS))[lives.argmin(axis=0)],
    )
    return pd.DataFrame({"covered": covered, "first is right": right, "as stated": table["p_first"]})[left > 0]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, model = (*sys.argv[1:], *(10, "auto")[len(sys.argv) - 1 :])
    print(pd.concat(trial(seed, model) for seed in range(int(count))).mean().round(3).to_string())
