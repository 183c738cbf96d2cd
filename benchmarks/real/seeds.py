"""How much the default's answers depend on the seed. python -m benchmarks.real.seeds FOLDER

Each fleet is fitted with two seeds in the mature setting. The table gives the difference between their bounds, as a
share of the life: for the held-out units in the median and at the most, and the most for B10 and B50.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdeg as bd
from benchmarks.real.settings import Measured, mature, read_index


def bounds(question, threshold, seed):
    fit = bd.fit(question.seen, threshold=threshold, seed=seed, progress=False)
    rul = fit.rul(question.histories)
    return rul.time[:, None] + rul.ppf([0.05, 0.95]), fit.lifetime().percentiles([10, 50])[
        ["lower", "upper"]
    ].to_numpy()


def differences(whole):
    question = next(mature(whole))
    answers = [bounds(question, whole.threshold, seed) for seed in (1, 2)]
    units, percentiles = (100 * np.abs(np.log(first / second)) for first, second in zip(*answers, strict=True))
    return {"median %": np.median(units), "most %": units.max(), "percentiles %": percentiles.max()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    rows = {row["name"]: differences(Measured.listed(folder, row)) for row in read_index(folder, sys.argv[2:])}
    table = pd.DataFrame(rows).T
    print(table.round(1).to_string(), table.quantile([0.5, 1]).round(1).to_string(), sep="\n")
