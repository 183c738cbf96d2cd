"""A read-only installation, run by a user who has no home.

Root ignores permissions, so a plain file stands wherever a cache folder would have to be made.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesdeg as bd

PACKAGE = Path(bd.__file__).parent
SETTINGS = ("XDG_", "NUMBA_CACHE", "PYTENSOR", "MPLCONFIGDIR")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems keep their caches elsewhere")


@pytest.fixture
def run(tmp_path):
    """Run a script beside a copy of the package, and return what it prints."""
    copy = shutil.copytree(PACKAGE, tmp_path / "bayesdeg", ignore=shutil.ignore_patterns("__pycache__"))
    for module in copy.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    (tmp_path / "no-home").touch()
    (tmp_path / "tmp").mkdir()
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(SETTINGS)}
    places = {"HOME": str(tmp_path / "no-home"), "TMPDIR": str(tmp_path / "tmp"), "PYTHONPATH": str(tmp_path)}

    def script(text, **variables):
        options = {"cwd": tmp_path, "env": inherited | places | variables, "capture_output": True, "text": True}
        done = subprocess.run([sys.executable, "-c", text], **options)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return script


RECUR = "import numpy as np; from bayesdeg.models.filters.sweeps import recur; print(recur(np.ones(3), np.ones(3)))"


def test_kernels_run_with_nowhere_to_cache(run):
    assert run(f"import bayesdeg.decisions, bayesdeg.passage.elementary; {RECUR}") == "[1. 2. 3.]"


def test_kernels_are_cached_where_they_can_be(run, tmp_path):
    run(RECUR, HOME=str(tmp_path / "home"))
    assert list((tmp_path / "home").rglob("*recur*.nbc"))


def test_no_module_asks_numba_for_a_cache_itself():
    assert [path.name for path in PACKAGE.rglob("*.py") if "njit" in path.read_text("utf-8")] == ["compiled.py"]


@pytest.mark.slow
def test_a_nuts_fit_and_a_plot_with_nowhere_to_cache(run, tmp_path):
    script = """
import bayesdeg as bd
fit = bd.fit(bd.load_alloy_a(), "wiener", 1.6, draws=50, tune=50, chains=2, seed=1)
bd.plot_paths(fit).figure.savefig("paths.png")
print(fit.method, len(fit.rul().table()))
"""
    assert run(script) == "nuts 21"
    assert not list((tmp_path / "tmp").iterdir())


def test_usable_folders_and_the_users_choices_are_kept(run, tmp_path):
    script = """
import os
from bayesdeg.compiled import ensure_cache_folders
before = dict(os.environ)
ensure_cache_folders()
print(*sorted(name for name in os.environ if os.environ[name] != before.get(name)))
"""
    (tmp_path / "settings").write_text(f"[global]\nbase_compiledir = {tmp_path}\n")
    assert run(script, HOME=str(tmp_path)) == ""
    assert run(script) == "MPLCONFIGDIR PYTENSOR_FLAGS XDG_CACHE_HOME"
    assert run(script, PYTENSORRC=str(tmp_path / "settings"), MPLCONFIGDIR="mine") == "XDG_CACHE_HOME"
    assert run(script, PYTENSOR_FLAGS="base_compiledir=mine", XDG_CACHE_HOME=str(tmp_path)) == "MPLCONFIGDIR"
