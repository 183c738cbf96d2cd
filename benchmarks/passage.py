"""The speed of the Volterra solver against the trapezoid rule and PyDDM: python -m benchmarks.passage

Each rival gets the coarsest mesh that reaches the stated error, and for nothing a window that just holds the
mass. Our time includes finding the window, the error estimate and the Python around the kernel. Errors are
the largest in the cdf. Times on one core are CPU time; only the thread ratio uses the wall clock.
"""

import math
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from numba import njit

import bayesdeg as bd

# Deng (2015), Table 1.4: scale, exponent, level, reversion and sigma.
REFERENCE = np.array([2.4402845, 0.8892020, 2.8074561, 0.1806708, 2.4640884])
THRESHOLD, BATCH, CHECKED = 10.0, 1000, 8
PARAMETERS = REFERENCE * np.exp(0.02 * np.random.default_rng(1).standard_normal((BATCH, 5)))
PARAMETERS[0] = REFERENCE


def solve(parameters: np.ndarray, tol: float) -> bd.Law:
    scale, exponent, level, reversion, sigma = parameters.T
    return bd.first_passage(
        bd.OUProcess(bd.PowerTrend(scale, exponent, level, 1), reversion, sigma), THRESHOLD, tol=tol
    )


@njit(fastmath=True, error_model="numpy")
def trapezoid(parameters: np.ndarray, end: float, nodes: int) -> np.ndarray:
    """Deng's Algorithm 1. All that depends on one index is tabulated, so a kernel value costs one exponential."""
    step, cdf = end / nodes, np.zeros((len(parameters), nodes + 1))
    t = step * np.arange(nodes + 1)
    for member in range(len(parameters)):
        scale, exponent, level, k, sigma = parameters[member]
        boundary = (THRESHOLD - level - scale * ((t + 1) ** exponent - 1)) / sigma
        escape = k * boundary - scale * exponent * (t + 1) ** (exponent - 1) / sigma
        decay = np.exp(-k * t)
        precision = 2 * k / np.maximum(1 - decay**2, 1e-300)
        height, density = np.sqrt(precision / (2 * np.pi)), np.zeros(nodes + 1)
        for i in range(1, nodes + 1):
            total = (
                -height[i] * math.exp(-0.5 * boundary[i] ** 2 * precision[i]) * (escape[i] - boundary[i] * precision[i])
            )
            for j in range(1, i):
                gap = boundary[i] - boundary[j] * decay[i - j]
                pull = gap * precision[i - j]
                total += step * density[j] * height[i - j] * math.exp(-0.5 * gap * pull) * (escape[i] - pull)
            density[i] = total
            cdf[member, i] = cdf[member, i - 1] + 0.5 * step * (density[i - 1] + total)
    return cdf


def fastest(work: Callable[[], object], repeats: int, clock: Callable[[], float] = time.process_time) -> float:
    times = []
    for _ in range(repeats):
        begin = clock()
        work()
        times.append(clock() - begin)
    return min(times)


def in_turns(first: Callable[[], object], second: Callable[[], object], repeats: int) -> np.ndarray:
    """The least time of each, taken alternately so that a busy spell of the machine slows both."""
    return np.min([(fastest(first, 1), fastest(second, 1)) for _ in range(repeats)], axis=0)


def report(name: str, figure: float, target: float, note: str) -> None:
    verdict = "met" if figure >= target else "MISSED"
    print(f"{name:<44}{figure:>10,.{2 if figure < 10 else 0}f}  {verdict} ({target:,g})  {note}")


def against_trapezoid(truth: bd.Law, tol: float, matched: bool) -> None:
    """With `matched` the rival must reach the error that we achieve; otherwise only `tol`."""
    times = np.linspace(0, 16, 801)
    ours = np.abs(solve(PARAMETERS[:CHECKED], tol).cdf(times) - truth.cdf(times)).max()
    wanted = ours if matched else tol
    end, nodes = float(truth.ppf(1 - wanted).max()), 16
    while (
        error := np.abs(trapezoid(PARAMETERS[:CHECKED], end, nodes) - truth.cdf(np.linspace(0, end, nodes + 1))).max()
    ) > wanted:
        nodes = math.ceil(nodes * max(1.03, (error / wanted) ** 0.3))
    # The rival's cost is the same for each set, so a part of the batch is timed when it is slow.
    count = int(np.clip(3e7 / nodes**2, 4, BATCH))
    rival = partial(trapezoid, PARAMETERS[:count], end, nodes)
    theirs, own = in_turns(rival, partial(solve, PARAMETERS, tol), 15) / [count, BATCH]
    note = f"ours {own * 1e6:.1f} us, error {ours:.1e}; theirs {theirs * 1e6:,.0f} us, {error:.1e}, {nodes} nodes"
    report(f"trapezoid / ours, tol={tol:g}, " + ("same error" if matched else "rival at tol"), theirs / own, 10, note)


def against_pyddm(truth: bd.Law) -> None:
    try:
        import pyddm
    except ImportError:
        print('PyDDM is not installed: pip install "bayesdeg[bench]"')
        return
    pyddm.set_log_level(50)
    scale, exponent, level, k, sigma = REFERENCE
    # PyDDM needs two symmetric bounds. With the start midway it lies on every grid, and the lower one takes no mass.
    half, end = THRESHOLD - level, float(truth.ppf(1 - 1e-3)[0])
    centre = THRESHOLD - half

    def run(dx: float, dt: float, method: str) -> np.ndarray:
        def drift(t: float, x: np.ndarray) -> np.ndarray:
            trend = level + scale * ((t + 1) ** exponent - 1)
            return scale * exponent * (t + 1) ** (exponent - 1) - k * (x + centre - trend)

        model = pyddm.gddm(drift, sigma, half, mixture_coef=0, dx=dx, dt=dt, T_dur=end)
        return model.solve_numerical(method=method).cdf("correct")

    best = None
    for method in ("implicit", "cn"):
        for cells in (160, 128, 96, 80, 64, 48, 32):
            for dt in (0.04, 0.02, 0.014, 0.01, 0.007, 0.005, 0.003, 0.002):
                work = partial(run, half / cells, dt, method)
                begin = time.process_time()
                cdf = work()
                spent = time.process_time() - begin
                times = dt * np.arange(len(cdf))
                # Whether a step's mass belongs to its time or half a step away is a convention, so the best counts.
                error = min(np.abs(cdf - truth.cdf(times + shift * dt)[0]).max() for shift in (-0.5, 0, 0.5))
                if error <= 1e-3 and (best is None or spent < best[0]):
                    best = spent, error, f"{method}, dx {half / cells:.3g}, dt {dt:g}", work
                if error <= 1e-3 or (best is not None and spent > best[0]):
                    break
    if best is None:
        print("PyDDM did not reach 1e-3 on any of the grids.")
        return
    theirs, own = in_turns(best[3], partial(solve, PARAMETERS, 1e-3), 30) / [1, BATCH]
    note = f"ours {own * 1e6:.1f} us; theirs {theirs * 1e3:.0f} ms, error {best[1]:.1e} ({best[2]})"
    report("PyDDM / ours, at error 1e-3", theirs / own, 2000, note)


def threads() -> None:
    for copies in (1, 50):
        work, walls = partial(solve, np.tile(PARAMETERS, (copies, 1)), 1e-5), {"1": [], "2": []}
        for count in "12" * (30 if copies == 1 else 3):
            os.environ["NUMBA_NUM_THREADS"] = count
            walls[count].append(fastest(work, 1, time.perf_counter))
        report(
            f"one thread / two, {copies * BATCH:,} sets", min(walls["1"]) / min(walls["2"]), 1.7, "needs two idle cores"
        )


def cache() -> None:
    code = (
        "import time; begin = time.process_time(); import bayesdeg as bd;"
        "bd.first_passage(bd.OUProcess(bd.LinearTrend(1), 1, 1), 2).cdf(1);"
        "from bayesdeg.passage.volterra.march import _solve_all as kernel;"
        "print(len(kernel.stats.cache_misses), time.process_time() - begin)"
    )
    misses, seconds = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split()
    verdict = "met" if int(misses) == 0 else "MISSED"
    name = "kernels compiled again by a new process"
    print(f"{name:<44}{int(misses):>10}  {verdict} (0)  first law in {float(seconds):.1f} s")


def main() -> None:
    os.environ["NUMBA_NUM_THREADS"] = "1"
    warnings.simplefilter("error", bd.AccuracyWarning)
    truth = solve(PARAMETERS[:CHECKED], 1e-10)
    for tol, matched in [(1e-5, True), (1e-5, False), (1e-3, True)]:
        against_trapezoid(truth, tol, matched)
    against_pyddm(truth)
    threads()
    cache()


if __name__ == "__main__":
    main()
