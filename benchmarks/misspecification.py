"""Qin's (2017, 3.3.2) study of a wrong gamma model. python -m benchmarks.misspecification [samples]

The truth is 0.055 Gamma(0.05 t, 0.06) + 0.945 Gamma(0.04 t, 0.05). Each sample is 1,000 unit increments, and the
figures are mean relative errors of a percentile against Laplace inversion of the true process. Samples are
drawn afresh, where Qin resamples one.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayesdeg as bd

WEIGHTS, SHAPES, RATES = np.array([0.055, 0.945]), np.array([0.05, 0.04]), np.array([0.06, 0.05])
CASES = [(0.1, 0.9), (0.5, 0.9), (1.0, 0.9), (1.0, 0.5), (1.0, 0.1)]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rises = np.random.default_rng(0).gamma(SHAPES, 1 / RATES, (int((sys.argv[1:] or [200])[0]), 1000, 2)) @ WEIGHTS
    shape, _, scale = np.transpose([stats.gamma.fit(sample, floc=0) for sample in rises])
    truth, empirical = bd.GammaConvolution(WEIGHTS, SHAPES, 1e7, 1e7 / RATES), bd.EmpiricalProcess(rises, 1.0)
    rivals = {
        "saddlepoint-qin": (empirical, "saddlepoint-qin"),
        "saddlepoint": (empirical, "saddlepoint"),
        "gamma": (bd.GammaProcess(shape, 1 / scale), "exact"),
        "birnbaum-saunders": (empirical, "birnbaum-saunders"),
    }
    rows = []
    for threshold, p in CASES:
        exact = bd.first_passage(truth, threshold, method="laplace").ppf(p)
        found = {name: bd.first_passage(one, threshold, method=how).ppf(p) for name, (one, how) in rivals.items()}
        rows.append({"threshold": threshold, "p": p} | {k: np.abs(v / exact - 1).mean() for k, v in found.items()})
    print(pd.DataFrame(rows).round(3).to_string(index=False))
