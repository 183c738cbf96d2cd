"""Fits of parts that are read at several positions."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from benchmarks.field import positions


def parts():
    """The spot "low" starts nearer to the limit of 10 and is still ahead, but "fast" gets there first."""
    rng, time = np.random.default_rng(0), np.arange(9.0)
    tracks = [
        pd.DataFrame({"unit": f"P{k}", "time": time, "spot": spot, "value": start + rate * (1 + 0.02 * k) * time})
        for k in range(6)
        for spot, start, rate in (("low", 4, 0.1), ("fast", 0, 0.4), ("idle", 0, 0.1))
    ]
    table = pd.concat(tracks, ignore_index=True)
    return table.assign(value=table["value"] + rng.normal(0, 0.02, len(table)))


TABLE = parts()


def read(table=TABLE, **options):
    return bd.read_fleet(table, position="spot", **options)


def lives(fit, *data):
    return fit.rul(*data).table().set_index("unit")


@pytest.fixture(scope="module")
def fit(quick, tmp_path_factory):
    quick(read(), "wiener", 10).save(path := tmp_path_factory.mktemp("positions") / "fit.nc")
    return bd.load(path)


def test_the_position_that_will_overtake_decides_as_if_it_were_alone(fit, quick):
    table, alone = lives(fit), lives(quick(bd.read_fleet(TABLE[TABLE["spot"] == "fast"]), "wiener", 10))
    assert set(table["position"]) == {"fast"}
    pd.testing.assert_frame_equal(table.drop(columns="position"), alone)
    pd.testing.assert_frame_equal(lives(fit, TABLE.sample(frac=1, random_state=0)).sort_index(), table)
    assert fit.fleet.n_readings == len(TABLE)
    assert '"fast" on 6 parts' in fit.notes[0]
    assert list(fit.rul([]).table()) == list(fit.rul().table())


@pytest.mark.filterwarnings("ignore::bayesdeg.errors.RefitWarning")
def test_update_chooses_again(fit):
    batch = pd.DataFrame({"unit": "P0", "time": [9, 10, 11, 12], "spot": "low", "value": [6.2, 7.5, 8.9, 10.2]})
    table = lives(fit.update(batch))
    assert table.loc["P0", ["position", "status", "value"]].tolist() == ["low", "failed", 10.2]
    assert table.loc["P1", "position"] == "fast"


def test_a_position_that_was_missed_is_flagged(fit):
    is_own = (TABLE["unit"] == "P0") & (TABLE["spot"] == "fast")
    missed = lives(fit, TABLE[~(is_own & (TABLE["time"] == 8))]).loc["P0"]
    assert missed[["time", "position", "flag"]].tolist() == [7, "fast", "fast: not read in the last survey"]
    assert lives(fit, TABLE[~is_own]).loc["P0", "flag"] == "fast: no reading"


def test_a_slip_at_one_position_does_not_hide_the_worst(quick):
    is_slip = (TABLE["unit"] == "P0") & (TABLE["spot"] == "idle") & (TABLE["time"] == 6)
    fit = quick(read(TABLE.assign(value=TABLE["value"].mask(is_slip, 999))), "wiener", 10)
    assert fit.suspects[["unit", "position", "value"]].to_numpy().tolist() == [["P0", "idle", 999]]
    assert lives(fit).loc["P0", "position"] == "fast"
    assert lives(fit).loc["P0", "flag"].startswith("idle: ")


@pytest.mark.parametrize("by_name", [False, True])
def test_each_position_may_have_its_own_limit(quick, tmp_path, by_name):
    limits = {"low": 10, "fast": 10, "idle": 1.5}
    table = TABLE if by_name else TABLE.assign(limit=TABLE["spot"].map(limits))
    quick(read(table), "wiener", limits if by_name else "limit").save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    for found in (lives(fit), lives(fit, table), lives(fit.update(table[-20:]))):
        assert found.loc["P0", ["position", "limit"]].tolist() == ["idle", 1.5]
        assert found.loc["P0", ["value", "rul_median"]].tolist() == pytest.approx([0.8, 7], rel=0.15)
    assert fit.forecast(2)["median"][0] == pytest.approx(1.0, abs=0.1)


def test_a_position_without_a_limit_is_refused(quick):
    with pytest.raises(bd.DataError, match=r'position "idle".*limits only for "low", "fast"'):
        quick(read(), "wiener", {"low": 10, "fast": 10})


def test_estimated_ages_do_not_change_which_position_is_first(quick):
    fit = quick(read(), "wiener", 6.2, start=0.0)
    later = TABLE.assign(value=TABLE["value"] + (TABLE["spot"] == "low"))
    assert fit.preparation.ages is not None
    assert set(lives(fit, later)["position"]) == {"low"}


def test_two_sided_and_falling_limits(quick):
    mirrored = read(TABLE.assign(value=TABLE["value"].mask(TABLE["spot"] == "fast", -TABLE["value"])))
    for limits, worst in (((-10, 10), "fast"), ((-30, 6), "low"), (-10, "fast")):
        assert set(lives(quick(mirrored, "wiener", limits))["position"]) == {worst}


def test_several_values_under_one_threshold_name_the_option():
    wide = TABLE.assign(value=np.random.default_rng(0).gamma(5, 0.1, (6, 3, 9)).cumsum(axis=2).ravel())
    wide = wide.pivot(index=["unit", "time"], columns="spot", values="value").reset_index()
    with pytest.warns(bd.DataNote, match="applies to the sum.*position="):
        bd.fit(bd.read_fleet(wide, value=["low", "fast"]), threshold=20, method="mle", draws=20, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", positions.KINDS)
def test_the_default_answers_rightly(kind):
    score = kind(np.random.default_rng(0)).score()
    assert 1 / 1.4 < score["ratio"] < 1.4
    assert score["covered"] >= 0.8


@pytest.mark.slow
def test_the_report_and_the_work_list_speak_of_parts(fit, tmp_path):
    bd.write_report(fit, tmp_path / "report.html")
    assert "Forecast of unit P5" in (tmp_path / "report.html").read_text("utf-8")
    assert bd.work_list(fit, horizon=15)["unit"].iloc[0] == "P5"


def test_positions_with_unlike_margins_give_the_life_of_a_part_and_their_own_readings(quick):
    case = positions.unlike_margins(np.random.default_rng(0))
    fit = quick(read(case.table), "wiener", 2.0, noise=True)
    assert fit.lifetime().percentiles(10)["time"][0] == pytest.approx(case.truth, rel=0.2)
    table, last = lives(fit), case.table.groupby(["unit", "spot"])["value"].last()
    assert table["position"].nunique() == 3
    own = last[list(zip(table.index, table["position"], strict=True))].to_numpy()
    assert table["value"].to_numpy() == pytest.approx(own)
    assert fit.forecast(0.01)["median"].to_numpy() == pytest.approx(own, abs=0.3)
