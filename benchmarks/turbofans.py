"""C-MAPSS FD001 from its 21 raw sensors, with the defaults. python -m benchmarks.turbofans [test | folds]

The point prediction is the predictive mean of min(RUL, 125), scored against the true RUL capped alike. Coverage is of
the uncapped RUL by the 90 % interval. `folds` uses the training engines alone, each cut at five random ages.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdeg as bd

CAP, SENSORS, FOLDS = 125, "s[0-9]*", 3


def predictions(training, new, truth):
    fit = bd.fit(training, seed=1, progress=False)
    rul = fit.rul(new)
    lower, upper = rul.ppf([0.05, 0.95]).T
    error = rul.sf(np.arange(CAP) + 0.5).sum(axis=1) - np.minimum(truth, CAP)
    return pd.DataFrame({"error": error, "covered": (lower <= truth) & (truth <= upper)})


def folds(fleet):
    rng, lives = np.random.default_rng(0), fleet.last(fleet.time)
    for fold in range(FOLDS):
        held = np.repeat(np.arange(fold, fleet.n_units, FOLDS), 5)
        ages = np.maximum(lives[held] - rng.integers(7, 146, len(held)), 31)
        training = fleet.take(np.flatnonzero(np.arange(fleet.n_units) % FOLDS != fold))
        yield predictions(training, fleet.take(held).until(ages), lives[held] - ages)


def scores(part):
    folder, start = Path(os.environ["BAYESDEG_REFERENCE_DATA"]), time.perf_counter()
    fleet = bd.read_fleet(folder / "cmapss_fd001_train_all.csv.gz", value=SENSORS, run_to_failure=True)
    if part == "folds":
        table = pd.concat(folds(fleet))
    else:
        truth = pd.read_csv(folder / "cmapss_fd001_test_rul.csv")["rul"].to_numpy()
        table = predictions(fleet, folder / "cmapss_fd001_test_all.csv.gz", truth)
    rmse, seconds = np.sqrt(np.mean(table["error"] ** 2)), time.perf_counter() - start
    return f"RMSE {rmse:.2f}, coverage {table['covered'].mean():.0%}, {seconds:.0f} s"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(scores((sys.argv[1:] or ["test"])[0]))
