"""Coverage of 95 % joint regions for the Wiener drift and variance. python -m benchmarks.wiener_regions [samples]

The design is that of Table 1.1 in the chapter "Wiener Processes": 5 paths, drift 5, variance 0.25, unit
steps, each path counted from its first reading.
"""

import sys
import warnings

import numpy as np

import bayesdeg as bd
from benchmarks.fleets import as_fleet

KINDS = ("wald-at-null", "wald", "likelihood-ratio", "bartlett")

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng, samples = np.random.default_rng(0), int((sys.argv[1:] or [2000])[0])
    print("readings", *KINDS)
    for readings in (3, 5, 7, 10):
        hits = []
        for _ in range(samples):
            fleet = as_fleet(np.arange(1.0, readings + 1), rng.normal(5, 0.5, (5, readings)).cumsum(axis=1))
            fit = bd.fit(fleet, bd.WienerModel(random_effects=False), 100, method="mle", draws=4, chains=1)
            hits.append([bd.confidence_region(fit, level=0.95, kind=k).contains(drift=5, sigma=0.5) for k in KINDS])
        print(readings, *(f"{share:.1%}" for share in np.mean(hits, axis=0)), flush=True)
