import datetime
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import bayesdeg as bd
from bayesdeg.data.columns import numbers
from bayesdeg.data.indices.health import _suitability

COLUMNS = {
    "unit": ["007", "007", "B"],
    "date": [datetime.date(2024, 1, day) for day in (1, 11, 5)],
    "wear": [0.1, 0.4, 0.2],
    "site": ["north", "north", None],
}
FRAME = pd.DataFrame(COLUMNS)


@pytest.mark.parametrize(
    "make",
    [
        lambda: COLUMNS,
        lambda: FRAME.to_dict(),
        lambda: FRAME.to_dict("records"),
        lambda: list(FRAME.itertuples(index=False)),
        lambda: [FRAME[:1], pl.DataFrame(COLUMNS)[1:]],
        lambda: pl.DataFrame(COLUMNS),
        lambda: pl.DataFrame(COLUMNS).with_columns(pl.col("unit", "site").cast(pl.Categorical)),
        lambda: pl.DataFrame(COLUMNS).to_dict(),
        lambda: pa.table(COLUMNS),
        lambda: pa.table(COLUMNS).to_reader(),
    ],
)
def test_every_kind_of_table_reads_as_a_dataframe_does(make):
    fleet = bd.read_fleet(make())
    assert fleet.units.tolist() == ["007", "B"]
    assert fleet.time.tolist() == [0, 10, 0]
    assert fleet.value.tolist() == COLUMNS["wear"]
    assert fleet.covariates["site"].isna().tolist() == [False, False, True]


def test_tables_in_memory_serve_as_failure_records_and_as_one_unit_each():
    own = {"time": [0, 1], "value": [0.0, 1.0]}
    fleet = bd.read_fleet({"A": own, "B": pl.DataFrame(own)}, failures=[{"unit": "B", "time": 3}])
    assert fleet.units.tolist() == ["A", "B"]
    assert fleet.failed.tolist() == [False, True]
    assert bd.read_fleet({"unit": "A", "time": "5", "value": "1.5"}).value.tolist() == [1.5]


@pytest.mark.parametrize(
    ("source", "complaint"),
    [({"unit": ["A"], "time": [1, 2]}, "one length"), ([1, 2], "Cannot read a list"), (pl.Series([1]), "a Series")],
)
def test_what_is_no_table_is_refused(source, complaint):
    with pytest.raises(bd.DataError, match=complaint):
        bd.read_fleet(source)


@pytest.mark.parametrize("pattern", ["", "*", "*.csv", "[AB]*.csv"])
def test_odd_folder_names_and_litter_do_no_harm(tmp_path, monkeypatch, pattern):
    folder = tmp_path / "value=crack" / "rig [2024]"
    folder.mkdir(parents=True)
    for name in "AB":
        (folder / f"{name}.csv").write_text("time,value\n0,0\n1,1\n")
    for name in (".DS_Store", "~$A.csv", "Thumbs.db"):
        (folder / name).write_bytes(b"\0\1\2" * 50)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    for source in (folder / pattern, f"~/value=crack/rig [2024]/{pattern}", sorted(folder.iterdir())):
        fleet = bd.read_fleet(source)
        assert fleet.units.tolist() == ["A", "B"]
        assert not fleet.notes


def test_a_missing_file_whose_name_begins_with_a_tilde():
    with pytest.raises(bd.DataError, match="Cannot open"):
        bd.read_fleet("~$missing.xlsx")


def test_binary_names_in_parquet_are_text(tmp_path):
    code = uuid.UUID(int=2**127 + 5)
    parquet.write_table(pa.table({"unit": [b"a", code.bytes], "time": [0, 0], "value": [1, 2]}), tmp_path / "a.pq")
    assert bd.read_fleet(tmp_path / "a.pq").units.tolist() == ["a", code.hex]


@pytest.mark.parametrize(
    ("cell", "date"),
    [
        *((cell, "1975-03-05") for cell in ("5 Mar 75", "05-Mar-75", "05MAR75", "March 5, 75", "Wed, 5 Mar 75 0:00")),
        ("5 Mar 24", "2024-03-05"),
        ("5 Mar 2075", "2075-03-05"),
        ("Mar 1975", "1975-03-01"),
    ],
)
def test_two_digit_years_have_one_century_however_the_month_is_written(cell, date):
    assert bd.read_fleet({"unit": ["A"], "date": [cell], "value": [1]}).origin[0] == np.datetime64(date)


def test_plain_numbers_never_reach_the_slow_pattern(read, monkeypatch):
    monkeypatch.setattr(numbers, "_WITH_MEASURE", "(")
    assert read("unit,time,value,load\nA,0,1.5,2\n").covariates["load"].tolist() == [2]


def test_trendability_is_the_least_correlation_between_two_units():
    age = np.arange(10.0)
    bowl = np.array([(age - 4.5) ** 2 * size for size in (1, 2, 3)])
    rises = np.array([age, age**2, age**6])
    fleet = bd.Fleet.from_arrays(np.repeat(list("ABC"), 10), np.tile(age, 3), rises.ravel()).run_to_failure()
    found = _suitability(fleet, pd.DataFrame({0: bowl.ravel(), 1: rises.ravel(), 2: np.nan}))["trendability"]
    np.testing.assert_allclose(found, [1, np.corrcoef(rises).min(), np.nan])
