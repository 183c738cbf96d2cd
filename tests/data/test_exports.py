"""What loggers, hubs and databases export."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bayesdeg as bd
from bayesdeg.data.reading.table import LIMITS

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.DataNote")


def test_a_hub_export_needs_no_options(read):
    states = ["100", "unavailable", "99", "Unknown", "not measured", "97"]
    rows = [f"sensor.door,{state},2022-01-0{day}T12:00:00.000Z\n" for day, state in enumerate(states, 1)]
    fleet = read("entity_id,state,last_changed\n" + "".join(rows))
    assert fleet.to_frame().values.tolist() == [["sensor.door", 0, 100], ["sensor.door", 2, 99], ["sensor.door", 5, 97]]
    assert "Left out 3 blank readings (rows 3, 5, 6)." in fleet.notes


@pytest.mark.parametrize(
    "form",
    ["01/{}/2023-{}.250", "2023-01-{}_{}.25", "{}.01.2023 - {},250", "{}/Jan/2023:{}.25", "Jan {}, 2023 at {}.25"],
)
def test_stamps(read, form):
    fleet = read(f"date;value\n{form.format(14, '09:30:05')};1\n{form.format(15, '21:30:05')};2\n")
    assert fleet.origin[0] == np.datetime64("2023-01-14T09:30:05")
    np.testing.assert_allclose(fleet.time, np.array([0, 1.5]) + 0.25 / 86400)


@pytest.mark.parametrize(
    "text",
    [
        "unit\t\tdays\t\twear\nleft pump\t\t0\t\t1\nB\t\t400\t\t2\n",
        "unit\t\tdays\twear\nleft pump\t0\t1\nB\t\t400\t2\n",
        "unit\tdays\twear\nleft pump\t0\t1\nB\t\t400\t2\n",
        "unit\tdays\tnote\twear\nleft pump\t0\t\t1\nB\t400\t\t2\n",
        "unit\tdays\twear\tload\nleft pump\t0\t1\t7\nB\t200\t\t7\nB\t400\t2\t\n",
    ],
)
def test_tabs_pad_columns_or_enclose_blanks(read, text):
    assert read(text).to_frame().iloc[:, :3].values.tolist() == [["left pump", 0, 1], ["B", 400, 2]]


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Los_Angeles"])
def test_a_plain_start_is_in_the_zone_of_the_readings(zone, stated, typed):
    times = pd.to_datetime(["2023-01-01 00:30", "2023-07-01 12:00"]).tz_localize(zone)
    table = pd.DataFrame({"unit": "A", "date": times if typed else times.astype(str), "value": [0, 1]})
    table = table if stated else table.assign(installed="2023-01-01")
    fleet = bd.read_fleet(table, start_date="2023-01-01" if stated else None)
    hours = [0.5, 181 * 24 + 11]  # the clocks went forward between the two
    np.testing.assert_allclose(24 * fleet.time, hours)
    np.testing.assert_allclose(24 * bd.read_fleet(table[1:], like=fleet.labels).time, hours[1:])


def _parquet(table, folder):
    table.to_parquet(folder / "wear.parquet")
    return folder / "wear.parquet"


@pytest.mark.parametrize(
    "form",
    [
        lambda table, _: table,
        _parquet,
        lambda table, _: pa.table(table),
        lambda table, _: pytest.importorskip("polars").from_pandas(table),
        lambda table, _: table.astype("Float32"),
        lambda table, _: table.astype("float32[pyarrow]"),
        lambda table, _: table.astype("float16"),
        lambda table, _: table.astype("category"),
        lambda table, _: table.astype(pd.SparseDtype("float32")),
        lambda table, _: {name: [*cells.to_numpy()[:-1], "n/a"] for name, cells in table.items()},
    ],
)
def test_short_floats_are_the_decimals_that_they_stand_for(form, tmp_path):
    columns = {"unit": 1, "time": [0.1, 0.3, 0.7], "value": [2.1, 1.6, np.nan], "limit": 1.6}
    fleet = bd.read_fleet(form(pd.DataFrame(columns, dtype="float32"), tmp_path))
    assert fleet.to_frame().values.tolist() == [["1", 0.1, 2.1, 1.6], ["1", 0.3, 1.6, 1.6]]
    assert fleet.crossing_times(1.6, "down") == [0.3]


def test_sparse_columns():
    table = pd.DataFrame({"unit": ["A", "A"], "time": [0, 5], "value": [0.0, 1.5], "washed": [False, True]})
    sparse = table.apply(pd.arrays.SparseArray).astype({"time": "Sparse[int]", "value": pd.SparseDtype(float, 0.0)})
    assert bd.read_fleet(sparse).to_frame().values.tolist() == table.values.tolist()


def test_a_repeated_string_counts_at_its_full_size(tmp_path, monkeypatch):
    table = pd.DataFrame({"unit": "A", "time": range(100), "value": 1.0, "note": "x" * 1000})
    assert bd.read_fleet(_parquet(table, tmp_path)).n_readings == 100
    monkeypatch.setitem(LIMITS, "bytes", 50_000)
    for source in (tmp_path / "wear.parquet", table.astype({"note": "category"})):
        with pytest.raises(bd.DataError, match="more than 50,000 bytes, which is the limit"):
            bd.read_fleet(source)


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_long_cell_is_read(read, quote):
    fleet = read(f"unit,time,value,note\nA,0,1,{quote}{'x' * 200_000}{quote}\nA,1,2\n")
    assert (list(fleet.value), len(fleet.covariates["note"][0])) == ([1, 2], 200_000)


def test_a_long_name_is_refused(read):
    with pytest.raises(bd.DataError, match="Row 3 has a name of more than 1,000 characters"):
        read(f"unit,time,value\nA,0,1\n{'x' * 200_000},0,1\n")
