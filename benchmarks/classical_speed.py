"""Time of the GMM and bootstrap fits on the laser data, with their B10. python -m benchmarks.classical_speed"""

import os
import time
import warnings

import bayesdeg as bd

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fleet = bd.read_fleet(os.environ["BAYESDEG_REFERENCE_DATA"] + "/gaas_laser.csv")
    for model, method in (("gamma", "gmm"), ("ig", "gmm"), ("convolution", "gmm"), ("empirical", "bootstrap")):
        start = time.perf_counter()
        fit = bd.fit(fleet, model, 10, method=method, seed=1)
        fitted = time.perf_counter()
        b10 = fit.lifetime().percentiles(10).iloc[0]
        print(
            f"{model:12} fit {fitted - start:4.1f} s, percentiles of {fit.draws.shape[1]} draws "
            f"{time.perf_counter() - fitted:4.1f} s, B10 {b10['time']:.0f} ({b10['lower']:.0f} to {b10['upper']:.0f})"
        )
