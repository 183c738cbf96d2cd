import json

import pandas as pd


def test_compare_from_data_and_from_fits(run):
    rows = json.loads(
        run("compare wear.csv --threshold 10 --model gamma --method smc --method mle --draws 100 --format json").stdout
    )
    assert {row["method"] for row in rows} == {"smc", "mle"}
    for model in ("gamma", "wiener"):
        run(f"fit wear.csv --threshold 10 --model {model} --method mle --draws 100 -o {model}.nc")
    assert run("compare wiener.nc gamma.nc --format csv").stdout.splitlines()[1].startswith("gamma.nc,mle,")
    assert "autocorrelation" in run("check gamma.nc").stdout
    assert "pit" in run("check gamma.nc --residuals").stdout


def test_backtest(run):
    line = "backtest wear.csv --threshold 6 --model gamma --method mle --cuts 0.4 0.6 --format json"
    assert [row["cut"] for row in json.loads(run(line).stdout)] == ["40%", "60%", "all"]


def test_auto_with_a_covariate_and_a_use_condition(run):
    table = pd.read_csv("wear.csv").assign(load=1)
    twins = table.assign(unit=table["unit"] + 8, load=2, time=table["time"] / 2)
    pd.concat([table, twins]).to_csv("load.csv", index=False)
    fitted = run(
        "fit load.csv --threshold 10 --covariate load=power --time-scale linear --transform none "
        "--method smc --draws 100 --seed 1 -o fit.nc"
    )
    assert "held-out" in fitted.stderr
    assert "--at load=" in run("life fit.nc", code=2).stderr
    slow, fast = (json.loads(run(f"life fit.nc --at load={load} --format json").stdout)[1]["time"] for load in (1, 2))
    assert 1.8 < slow / fast < 2.2
