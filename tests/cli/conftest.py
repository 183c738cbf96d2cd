import pytest
from typer.testing import CliRunner

from bayesdeg.cli import app
from benchmarks.fleets import simulate


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command line in a folder that holds wear.csv."""
    monkeypatch.chdir(tmp_path)
    simulate("gamma", units=8).to_frame().to_csv("wear.csv", index=False)

    def invoke(line, code=0):
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke
