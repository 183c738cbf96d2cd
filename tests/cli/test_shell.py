import errno
import html
import io
import os
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import bayesdeg as bd
from bayesdeg import cli
from bayesdeg.cli.shell import command_line

FIT = "fit wear.csv --model gamma --threshold 14 --method mle --draws 20"


def test_on_windows_a_star_is_not_turned_into_file_names(run, monkeypatch, capsys):
    Path("value.txt").touch()
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["bayesdeg", "inspect", "wea*.csv", "--value", "val*"])
    monkeypatch.setattr(cli, "gc", SimpleNamespace(set_threshold=lambda _: None, freeze=lambda: None))
    with pytest.raises(SystemExit) as ended:
        cli.main()
    assert ended.value.code == 0, capsys.readouterr().err


@given(st.text(' \\"ab'))
@example("C:\\my data\\")
def test_words_are_quoted_for_the_shell_at_hand(word):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayesdeg.cli.shell.sys", SimpleNamespace(platform="linux"))
        assert shlex.split(command_line("bayesdeg", word)) == ["bayesdeg", word]
        patch.setattr("bayesdeg.cli.shell.sys", SimpleNamespace(platform="win32"))
        assert command_line(f" {word}") == subprocess.list2cmdline([f" {word}"])
        assert command_line("C:\\data\\fit.nc", "R&D.csv", "s*", "") == 'C:\\data\\fit.nc "R&D.csv" "s*" ""'


def test_printed_commands_are_quoted_for_windows(run, monkeypatch):
    monkeypatch.setattr("bayesdeg.cli.shell.sys", SimpleNamespace(platform="win32"))
    assert 'bayesdeg rul "R&D.nc"' in run(f"{FIT} -o R&D.nc").output
    run("report R&D.nc -o report.html")
    assert 'bayesdeg report "R&D.nc"' in html.unescape(Path("report.html").read_text("utf-8"))


def test_every_path_may_begin_at_the_home_folder(run, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(home))
    (home / "model.toml").write_text('family = "gamma"')
    (home / "plugin.py").write_text("")
    run(f"--plugin ~/plugin.py {FIT.replace('gamma', '~/model.toml')} --output=~/fit.nc")
    assert bd.load(home / "fit.nc").fleet.n_units == 8
    Path("wear.csv").rename(home / "wear.csv")
    assert "overwrite the input" in run(f"{FIT.replace('wear', '~/wear')} -o home/wear.csv", code=2).output


def test_a_full_disk_under_standard_output_is_a_plain_error(run, capsys, monkeypatch, tmp_path):
    class Full(io.FileIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    with Full(tmp_path / "out", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert cli.app(["inspect", "wear.csv"], standalone_mode=False) == 2
    assert "Free some space" in capsys.readouterr().err
