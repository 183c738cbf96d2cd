"""The default's speed beside that of commit ea7702d. python -m benchmarks.speed FLEETS CASES [PART...]

    answers    the laser data: fits, warm and cold, `bayesdeg rul`, 10,000 new units, and samples of one unit's life
    fleets     the default fit of every real fleet
    scale      dense telemetry, 100,000 units, and ten times the units or the readings

FLEETS holds an index.csv with each fleet's name and threshold, and a NAME.csv for each. CASES holds minute.csv.gz.
Every job is a process of its own, timed from start to end, with warm compile caches unless it says "cold". The
earlier commit is stopped once it has taken 1.2 times as long as the target needs, and its time then reads ">".
"""

import compileall
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesdeg as bd
from benchmarks.fleets import as_fleet, simulate

HERE, BEFORE = Path(__file__).parents[1], "ea7702d"
PREAMBLE = "import sys, time, warnings; warnings.simplefilter('ignore'); import bayesdeg as bd; a = sys.argv[1:]\n"
FITTED = "fit = bd.fit(bd.read_fleet(a[0]), a[1], float(a[2]), seed=1, progress=False)\n"
FIT, WHOLE = FITTED + "fit.save(a[3])", FITTED + "fit.rul().table()"
COMMAND = "from bayesdeg.cli import main; main()"
NEW_UNITS = "bd.load(a[0]).rul(bd.read_fleet(a[1])).table()"
SAMPLE = """
fit = bd.load(a[0])
life = fit.rul(fit.fleet.until(fit.fleet.time.max() / 4))[fit.fleet.units[0]]
life.sample(2, seed=0)
begun = time.perf_counter()
life.sample(10_000, seed=1)
print("seconds", time.perf_counter() - begun)
"""


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    finished: bool


def run(tree, script, *arguments, limit=3600.0, cold=False):
    """A job that prints "seconds" and a number has timed itself."""
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryFile("w+") as output:
        empty = {"NUMBA_CACHE_DIR": cache, "XDG_CACHE_HOME": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        command, begun = [sys.executable, "-c", PREAMBLE + script, *map(str, arguments)], time.perf_counter()
        job = subprocess.Popen(
            command, cwd=tree, env=os.environ | (empty if cold else {}), stdout=output, stderr=output
        )
        timer = threading.Timer(limit, job.kill)
        timer.start()
        peak = 0.0
        while (status := job.poll()) is None:
            peak = max(peak, peak_memory(job.pid))
            time.sleep(0.01)
        seconds = time.perf_counter() - begun
        timer.cancel()
        output.seek(0)
        text = output.read()
    if status and seconds < limit:
        raise RuntimeError(text[-1000:])
    return Cost(float(text.split()[1]) if text.startswith("seconds") else seconds, peak, not status)


def peak_memory(process):
    """In GB, on Linux. `getrusage` would count the memory of the parent at the fork."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    return int(found[1]) / 1e6 if found else 0.0


def side_by_side(name, target, before, script, *arguments, cold=False):
    """`{tree}` in an argument keeps the two commits' files apart. Returns how many times faster this one is."""

    def of(tree, **options):
        return run(tree, script, *(str(a).format(tree=tree.name) for a in arguments), cold=cold, **options)

    now = of(HERE)
    then = of(before, limit=max(1.2 * target * now.seconds, 100 * (name.startswith("default fit, laser") or cold), 30))
    more, ratio = " " if then.finished else ">", then.seconds / now.seconds
    print(
        f"{name:42} {more}{then.seconds:7.2f} s {then.gigabytes:5.2f} GB {now.seconds:8.2f} s {now.gigabytes:5.2f} GB "
        f"{more}{ratio:7.1f} times as fast; target {target:.2g}",
        flush=True,
    )
    return ratio


def answers(fleets, _, folder, before):
    laser, auto, gamma = fleets["gaas_laser"], folder / "{tree}-auto.nc", folder / "{tree}-gamma.nc"
    side_by_side("default fit, laser data", 5, before, FIT, laser[0], "auto", laser[1], auto)
    side_by_side("the same, cold", 1 / 1.5, before, FIT, laser[0], "auto", laser[1], auto, cold=True)
    side_by_side("gamma fit, laser data", 1, before, FIT, laser[0], "gamma", laser[1], gamma)
    # Every laser has passed the fleet's threshold, and 12 are still short of the one that Meeker and Escobar use.
    for tree in (HERE, before):
        run(tree, FIT, laser[0], "auto", 10, running := folder / f"{tree.name}-running.nc")
        run(tree, COMMAND, "rul", running)
    side_by_side("bayesdeg rul, 15 units", 3, before, COMMAND, "rul", auto)
    side_by_side("the same, with 12 still running", 3, before, COMMAND, "rul", folder / "{tree}-running.nc")

    fit = bd.load(str(gamma).format(tree=HERE.name))
    times, new = np.unique(fit.fleet.time), folder / "new.csv"
    units = as_fleet(times, fit.paths(times, draws=10_000, seed=1).values)
    # A failed unit costs nothing, so each history is cut at a random age before its failure.
    ends = np.minimum(units.crossing_times(laser[1]), times[-1])
    units.until(np.random.default_rng(0).uniform(0.3, 0.95, len(ends)) * ends).to_frame().to_csv(new, index=False)
    side_by_side("10,000 new units, default fit", 20, before, NEW_UNITS, auto, new)
    side_by_side("10,000 new units, gamma fit", 10, before, NEW_UNITS, gamma, new)
    side_by_side("10,000 lives of one unit, gamma fit", 100, before, SAMPLE, gamma)
    for model, path in (("default", auto), ("gamma", gamma)):
        table = bd.load(str(path).format(tree=HERE.name)).rul(new).table(errors=True)
        errors = table["mc_error"][table["status"] == "running"]
        print(f"{model} fit: stated error has median {errors.median():.2%}, under 1 % for {(errors < 0.01).mean():.1%}")


def every_fleet(fleets, _, folder, before):
    ratios = [
        side_by_side(f"default fit, {name}", 10 if name == "belt_wear" else 4, before, FIT, path, "auto", level, out)
        for name, (path, level) in fleets.items()
        for out in [folder / "fit.nc"]
    ]
    print(f"geometric mean {np.exp(np.log(ratios).mean()):.1f} or more (target 4), least {min(ratios):.1f} (target 1)")


def scale(fleets, cases, folder, _):
    def compared(name, cost, base, most):
        ratio, memory = cost.seconds / base.seconds, cost.gigabytes / base.gigabytes
        print(
            f"{name:42} {cost.seconds:6.1f} s {cost.gigabytes:5.2f} GB, {ratio:4.1f} times the time and "
            f"{memory:3.1f} times the memory" + f"; target at most {most}" * bool(most),
            flush=True,
        )

    def whole(units, readings, model="auto"):
        simulate("gamma", units=units, readings=readings).to_frame().to_csv(folder / "fleet.csv", index=False)
        return run(HERE, WHOLE, folder / "fleet.csv", model, 16)

    laser = run(HERE, FITTED, fleets["gaas_laser"][0], "auto", fleets["gaas_laser"][1])
    compared("a reading a minute, against the lasers", run(HERE, FITTED, cases / "minute.csv.gz", "auto", 10), laser, 2)
    costs = {units: whole(units, 20) for units in (100, 1000, 10_000, 100_000)}
    compared("100,000 units, against the gamma model", costs[100_000], whole(100_000, 20, "gamma"), 5)
    for units in (1000, 10_000, 100_000):
        compared(f"{units:,} units, against a tenth of them", costs[units], costs[units // 10], 12)
    simulate("gamma", units=10_000, readings=20).to_frame().to_csv(folder / "fleet.csv", index=False)
    for name, call in (("forecast", "fit.forecast(1)"), ("failure count", "bd.failure_count(fit, 2)")):
        cost = run(HERE, FITTED + call, folder / "fleet.csv", "auto", 16)
        compared(f"10,000 units: {name}, against RUL", cost, costs[10_000], None)
    compared("10,000 units of 200 readings, against 20", whole(10_000, 200), costs[10_000], 12)


def main(source, cases, *parts):
    with tempfile.TemporaryDirectory() as name:
        folder, fleets = Path(name), {}
        for fleet, threshold in pd.read_csv(Path(source) / "index.csv")[["name", "threshold"]].to_numpy():
            fleets[fleet] = (folder / f"{fleet}.csv", threshold)
            table = pd.read_csv(Path(source) / f"{fleet}.csv")[["unit", "time", "value"]]
            table.dropna().to_csv(fleets[fleet][0], index=False)
        (before := folder / BEFORE).mkdir()
        archive = subprocess.run(["git", "archive", BEFORE, "bayesdeg"], cwd=HERE, capture_output=True, check=True)
        subprocess.run(["tar", "-x"], cwd=before, input=archive.stdout, check=True)
        for tree in (HERE, before):  # as an installation does
            compileall.compile_dir(tree / "bayesdeg", quiet=1)
        for tree in (HERE, before) if set(parts) != {"scale"} else (HERE,):  # to fill the compile caches
            for model in ("auto", "gamma"):
                run(tree, WHOLE, fleets["alloy_a"][0], model, fleets["alloy_a"][1])
        print(f"{'':42} {BEFORE:>19} {'now':>19}")
        for part in parts or PARTS:
            PARTS[part](fleets, Path(cases).absolute(), folder, before)


PARTS = {"answers": answers, "fleets": every_fleet, "scale": scale}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
