import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from benchmarks.screening import suspects

QUICK = {"method": "smc", "draws": 200, "chains": 1, "seed": 1}


def cartridges(code=-3.0):
    """The table, and each unit's true time left to 0. Below 20, a cartridge reports the code."""
    rng, days = np.random.default_rng(0), 7.0 * np.arange(24)
    rates = np.linspace(0.3, 0.58, 10)
    levels = 100 - (rng.gamma(30, 7 / 30, (10, 24)) * rates[:, None] * (days > 0)).cumsum(axis=1)
    shown = np.where(levels < 20, code, levels.round())
    table = pd.DataFrame({"unit": np.repeat(np.arange(10), 24), "time": np.tile(days, 10), "value": shown.ravel()})
    return table, levels[:, -1] / rates


def test_a_code_for_a_low_level_is_a_bound_and_no_failure(tmp_path):
    table, left = cartridges()
    fit = bd.fit(table, "gamma", 0, **QUICK)
    lives = fit.rul().table()
    assert (lives["status"] == "running").all()
    assert lives["rul_median"].median() == pytest.approx(np.median(left), rel=0.1)
    assert ((lives["rul_lower"] < left) & (left < lives["rul_upper"])).mean() >= 0.8
    lowest = table["value"][table["value"] > 0].min()
    assert sum("a code for a level beyond" in note and f"has passed {lowest:g}," in note for note in fit.notes) == 1
    assert len(fit.suspects) == (table["value"] == -3).sum()

    fit.save(tmp_path / "fit.nc")
    later = pd.DataFrame({"unit": "new", "time": [0, 80, 160, 170], "value": [100, 60, 22, -3]})
    assert bd.load(tmp_path / "fit.nc").rul(later).table()["rul_median"].item() == pytest.approx(34, rel=0.25)


def test_a_code_from_which_units_return_is_a_blank():
    table = cartridges()[0].query("unit < 5").reset_index(drop=True)
    table.loc[[*range(5, 10), *range(40, 44)], "value"] = -2
    found = suspects(bd.read_fleet(table), 0)
    assert len(found) == 9
    assert found["reason"].str.contains("stand-in").all()


@pytest.mark.parametrize("value", [0, -3])
def test_units_that_leap_to_one_value_from_any_level_have_failed(value):
    table = cartridges()[0].query("unit < 6").copy()
    table.loc[(table["unit"] < 3) & (table["time"] > 40 + 40 * table["unit"]), "value"] = value
    assert bd.fit(table, "wiener", 10, **QUICK).rul().failed.tolist() == 3 * [True] + 3 * [False]


def drills(is_counter, first=1):
    """Five units of ten readings, each first read after the last of the one before."""
    time = first + np.arange(50.0)
    age = np.tile(np.arange(10.0), 5) if is_counter else time - first
    wear = 40 + 8.7 * age + np.random.default_rng(0).normal(0, 1.5, 50)
    return pd.DataFrame({"unit": np.repeat(np.arange(5), 10), "time": time, "value": wear})


@pytest.mark.parametrize("first", [0, 1, 500])
def test_a_running_counter_gives_each_unit_its_own_age(first):
    fit = bd.fit(drills(True, first), "path", 100, **QUICK)
    assert fit.lifetime().ppf(0.5) == pytest.approx(6.9, rel=0.05)
    assert sum("running counter, since" in note for note in fit.notes) == 1


def test_units_that_really_enter_one_after_another_keep_their_ages():
    assert suspects(bd.read_fleet(drills(False)), 600).empty
