"""A data set is read wherever it lies, and as the fit's own data were."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from benchmarks.fleets import simulate

dd = pytest.importorskip("dask.dataframe", reason="needs the dask extra")
TABLE = simulate("gamma", units=4, readings=5).to_frame()
QUICK = {"method": "mle", "random_effects": False, "draws": 20, "seed": 1}


@pytest.fixture(scope="module")
def fit():
    return bd.fit(TABLE, "gamma", 20, **QUICK)


def assert_writes(fit, source, output, expected=None, **columns):
    expected = (expected or fit.rul()).table().set_index("unit").sort_index()
    assert bd.write_rul(fit, source, output, **columns) == len(expected)
    parts = [pd.read_parquet(path) for path in output.glob("rul-*")]
    written = pd.concat(parts).set_index("unit").sort_index()
    pd.testing.assert_frame_equal(written, expected, check_dtype=False, check_index_type=False)


def in_two_files(folder, names=("a.parquet", "b.parquet")):
    folder.mkdir(parents=True)
    for part, name in zip((TABLE[:9], TABLE[9:]), names, strict=True):
        part.to_parquet(folder / name, index=False)
    return folder


@pytest.mark.parametrize("place", ["rig [2]/data [old]", "value=crack/data", "unit=x/time=y", ".hidden/_data"])
def test_the_names_of_folders_above_the_data_do_not_matter(fit, tmp_path, place):
    folder = in_two_files(tmp_path / place, ("a [1].parquet", "b.parquet"))
    assert_writes(fit, folder, folder.parent / "rul [1]")
    assert_writes(fit, folder / "*.parquet", folder.parent / "rul [1]")
    assert_writes(fit, folder / "a [1].parquet", folder.parent / "rul [1]", fit.rul(TABLE[:9]))


def test_cells_come_from_the_folders_of_the_data_set(fit, tmp_path):
    TABLE.to_parquet(folder := tmp_path / "unit=x" / "value=crack", partition_cols=["unit"], index=False)
    assert_writes(fit, folder, tmp_path / "rul")
    name = TABLE["unit"][0]
    assert_writes(fit, folder / f"unit={name}", tmp_path / "rul", fit.rul(TABLE[TABLE["unit"] == name]))


def test_litter_is_neither_read_nor_in_the_way(fit, tmp_path):
    folder = in_two_files(tmp_path / "data")
    (tmp_path / "rul").mkdir()
    for name in (".DS_Store", "~$a.parquet", "._a.parquet", "Thumbs.db"):
        for place in (folder, tmp_path / "rul"):
            (place / name).write_text("litter")
    in_two_files(folder / "_temporary")
    assert_writes(fit, folder, tmp_path / "rul")
    assert_writes(fit, folder / "*.parquet", tmp_path / "rul")
    (tmp_path / "rul" / ".git").mkdir()
    with pytest.raises(bd.DataError, match=r"such as \.git"):
        bd.write_rul(fit, folder, tmp_path / "rul")


def test_the_home_folder_and_places_that_will_not_do(fit, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    in_two_files(tmp_path / "data")
    assert bd.write_rul(fit, "~/data", "~/rul") == 4
    assert list(tmp_path.glob("rul/rul-*.parquet"))
    with pytest.raises(bd.DataError, match="no Parquet file"):
        bd.write_rul(fit, "~/other", "~/rul")
    with pytest.raises(bd.DataError, match="Cannot write"):
        bd.write_rul(fit, "~/data", "~/data/a.parquet/rul")


def test_a_data_set_on_another_file_system(fit, tmp_path):
    TABLE.to_parquet(place := f"memory://{tmp_path.name}/data", partition_cols=["unit"], index=False)
    assert_writes(fit, place, tmp_path / "rul")


def test_new_data_are_read_as_the_fitted_ones_were(tmp_path):
    """Two unit columns, a clock beside a column called time, and a counter of repairs."""
    number = pd.factorize(TABLE["unit"])[0]
    fixes = 1 * (TABLE.groupby("unit").cumcount() >= 4) * (number < 2)
    table = pd.DataFrame({"site": number // 2, "pump": number % 2, "hours": TABLE["time"], "time": 24 * TABLE["time"]})
    table = table.assign(wear=TABLE["value"] - 0.5 * fixes, value=-1.0, fixes=fixes)
    fleet = bd.read_fleet(table, unit=["site", "pump"], time="hours", value="wear", repairs="fixes")
    fit = bd.fit(fleet, "gamma", 20, **QUICK)
    shuffled = table.sample(frac=1, random_state=0, ignore_index=True)
    assert_writes(fit, dd.from_pandas(shuffled, npartitions=3), tmp_path / "rul")


def test_dates_count_from_the_start_that_the_fit_was_given(tmp_path):
    dates = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.round(30 * TABLE["time"]), "D")
    table = pd.DataFrame(
        {"unit": TABLE["unit"], "seen": dates, "value": TABLE["value"], "x": pd.Timestamp("2024-01-01")}
    )
    for start in ("x", "2023-01-01"):
        fit = bd.fit(bd.read_fleet(table, time="seen", start_date=start), "gamma", 20, **QUICK)
        assert_writes(fit, dd.from_pandas(table, npartitions=3), tmp_path / "rul")


def test_later_dates_count_from_each_units_first_fitted_reading(tmp_path):
    dates = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.round(30 * TABLE["time"]), "D")
    table = TABLE.assign(time=dates + pd.to_timedelta(TABLE.index // 6, "D"))
    later = dd.from_pandas(table[TABLE["time"] > 0], npartitions=2)
    whole = dd.from_pandas(table, npartitions=4)
    for fit in (bd.fit(table, "gamma", 20, **QUICK), bd.fit_partitioned(whole, "gamma", 20, **QUICK)):
        assert_writes(fit, later, tmp_path / "rul")


def test_columns_may_have_the_usual_names_or_be_named(tmp_path):
    fit = bd.fit(bd.read_fleet(TABLE.set_axis(["pump", "hours", "wear"], axis=1)), "gamma", 20, **QUICK)
    assert_writes(fit, dd.from_pandas(TABLE, npartitions=2), tmp_path / "rul")
    other = dd.from_pandas(TABLE.set_axis(["a", "b", "c"], axis=1), npartitions=2)
    assert_writes(fit, other, tmp_path / "rul", unit="a", time="b", value="c")
    with pytest.raises(bd.DataError, match='no column "pump"'):
        bd.write_rul(fit, other, tmp_path / "rul")


def test_the_source_is_never_written_over(fit, tmp_path):
    folder = in_two_files(tmp_path / "data", ("rul-0.parquet", "rul-1.parquet"))
    for source in (folder, folder / "rul-0.parquet", folder / "*.parquet", tmp_path, folder.as_uri()):
        with pytest.raises(bd.DataError, match="would overwrite the input"):
            bd.write_rul(fit, source, folder)
    with pytest.raises(bd.DataError, match="something other than an earlier RUL table"):
        bd.write_rul(fit, dd.read_parquet(folder), folder)
    pd.testing.assert_frame_equal(pd.read_parquet(folder), TABLE, check_dtype=False)


ASSAY, WATER = TABLE.assign(test="Assay"), TABLE.assign(test="Water", value=100 + 50 * TABLE["value"])
LONG = pd.concat([ASSAY, WATER], ignore_index=True)


def test_several_measures_are_never_pooled(fit, tmp_path):
    both = dd.from_pandas(LONG, npartitions=2)
    # Here no partition sees more than one measure.
    apart = dd.from_pandas(LONG.assign(unit=LONG["unit"] + LONG["test"]), npartitions=2)
    for source, how, error, words in (
        (both, {}, bd.DataError, "seems to name different measures.*measure="),
        (both, {"measure": "test"}, bd.UnsupportedError, "goes with one measure"),
        (apart, {"measure": "test", "whole_units": True}, bd.UnsupportedError, "goes with one measure"),
    ):
        with pytest.raises(error, match=words):
            bd.fit_partitioned(source, "gamma", 20, **how, **QUICK)
        with pytest.raises(error, match=words):
            bd.write_rul(fit, source, tmp_path / "rul", **how)


@pytest.mark.parametrize("whole_units", [False, True])
def test_one_measure_is_taken_from_a_long_table(fit, tmp_path, whole_units):
    source, how = dd.from_pandas(LONG, npartitions=2), {"measure": "test", "whole_units": whole_units}
    assert_writes(fit, source, tmp_path / "rul", value="Assay", **how)
    for choice in ({"threshold": {"Assay": 20}}, {"threshold": 20, "value": "assay"}):
        with pytest.warns(bd.DataNote, match='Left out the rows with "Water"'):
            found = bd.fit_partitioned(source, "gamma", **choice, **how, **QUICK)
        pd.testing.assert_frame_equal(found.summary(), fit.summary(), rtol=1e-4)
    found.save(tmp_path / "fit.nc")
    assert_writes(bd.load(tmp_path / "fit.nc"), source, tmp_path / "rul", found.rul(ASSAY), whole_units=whole_units)
    with pytest.raises(bd.DataError, match='"Water" were asked for'):
        bd.write_rul(found, source, tmp_path / "rul", value="Water")


def test_a_fit_of_several_measures_reads_a_long_table(tmp_path):
    joint = bd.fit(bd.read_fleet(LONG, measure="test"), "gamma", {"Assay": 20, "Water": 1000}, **QUICK)
    assert_writes(joint, dd.from_pandas(LONG, npartitions=3), tmp_path / "rul")
