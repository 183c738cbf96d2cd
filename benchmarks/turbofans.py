"""C-MAPSS FD001 with the threshold learned from the training failures. python -m benchmarks.turbofans [model]

The point prediction is the predictive mean of min(RUL, 125), scored against the true RUL capped alike.
Coverage is of the uncapped RUL by the 90 % interval. The index is Fisher's discriminant between the first
and last cycles of the training units.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdeg as bd

CAP, SENSORS = 125, ["s11", "s4", "s7", "s12"]


def index_weights(training):
    by_unit = training.groupby("unit")[SENSORS]
    return np.linalg.solve(by_unit.diff().cov(), by_unit.tail(5).mean() - by_unit.head(20).mean())


def score(training, test, truth, column, model, **options):
    start = time.perf_counter()
    fit = bd.fit(bd.read_fleet(training, value=column, run_to_failure=True), model, seed=1, progress=False, **options)
    rul = fit.rul(bd.read_fleet(test, value=column))
    expected, (lower, upper) = rul.sf(np.arange(CAP) + 0.5).sum(axis=1), rul.ppf([0.05, 0.95]).T
    rmse = np.sqrt(np.mean((expected - np.minimum(truth, CAP)) ** 2))
    print(
        f"{column}: RMSE {rmse:.1f}, coverage {np.mean((lower <= truth) & (truth <= upper)):.0%}, median width "
        f"{np.median(upper - lower):.0f}, {len(fit.problems)} problems, {time.perf_counter() - start:.0f} s\n  {fit}",
        flush=True,
    )
    return fit


def tables():
    folder = Path(os.environ["BAYESDEG_REFERENCE_DATA"])
    training, test, truth = (pd.read_csv(folder / f"cmapss_fd001_{name}.csv") for name in ("train", "test", "test_rul"))
    weights = index_weights(training)
    return (*(table.assign(index=table[SENSORS] @ weights) for table in (training, test)), truth["rul"].to_numpy())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for signal in ("s11", "index"):
        score(*tables(), signal, sys.argv[1] if len(sys.argv) > 1 else "auto")
