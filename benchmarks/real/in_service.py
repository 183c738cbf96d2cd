"""python -m benchmarks.real.in_service FOLDER [--only NAME ...] [--without CORRECTION ...]

Fleets with many units, few readings of each and few failures. FOLDER is laid out as for `benchmarks.real`. The fit sees
the first half of the usual record, and forecasts the later inspections of the units that were sound until then.
"""

import argparse
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdeg as bd
from benchmarks.real.settings import read_index

MOST_UNITS, PATHS = 800, 2000
SHARES = np.array([0.05, 0.5, 0.95])
SUREST = 0.001  # no forecast is scored as surer than this, either way


@dataclass(frozen=True)
class Record:
    """`later` has the units that are asked about, and `ahead` each of its readings' time since the last known one."""

    known: bd.Fleet
    later: bd.Fleet
    ahead: np.ndarray
    threshold: float
    way: float

    @classmethod
    def read(cls, path, threshold):
        table = pd.read_csv(path, dtype={"unit": str}, usecols=["unit", "time", "value"]).dropna()
        table = table.drop_duplicates(["unit", "time"]).sort_values(["unit", "time"])
        whole = bd.read_fleet(table, value="value").spread_sample(MOST_UNITS)
        entry, way = whole.first(whole.time), np.sign(threshold - np.median(whole.value))
        known = whole.until(entry + np.median(whole.last(whole.time) - entry) / 2)
        has_crossed = np.bincount(known.owner, way * (known.value - threshold) >= 0) > 0
        now = known.last(known.time)
        is_asked = (whole.time > now[whole.owner]) & ~has_crossed[whole.owner]
        later = whole.keep(is_asked)
        later = later.take(np.flatnonzero(later.counts))
        return cls(known, later, (whole.time - now[whole.owner])[is_asked], threshold, way)

    @property
    def ends(self):
        """The places of each unit's next reading, and of its last."""
        return self.later.offsets[:-1], self.later.offsets[1:] - 1

    def scores(self, sound, quantiles):
        """From the chance of being sound up to each later reading, and the quantiles of the readings at `ends`."""
        later, places = self.later, np.concatenate(self.ends)
        is_past = self.way * (later.value - self.threshold) >= 0
        at_risk = later.running_total(is_past) == is_past
        before = np.where(later.is_first, 1.0, np.roll(sound, 1))
        risk = np.clip(1 - sound / np.maximum(before, 1e-300), SUREST, 1 - SUREST)[at_risk]
        places, once = np.unique(places, return_index=True)
        span = np.ptp(later.value)
        miss = np.nan_to_num(later.value[places, None] - quantiles[once], nan=span).clip(-span, span)
        return {
            "risk": -np.log(np.where(is_past[at_risk], risk, 1 - risk)).mean(),
            "expected": risk.sum() / is_past[at_risk].sum(),
            "reading": (miss * SHARES - np.minimum(miss, 0)).mean(),
            "covered": np.mean((miss[:, 0] >= 0) & (miss[:, 2] <= 0)),
        }


def by_default(record, without=()):
    later, ahead = record.later, record.ahead
    fit = bd.fit(record.known, threshold=record.threshold, seed=1, progress=False, without=list(without))
    times = np.unique(np.append(0.0, np.quantile(ahead, np.linspace(0, 1, 60))))
    curves = fit.rul().sf(times)[record.known.positions(later.units)]
    sound = np.array([np.interp(wait, times, curves[unit]) for unit, wait in zip(later.owner, ahead, strict=True)])
    tables = [fit.forecast(dict(zip(later.units, ahead[at], strict=True))).set_index("unit") for at in record.ends]
    return sound, np.vstack([table.loc[later.units, ["lower", "median", "upper"]] for table in tables])


def markov_chain(record):
    """At the usual interval, a unit repeats one of the steps that were seen to begin nearest to its level."""
    known, later, rng = record.known, record.later, np.random.default_rng(0)
    is_step = ~known.is_first[1:]
    order = rng.permutation(is_step.sum())
    begins, changes = known.value[:-1][is_step][order], np.diff(known.value)[is_step][order]
    begins, changes = np.sort(begins), changes[np.argsort(begins, kind="stable")]
    reach = int(np.sqrt(len(begins)))
    due = np.clip(np.round(record.ahead / np.diff(known.time)[is_step].mean()), 1, 200)
    levels = np.tile(known.last(known.value)[known.positions(later.units), None], PATHS)
    readings = np.empty((later.n_readings, PATHS))
    for count in range(1, int(due.max()) + 1):
        left, right = np.searchsorted(begins, levels), np.searchsorted(begins, levels, "right")
        middle = (left + right) // 2
        low, high = np.minimum(left, middle - reach), np.maximum(right, middle + reach)
        levels = levels + changes[rng.integers(np.maximum(low, 0), np.minimum(high, len(begins)))]
        readings[due == count] = levels[later.owner[due == count]]
    crossed = pd.DataFrame(record.way * (readings - record.threshold) >= 0).groupby(later.owner).cummax()
    return 1 - crossed.mean(axis=1).to_numpy(), np.quantile(readings[np.concatenate(record.ends)], SHARES, axis=1).T


def compared(record, without=()):
    began = time.process_time()
    own = record.scores(*by_default(record, without)) | {"seconds": time.process_time() - began}
    chain = record.scores(*markov_chain(record))
    ratios = {f"{name}_ratio": own[name] / chain[name] for name in ("risk", "reading")}
    return own | ratios | {f"chain_{name}": chain[name] for name in ("risk", "expected", "covered")}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--without", nargs="+", default=[])
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = {
        row["name"]: compared(Record.read(given.folder / f"{row['name']}.csv", float(row["threshold"])), given.without)
        for row in read_index(given.folder, given.only)
    }
    table = pd.DataFrame(rows).T
    logs = np.log(table).apply(lambda column: column.abs() if column.name.endswith("expected") else column)
    table.loc["typical"] = np.exp(logs.mean()).mask(table.columns.str.contains("covered|seconds"), table.mean())
    print(table.round(3).to_string())
