"""Partitioned data have the units that `read_fleet` finds in one table."""

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import bayesdeg as bd

dd = pytest.importorskip("dask.dataframe", reason="needs the dask extra")
pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.DataNote")


def readings(early, late):
    """Two readings of each unit under its name in `early`, and then two under its name in `late`."""
    rows = [
        (name, time, time * (1 + 0.1 * number) + 0.2 * (time % 2))
        for names, times in ((early, (0, 1)), (late, (2, 3)))
        for number, name in enumerate(names)
        for time in times
    ]
    return pd.DataFrame(rows, columns=["unit", "time", "value"])


@pytest.fixture(scope="module")
def fit():
    return bd.fit(readings("abcd", "abcd"), "gamma", 10, method="mle", random_effects=False, draws=20, seed=1)


def assert_reads_as(source, table, fit, folder):
    fleet = bd.read_fleet(table)
    assert bd.write_rul(fit, source, folder / "rul") == fleet.n_units
    written, expected = (
        rul.set_index("unit").sort_index() for rul in (pd.read_parquet(folder / "rul"), fit.rul(fleet).table())
    )
    pd.testing.assert_frame_equal(written, expected, check_dtype=False, check_index_type=False)
    fitted = bd.fit_partitioned(source, "gamma", 10, method="mle", random_effects=False, draws=20, seed=1)
    assert list(fitted.fleet.units) == sorted(fleet.units)


def test_spellings_of_one_name_meet(fit, tmp_path):
    table = readings(["u4", "u5", "u6", "caf\xe9", "a b"], ["u4 ", " u5", "u6\t", "cafe\u0301", "a\xa0b"])
    assert_reads_as(dd.from_pandas(table, npartitions=5), table, fit, tmp_path)


@pytest.mark.parametrize("names", [["007", "7", "010", "12"], [7, 8, 9, 10], ["a/b", "c d", "e=f", "%41"]], ids=str)
def test_names_in_hive_folders_are_kept_as_written(names, fit, tmp_path):
    table = readings(names, names).assign(site="01")
    table.to_parquet(tmp_path / "data", partition_cols=["site", "unit"])
    assert_reads_as(tmp_path / "data", table, fit, tmp_path)


@pytest.mark.parametrize("summary", [False, True])
def test_hive_folders_written_by_dask(summary, fit, tmp_path):
    names = ["007", "7", "12", "010"]
    source = dd.from_pandas(readings(names, names), npartitions=2)
    source.to_parquet(tmp_path / "data", partition_on="unit", write_metadata_file=summary)
    assert_reads_as(tmp_path / "data", source.compute(), fit, tmp_path)


def test_long_ids_stay_apart_beside_a_null(fit, tmp_path):
    ids = [2**60 + number for number in range(4)]
    table = readings(ids, ids)
    (tmp_path / "data").mkdir()
    for name, part, blanks in (("a", table[:8], []), ("b", table[8:], [None])):
        columns = {column: cells.tolist() + blanks for column, cells in part.items()}
        parquet.write_table(pa.table(columns), tmp_path / "data" / f"{name}.parquet")
    assert_reads_as(tmp_path / "data", table, fit, tmp_path)


def test_a_split_unit_is_refused_when_units_were_said_to_be_whole(fit, tmp_path):
    source = dd.from_pandas(readings(["u4"], ["u4 "]), npartitions=2)
    with pytest.raises(bd.DataError, match='"u4" lies in several partitions'):
        bd.write_rul(fit, source, tmp_path / "rul", whole_units=True)
    assert not list(tmp_path.iterdir())


def test_lookalikes_in_different_partitions_get_a_note(fit, tmp_path):
    source = dd.from_pandas(readings(["u4"], ["U4"]), npartitions=2)
    with pytest.warns(bd.DataNote, match='"u4", "U4" as two units'):
        assert bd.write_rul(fit, source, tmp_path / "rul", whole_units=True) == 2
