"""Hold-out scores of model="auto" on simulated fleets. python -m benchmarks.hold_out [fleets] [kind...]

The score is the mean 90 % interval score over the median life; lower is better. surpyval runs on the same cases, and
is credited with whichever of its four models scores best on each kind of fleet. On the plain kinds, the rival is
the model that made the fleet.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayesdeg as bd
from bayesdeg.assessment.backtesting import hold_out, interval_score
from benchmarks import peer
from benchmarks.misspecified import MAKERS, plain_gamma, plain_ou, plain_wiener

TRUE_MODELS = {plain_gamma: "gamma", plain_wiener: "wiener", plain_ou: "ou"}


def ours(fleet, threshold, model="auto"):
    result = bd.backtest(
        fleet, model, threshold, seed=1, progress=False, **({} if model == "auto" else {"method": "smc"})
    )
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


def simulated(count=3, *kinds):
    for maker in (maker for maker in (*MAKERS, *TRUE_MODELS) if maker.__name__ in kinds or not kinds):
        fleets = [maker(np.random.default_rng(100 + seed)) for seed in range(int(count))]
        if maker in TRUE_MODELS:
            rival = pd.concat([ours(*pair, TRUE_MODELS[maker]) for pair in fleets])["score"].mean()
        else:
            rival = pd.concat([theirs(*pair) for pair in fleets]).mean(skipna=False).min()
        yield maker.__name__, pd.concat([ours(*pair) for pair in fleets]), rival


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ratios, covered = [], []
    for name, cases, other in simulated(*sys.argv[1:]):
        score = cases["score"].mean()
        ratios.append(score / other)
        covered += list(cases["covered"])
        print(
            f"{name:13} {score:.3f}  rival {other:.3f}  ratio {ratios[-1]:.2f}  coverage {cases['covered'].mean():.0%}",
            flush=True,
        )
    print(f"geometric-mean ratio {np.exp(np.log(ratios).mean()):.3f}, pooled coverage {np.mean(covered):.1%}")
