"""Write the sample files of the present format, and record what each fit answered before it was saved.

    python -m tests.results.write_samples [SAMPLE ...]

Run it whenever the format changes, up to its release. Name some samples to write only those.
The files of a released format are never written again.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bayesdeg as bd
from bayesdeg.results.saved import FORMAT_VERSION
from benchmarks import sign_off, sudden_fleets
from benchmarks.field import arrival, shared
from benchmarks.field import phases as field_phases
from benchmarks.fleets import simulate

FOLDER = Path(__file__).parent / "saved"
QUICK = {"method": "smc", "chains": 1, "draws": 100, "seed": 1}


def auto():
    """The default, with a load that changes between readings, also on rows whose reading is blank."""
    rng = np.random.default_rng(1)
    load = rng.choice([1.0, 2.0], (8, 12))
    steps = rng.gamma(20 * load**2, 0.02) * rng.lognormal(0, 0.1, (8, 1)) * (np.arange(12) > 0)
    table = pd.DataFrame({"unit": np.repeat(list("abcdefgh"), 12), "time": np.tile(np.arange(12), 8)})
    table = table.assign(value=steps.cumsum(axis=1).ravel(), load=load.ravel())
    table.loc[table["time"].isin([3, 4, 8]), "value"] = np.nan
    return bd.fit(table, threshold=20, covariates={"load": "power"}, **QUICK), table


def names():
    """NUTS, with groups, and with columns whose names NetCDF does not allow."""
    fleet = simulate("wiener", units=6, readings=4)
    columns = {"%RH": 1.0 + fleet.owner % 2, "(site/line)": np.array(["Köln", "a/b", "north"])[fleet.owner // 2]}
    table = fleet.to_frame().assign(**columns)
    options = {"covariates": {"%RH": "power"}, "groups": ["(site/line)"], "chains": 2, "draws": 50, "tune": 200}
    return bd.fit(table, "wiener", 14, seed=1, **options), table


def field():
    """Dates from a stated start, two unit columns, a counter of repairs, own limits and a reading below the range."""
    fleet = simulate("gamma", units=6, readings=6)
    fixes = 1 * ((fleet.rank >= 4) & (fleet.owner < 2))
    table = pd.DataFrame({"site": fleet.owner // 3, "pump": fleet.owner % 3, "fixes": fixes})
    table["seen"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.round(30 * fleet.time), "D")
    table["wear"] = (1 + fleet.value - 0.5 * fixes).round(3).astype(str)
    table["limit"] = 14.0 + fleet.owner
    table.loc[0, "wear"] = "<1.05"
    reading = {"unit": ["site", "pump"], "time": "seen", "value": "wear", "repairs": "fixes"}
    fleet = bd.read_fleet(table, start_date="2024-01-01", **reading)
    return bd.fit(fleet, "wiener", "limit", **QUICK), table


def limits():
    """A limit on each of two measures."""
    table = simulate("gamma", units=4, readings=5).to_frame().rename(columns={"value": "wear"})
    table["play"] = 2 * table["wear"] + table["time"] * (1 + 0.1 * (table.index // 6))
    return bd.fit(bd.read_fleet(table, value=["wear", "play"]), "gamma", {"wear": 14, "play": 40}, **QUICK), table


def calendar():
    """Idle winters and a shared step, in units that were part worn when their readings began."""
    plan = shared.Plan(6, 3 * shared.YEAR, 60, 8 * shared.YEAR, 19, 10, 0.03)
    pace, step = (lambda days: (days % shared.YEAR > 150) * 1.7), (lambda days: -1.0 * (days > 650))
    table = shared.fleet_case(np.random.default_rng(0), plan, pace, step).table.round({"value": 3})
    return bd.fit(table, "wiener", 10, noise=True, season=True, shared_steps=True, start=20, **QUICK), table


def positions():
    """Two positions on each part, which is cleaned now and then, and will go on being cleaned."""
    table = arrival.sawtooth(np.random.default_rng(0)).table.query("months < 16").round({"value": 2})
    table = pd.concat([table.assign(side="east"), table.assign(side="west", value=table["value"] + 0.5)])
    fleet = bd.read_fleet(table, value="value", repairs="washes", position="side")
    return bd.fit(fleet, "path", 90, repairs_go_on=True, **QUICK), table


def hierarchy():
    """Machines within sites, a handbook activation energy, a named unit of time and a stated range."""
    table = sign_off.hierarchy(np.random.default_rng(0), sizes=(3, 2, 2)).round({"value": 2}).assign(celsius=90)
    table["machine"] = table["machine"].str[1:].astype(int) % 2
    options = {"groups": ["site", "machine"], "nested": True, "value_range": (None, 50)}
    options |= {"covariates": {"celsius": "arrhenius"}, "priors": {"celsius_effect": 0.7}}
    return bd.fit(bd.read_fleet(table, time_unit="years"), "wiener", 20, **options, **QUICK), table


def successors():
    """A part that another has followed under its name, a removed unit, and a column that names the measure."""
    fleet = simulate("gamma", units=6, readings=5)
    installed = pd.Timestamp("2024-01-01") + pd.to_timedelta(400 * (fleet.owner == 5), "D")
    table = pd.DataFrame({"unit": np.array(list("abcdea"))[fleet.owner], "installed": installed, "test": "wear"})
    table = table.assign(date=installed + pd.to_timedelta(np.round(30 * fleet.time), "D"), value=fleet.value.round(3))
    return bd.fit(bd.read_fleet(table, measure="test").with_removed(["b"]), "gamma", 14, **QUICK), table


def grades():
    """Grades in words, which the default leaves to the model of the level."""
    table, words = simulate("gamma", units=12, readings=6).to_frame(), ["good", "fair", "poor", "bad"]
    table["value"] = np.array(words)[np.minimum(table["value"] // 4, 3).astype(int)]
    return bd.fit(bd.read_fleet(table, grades=words), threshold="bad", **QUICK), table


def phases():
    """A change of phase in two populations."""
    table = simulate("gamma", units=6, readings=7).to_frame()
    return bd.fit(table, "gamma", 20, phases="age", populations=2, **QUICK), table


def run_in():
    """The default after a run-in, which one unit has yet to finish."""
    table = field_phases.run_in(np.random.default_rng(0)).table
    table = table[(table["unit"] != table["unit"].iloc[-1]) | (table["time"] == 0)]
    return bd.fit(table, threshold=2.65, **QUICK), table


def sudden():
    """A hazard beside a limit, with records that name their cause."""
    table, records = sudden_fleets.World(limit=5).tables(20, 5, seed=0, spacing=1)
    records["cause"] = records["true_cause"].where(records["failed"])
    fleet = bd.read_fleet(table, failures=records[["unit", "time", "failed", "cause"]])
    return bd.fit(fleet, "line", 5, sudden=True, **QUICK), table


def own_model():
    """A hierarchy that is written in PyMC, with ragged histories, noise, and a threshold that is a variable."""
    fleet = simulate("wiener", units=4, readings=6, noise=0.2)
    fleet = fleet.keep(fleet.rank <= 3 + fleet.owner)
    with pm.Model(coords={"unit": fleet.units}) as model:
        drift = pm.LogNormal("drift", pm.Normal("centre", 0, 1), 0.25, dims="unit")
        bd.Degradation("readings", bd.WienerProcess(drift, 0.3), fleet, noise=0.2)
        trace = pm.sample(40, tune=300, chains=1, random_seed=1, progressbar=False)
        limit = pm.Normal("limit", 16, 1, dims="unit")
    return bd.from_pymc(model, trace, limit), fleet.to_frame()


def answers(fit):
    log = fit.fleet.log
    return {
        "readings": fit.fleet.n_readings,
        "rows_without_reading": log.rows.tolist() if log else [],
        "medians": dict(zip(fit.fleet.units, fit.rul().ppf(0.5).tolist(), strict=True)),
    }


SAMPLES = (auto, names, field, limits, calendar, positions, hierarchy, successors, grades, phases, run_in, sudden)
SAMPLES += (own_model,)


def main(wanted):
    warnings.simplefilter("ignore", bd.BayesdegWarning)  # so few draws never converge
    record = FOLDER / f"v{FORMAT_VERSION}_answers.json"
    recorded = json.loads(record.read_text("utf-8")) if wanted else {}
    for sample in (sample for sample in SAMPLES if not wanted or sample.__name__ in wanted):
        name = f"v{FORMAT_VERSION}_{sample.__name__}"
        fit, table = sample()
        fit.save(FOLDER / f"{name}.nc")
        table.to_csv(FOLDER / f"{name}.csv", index=False, lineterminator="\n")
        recorded[name] = answers(fit)
        print(f"{name}.nc: {(FOLDER / f'{name}.nc').stat().st_size / 1000:.0f} kB")
    record.write_text(json.dumps(recorded, indent=1) + "\n", "utf-8", newline="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
