"""Forecasts of each asphalt road's last visit from its earlier ones. python -m benchmarks.roads [model]

The rival adds the 5 and 95 % points of all the fleet's earlier steps to the road's last reading. The score is the
mean 90 % interval score, in m/km.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np

import bayesdeg as bd
from bayesdeg.assessment.backtesting import interval_score

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    path = Path(os.environ["BAYESDEG_REFERENCE_DATA"]) / "pavement_asphalt.csv"
    for repairs in ("construction_no", None):
        roads = bd.read_fleet(path, repairs=repairs)
        earlier, truth = roads.keep(~np.roll(roads.is_first, -1)), roads.last(roads.value)
        fit = bd.fit(earlier, (sys.argv[1:] or ["auto"])[0], 2.7, seed=1, progress=False)
        ours = fit.forecast(dict(zip(roads.units, roads.last(roads.time) - earlier.last(earlier.time), strict=True)))
        steps = np.quantile(np.diff(earlier.value)[~earlier.is_first[1:]], [[0.05], [0.95]])
        for name, (lower, upper) in {
            "ours": (ours["lower"], ours["upper"]),
            "rival": earlier.last(earlier.value) + steps,
        }.items():
            score, inside = interval_score(lower, upper, truth, 0.9).mean(), (lower <= truth) & (truth <= upper)
            print(
                f"repairs={repairs}, {name}: score {score:.3f}, covered {inside.mean():.1%}, and "
                f"{inside[roads.last(roads.follows_repair) == 0].mean():.1%} without a repair before the last visit",
                flush=True,
            )
