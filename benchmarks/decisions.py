"""The CPU time of each optimisation, and what the RUL policies save. python -m benchmarks.decisions"""

import time
import warnings
from functools import partial

import numpy as np

import bayesdeg as bd
from benchmarks.fleets import simulate

ALARM = {"delay": 2, "duration": (2, 0.2), "maintenance_cost": 100, "downtime_cost": 40}
INSPECTION = {"inspection_cost": 2, "preventive_cost": 50, "corrective_cost": 200, "downtime_cost": 25}
PLAN = {"budget": 1000, "unit_cost": 20, "reading_cost": 1, "time_cost": 20}
THRESHOLD = 20

KNOWN = {
    "Wiener": bd.WienerProcess(2, 10),
    "Wiener, power time": bd.WienerProcess(0.25, 0.7, bd.PowerTime(2)),
    "OU": bd.OUProcess(bd.PowerTrend(2.44, 0.889, 2.81, 1), 0.18, 2.46),
    "linear diffusion": bd.LinearDiffusion(0, lambda t: t / 2, np.sqrt),
    "gamma": bd.GammaProcess(1, 1),
    "gamma, random rate": bd.GammaProcess(3, 3, rate_spread=1),
    "inverse Gaussian": bd.InverseGaussianProcess(1, 1),
}
OPTIMISATIONS = {
    "alarm": partial(bd.optimize_alarm, **ALARM),
    **{name: partial(bd.optimize_inspection, policy=name, **INSPECTION) for name in ("level", "risk", "mean-rul")},
    "plan": partial(bd.plan_test, **PLAN),
}


def timings(sources, target):
    print(f"\nCPU seconds; the target is {target}\n{'':24}" + "".join(f"{name:>10}" for name in OPTIMISATIONS))
    for name, source in sources.items():
        cells = []
        for optimise in OPTIMISATIONS.values():
            start = time.process_time()
            try:
                optimise(source, THRESHOLD)
            except bd.UnsupportedError:
                cells.append("-")
                continue
            seconds = time.process_time() - start
            cells.append(f"{'MISS ' * (seconds > target)}{seconds:.2f}")
        print(f"{name:24}" + "".join(f"{cell:>10}" for cell in cells), flush=True)


def savings():
    print(f"\nSaving against the best level policy\n{'':24}{'risk':>10}{'mean-rul':>10}{'age':>10}")
    processes = {f"gamma, rate cv {cv}": bd.GammaProcess(3, 3, rate_spread=3 * cv) for cv in (0, 0.2, 0.4)}
    for name, process in (processes | {"Wiener, drift cv 0.3": bd.WienerProcess(1, 0.5, drift_spread=0.3)}).items():
        value = bd.compare_policies(process, THRESHOLD, **INSPECTION).table.set_index("policy")["value"]
        print(f"{name:24}" + "".join(f"{1 - value[p] / value['level']:10.1%}" for p in ("risk", "mean-rul", "age")))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.BayesdegWarning)
    for name in ("OU", "linear diffusion"):  # compile
        bd.first_passage(KNOWN[name], THRESHOLD).mean()
    bd.optimize_alarm(KNOWN["OU"], THRESHOLD, max_age=50, cycles=4096, **ALARM)
    bd.optimize_inspection(KNOWN["OU"], THRESHOLD, "risk", cycles=4096, **INSPECTION)
    timings(KNOWN, 2)
    fit = partial(bd.fit, threshold=THRESHOLD, method="smc", draws=100, seed=1, progress=False)
    fits = {"gamma fit": fit(simulate("gamma"), "gamma"), "auto fit": fit(simulate("ou", noise=0.2), "auto")}
    timings(fits, 30)
    print(f"auto is {fits['auto fit']}")
    savings()
