"""What the commands write, and what they must leave alone."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

QUICK = "--model wiener --pooled --method smc --draws 100 --chains 1 --seed 1"
CLOCK = r"2026-05-06 \d\d:\d\d"


def write(times, name="date"):
    wear = np.random.default_rng(0).normal(1, 0.15, (3, 8)).cumsum(axis=1).ravel()
    pd.DataFrame({"unit": np.repeat(list("abc"), 8), name: np.tile(times, 3), "wear": wear}).to_csv(
        "in.csv", index=False
    )


@pytest.mark.parametrize(
    "line",
    [
        "fit rig -o rig/a.csv",
        "fit rig/*.csv -o rig/a.csv",
        "fit parts -o parts/site=1/a.parquet",
        "fit wear.csv --model m.toml -o m.toml",
        "fit wear.csv --earlier old.nc -o old.nc",
        "fit wear.csv --failures rig/a.csv -o rig/../rig/a.csv",
        "--plugin plugin.py fit wear.csv -o plugin.py",
        "update old.nc rig -o rig/a.csv",
        "report wear.csv --before old.png -o old.png",
        "renew old.png --period 1 --plot old.png",
        "lumen old.png --plot old.png",
    ],
)
def test_no_input_is_overwritten(run, line):
    files = list(map(Path, ("rig/a.csv", "parts/site=1/a.parquet", "m.toml", "old.nc", "old.png", "plugin.py")))
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("# kept")
    assert "would overwrite" in run(line, 2).stderr
    assert {file.read_text() for file in files} == {"# kept"}


def test_folders_of_results_spare_the_inputs_and_earlier_results_are_replaced(run):
    Path("rig").mkdir()
    pd.read_csv("wear.csv").assign(site="north").to_csv("rig/a.csv", index=False)
    for _ in range(2):
        run(f"fit rig --threshold 10 {QUICK} -o rig/north.nc")
    run("update rig/north.nc rig/a.csv -o rig/north.nc")
    assert "would overwrite" in run(f"fit rig --by site --earlier rig/north.nc {QUICK} -o rig", 2).stderr
    Path("out").mkdir()
    pd.read_csv("wear.csv").to_parquet("out/rul-0.parquet")
    assert "would overwrite" in run("rul rig/north.nc --data out -o out", 2).stderr


def test_calendar_years_in_options_and_in_the_metadata(run):
    write(np.arange(2013, 2021), "year")
    run(f"fit in.csv --threshold 12 {QUICK} -o fit.nc")
    assert "by 2022-01-01" in run("maintain fit.nc --horizon 2022").stdout
    assert "within 2022" in run("maintain fit.nc --horizon 2022days").stdout
    assert run("rul fit.nc --metadata").stdout.splitlines()[-1].endswith("years")
    assert run("rul fit.nc --metadata --format csv").stdout.splitlines()[-1].endswith("days")


def test_a_life_of_hours_has_the_time_of_day(run):
    write(pd.date_range("2026-05-06 08:00", periods=8, freq="h"))
    assert re.search(f"fail around {CLOCK}", run(f"fit in.csv --threshold 10 {QUICK} -o fit.nc").stdout)
    assert len(set(re.findall(CLOCK, run("rul fit.nc").stdout.splitlines()[1]))) == 3
    assert re.search(CLOCK, run("maintain fit.nc --horizon 2h").stdout)
    assert "2026-05-06 17:00" in run("forecast fit.nc --ahead 2h").stdout
    assert run("renew fit.nc --period hour --periods 2").stdout.count("2026-05-06 15:00") == 2
    write(pd.date_range("2026-05-06 08:00", periods=8, freq="30D"))
    run(f"fit in.csv --threshold 10 {QUICK} -o fit.nc")
    assert ":" not in run("rul fit.nc").stdout


def test_times_of_day_that_were_converted_say_so(run):
    write(pd.date_range("2026-05-06 08:00+02:00", periods=8, freq="h"))
    run(f"fit in.csv --threshold 10 {QUICK} -o fit.nc")
    assert "2026-05-06 15:00 UTC" in run("forecast fit.nc --ahead 2h").stdout
