"""Whether a plan by period is honest, saves money, and is quick.

python -m benchmarks.renewals counts|costs [FLEETS] [MODEL]
python -m benchmarks.renewals speed|track
"""

import os
import resource
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdeg as bd

LIMIT, SHAPE, SPREAD, STEPS = 10.0, 3.0, 0.3, 24  # a unit of the usual rate gains 1 a year, in steps of half a month
UNITS, YEARS, BUDGET, PLANNED, UNPLANNED = 120, 10, 6, 1.0, 5.0


def wear(rng, units, years):
    rates = rng.lognormal(0, SPREAD, (units, 1))
    return np.pad(np.cumsum(rng.gamma(SHAPE / STEPS, rates / SHAPE, (units, years * STEPS)), axis=1), ((0, 0), (1, 0)))


def life_of(paths):
    return np.where(paths[:, -1] >= LIMIT, ((paths >= LIMIT).argmax(axis=1) - 0.5) / STEPS, np.inf)


def readings(yearly, ages, units):
    unit, age = np.nonzero((np.arange(yearly.shape[1]) <= ages[:, None]) & units[:, None])
    return pd.DataFrame({"unit": unit, "time": age, "value": yearly[unit, age]})


def fleet_in_service(rng, units):
    """Yearly readings of units aged 1 to 12, up to the first past the limit; their ages; and their whole paths."""
    paths, ages = wear(rng, units, 12 + YEARS), rng.integers(1, 13, units)
    yearly = paths[:, ::STEPS]
    ages = np.minimum(ages, np.where(yearly[:, -1] >= LIMIT, (yearly >= LIMIT).argmax(axis=1), 99))
    return readings(yearly, ages, np.ones(units, bool)), ages, paths


def failures_of(left, renewed, successors):
    """Units x failures: the times. `renewed` has each unit's year, and `successors` its next units' lives."""
    later = np.minimum(left, renewed)[:, None] + np.cumsum(successors, axis=1)
    return np.where(left[:, None] > 0, np.column_stack([np.where(left < renewed, left, np.inf), later]), np.inf)


def counts(seed, model):
    """Of a plan that is made once, and only replaces what fails."""
    table, ages, paths = fleet_in_service(rng := np.random.default_rng(seed), UNITS)
    fit = bd.fit(table, model, LIMIT, method="smc", seed=seed, progress=False)
    plan = bd.renewal_plan(fit, 1, YEARS, replace_failed=False)
    times = failures_of(life_of(paths) - ages, np.inf, life_of(wear(rng, 4 * UNITS, YEARS)).reshape(-1, 4))
    seen, years = np.bincount(times[times < YEARS].astype(int), minlength=YEARS), plan.table()
    return {
        "yearly counts covered": np.mean((years["lower"] <= seen) & (seen <= years["upper"])),
        "total covered": plan.total["lower"] <= seen.sum() <= plan.total["upper"],
        "failures over expected": seen.sum() / plan.total["failures"],
    }


def costs(seed, model):
    """Each year, every policy sees the new readings of the first units, and may renew `BUDGET` of those still running.

    In every other fleet, the units' failures differ in cost.
    """
    table, ages, paths = fleet_in_service(rng := np.random.default_rng(seed), UNITS)
    fit = bd.fit(table, model, LIMIT, method="smc", seed=seed, progress=False)
    left, yearly, losses = life_of(paths) - ages, paths[:, ::STEPS], UNPLANNED * rng.lognormal(0, seed % 2 / 2, UNITS)
    prices = {"planned_cost": PLANNED, "unplanned_cost": dict(enumerate(losses)), "budget": BUDGET * PLANNED}

    def by_plan(year, running):
        plan = bd.renewal_plan(fit, 1, YEARS - year, fleet=readings(yearly, ages + year, running), **prices)
        return plan.schedule().query("period == 1")["unit"].astype(int)

    def first_by(key, running):
        order = np.argsort(-key, kind="stable")
        return order[running[order]][:BUDGET]

    policies = {
        "the plan": by_plan,
        "run to failure": lambda year, running: [],
        "worst first": lambda year, running: first_by(yearly[np.arange(UNITS), ages + year], running),
    }
    for age in (4, 7, 10):
        policies[f"from the age of {age}"] = lambda year, running, age=age: first_by(
            ages, running & (ages + year >= age)
        )
    successors, found = life_of(wear(rng, 4 * UNITS, YEARS)).reshape(-1, 4), {}
    for name, policy in policies.items():
        renewed = np.full(UNITS, np.inf)
        for year in range(YEARS):
            if (running := (left > year) & np.isinf(renewed)).any():
                renewed[policy(year, running)] = year
        cost = (
            losses @ (failures_of(left, renewed, successors) < YEARS).sum(axis=1) + PLANNED * np.isfinite(renewed).sum()
        )
        found[f"{('like', 'unlike')[seed % 2]} costs, {name}"] = cost
    return found


def simulated(study, fleets="40", model="auto"):
    print(pd.DataFrame([study(seed, model) for seed in range(int(fleets))]).astype(float).mean().round(3).to_string())


def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def bridges():
    return pd.read_csv(Path(os.environ["BAYESDEG_REFERENCE_DATA"]) / "bridges_ontario.csv")


def track(until=2006):
    """The bridges as they were known in that year, against what the later surveys showed."""
    table = bridges().query("built <= @until")
    known = table.query("time <= @until")
    known = known.assign(**{name: years.where(years <= until) for name, years in known.filter(like="last_").items()})
    fit = bd.fit(bd.read_fleet(known, start_date="built", repairs="last_*"), threshold=60, seed=1, progress=False)
    print(bd.track_record(fit, table).describe())
    print(*(caution for caution in fit.cautions if isinstance(caution, bd.SelfCheckWarning)), sep="\n")


def speed():
    table = bridges().query("value > 0 and time >= built").drop_duplicates(["unit", "time"])
    fit = bd.fit(bd.read_fleet(table.iloc[:, :4], start_date="built"), threshold=60, seed=1, progress=False)
    both = {"planned_cost": PLANNED, "unplanned_cost": UNPLANNED}
    bd.renewal_plan(fit, "year", 2, fleet=fit.fleet.spread_sample(20))  # compiles
    lives = seconds(lambda: fit.rul().table())
    plan = seconds(lambda: bd.renewal_plan(fit, "year", YEARS, budget=30, **both))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"bridges: RUL table {lives:.1f} s, plan {plan:.1f} s, ratio {plan / lives:.2f}, peak {peak:.2f} GB")
    for units in (2000, 20_000):
        fit = bd.fit(fleet_in_service(np.random.default_rng(0), units)[0], threshold=LIMIT, seed=1, progress=False)
        prices = dict(zip(fit.fleet.units, np.random.default_rng(0).uniform(0.5, 2, units), strict=True))
        options = both | {"planned_cost": prices, "budget": units / 20}
        print(f"{units:,} units: plan {seconds(partial(bd.renewal_plan, fit, 1, YEARS, **options)):.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"counts": partial(simulated, counts), "costs": partial(simulated, costs), "speed": speed, "track": track}
    parts[sys.argv[1]](*sys.argv[2:])
