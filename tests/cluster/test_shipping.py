"""--plugin together with --scheduler. The workers are processes that have never seen the file."""

import subprocess
import sys

import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.cluster.shipping import Script, shipped
from benchmarks.fleets import simulate

pytest.importorskip("distributed", reason="needs the dask extra")
pytestmark = pytest.mark.slow
PLUGIN = """
from dataclasses import dataclass
import bayesdeg as bd

@dataclass(frozen=True, kw_only=True, repr=False)
class Shipped(bd.GammaModel):
    family = "shipped"
"""


def test_a_plugin_reaches_the_cluster(client, tmp_path):
    def run(line):
        words = ["--plugin", "my.model.py", *line.split(), "--scheduler", client.scheduler.address]
        done = subprocess.run([sys.executable, "-m", "bayesdeg", *words], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    (tmp_path / "my.model.py").write_text(PLUGIN)
    fleet = simulate("gamma", units=8)
    fleet.to_frame().assign(site=fleet.owner % 2).to_parquet(tmp_path / "data.parquet")
    run("fit data.parquet --model shipped --threshold 14 --method mle --draws 20 --seed 1 --by site -o fits")
    client.restart()
    run("rul fits/0.nc --data data.parquet -o rul")
    expected = bd.fit(fleet.take(range(0, 8, 2)), "gamma", 14, method="mle", draws=20, seed=1).rul(fleet).table()
    written = pd.read_parquet(tmp_path / "rul").set_index("unit").loc[expected["unit"]]
    assert written["rul_median"].tolist() == pytest.approx(expected["rul_median"].tolist())
    assert not [name for name in client.cluster.scheduler.worker_plugins if name.startswith("bayesdeg")]


def test_a_worker_that_joins_later_runs_it_too(client):
    def has_run():
        return any(hasattr(module, "LATE") for name, module in sys.modules.items() if "bayesdeg_plugin" in name)

    with shipped([Script("late.py", b"LATE = True")], client):
        client.restart()
        assert list(client.run(has_run).values()) == [True, True]


def test_a_plugin_that_the_cluster_cannot_run_is_named(client):
    script = Script("needy.py", b"import not_installed_there")
    with pytest.raises(bd.ModelError, match=r"cannot run needy\.py.*not_installed_there"), shipped([script], client):
        pass
