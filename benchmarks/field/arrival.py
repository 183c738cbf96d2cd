"""How units came into the file, and what was done to them: survivors, unknown ages, cleaning, and changing loads."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.field import Case


def _table(times, values, name="time", kept=True, **columns):
    """From arrays with a row a unit."""
    units, cells = np.indices(values.shape)[0], {name: times, "value": values, **columns}
    table = pd.DataFrame(
        {"unit": units.ravel()} | {k: np.broadcast_to(v, values.shape).ravel() for k, v in cells.items()}
    )
    return table.assign(unit="u" + table["unit"].astype(str))[np.broadcast_to(kept, values.shape).ravel()]


def _until(beyond):
    """A mask of each unit's readings up to the first that is beyond the limit."""
    return np.cumsum(beyond, axis=1) - beyond == 0


def survivors(rng, units=40) -> Case:
    """Pipes that were first read at 15 to 35 years, by when about half had failed and left no trace."""
    spread, rates = 0.55, rng.lognormal(np.log(0.19), 0.55, 10 * units)
    ages = rng.uniform(15, 35, len(rates))
    rates, ages = (part[rates * ages < 5][:units, None] for part in (rates, ages))
    times = ages + np.arange(6)
    values = rates * times + rng.normal(0, 0.03, times.shape)
    table = _table(times, values, "years", _until(values >= 5))
    return Case(table, 5, 5 / 0.19 * np.exp(spread * ndtri(0.1)), fitting={"survivors_only": True})


def unknown_age(rng, exponent=1.0) -> Case:
    """Batteries that were one to five years old when a log of two and a half years began."""
    spread, life = 0.2, 5000.0
    lives, ages = rng.lognormal(np.log(life), spread, (14, 1)), rng.uniform(365, 1800, (14, 1))
    days = np.round(rng.uniform(0, 150, (14, 1))) + 60 * np.arange(16)
    times = ages + days - days[:, :1]
    values = 100 - 30 * (times / lives) ** exponent + rng.normal(0, 0.15, times.shape)
    table = _table(np.datetime64("2020-01-01") + days.astype("m8[D]"), values, "date")
    b10, fitting = life * np.exp(spread * ndtri(0.1)), {"start": 100}
    return Case(table, 70, b10, fitting=fitting, untroubled=Case(_table(times, values), 70, b10, fitting=fitting))


def unknown_age_bent(rng) -> Case:
    """The same, where the wear goes as the square root of age."""
    return unknown_age(rng, 0.5)


def sawtooth(rng) -> Case:
    """Panels that lose 0.09 % a month for good, and 1 % a month to dirt that is washed off every three to six."""
    months, rates = np.arange(600.0), rng.lognormal(np.log(0.09), 0.15, (8, 1))
    washed = np.array([np.isin(months, np.cumsum(rng.integers(3, 7, 200))) for _ in rates])
    dirt = months - np.maximum.accumulate(washed * months, axis=1)
    errors = rng.normal(0, 0.3, washed.shape)

    def case(level, **columns) -> Case:
        truth = pd.Series(np.argmax(level + errors <= 80, axis=1) - 47.0, [f"u{k}" for k in range(len(level))])
        return Case(_table(months, level + errors, "months", months < 48, **columns), 80, truth, {"value": "value"})

    dirty = case(100 - rates * months - rng.lognormal(0, 0.1, (8, 1)) * dirt, washes=washed.cumsum(axis=1))
    dirty = replace(dirty, reading=dirty.reading | {"repairs": "washes"}, fitting={"repairs_go_on": True})
    return replace(dirty, untroubled=case(95.5 - rates * months))


def varying_load(rng) -> Case:
    """Gamma wear that goes as the square of a load, which changes at every reading. The question is B10 at load 2."""
    spread, loads = 0.1, rng.choice([1.0, 2.0], (12, 121))
    rises = rng.gamma(20 * loads**2, 0.05 / 20 * rng.lognormal(0, spread, (12, 1)))
    rises[:, 0] = 0
    table = _table(np.arange(121.0), rises.cumsum(axis=1), load=loads)
    fitting = {"covariates": {"load": "power"}}
    return Case(table, 20, 100 * np.exp(spread * ndtri(0.1)), {"value": "value"}, fitting, at={"load": 2})


KINDS = (survivors, unknown_age, unknown_age_bent, sawtooth, varying_load)
