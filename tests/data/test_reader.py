import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesdeg as bd


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,time\nA,1\n", "value"),
        ("unit,time,value\nA,0,0\n\nB7,1,oops\n", r'"B7".*"oops".*row 4'),
        ("unit,time,value\nA,0,0\nA,1,inf\n", r'"A".*row 3'),
        ("unit,time,value\nA,0,0\nA,,1\n", r'"A".*row 3'),
        ("unit,time,value\nA,0,0\n,1,1\n", "Row 3 has no unit"),
        ("unit,time,value\nA,0,0\nA,-1,1\n", r'"A".*row 3'),
        ("unit,time,value\n", "no readings"),
    ],
)
def test_mistakes_name_their_place(read, text, message):
    with pytest.raises(bd.DataError, match=message):
        read(text)


def test_blanks_and_duplicates_are_counted(tmp_path):
    (tmp_path / "wear.csv").write_text("unit,time,value\nA,0,0\nA,1,\nA,2,\nA,3,2\nA,3,2\n")
    with pytest.warns(bd.DataNote) as notes:
        fleet = bd.read_fleet(tmp_path / "wear.csv")
    assert [str(note.message) for note in notes] == [
        "Left out 2 blank readings (rows 3, 4).",
        "Left out 1 exact duplicate (row 6).",
    ]
    assert list(fleet.time) == [0, 3]


def test_columns_by_name_and_units_as_text(read):
    fleet = read("id,h,mm,site\n007,1,2,x\n7,0,1,y\n007,0,1,x\n", unit="id", time="h", value="mm")
    assert fleet.to_frame().values.tolist() == [["007", 0, 1, "x"], ["007", 1, 2, "x"], ["7", 0, 1, "y"]]


@given(st.permutations(range(9)))
def test_the_order_of_rows_does_not_matter(order):
    table = pd.DataFrame({"unit": np.repeat(list("abc"), 3), "time": np.tile([0, 1, 2], 3), "value": np.arange(9.0)})
    assert list(bd.read_fleet(table.iloc[list(order)]).select("abc").value) == list(range(9))


def test_failure_records():
    readings = pd.DataFrame({"unit": ["a", "a", "b"], "time": [0, 2, 0], "value": [0, 1, 0]})
    records = pd.DataFrame({"unit": ["b", "a"], "time": [5, 3], "status": ["running", "Failed"]})
    fleet = bd.read_fleet(readings, failures=records)
    assert (list(fleet.end_time), list(fleet.failed)) == ([3, 5], [True, False])
    with pytest.raises(bd.DataError, match=r'"a" has time 1.*last reading is at 2'):
        bd.read_fleet(readings, failures=records.assign(time=[5, 1]))


def test_crossing_times_interpolate():
    fleet = bd.Fleet.from_arrays(list("aaabbc"), [0, 1, 2, 0, 1, 4], [0, 1, 3, 0, 1, 5])
    assert list(fleet.crossing_times(2)) == [1.5, np.inf, 4]


def test_the_bundled_cracks_are_the_published_ones(reference_data):
    published = bd.read_fleet(reference_data / "alloy_a.csv").to_frame()
    pd.testing.assert_frame_equal(bd.load_alloy_a().to_frame(), published)


def test_repeated_readings_are_kept(read):
    fleet = read("unit,time,value\nA,1,2\nA,1,2.1\nA,1,2\n")
    assert list(fleet.value) == [2, 2.1]
    assert "duplicate (row 4)" in fleet.notes[0]
    assert "second reading (row 3)" in fleet.notes[1]


def test_several_value_columns(read):
    text = "unit;time;a;b\nA;0;0,5;2\nA;1;;3\nA;2;1,5;4\n"
    fleet = read(text, value=["a", "b"])
    assert (fleet.labels.sensors, fleet.labels.value) == (("a", "b"), "a + b")
    assert fleet.to_frame().values.tolist() == [["A", 0, 2.5, 0.5, 2], ["A", 2, 5.5, 1.5, 4]]
    assert fleet.notes == ("Left out 1 blank reading (row 3).",)
    assert read(text, value=["b"]).labels == read(text, value="b").labels


def test_an_earlier_fleet_settles_columns_and_shows_differences(read):
    earlier = read("rig,h,mm\nA,0,1\n", unit="rig", time="h", value="mm").labels
    assert list(read("rig,h,um,mm\nA,0,1,2\n", like=earlier).value) == [2]
    assert '"age", but was "h"' in read("rig,age,mm\nA,0,1\n", like=earlier).notes[0]
    with pytest.raises(bd.DataError, match="cannot be converted"):
        read("rig,Cycles,mm\nA,0,1\n", like=earlier)
    with pytest.raises(bd.DataError, match='no column "b"'):
        read("unit,time,a\nA,0,1\n", like=read("unit,time,a,b\nA,0,1,2\n", value=["a", "b"]).labels)
    with pytest.raises(bd.DataError, match='counted ages from "Installed"'):
        read(
            "unit,date,value\nB,2024-03-01,1\n",
            like=read("unit,date,Installed,value\nA,2024-03-01,2024-01-01,1\n").labels,
        )
