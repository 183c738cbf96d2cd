import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.DataNote")


def dated(*dates):
    return "unit;date;value\n" + "".join(f"A;{date};{number}\n" for number, date in enumerate(dates))


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-02-01", "2024-03-15"),
        ("2024/2/1", "2024/3/15"),
        ("01/02/2024", "15/03/2024"),
        ("2/1/24", "3/15/24"),
        ("1.2.2024 00:00", "15.3.2024 0:00"),
        ("2/1/2024 12:00 AM", "3/15/2024 12:00:00 AM"),
        ("1 Feb 2024", "March 15, 2024"),
        ("01-Feb-24", "15-Mar-24"),
        ("2024-02-01T01:00+01:00", "2024-03-15T00:00Z"),
        ("20240201", "20240315"),
        ("45323", "45366"),
        ("1706745600", "1710460800"),
    ],
)
def test_spellings(read, dates):
    fleet = read(dated(*dates))
    assert list(fleet.time) == [0, 43]
    assert fleet.labels.time == "age (days)"
    assert fleet.origin.dtype == "M8[s]"
    assert fleet.origin[0] == np.datetime64("2024-02-01")


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (("01/02/2024", "01/03/2024"), r"row 2.*day_first=True \(--day-first\)"),
        (("13/02/2024", "02/14/2024"), "row 3.*row 2"),
        (("24-02-01", "24-03-15"), "year could be first or last"),
        (("2024-01-02", "15/03/2024"), "swapped"),
        (("2024-02-01", "2024-02-30"), "row 3.*not a date"),
        (("2024-02-01", "2024-13-02"), "row 3.*not a date"),
        (("2024-02-01", "today"), "row 3.*not a date"),
        (("2024-02-01", "n/a"), "row 3.*Fill it in"),
        (("2024-02-01 10:00Z", "2024-02-02 10:00"), "row 3.*time zone"),
        (("0", "100"), "not a date"),
    ],
)
def test_doubts_and_mistakes(read, dates, message):
    with pytest.raises(bd.DataError, match=message):
        read(dated(*dates))


def test_a_stated_order_is_kept_to(read):
    assert [read(dated("01/02/2024", "01/03/2024"), day_first=first).time[1] for first in (True, False)] == [29, 1]
    with pytest.raises(bd.DataError, match="not a date"):
        read(dated("01/02/2024", "13/03/2024"), day_first=False)


def test_start_dates(read):
    text = "unit,Installed,Date,Wear\nA,22/01/2024,01/02/2024,\nA,,02/02/2024,1\nB,01/01/2024,03/01/2024,1\n"
    assert list(read(text).time) == [11, 2]
    assert list(read(text.replace("Installed", "Born"), start_date="born").time) == [11, 2]
    assert list(read(dated("2024-02-01"), start_date="2024-01-01").time) == [31]
    for row, message in (
        ("B,02/01/2024,09/01/2024,2", "after its next one"),
        ("B,,31/12/2023,2", "before"),
        ("C,,3/3/2024,2", "blank"),
    ):
        with pytest.raises(bd.DataError, match=f"(?=.*row [45]).*{message}"):
            read(text + row)


def test_dates_as_headings(read):
    assert list(read("unit,2024-01-01,2024-01-11,2024-01-31\nA,1,2,3\nB,,1,2\n").time) == [0, 10, 30, 0, 20]


def test_typed_dates_and_durations():
    days = pd.to_timedelta([0, 36], unit="h")
    for time in (days, pd.Timestamp("2024-03-30 12:00", tz="Europe/Berlin") + days):
        fleet = bd.read_fleet(pd.DataFrame({"unit": "A", "time": time, "value": [0, 1]}))
        assert list(fleet.time) == [0, 1.5]
        assert fleet.labels.time == "age (days)"


def test_failure_dates(read):
    records = pd.DataFrame(
        {
            "Serial": ["B", "A"],
            "Installed": ["20/01/2024", None],
            "Failure date": ["30/01/2024", "01/03/2024"],
            "Censored": [1, 0],
        }
    )
    fleet = read(dated("2024-02-01", "2024-02-11"), failures=records)
    assert (list(fleet.units), list(fleet.end_time), list(fleet.failed)) == (["A", "B"], [29, 10], [True, False])
    assert list(fleet.dates(fleet.end_time).astype("M8[D]").astype(str)) == ["2024-03-01", "2024-01-30"]
    assert list(bd.read_fleet(None, failures=records[:1]).end_time) == [10]
    with pytest.raises(bd.DataError, match="readings have ages"):
        read("unit,time,value\nA,0,1\n", failures=records)
    with pytest.raises(bd.DataError, match='records are in "Hours"'):
        read(dated("2024-02-01"), failures=pd.DataFrame({"unit": ["A"], "Hours": [900]}))
