"""What most units do at one date is no fault of any of them."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.data.preparing.preparation import Preparation, Stated

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.DataNote")
SHAPES = {
    "lasting": lambda day: 1.0 * (day > 700),
    "one survey": lambda day: 1.0 * ((day > 705) & (day <= 735)),
    "three surveys": lambda day: 1.0 * ((day > 705) & (day <= 795)),
    "second survey": lambda day: 1.0 * (day > 15),
    "last survey": lambda day: 1.0 * (day > 1455),
    "last three surveys": lambda day: np.maximum(day - 1380, 0) / 60,
    "season": lambda day: np.sin(2 * np.pi * day / 365),
}


def table_with(shape, size, seed=0, units=12, stagger=0):
    """Monthly readings of units of different ages, which feel the shared change by 0.7 to 1.3 of `size`."""
    rng, tables = np.random.default_rng(seed), []
    for unit in range(units):
        day, age = 30 * np.arange(50) + rng.integers(-stagger, stagger + 1), rng.integers(20, 200)
        value = rng.lognormal(0, 0.2) * (day + age) / 300 + rng.normal(0, 0.02, 50) + 5
        value += size * rng.uniform(0.7, 1.3) * shape(day)
        dates = pd.Timestamp("2015-01-01") + pd.to_timedelta(np.append(day, -age), "D")
        tables.append(pd.DataFrame({"unit": unit, "date": dates[:-1], "installed": dates[-1], "value": value}))
    return pd.concat(tables, ignore_index=True)


def screened(table):
    preparation, record = Preparation.learned(bd.read_fleet(table), 30.0, Stated())
    return preparation, preparation.suspects(record), preparation.flags(record, preparation.for_prediction(record))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [-3, -0.6, 0.6, 3])
@pytest.mark.parametrize(("units", "stagger"), [(4, 0), (12, 3), (12, 14)])
def test_a_shared_change_is_no_fault_of_any_unit(shape, size, units, stagger):
    _, suspects, flags = screened(table_with(SHAPES[shape], size, units=units, stagger=stagger))
    assert suspects.empty
    assert not any(flags)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_slip_is_still_found_beside_a_shared_change(shape):
    table = table_with(SHAPES[shape], 1.0)
    table.loc[[24, 99], "value"] *= 10
    assert screened(table)[1]["row"].tolist() == [25, 100]


def test_a_survey_of_stand_ins_is_set_aside():
    table = table_with(SHAPES["lasting"], 0.0)
    table.loc[20::50, "value"] = 0
    assert screened(table)[1]["set_aside"].sum() == 12


def test_a_step_of_a_few_units_is_theirs():
    table = table_with(SHAPES["lasting"], 0.0)
    table["value"] -= 2.0 * ((table["unit"] < 3) & (table.index % 50 > 30))
    assert screened(table)[2].tolist() == ["unrecorded repair?"] * 3 + [""] * 9


def test_one_unit_alone_is_judged_by_what_the_fitted_fleet_shared():
    preparation = screened(table_with(SHAPES["lasting"], -2.0))[0]
    alone = bd.read_fleet(table_with(SHAPES["lasting"], -2.0, seed=1, units=1))
    assert preparation.suspects(preparation.judged(alone)).empty
