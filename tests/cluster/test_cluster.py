import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesdeg as bd
from bayesdeg.cli import app
from benchmarks.fleets import as_fleet, simulate

dd = pytest.importorskip("dask.dataframe", reason="needs the dask extra")
pytest.importorskip("distributed", reason="needs the dask extra")
pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.DataNote")


def scattered(fleet, partitions):
    """The rows in a random order, so that every unit straddles the partitions."""
    return dd.from_pandas(fleet.to_frame().sample(frac=1, random_state=0, ignore_index=True), npartitions=partitions)


def assert_same_table(folder, fit, fleet):
    written, expected = (
        table.set_index("unit").sort_index() for table in (pd.read_parquet(folder), fit.rul(fleet).table())
    )
    pd.testing.assert_frame_equal(written, expected, rtol=1e-10, check_dtype=False, check_index_type=False)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "method"), [("wiener", "nuts"), ("gamma", "nuts"), ("ig", "smc"), ("gamma", "mle")])
@pytest.mark.filterwarnings("ignore::bayesdeg.errors.ConvergenceWarning")
def test_a_partitioned_fit_has_the_one_process_draws(client, family, method):
    fleet = simulate(family, units=200)
    fleet = fleet.keep(fleet.time > 0) if method == "smc" else fleet
    options = {"method": method, "seed": 3, "draws": 300, "tune": 200}
    here = bd.fit(fleet, family, 10, **options)
    for partitions in (1, 5):
        there = bd.fit_partitioned(scattered(fleet, partitions), family, 10, client=client, **options)
        pd.testing.assert_frame_equal(there.summary(), here.summary(), rtol=1e-9)
    assert there.fleet.counts[there.rul().flags == ""].max() <= 4
    tables = [fit.rul().table().set_index("unit").sort_index() for fit in (there, here)]
    pd.testing.assert_frame_equal(*tables, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::bayesdeg.errors.ConvergenceWarning")
@pytest.mark.parametrize("step", [1.0, 0.01])
def test_rounded_readings_are_fitted_as_in_one_process(step):
    """Every unit repeats a reading, so none has sufficient statistics. Only the larger step is coarse."""
    values = np.cumsum(np.random.default_rng(0).gamma(8, 0.025, (12, 30)) * (np.arange(30) % 15 > 0), axis=1)
    fleet = as_fleet(np.arange(30.0), step * np.round(values / step))
    options = {"method": "mle", "seed": 1, "draws": 10}
    there = bd.fit_partitioned(scattered(fleet, 2), "gamma", 12, client="synchronous", **options)
    here = bd.fit(fleet, "gamma", 12, **options)
    assert there.model.noise == (step == 1)
    np.testing.assert_allclose(*(fit.plug_in().lifetime().ppf([0.1, 0.9]) for fit in (there, here)), rtol=0.01)


def test_a_partitioned_fit_warns_of_readings_that_move_away():
    table = scattered(simulate("wiener", units=8), 2)
    with pytest.warns(bd.BayesdegWarning, match="move away from the threshold"):
        bd.fit_partitioned(table, "wiener", -10, direction="down", method="mle", client="synchronous")


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma", "ou"])
def test_the_written_rul_does_not_depend_on_the_partitions(client, family, tmp_path):
    fleet = simulate(family, units=12)
    fit = bd.fit(fleet, family, 12, method="smc", seed=1, draws=50)
    for partitions in (2, 20):  # more partitions than units leaves some empty
        assert bd.write_rul(fit, scattered(fleet, partitions), tmp_path / "rul", client=client) == 12
        assert_same_table(tmp_path / "rul", fit, fleet)
    assert [path.name for path in tmp_path.iterdir()] == ["rul"]


@pytest.mark.slow
def test_folds_groups_and_replicates_on_any_executor(client):
    fleet = simulate("gamma", units=12)
    fleet = bd.read_fleet(fleet.to_frame().assign(site=fleet.owner % 2))
    options = {"method": "mle", "seed": 1, "draws": 20}
    fit = bd.fit(fleet, "gamma", 6, **options)

    def results(executor):
        groups = bd.fit_by_group(fleet, "site", "gamma", 6, executor=executor, **options)
        cases = bd.backtest(fleet, "gamma", 6, executor=executor, **options).cases
        return groups["1"].summary(), cases, bd.goodness_of_fit(fit, 19, executor=executor)

    expected = results(None)
    assert expected[0].equals(bd.fit(fleet.take(range(1, 12, 2)), "gamma", 6, **options).summary())
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, get_context("spawn")) as processes:
        for executor in (threads, processes, client):
            for found, wanted in zip(results(executor), expected, strict=True):
                pd.testing.assert_frame_equal(found, wanted)


def test_the_command_line_with_a_scheduler(client, tmp_path):
    fleet = simulate("gamma", units=30)
    scattered(fleet, 3).to_parquet(tmp_path / "data")
    fit, data, rul = (str(tmp_path / name) for name in ("fit.nc", "data", "rul"))
    for words in (
        ["fit", data, "--model", "gamma", "--threshold", "12", "--method", "mle", "-o", fit],
        ["rul", fit, "--data", data, "-o", rul],
    ):
        result = CliRunner().invoke(app, [*words, "--scheduler", client.scheduler.address], catch_exceptions=False)
        assert result.exit_code == 0, result.output
    assert_same_table(rul, bd.load(fit), fleet)


def test_mistakes_come_back_by_name(client, tmp_path):
    falling = scattered(simulate("wiener", units=5), 2)
    with pytest.raises(bd.DataError, match="falls"):
        bd.fit_partitioned(falling, "gamma", 10, client=client)
    with pytest.raises(bd.UnsupportedError, match="wiener, gamma and ig"):
        bd.fit_partitioned(falling, "ou", 10, client=client)
    with pytest.raises(bd.DataError, match="several partitions"):
        bd.fit_partitioned(falling, "wiener", 10, whole_units=True, client=client)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(bd.DataError, match="something other"):
        bd.write_rul(bd.fit(simulate("gamma"), "gamma", 10, method="mle"), falling, tmp_path, client=client)


@pytest.mark.slow
def test_the_loss_of_a_worker_changes_nothing(client, tmp_path):
    fleet, mark = simulate("gamma", units=60), tmp_path / "died"

    def die_once(part):
        if len(part) and threading.current_thread() is not threading.main_thread() and not mark.exists():
            mark.touch()
            os._exit(1)
        return part

    source = scattered(fleet, 6)
    source = source.map_partitions(die_once, meta=dd.utils.make_meta(source))
    options = {"method": "smc", "seed": 1, "draws": 50}
    fit = bd.fit_partitioned(source, "gamma", 12, client=client, **options)
    assert mark.exists()
    assert fit.summary().equals(bd.fit(fleet, "gamma", 12, **options).summary())
    mark.unlink()
    bd.write_rul(fit, source, tmp_path / "rul", client=client)
    assert mark.exists()
    assert_same_table(tmp_path / "rul", fit, fleet)
