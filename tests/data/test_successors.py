"""Parts that follow each other under one name, and units that are taken out of service."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.data import as_fleet
from bayesdeg.data.merging import merged
from bayesdeg.data.tidy import tidy_table

COLUMNS = ["unit", "installed", "date", "value"]
OLD = [
    ("A", "2020-01-01", "2020-01-01", 12.0),
    ("A", "2020-01-01", "2020-03-01", 10.0),
    ("A", "2020-01-01", "2020-05-01", 8.0),
    ("B", "2020-01-01", "2020-01-01", 12.1),
    ("B", "2020-01-01", "2020-05-01", 9.0),
]
NEW = [("A", "2020-06-01", "2020-06-11", 11.8), ("A", "2020-06-01", "2020-07-01", 11.0)]
HISTORIES = {"A": [(0, 12), (60, 10), (121, 8)], "A (2)": [(10, 11.8), (30, 11)], "B": [(0, 12.1), (121, 9)]}


def table(rows, columns=COLUMNS):
    return pd.DataFrame(rows, columns=columns)


def histories(fleet):
    rows = fleet.to_frame().round(6).groupby("unit")
    return {unit: sorted(zip(own.time, own.value, strict=True)) for unit, own in rows}


def gone(fleet):
    return sorted(fleet.units[fleet.removed])


def continued(fleet, batch):
    return merged([fleet, as_fleet(batch, fleet.labels)])


@pytest.mark.parametrize("seed", range(4))
def test_a_new_start_date_begins_a_successor_however_the_rows_arrive(seed):
    rows = table(OLD + NEW).sample(frac=1, random_state=seed)
    earlier = bd.read_fleet(table(OLD))
    for fleet in (
        bd.read_fleet(rows),
        bd.read_fleet([rows.query("date > '2020-06'"), rows.query("date < '2020-06'")]),
        continued(earlier, table(NEW)),
        continued(earlier, rows),
        continued(earlier, bd.read_fleet(table(NEW))),
        continued(earlier, bd.read_fleet(rows)),
        continued(continued(earlier, table(NEW[:1])), table(NEW[1:]).drop(columns="installed")),
        continued(continued(earlier, table(NEW[:1])), rows.drop(columns="installed")),
        continued(bd.read_fleet(table(OLD).drop(columns="installed")), table(NEW)),
        continued(bd.read_fleet(table(OLD).drop(columns="installed"), start_date="2020-01-01"), table(NEW)),
    ):
        assert histories(fleet) == HISTORIES
        assert str(fleet.origin[fleet.positions(["A (2)"])[0]]) == "2020-06-01T00:00:00"
        assert gone(fleet) == ["A"]


def test_the_tidy_table_reads_back_to_the_same_parts():
    assert histories(bd.read_fleet(tidy_table(bd.read_fleet(table(OLD + NEW))))) == HISTORIES


def test_the_last_reading_of_one_part_and_the_first_of_the_next_may_share_a_day():
    right = {"A": [*HISTORIES["A"], (152, 6.5)], "A (2)": [(0, 11.9)], "B": HISTORIES["B"]}
    for start in ("2020-01-01", None):
        batch = [("A", start, "2020-06-01", 6.5), ("A", "2020-06-01", "2020-06-01", 11.9)]
        for fleet in (bd.read_fleet(table(OLD + batch)), continued(bd.read_fleet(table(OLD)), table(batch))):
            assert histories(fleet) == right
            assert histories(continued(fleet, table(OLD + batch).drop(columns="installed"))) == right


def test_a_new_part_that_has_not_been_read_yet_takes_its_predecessor_out():
    row = ("A", "2020-06-01", "2020-06-01", None)
    for fleet in (bd.read_fleet(table([*OLD, row])), continued(bd.read_fleet(table(OLD)), table([row]))):
        assert gone(fleet) == ["A"]
        assert histories(continued(fleet, table(NEW).drop(columns="installed"))) == HISTORIES


def test_a_third_part_and_positions():
    rows = table([*OLD, *NEW, ("A", "2020-08-01", "2020-08-02", 11.9)])
    fleet = bd.read_fleet(pd.concat([rows.assign(spot="x"), rows.assign(spot="y")]), position="spot")
    assert gone(fleet) == ["A", "A (2)"]
    assert dict(zip(fleet.units, fleet.counts, strict=True)) == {"A": 6, "A (2)": 4, "A (3)": 2, "B": 4}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("A", "2020-04-01", "2020-06-01", 7.0)], "2020-04-01"),  # a slip in the start date is no new part
        ([*NEW, ("A", "2020-01-01", "2020-08-01", 10.0)], "after its next one"),
        ([*NEW, ("A", "2020-06-01", "2020-05-20", 10.0)], "before it"),
    ],
)
def test_start_dates_that_contradict_the_readings_are_refused(rows, message):
    with pytest.raises(bd.DataError, match=message):
        bd.read_fleet(table(OLD + rows))
    with pytest.raises(bd.DataError, match=message):
        continued(bd.read_fleet(table(OLD)), table(rows))


def test_a_successor_takes_no_name_that_is_in_use():
    with pytest.raises(bd.DataError, match=r'second unit "A \(2\)"'):
        bd.read_fleet(table([*OLD, *NEW, ("A (2)", "2020-02-01", "2020-02-01", 12.0)]))


def test_each_record_and_repair_goes_to_the_part_that_was_in_service():
    records = table([("A", "2020-06-01", "failed"), ("A", "2020-07-11", "removed")], ["unit", "date", "status"])
    fleet = bd.read_fleet(table(OLD + NEW).assign(fixed="2020-06-20"), failures=records, repairs="fixed")
    at = fleet.positions(["A", "A (2)"])
    assert fleet.end_time[at].tolist() == [152, 40] and fleet.failed[at].tolist() == [True, False]
    assert gone(fleet) == ["A", "A (2)"]
    assert fleet.last(fleet.repairs_so_far)[at].tolist() == [0, 1]


@pytest.mark.parametrize(
    "cells",
    [
        {"status": ["removed", "running"]},
        {"status": ["Suspended", "censored"]},
        {"removed": ["yes", "no"]},
        {"failed": [0, 0], "removed": [1, None]},
    ],
)
def test_records_say_that_a_unit_was_removed(cells):
    fleet = bd.read_fleet(table(OLD), failures={"unit": ["A", "B"], "date": ["2020-06-01"] * 2, **cells})
    assert gone(fleet) == ["A"] and not fleet.failed.any() and fleet.end_time.tolist() == [152, 152]


def test_a_removal_keeps_an_earlier_failure_and_a_later_record_can_undo_it():
    def record(status, date):
        return {"unit": ["A"], "date": [date], "status": [status]}

    def then(fleet, status, date):
        return continued(fleet, bd.read_fleet(None, failures=record(status, date), like=fleet.labels))

    failed = then(bd.read_fleet(table(OLD), failures=record("failed", "2020-05-02")), "removed", "2020-06-01")
    assert gone(failed) == ["A"] and failed.failed[0] and failed.end_time[0] == 122
    removed = bd.read_fleet(table(OLD), failures=record("removed", "2020-05-02"))
    assert gone(then(removed, "running", "2020-06-01")) == []
    with pytest.raises(bd.DataError, match="after its recorded removal"):
        continued(removed, table([("A", "2020-01-01", "2020-06-01", 7.0)]))
    assert np.isnan(continued(removed, table(NEW)).end_time[2])
