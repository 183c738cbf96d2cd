import json

import pytest

import bayesdeg as bd

INSPECT = "--inspection-cost 2 --preventive-cost 50 --corrective-cost 200 --downtime-cost 25 --cycles 4096"
PLAN = "plan fit.nc --unit-cost 10 --reading-cost 1 --time-cost 10 --budget"


@pytest.fixture(autouse=True)
def fit(run):
    fit = bd.from_draws({"shape": 6, "rate": [5.5, 6.5], "rate_spread": 1.2}, "wear.csv", "gamma", threshold=14)
    fit.save("fit.nc")
    return fit


def test_work_list(run, fit):
    assert " spare" in run("maintain fit.nc --horizon 4").stdout
    result = run("maintain fit.nc --horizon 4 --risk 0.1 --data wear.csv --format json")
    assert [row["unit"] for row in json.loads(result.stdout)] == bd.work_list(fit, 4)["unit"].tolist()
    assert "Inspect" in result.stderr


@pytest.mark.parametrize(("word", "survived"), [("1.5", 1.5), ("0=1.5", {"0": 1.5})])
def test_a_work_list_takes_the_time_survived_as_rul_does(run, fit, word, survived):
    rows = json.loads(run(f"maintain fit.nc --horizon 4 --survived {word} --format json").stdout)
    chances = [row["p_fail"] for row in rows]
    assert chances == pytest.approx(bd.work_list(fit, 4, survived=survived)["p_fail"].tolist())
    assert chances != pytest.approx(bd.work_list(fit, 4)["p_fail"].tolist())


def test_alarm(run, fit):
    best = bd.optimize_alarm(fit, None, 2, (2, 0.2), "unavailability", cycles=4096)
    assert best.describe() in run("maintain fit.nc --delay 2 --duration 2 0.2 --cycles 4096").stdout
    line = "maintain fit.nc --delay 2 --duration 2 --maintenance-cost 100 --downtime-cost 40 --cycles 4096"
    assert "cost rate" in run(line).stdout


def test_inspection(run):
    assert "against running to failure" in run(f"maintain fit.nc {INSPECT}").stdout
    assert run(f"maintain fit.nc {INSPECT} --policy risk --interval 2 --format csv").stdout.startswith(
        "age,limit\n2.0,"
    )


def test_plan(run, fit):
    best = bd.plan_test(fit, budget=400, unit_cost=10, reading_cost=1, time_cost=10)
    assert f"Test {best.units} units" in run(f"{PLAN} 400").stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("maintain fit.nc", "--horizon"),
        ("maintain fit.nc --horizon 4 --delay 2", "one question"),
        ("maintain fit.nc --delay 2 --maintenance-cost 1", "--duration, --downtime-cost"),
        (f"maintain fit.nc {INSPECT} --interval 2", "--policy"),
        (f"{PLAN} 20", "too small"),
    ],
)
def test_mistakes(run, line, message):
    assert message in run(line, code=2).stderr
