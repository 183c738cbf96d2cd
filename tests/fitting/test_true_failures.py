"""Fits of urgent units, of units that dipped past their limit, and of faulty sensors."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from benchmarks.field import urgent
from benchmarks.fleets import as_fleet

pytestmark = [pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning"), pytest.mark.slow]
FEW = {"draws": 25, "method": "smc"}


def dipped():
    """Unit "0" reads past 10 at time 4, and really gets there at 12. So do most others, by time 14."""
    rng, times = np.random.default_rng(0), np.arange(15.0)
    values = 4 + 0.5 * rng.lognormal(0, 0.1, (9, 1)) * times + rng.normal(0, 0.7, (9, 15))
    values[0] = [4, 5.2, 5.6, 7.4, 10.1, 7.6, 7.2, 7.4, 8.2, 8.3, 9.2, 9.5, 10.5, 10.6, 11.2]
    return as_fleet(times, values)


EARLY = dipped().until([7] + [14] * 8)


@pytest.mark.parametrize(
    ("model", "options"),
    [("wiener", FEW), ("own-clock", FEW), ("wandering", FEW), ("path", FEW), ("ou", FEW), ("auto", {})],
)
def test_a_unit_that_dipped_is_running_in_every_model(model, options):
    fit = bd.fit(EARLY, model, 10, seed=1, **options)
    row = fit.rul().table().iloc[0]
    assert (row["status"], row["flag"]) == ("running", "back within its limit: measure again")
    assert 1.5 < row["rul_median"] < 7.5  # 5 on its line, and less in models that take its scatter for wear
    assert bd.work_list(fit, 1).set_index("unit")["p_fail"]["0"] < 0.5


def test_the_estimate_does_not_count_a_dip_as_a_failure():
    lives = [bd.fit(dipped(), "own-clock", 10, seed=1, first_crossing=first, **FEW) for first in (False, True)]
    ends = [fit.bound.selection.ends(fit.fitted)[0][0] for fit in lives]
    assert ends == pytest.approx([11.5, 4], abs=0.1)
    later, first = (fit.summary().loc["life_spread", "median"] for fit in lives)
    assert later < first


@pytest.mark.parametrize("noise", [False, True])
def test_the_first_crossing_can_count_and_is_saved(noise, tmp_path):
    bd.fit(EARLY, "wiener", 10, noise=noise, first_crossing=True, seed=1, **FEW).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert fit.rul().failed[0]
    assert fit.rul(EARLY.take([0])).failed[0]


def test_a_failed_unit_runs_again_after_an_update(tmp_path):
    bd.fit(dipped().until([4] + [14] * 8), "wiener", 10, seed=1, **FEW).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert fit.rul().failed[0]
    with pytest.warns(bd.DataNote, match="first_crossing=True"):
        assert not fit.update(EARLY.take([0])).rul().failed[0]


@pytest.mark.parametrize("threshold", [(-20, 10), "limit"])
def test_a_dip_under_two_limits_and_under_own_limits(threshold, tmp_path):
    table = EARLY.to_frame().assign(limit=10.0 + EARLY.owner)
    bd.fit(table, "wiener", threshold, seed=1, **FEW).save(tmp_path / "fit.nc")
    rul = bd.load(tmp_path / "fit.nc").rul()
    assert not rul.failed[0]
    assert rul.flags[0] == "back within its limit: measure again"


@pytest.mark.parametrize(("first", "life"), [(False, 11.5), (True, 4)])
def test_backtests_groups_and_partitions_follow_the_option(first, life):
    how = {"first_crossing": first, "method": "mle", "draws": 10, "seed": 1}
    cases = bd.backtest(dipped(), "wiener", 10, cuts=[0.25], **how).cases.set_index("unit")
    assert cases["time"]["0"] + cases["rul"]["0"] == pytest.approx(life, abs=0.1)
    table = EARLY.to_frame()
    assert bd.fit_by_group(table.assign(site="a"), "site", "wiener", 10, **how)["a"].rul().failed[0] == first
    parts = pytest.importorskip("dask.dataframe").from_pandas(table, npartitions=2)
    assert bd.fit_partitioned(parts, "wiener", 10, **how).rul().failed[0] == first


@pytest.mark.parametrize("kind", [urgent.two_populations, urgent.sudden_step])
def test_the_default_holds_an_urgent_units_life(kind):
    assert kind(np.random.default_rng(1)).score()["covered"] >= 0.8


def test_a_unit_at_the_end_of_its_gauge_is_due():
    times, rates = np.arange(12.0), np.array([[0.5], [0.6], [1.2], [1.3], [1.4]])
    values = np.maximum(10 - rates * times + np.random.default_rng(0).normal(0, 0.05, (5, 12)), 1)
    table = bd.fit(as_fleet(times, values), "wiener", 0, seed=1, **FEW).rul().table()
    assert (table["rul_median"][2:] < 0.1).all()
    assert table["flag"][2:].str.contains("gauge's range").all()


def test_a_faulty_sensor_is_named_and_the_others_take_its_place(tmp_path):
    case = urgent.faulty_sensor(np.random.default_rng(0))
    case.fit(model="own-clock", **FEW).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    table = fit.rul(case.table[case.table["unit"] < "u03"]).table()
    np.testing.assert_allclose(table["rul_median"], case.truth, rtol=0.3)
    assert fit.rul().flags.tolist() == ["faulty sensor: measure again"] * 3 + [""] * 12
    assert any('Unit "u00" reads 0 in "' in note for note in fit.notes)


def test_a_unit_whose_sensors_all_read_zero_is_taken_as_typical_of_its_age():
    case = urgent.faulty_sensor(np.random.default_rng(0))
    dead = pd.DataFrame({"unit": "dead", "time": range(41), "heat": 0.0, "flow": 0.0, "hum": 0.0})
    row = case.fit(model="own-clock", **FEW).rul(dead).table().iloc[0]
    assert (row["time"], row["flag"]) == (40, "faulty sensor: measure again")
    assert row["rul_median"] == pytest.approx(20, rel=0.5)


def test_the_own_clock_model_lets_a_repaired_unit_run_on():
    rng, times = np.random.default_rng(0), np.arange(18.0)
    values = 100 - 2 * times * rng.lognormal(0, 0.1, (8, 1)) + rng.normal(0, 0.3, (8, 18))
    values[0] = 100 - 2.5 * times + 33 * (times > 13)
    row = bd.fit(as_fleet(times, values), "own-clock", 70, seed=1, **FEW).rul().table().iloc[0]
    assert (row["status"], row["flag"]) == ("running", "unrecorded repair?")
    assert row["rul_median"] > 3
