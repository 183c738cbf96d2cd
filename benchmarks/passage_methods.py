"""The accuracy and cost of every first-passage method on one core: python -m benchmarks.passage_methods"""

import os
import warnings
from functools import partial

import numpy as np

import bayesdeg as bd
from bayesdeg.processes import Process
from benchmarks.passage import REFERENCE, fastest

SCALE, EXPONENT, LEVEL, REVERSION, SIGMA = REFERENCE
TREND = bd.PowerTrend(SCALE, EXPONENT, LEVEL, 1)
# The process, the threshold, and the methods.
CASES: dict[str, tuple[Process, float, tuple[str, ...]]] = {
    "Wiener": (bd.WienerProcess(2, 2), 10, ("exact",)),
    "OU": (
        bd.OUProcess(TREND, REVERSION, SIGMA),
        10,
        ("volterra", "images", "series", "tangent", "piecewise-monte-carlo", "monte-carlo"),
    ),
    "OU as callables": (
        bd.LinearDiffusion(-REVERSION, lambda t: REVERSION * TREND(t) + TREND.derivative(t), SIGMA, level=LEVEL),
        10,
        ("volterra",),
    ),
    "gamma": (
        bd.GammaProcess(7.2, 14.1),
        6,
        ("exact", "laplace", "saddlepoint", "saddlepoint-qin", "birnbaum-saunders", "monte-carlo"),
    ),
    "convolution": (
        bd.GammaConvolution([0.2, 0.8], [10, 5], [2, 3], [1, 1]),
        10,
        ("laplace", "saddlepoint", "saddlepoint-qin"),
    ),
}


def percentiles(process: Process, thresholds: np.ndarray, method: str) -> np.ndarray:
    return bd.first_passage(process, thresholds, method=method).ppf([0.1, 0.5, 0.9])


def main() -> None:
    os.environ["NUMBA_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore", bd.AccuracyWarning)
    print(f"{'process':<17}{'method':<23}{'cdf error':>10}{'estimate':>10}{'us a law':>12}  (solve and 3 percentiles)")
    for name, (process, threshold, methods) in CASES.items():
        best = bd.first_passage(process, threshold, tol=1e-9)
        times = best.ppf(np.linspace(0.002, 0.998, 250))
        for method in methods:
            law = bd.first_passage(process, threshold, method=method)
            count = 1 if method.endswith("monte-carlo") else 10 if method == "images" else 1000
            work = partial(percentiles, process, threshold * np.linspace(1, 1.1, count), method)
            error = np.abs(law.cdf(times) - best.cdf(times)).max()
            print(f"{name:<17}{method:<23}{error:>10.0e}{law.error:>10.0e}{fastest(work, 2) / count * 1e6:>12,.1f}")
    rng = np.random.default_rng(0)
    replicates = bd.EmpiricalProcess(rng.gamma(7, 0.07, 240), 250, rng.multinomial(240, np.full(240, 1 / 240), 1000))
    for method in ("saddlepoint", "saddlepoint-qin", "birnbaum-saunders"):
        seconds = fastest(partial(percentiles, replicates, np.array(10.0), method), 2)
        print(f"1,000 replicates of 240 increments, {method}: {seconds:.2f} s")


if __name__ == "__main__":
    main()
