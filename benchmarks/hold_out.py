"""Hold-out scores of model="auto". python -m benchmarks.hold_out published | simulated [fleets] [method]

The score is the mean 90 % interval score over the median life; lower is better. On the published data the
peer's figures are the ones recorded for surpyval 0.30. On simulated fleets surpyval runs here, on the same
cases, and is credited with whichever of its four models scores best on each kind of fleet.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdeg as bd
from bayesdeg.assessment.backtesting import hold_out, interval_score
from benchmarks import peer
from benchmarks.misspecified import MAKERS

PUBLISHED = {"gaas_laser": (6, 0.575), "alloy_a": (1.25, 0.231), "nasa_battery": (1.45, 1.661)}


def ours(fleet, threshold, method):
    draws = {"draws": 250} if method == "smc" else {}
    result = bd.backtest(fleet, threshold=threshold, seed=1, method=method, progress=False, **draws)
    seen = result.cases[~result.cases["censored"]]
    return pd.DataFrame({"score": seen["interval_score"] / result.median_life, "covered": seen["covered"]})


def theirs(fleet, threshold):
    """A row a case, a column a model."""
    median_life, folds = hold_out(fleet, threshold, 3, (0.3, 0.5, 0.7))
    tables = []
    for fold in folds:
        found = peer.intervals(fold.training, fold.cut, threshold)
        scores = {name: interval_score(*ends.T, fold.rul, 0.9) / median_life for name, ends in found.items()}
        tables.append(pd.DataFrame(scores)[~fold.censored])
    return pd.concat(tables)


def published():
    for name, (threshold, score) in PUBLISHED.items():
        fleet = bd.read_fleet(Path(os.environ["BAYESDEG_REFERENCE_DATA"]) / f"{name}.csv")
        yield name, ours(fleet, threshold, "nuts"), score


def simulated(count=4, method="smc"):
    for maker in MAKERS:
        fleets = [maker(np.random.default_rng(100 + seed)) for seed in range(int(count))]
        best = pd.concat([theirs(*pair) for pair in fleets]).mean(skipna=False).min()
        yield maker.__name__, pd.concat([ours(*pair, method) for pair in fleets]), best


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ratios, covered = [], []
    for name, cases, other in {"published": published, "simulated": simulated}[sys.argv[1]](*sys.argv[2:]):
        score = cases["score"].mean()
        ratios.append(score / other)
        covered += list(cases["covered"])
        print(
            f"{name:13} {score:.3f}  peer {other:.3f}  ratio {ratios[-1]:.2f}  coverage {cases['covered'].mean():.0%}",
            flush=True,
        )
    print(f"geometric-mean ratio {np.exp(np.log(ratios).mean()):.3f}, pooled coverage {np.mean(covered):.1%}")
