"""Each unit is running, failed or removed, and only those in service are listed, counted and planned for."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesdeg as bd
from bayesdeg.cli import app

QUICK = {"method": "smc", "draws": 100, "chains": 1, "seed": 1}


def slots(units=6, months=15, changed=8):
    """Monthly readings of slots whose part is replaced in time, once."""
    rng, month = np.random.default_rng(0), np.arange(months)
    steps = rng.gamma(16, 1 / 16, (units, months)) * ((month > 0) & (month != changed))
    wear = np.hstack([steps[:, :changed].cumsum(axis=1), steps[:, changed:].cumsum(axis=1)])
    dates = pd.date_range("2025-01-01", periods=months, freq="MS")
    columns = {"unit": np.repeat([f"S{k}" for k in range(units)], months), "date": np.tile(dates, units)}
    return pd.DataFrame(
        columns | {"installed": np.tile(dates[changed * (month >= changed)], units), "wear": wear.ravel()}
    )


def statuses(fit):
    return fit.rul().table().set_index("unit")["status"]


@pytest.mark.parametrize("by", ["drop", "start date"])
def test_replaced_parts_inform_the_fit_but_are_in_no_list_count_or_plan(by, tmp_path):
    table = slots() if by == "start date" else slots().drop(columns="installed")
    bd.fit(bd.read_fleet(table, split_replacements=by == "drop"), "gamma", 12, **QUICK).save(tmp_path / "fit.nc")
    fit, present = bd.load(tmp_path / "fit.nc"), [f"S{k} (2)" for k in range(6)]
    lives = fit.rul().table(horizon=200)
    assert fit.fitted.n_readings == len(table)
    assert lives.groupby("status")["unit"].agg(list).to_dict() == {
        "running": present,
        "removed": [f"S{k}" for k in range(6)],
    }
    assert lives.query("status == 'removed'").filter(regex="rul_|p_|date_").isna().all(axis=None)
    assert sorted(bd.work_list(fit, 200)["unit"]) == fit.forecast(30)["unit"].tolist() == present
    count = bd.failure_count(fit, 200)
    assert (len(count.pmf) - 1, count.failed) == (6, 0)
    assert "within 182.625 days." in bd.failure_count(fit, "6 months").describe()
    assert count.mean == pytest.approx(lives["p_fail"].sum(), rel=0.05)
    plans = [
        bd.renewal_plan(fit, "quarter", 4, planned_cost=1, unplanned_cost=5, fleet=own).total["cost"]
        for own in (None, fit.fleet.select(present))
    ]
    assert plans[0] == pytest.approx(plans[1], rel=1e-3)
    for ask in (lambda: fit.rul()["S0"], lambda: fit.forecast({"S0": 30})):
        with pytest.raises(bd.DataError, match='"S0"'):
            ask()


def test_an_update_replaces_one_part_and_retires_another(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bd.fit(slots(months=8), "gamma", 12, **QUICK).save("fit.nc")
    slots().query("unit == 'S0'").to_csv("later.csv", index=False)
    pd.DataFrame({"unit": ["S1"], "date": ["2025-09-01"], "status": ["removed"]}).to_csv("gone.csv", index=False)
    for command in ("update fit.nc later.csv -o new.nc", "update new.nc --failures gone.csv -o new.nc"):
        assert CliRunner().invoke(app, command).exit_code == 0
    before, after = bd.load("fit.nc"), bd.load("new.nc")
    assert statuses(after)[["S0", "S0 (2)", "S1", "S2"]].tolist() == ["removed", "running", "removed", "running"]
    changes = bd.changes(before, after).set_index("unit")["change"]
    assert changes[["S0", "S1", "S0 (2)"]].tolist() == ["removed", "removed", "new"]
    printed = CliRunner().invoke(app, "forecast new.nc --ahead 30 --format csv").stdout
    assert "S0 (2)," in printed and "S1," not in printed
    bd.write_report(after, "report.html")
    assert "2 units were removed before failing" in (tmp_path / "report.html").read_text("utf-8")


def test_a_unit_that_failed_long_ago_is_not_ordered_again():
    table = slots(months=15, changed=15 - 1).query("date < '2026-03'").drop(columns="installed")
    old = table.query("unit == 'S0'").assign(unit="old", date=lambda own: own["date"] - pd.DateOffset(years=2))
    fit = bd.fit(pd.concat([table.query("unit == 'S0' or wear < 9"), old]), "gamma", 10, **QUICK)
    assert statuses(fit)[["S0", "old"]].tolist() == ["failed", "failed"]
    with pytest.warns(bd.DataNote, match='long before the latest readings.*"old"'):
        assert bd.work_list(fit, 30).query("status == 'failed'")["unit"].tolist() == ["S0"]
    assert bd.failure_count(fit, 30).failed == bd.renewal_plan(fit, "month", 2).overdue == 1
    replaced = fit.update(fit.fleet.with_removed(["S0"]))
    assert statuses(replaced)["S0"] == "failed" and bd.failure_count(replaced, 30).failed == 0


@pytest.mark.parametrize(
    "options", [{"model": "wiener", "threshold": (-9, 12)}, {"model": "empirical", "threshold": 12}]
)
def test_models_that_take_no_failure_records_take_removals(options):
    table = slots(months=8).assign(days=lambda own: np.tile(30 * np.arange(8), 6))[["unit", "days", "wear"]]
    fleet = bd.read_fleet(table, failures={"unit": ["S1"], "days": [220], "status": ["removed"]})
    quick = QUICK if options["model"] == "wiener" else {"draws": 10, "seed": 1}
    assert statuses(bd.fit(fleet, **options, **quick)).value_counts().to_dict() == {"running": 5, "removed": 1}


@pytest.mark.parametrize("noise", [False, True])
def test_condensing_does_not_bring_a_failed_unit_back(noise):
    rng, logs = np.random.default_rng(1), []
    for unit, rate in enumerate([1.0, 1.1, 0.9, 0.5]):
        volts = 9 - 0.002 * rate * np.arange(2000) + rng.normal(0, 0.01, 2000)
        volts = volts[: 1 + np.argmax(volts < 6)] if volts.min() < 6 else volts
        logs.append(pd.DataFrame({"unit": unit, "time": np.arange(len(volts)), "value": volts}))
    fit = bd.fit(pd.concat(logs), "wiener", 6, noise=noise, **QUICK)
    assert fit.fitted.counts.max() < 110
    assert statuses(fit).tolist() == ["failed", "failed", "failed", "running"]


@pytest.mark.parametrize(
    ("readings", "dense"),
    [([10.2, 10.9, 7.0, 7.4, 7.9, 8.3], False), ([10.4], False), ([10.05], True)],
    ids=["and then far better", "one reading", "one of thousands"],
)
def test_with_first_crossing_any_reading_past_the_limit_is_a_failure(readings, dense):
    rng, count = np.random.default_rng(2), 3000 if dense else 15
    values = np.linspace(0, 9.5 if dense else 8.7, count) + rng.normal(0, 0.05, (6, count))
    at = count - 300 if dense else 8
    values[0, :at] *= 1.7 if len(readings) > 1 else 1
    values[0, at : at + len(readings)] = readings
    table = pd.DataFrame(
        {"unit": np.repeat(np.arange(6), count), "time": np.tile(np.arange(count), 6), "value": values.ravel()}
    )
    for first_crossing, status in ((True, "failed"), (False, "running")):
        fit = bd.fit(table, "wiener", 10, noise=True, first_crossing=first_crossing, **QUICK)
        assert statuses(fit).tolist() == [status, *["running"] * 5]
