import inspect
import json
import subprocess
import sys
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.cli.flags import Format, Modelling
from bayesdeg.cli.output import show
from bayesdeg.cli.reading import Columns, read_like

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.DataNote")
SURVEY = (
    "Prüfung\nSerial No.;Date;Wear (mm);site\n"
    "=1+1;01.02.2024;-0,5;007\n=1+1;02.03.2024;1,125;@x\n[red];01.02.2024;2;'-\n"
)


def test_every_option_is_on_the_command_line():
    names = {field.name for field in fields(Columns)}
    assert names == set(inspect.signature(bd.read_fleet).parameters) - {"source", "like"}
    assert not names & {field.name for field in fields(Modelling)}


def test_inspect_shows_what_was_understood(run):
    Path("survey.csv").write_bytes(SURVEY.encode("cp1252"))
    assert "--day-first" in run("inspect survey.csv", code=2).stderr
    result = run("inspect survey.csv --day-first")
    for fact in (
        "cp1252",
        "semicolon",
        "Decimal mark: comma",
        "Header row: 2",
        "long",
        "day, month",
        '"Wear (mm)"',
    ):
        assert fact in result.stderr
    assert "[red]" in result.stdout
    assert "2024-03-02" in result.stdout
    assert "2024-02-03" in run("inspect survey.csv --month-first").stdout


def test_the_tidy_table_is_inert_and_reads_back(run):
    Path("survey.csv").write_text(SURVEY, "utf-8")
    tidy = run("inspect survey.csv --day-first --format csv").stdout
    assert tidy.splitlines()[:2] == ["unit,time,value,site,day_zero", "'=1+1,0.0,-0.5,007,2024-02-01"]
    Path("tidy.csv").write_text(tidy, "utf-8")
    again = bd.read_fleet("tidy.csv")
    assert again.to_frame().values.tolist() == [
        ["=1+1", 0, -0.5, "007"],
        ["=1+1", 30, 1.125, "@x"],
        ["[red]", 0, 2, "-"],
    ]
    np.testing.assert_array_equal(again.origin, np.array(["2024-02-01"] * 2, "M8[s]"))
    assert run("inspect tidy.csv --format csv").stdout == tidy


def test_new_data_are_read_with_the_sensors_of_the_fit(tmp_path):
    (tmp_path / "new.csv").write_text("unit,time,a,b,c\nA,0,1,2,4\n")
    fit = SimpleNamespace(fleet=Columns(value=["a", "c"]).read(tmp_path / "new.csv"))
    assert list(read_like(fit, Columns(), tmp_path / "new.csv").value) == [5]


def test_dates_and_control_characters_in_each_format(capsys):
    table = pd.DataFrame({"unit": ["\x1b[31m", "-1"], "due": pd.to_datetime(["2024-03-01 06:30", None]), "+x": -1})
    show(table)
    assert capsys.readouterr().out.split() == ["unit", "due", "+x", "\\x1b[31m", "2024-03-01", "-1", "-1", "-", "-1"]
    show(table, Format.csv)
    assert capsys.readouterr().out == "unit,due,'+x\n\x1b[31m,2024-03-01 06:30:00,-1\n'-1,,-1\n"
    show(table, Format.json)
    assert [row["due"] for row in json.loads(capsys.readouterr().out)] == ["2024-03-01T06:30:00", None]


def test_a_closed_pipe_ends_quietly(tmp_path):
    pd.DataFrame({"unit": range(20_000), "time": 0, "value": 1}).to_csv(tmp_path / "many.csv", index=False)
    line = [sys.executable, "-c", "from bayesdeg.cli import main; main()", "inspect", tmp_path / "many.csv"]
    with subprocess.Popen([*line, "--format", "csv"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"Error" not in process.stderr.read()
        assert process.wait() == 0
