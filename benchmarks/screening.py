"""Suspect readings. python -m benchmarks.screening PART [arguments]

    clean                        the share of readings set aside in clean simulated fleets
    named FOLDER [trials]        how often a spoiled row of a real fleet is named
    harm FOLDER [trials] [model] [fleet...]
                                 how often the other units' bounds and B10 also stay within 5 %
    speed                        the time of screening beside that of a fit and RUL table, for 100,000 units

FOLDER holds an index.csv with each fleet's name and threshold, and a NAME.csv for each.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdeg as bd
from bayesdeg.data.preparing.preparation import Preparation, Stated
from benchmarks import fleets
from benchmarks.spoiling import FAULTS

MOST_UNITS = 60
MODELS = {"wiener": {"noise": True, "time_scale": "power", "method": "mle", "draws": 250}, "auto": {}}


def suspects(fleet, threshold):
    preparation, record = Preparation.learned(fleet, float(threshold), Stated())
    return preparation.suspects(record)


def clean_fleets(seed):
    rng = np.random.default_rng(seed)
    units, readings = rng.choice([3, 8, 20, 60]), rng.choice([4, 10, 30])
    for family in fleets.FAMILIES:
        for noise in (0.0, 0.3):
            name = family + ", noise" * bool(noise)
            yield name, fleets.simulate(family, rng, units, readings, irregular=seed % 2, noise=noise)
    times = fleets.inspection_times(rng, units, readings, irregular=seed % 2)
    for family, shape in (("gamma", 0.3), ("ig", 0.3)):
        truth = {"shape": shape, "rate": shape, "rate_spread": shape / 5, "mean": 1.0, "mean_spread": 0.2}
        values = fleets.paths(family, rng, times, fleets.unit_effects(family, rng, units, truth), truth)
        yield f"{family}, jumpy", fleets.as_fleet(times, values)


def clean(seeds=300):
    rows = [
        {"kind": name, "readings": fleet.n_readings, "named": len(found), "set aside": found["set_aside"].sum()}
        for seed in range(int(seeds))
        for name, fleet in clean_fleets(seed)
        for found in [suspects(fleet, 100)]
    ]
    table = pd.DataFrame(rows).groupby("kind").sum()
    print(table.assign(in_5000=(5000 * table["set aside"] / table["readings"]).round(2)))


def real_fleets(folder):
    for name, threshold in pd.read_csv(Path(folder) / "index.csv")[["name", "threshold"]].to_numpy():
        table = pd.read_csv(Path(folder) / f"{name}.csv", dtype={"unit": str})[["unit", "time", "value"]].dropna()
        units = table["unit"].unique()
        table = table[table["unit"].isin(units[:: -(-len(units) // MOST_UNITS)])].astype(
            {"time": float, "value": float}
        )
        yield name, table.sort_values(["unit", "time"], kind="stable", ignore_index=True), threshold


def trials(table, threshold, count):
    """Each fault's name, the spoiled table, its spoiled rows, and whether screening names one of them."""
    for fault in FAULTS:
        for seed in range(int(count)):
            spoiled = table.copy()
            if (rows := fault(spoiled, np.random.default_rng([seed, len(table)]))) is not None:
                try:
                    is_named = suspects(bd.read_fleet(spoiled), threshold)["row"].isin(rows + 1).any()
                except bd.DataError:  # a refusal for another cause names no row
                    is_named = False
                yield fault.__name__, spoiled, rows, is_named


def named(folder, count=10):
    rows = [
        {"fleet": name, "fault": fault, "named": is_named}
        for name, table, threshold in real_fleets(folder)
        for fault, _, _, is_named in trials(table, threshold, count)
    ]
    print(pd.DataFrame(rows).pivot_table("named", "fleet", "fault", margins=True).round(2).to_string())


def answers(table, threshold, model, seed=1):
    """Each unit's bounds on its RUL, and B10."""
    fit = bd.fit(table, model, threshold, seed=seed, progress=False, **MODELS[model])
    life = fit.lifetime(draws=None if model == "auto" else 8)
    return fit.rul().table().set_index("unit")[["rul_lower", "rul_upper"]], life.percentiles(10)["time"][0]


def changes(found, clean):
    """Relative, and zero where both are zero or both infinite."""
    found, clean = np.ravel(found), np.ravel(clean)
    with np.errstate(all="ignore"):
        return np.where(found == clean, 0.0, np.nan_to_num(np.abs(found / clean - 1), nan=np.inf))


def harm_in(name, table, threshold, count, model):
    # Most units of these fleets have failed. Cutting each at a random share of its readings leaves some running.
    shares = np.random.default_rng(0).uniform(0.4, 1, table["unit"].nunique())[table["unit"].factorize()[0]]
    rank = table.groupby("unit").cumcount() / table.groupby("unit")["time"].transform("size")
    table = table[rank <= shares].reset_index(drop=True)
    bounds, b10 = answers(table, threshold, model)
    # Two controls: another seed, and a sound reading left out, as no screening could better.
    controls = [
        ("(another seed)", table, None, True, 2),
        ("(a row removed)", table.drop(len(table) // 2), [len(table) // 2], True, 1),
    ]
    for fault, spoiled, rows, is_named, seed in controls + [(*trial, 1) for trial in trials(table, threshold, count)]:
        running = bounds.index[bounds["rul_upper"] > 0]
        others = running if rows is None else running.difference([table["unit"][rows[0]]])
        found, life = answers(spoiled, threshold, model, seed)
        moved = np.append(changes(found.loc[others], bounds.loc[others]), changes(life, b10))
        steady = moved.max() <= 0.05
        figures = {"steady": steady, "harmless": steady and is_named, "bounds within": np.mean(moved <= 0.05)}
        yield {"fleet": name, "fault": fault, "named": is_named, **figures, "worst": moved.max(), "B10": moved[-1]}


def harm(folder, count=1, model="auto", *only):
    chosen = (fleet for fleet in real_fleets(folder) if fleet[0] in only or not only)
    found = pd.DataFrame(row for fleet in chosen for row in harm_in(*fleet, count, model))
    shares, faults = ["named", "steady", "harmless", "bounds within"], found[~found["fault"].str.startswith("(")]
    for table, by in ((found, "fault"), (faults, "fleet"), (faults.assign(all="all"), "all")):
        groups = table.groupby(by)
        print(groups[shares].mean().join(groups[["worst", "B10"]].median().add_prefix("median ")).round(3).to_string())
    return found


def speed():
    fleet = fleets.simulate("gamma", units=100_000, readings=20)
    bd.fit(fleet.take(range(100)), "gamma", 14, progress=False).rul().table()
    start = time.perf_counter()
    preparation, record = Preparation.learned(fleet, 14.0, Stated())
    preparation.for_estimate(record), preparation.flags(record, preparation.for_prediction(record))
    screening = time.perf_counter() - start
    bd.fit(fleet, "gamma", 14, progress=False).rul().table()
    rest = time.perf_counter() - start - 2 * screening
    print(f"screening {screening:.2f} s, the rest {rest:.1f} s: {screening / rest:.1%} more")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"clean": clean, "named": named, "harm": harm, "speed": speed}[sys.argv[1]](*sys.argv[2:])
