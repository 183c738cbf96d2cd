"""Fleet scale on one machine. python -m benchmarks.scale sampler | table | ou | one-unit | partitions

Fleets have 20 readings a unit at irregular times. Run each part on an otherwise idle machine.
"""

import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import bayesdeg as bd
from bayesdeg.inference import nuts, stacks
from benchmarks.fleets import simulate

THRESHOLD = 16
WHOLE_JOB = """
import resource, sys, time, os
start = time.perf_counter()
import bayesdeg as bd
fit = bd.fit(bd.read_fleet(sys.argv[1]), sys.argv[2], 16, seed=1, progress=False)
fit.rul().table()
took = time.perf_counter() - start
fit.save(sys.argv[1] + ".nc")
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(took, peak / 1e6, os.path.getsize(sys.argv[1] + ".nc") / 1e6, len(fit.problems))
"""


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def by_hand(fleet, sampler):
    """The random-rate gamma model with a parameter a unit: least ESS, sampling time and whole time."""
    import pymc as pm

    steps = np.flatnonzero(~fleet.is_first)
    with pm.Model():
        shape, rate = pm.LogNormal("shape", np.log(4), 2), pm.LogNormal("rate", np.log(4), 2)
        own = pm.Gamma("own", mu=rate, sigma=pm.HalfStudentT("rate_spread", 4, 1.5), shape=fleet.n_units)
        spans, rises = (np.diff(column)[steps - 1] for column in (fleet.time, fleet.value))
        pm.Gamma("rises", shape * spans, own[fleet.owner[steps]], observed=rises)
        options = {"nuts_sampler": sampler, "progressbar": False, "compute_convergence_checks": False}
        trace, whole = timed(lambda: pm.sample(500, tune=500, chains=2, cores=2, random_seed=1, **options))
    values = {name: trace.posterior[name].values for name in ("shape", "rate", "rate_spread")}
    return min(stacks.convergence(values)["ess_bulk"].values()), trace.posterior.attrs["sampling_time"], whole


def sampler():
    fleet, sample, spent = simulate("gamma", units=1000, readings=20), nuts._sample, []

    def clocked(*arguments):
        trace, took = timed(lambda: sample(*arguments))
        spent.append(took)
        return trace

    nuts._sample = clocked
    fit, whole = timed(lambda: bd.fit(fleet, "gamma", THRESHOLD, seed=1, progress=False))
    ess = fit.summary()["ess_bulk"].min()
    print(f"bayesdeg: ESS {ess:.0f}, sampling {sum(spent):.2f} s, end to end {whole:.1f} s with imports", flush=True)
    for name in ("pymc", "nutpie"):
        other, sampling, total = by_hand(fleet, name)
        print(
            f"by hand, {name}: ESS {other:.0f}, sampling {sampling:.1f} s, end to end {total:.1f} s; our ESS a second "
            f"is {ess / sum(spent) / (other / sampling):.0f} times that, {ess / whole / (other / total):.0f} end to end"
        )


def table():
    with tempfile.TemporaryDirectory() as folder:
        for family in ("wiener", "gamma"):
            costs = []
            for units, readings in ((10_000, 20), (100_000, 20), (10_000, 200)):
                path = Path(folder) / "fleet.csv"
                simulate(family, units=units, readings=readings).to_frame().to_csv(path, index=False)
                run = subprocess.run([sys.executable, "-c", WHOLE_JOB, path, family], capture_output=True, check=True)
                seconds, memory, size, problems = map(float, run.stdout.split())
                costs.append(np.array([seconds, memory]))
                print(
                    f"{family} {units} x {readings}: {seconds:.1f} s, {memory:.2f} GB, file {size:.0f} MB, "
                    f"{problems:.0f} warnings; time and memory {np.round(costs[-1] / costs[0], 1)} times the first",
                    flush=True,
                )


def ou():
    fit, fitting = timed(
        lambda: bd.fit(simulate("ou", units=1000, readings=20), "ou", THRESHOLD, method="smc", draws=250, seed=1)
    )
    fit.rul(fit.fleet.take([0]))
    found, took = timed(lambda: fit.rul().table())
    stated = fit.rul().table(errors=True)["mc_error"]
    fine = fit.rul(fit.fleet.take(range(100)), draws=8192).table()
    true = (found.iloc[:100, 4:7] / fine.iloc[:, 4:7] - 1).abs().max(axis=1)
    print(f"OU, 1,000 units: SMC fit {fitting:.1f} s, RUL table {took:.1f} s")
    print(f"stated Monte Carlo error: median {stated.median():.2%}, largest {stated.max():.2%}")
    print(f"against 8,192 laws, 100 units: median {true.median():.2%}, largest {true.max():.2%}")


def one_unit():
    from surpyval.degradation import DegradationAnalysis, GammaProcess, WienerProcess

    def best(work):
        work()
        return 1000 * min(timeit.repeat(work, number=1, repeat=7))

    for family in ("wiener", "gamma"):
        for units in (15, 1000):
            fleet, new = simulate(family, units=units, readings=20), simulate(family, 1, units=1, readings=20)
            with tempfile.TemporaryDirectory() as folder:
                bd.fit(fleet, family, THRESHOLD, seed=1, progress=False).save(f"{folder}/fit.nc")
                fit = bd.load(f"{folder}/fit.nc")
            data = (fleet.time, fleet.value, fleet.owner, THRESHOLD)
            process = (WienerProcess if family == "wiener" else GammaProcess).fit_bayes(*data)
            ours = best(partial(lambda fit, new: fit.rul(new).table(), fit, new))
            theirs = best(partial(process.predict_rul, new.value[-1]))
            path = best(partial(DegradationAnalysis.fit(*data).predict_rul, new.time, new.value))
            print(
                f"{family}, fit of {units}: {ours:.1f} ms; surpyval's fit_bayes {theirs:.0f} ms, "
                f"{theirs / ours:.0f} times as long; its plug-in path model {path:.1f} ms"
            )


def partitions():
    import dask
    import dask.dataframe as dd
    from distributed import Client

    dask.config.set({"distributed.worker.profile.enabled": False})  # it can deadlock on Python 3.11
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with tempfile.TemporaryDirectory() as folder, Client(**local) as client:
        readings = simulate("gamma", units=100_000, readings=20).to_frame()
        dd.from_pandas(readings, npartitions=8).to_parquet(f"{folder}/data")
        fit, fitting = timed(lambda: bd.fit_partitioned(f"{folder}/data", "gamma", THRESHOLD, seed=1, client=client))
        units, writing = timed(lambda: bd.write_rul(fit, f"{folder}/data", f"{folder}/rul", client=client))
    print(f"Two workers: fit {fitting:.1f} s, RUL {writing:.1f} s, {2e3 * writing / units:.2f} core ms a unit")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:]:
        globals()[part.replace("-", "_")]()
