"""A long table in which a column names the measure."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.data.tidy import tidy_table

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")

# The start, slope, scatter and limit of each. Assay reaches its limit at 40 months, and impurities at 30.
MEASURES = {"Assay": (100, -0.25, 0.05, 90), "Impurities": (0.2, 0.02, 0.004, 0.8), "pH": (6, 0, 0.03, np.nan)}
QUICK = {"model": "wiener", "noise": True, "method": "mle", "seed": 1, "draws": 50}


def stability(replicates=1, staggered=False):
    rng = np.random.default_rng(1)
    rows = [
        (f"L{lot}", months, test, start + slope * months + rng.normal(0, scatter), limit)
        for lot in range(5)
        for visit in range(0, 25, 3)
        for lag, (test, (start, slope, scatter, limit)) in enumerate(MEASURES.items())
        for months in [visit + lag * staggered] * replicates
    ]
    return pd.DataFrame(rows, columns=["unit", "months", "test", "value", "limit"])


def lives(fit):
    rul = fit.rul()
    return rul.time + rul.ppf(0.5)


@pytest.mark.parametrize("staggered", [False, True])
@pytest.mark.parametrize("name", ["test", "Parameter", "what"])
def test_measures_are_never_pooled(name, staggered):
    with pytest.raises(bd.DataError, match=f'Column "{name}".*"Assay".*measure="{name}"'):
        bd.read_fleet(stability(staggered=staggered).rename(columns={"test": name}))


def test_specimens_of_different_measures_are_not_pooled():
    with pytest.raises(bd.DataError, match="--measure test"):
        bd.read_fleet(stability().sort_values("test"), destructive=True)


def test_surveys_are_not_measures():
    table = stability().query("test == 'Impurities'")
    assert bd.read_fleet(table.assign(survey=[f"month {age}" for age in table.months])).n_readings == 45


def test_measures_on_one_scale_are_known_by_the_heading():
    table = stability().assign(value=lambda table: table.months + 0.01 * (table.index % 2))
    with pytest.raises(bd.DataError, match="--measure test"):
        bd.read_fleet(table)


@pytest.mark.parametrize(
    ("name", "entries", "gap"),
    [("test", ["Run 1", "Run 2"], 0), ("test", [1, 2], 0), ("gauge", ["Ann", "Bo"], 0.1), ("spot", ["in", "out"], 50)],
)
def test_replicates_and_positions_are_not_measures(name, entries, gap):
    table = stability(2).query("test == 'Impurities'").drop(columns="test").reset_index(drop=True)
    table = table.assign(**{name: np.tile(entries, 45)}, value=table.value + gap * (table.index % 2))
    assert bd.read_fleet(table).n_readings == 90


@pytest.mark.parametrize("threshold", [{"Assay": 90}, {"assay": "limit"}])
def test_one_limit_gives_the_fit_of_that_measure(threshold):
    table = stability(replicates=2, staggered=True)
    fit = bd.fit(bd.read_fleet(table, measure="test"), threshold=threshold, **QUICK)
    alone = bd.fit(table[table.test == "Assay"], threshold=90, **QUICK)
    np.testing.assert_allclose(lives(fit), lives(alone), rtol=1e-6)
    np.testing.assert_allclose(lives(fit), 40, rtol=0.03)
    assert '"Impurities", "pH"' in fit.notes[0]


@pytest.mark.parametrize("threshold", [{"Assay": 90}, {"Assay": 90, "Impurities": 0.8}, "limit"])
def test_later_data_and_saved_fits(threshold, tmp_path):
    table = stability(staggered=True)
    bd.fit(bd.read_fleet(table[table.months < 15], measure="test"), threshold=threshold, **QUICK).save(tmp_path / "f")
    fit, several = bd.load(tmp_path / "f"), threshold != {"Assay": 90}
    for later in (table, bd.read_fleet(table[table.months >= 15], measure="test")):
        updated = fit.update(later)
        assert updated.fleet.n_readings == 45 * (1 + several)
        np.testing.assert_allclose(lives(updated), 30 if several else 40, rtol=0.04)
    assert fit.update(table[table.test == "pH"]).fleet.n_readings == fit.fleet.n_readings


def test_each_unit_may_have_its_own_limit_of_each_measure():
    table = stability()
    table.loc[(table.unit == "L0") & (table.test == "Assay"), "limit"] = 93
    fit = bd.fit(bd.read_fleet(table, measure="test"), threshold="limit", **QUICK)
    np.testing.assert_allclose(lives(fit), [28, 30, 30, 30, 30], rtol=0.03)
    assert fit.fleet.last(fit.fleet.value)[0] == pytest.approx(6 / 7, abs=0.02)


def test_one_measure_is_taken_when_reading():
    table = stability().rename(columns={"value": "found"})
    fleet = bd.read_fleet(table, measure="test", value=["found", "assay"])
    assert (fleet.labels.value, fleet.labels.sensors) == ("Assay", ())
    np.testing.assert_array_equal(fleet.value, table.found[table.test == "Assay"])
    np.testing.assert_array_equal(fleet.rows, table.index[table.test == "Assay"] + 1)
    np.testing.assert_array_equal(bd.read_fleet(table, like=fleet.labels).value, fleet.value)


def test_bounds_words_and_a_row_for_each_test(read):
    text = "unit,test,0,6,12\nA,Assay,100,99,98\nA,Looks,white,white,cream\nA,Water,<0.1,0.2,\n"
    fleet = read(text, measure="test")
    assert fleet.labels.sensors == ("Assay", "Water")
    assert any('Left out "Looks"' in note for note in fleet.notes)
    assert list(fleet.value[fleet.is_below_limit]) == [0.1]
    again = read(tidy_table(fleet).to_csv(index=False), measure="test")
    pd.testing.assert_frame_equal(again.to_frame(), fleet.to_frame())


def test_tables_with_different_measures_are_put_together():
    table = stability()
    fleet = bd.read_fleet([table[table.test == "Assay"], table[table.test != "Assay"]], measure="test")
    assert fleet.covariates[list(MEASURES)].count().tolist() == [45] * 3


def test_refusals():
    table = stability()
    fleet = bd.read_fleet(table, measure="test")
    for threshold in (90, None, {"Water": 1}):
        with pytest.raises(bd.ModelError, match='"Assay", "Impurities", "pH"'):
            bd.fit(fleet, threshold=threshold)
    with pytest.raises(bd.DataError, match=r'no such measure.*"Assay"'):
        bd.read_fleet(table, measure="test", value="Water")
    with pytest.raises(bd.DataError, match=r"row 3.*its measure"):
        bd.read_fleet(table.assign(test=table.test.mask(table.index == 2)), measure="test")
    for option in ({"split_replacements": True}, {"detection_limit": 0.1}):
        with pytest.raises(bd.UnsupportedError, match="--value Assay"):
            bd.read_fleet(table, measure="test", **option)


def test_rows_that_are_sent_again_count_once():
    table = stability(replicates=2)
    fit = bd.fit(bd.read_fleet(table, measure="test"), threshold="limit", **QUICK)
    for again in (table[::-1], table[table.test == "Assay"]):
        assert [own.fleet.n_readings for own in fit.update(again).measures.values()] == [90, 90]


def test_a_part_of_a_fleet_keeps_the_rows_in_which_one_measure_is_blank():
    table = stability().pivot(index=["unit", "months"], columns="test", values="value").reset_index()
    table.loc[table["months"] > 12, "Assay"] = np.nan
    fleet = bd.read_fleet(table, value=["Assay", "Impurities"])
    fit = bd.fit(fleet, threshold={"Assay": 90, "Impurities": 0.8}, **QUICK)
    assert fit.rul(fleet.select(["L1"])).time.tolist() == [24]
    assert fit.rul(fleet.until(20)).time.tolist() == [18] * 5
    assert fleet.run_to_failure().end_time.tolist() == [24] * 5
    assert fleet.with_records(["L1"], 30).n_readings == len(table)
