"""Saving and loading when the machine is unhelpful, and the file as other programs see it."""

import errno
import re
import signal
import subprocess
import sys
import unicodedata
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bayesdeg as bd
from bayesdeg.inference import stacks
from bayesdeg.models import BoundModel
from bayesdeg.models.parts.names import netcdf_names
from benchmarks.fleets import simulate
from tests.results.kinds import with_draws

FLEET = simulate("wiener", units=6, readings=4)
SITES = ["Köln", "a/b", "north"]


def with_columns(stress, group):
    columns = {stress: 1.0 + FLEET.owner % 2, group: np.array(SITES)[FLEET.owner // 2]}
    return replace(FLEET, covariates=pd.DataFrame(columns))


@pytest.fixture(scope="module")
def fit():
    options = {"covariates": {"%RH": "power"}, "groups": ["site"], "method": "smc", "draws": 20, "seed": 1}
    return bd.fit(with_columns("%RH", "site"), "wiener", 14, **options)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


FULL_DISK = """
import resource, sys
import bayesdeg as bd
fit = bd.load(sys.argv[1])
fit.save(sys.argv[1])
for size in (0, 3000, 9000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    try:
        fit.save(sys.argv[1])
    except bd.FitFileError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_is_a_plain_error(fit, path):
    done = subprocess.run([sys.executable, "-c", FULL_DISK, path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("Free some space") == 3
    assert list(path.parent.iterdir()) == [path]
    assert bd.load(path).summary().equals(fit.summary())


@pytest.mark.parametrize("verb", ["save", "load"])
def test_ctrl_c_is_heard_even_while_hdf5_tidies_up(fit, path, monkeypatch, verb):
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    close, before = h5py.File.close, path.stat()
    monkeypatch.setattr(h5py.File, "close", lambda file: (Finalised(), close(file))[1])
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit.save(path) if verb == "save" else bd.load(path)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert path.stat().st_ino == before.st_ino
    assert list(path.parent.iterdir()) == [path]


def test_a_fit_that_another_program_has_locked_opens(fit, path):
    fcntl = pytest.importorskip("fcntl")
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert bd.load(path).summary().equals(fit.summary())


def test_an_unreadable_fit_is_not_called_damaged(path, monkeypatch):
    def refusing(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(bd.FitFileError, match=r"Cannot read .*Permission denied"):
        patch.setattr(Path, "open", refusing)  # root may read anything
        bd.load(path)
    with pytest.raises(bd.FitFileError, match="it is a folder"):
        bd.load(path.parent)


def test_the_home_folder_and_odd_folders(fit, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / "rig [2]").mkdir()
    fit.save("~/rig [2]/fit.nc")
    assert (tmp_path / "rig [2]" / "fit.nc").is_file()
    assert bd.load("~/rig [2]/fit.nc").summary().equals(fit.summary())


def test_arviz_finds_its_names_and_the_group_labels(fit, tmp_path):
    random = np.random.default_rng(0).random
    statistics = {name: random(fit.draws.shape) for name in ("logp", "depth", "mean_tree_accept")}
    statistics["diverging"] = random(fit.draws.shape) < 0.5
    with_draws(fit, sample_stats=statistics).save(path := tmp_path / "fit.nc")
    opened = stacks.arviz().from_netcdf(path, engine="h5netcdf")
    for ours, theirs in (("logp", "lp"), ("depth", "tree_depth"), ("mean_tree_accept", "acceptance_rate")):
        np.testing.assert_array_equal(opened["sample_stats"][theirs], statistics[ours])
    assert opened["sample_stats"]["diverging"].dtype == bool
    np.testing.assert_array_equal(
        opened["posterior"]["site_effect"].sel(site="a/b"), fit.draws.values["site_effect"][..., 1]
    )
    assert opened["posterior"]["x%RH_effect"].attrs["long_name"] == "%RH_effect"
    np.testing.assert_equal(bd.load(path).draws.sample_stats, statistics)


def is_allowed(name):
    """The rule of NC_check_name in the NetCDF library, with its limit on length and its normal form."""
    pattern = r"([a-zA-Z0-9_]|[^\x00-\x7f])[^\x00-\x1f\x7f/]*(?<! )"
    return bool(re.fullmatch(pattern, name)) and len(name.encode()) < 256 and unicodedata.is_normalized("NFC", name)


NAMES = st.text(st.characters() | st.sampled_from(" /:._%\t\0e\u0301\xe9\u037e\u2000\ud800"), min_size=1, max_size=5)


@settings(max_examples=200)
@given(st.lists(NAMES | NAMES.map(lambda name: name * 130), max_size=6))
@example(["%a", "x%a", "x%a_2", "%a", "", " "])
def test_any_names_become_allowed_and_distinct(names):
    chosen = netcdf_names(names)
    assert len(set(chosen)) == len(names)
    assert all(map(is_allowed, chosen))
    assert {name for name in names if re.fullmatch("[a-z0-9]{1,200}", name)} <= set(chosen)


@settings(max_examples=10)
@given(st.lists(NAMES, min_size=2, max_size=2, unique=True))
@example(["_nc4_non_coord_a", "."])
@example(["e\u0301", "\xe9_effect"])
@example(["é" * 200 + "a", "é" * 200 + "b "])
def test_any_columns_give_a_file_that_netcdf_allows(fit, tmp_path_factory, names):
    stress, group = names
    model = bd.WienerModel(covariates={stress: "power"}, groups=[group])
    bound = BoundModel.of(fleet := with_columns(stress, group), model, 14, None)
    renamed = {new.name: old.name for new, old in zip(bound.parameters, fit.bound.parameters, strict=True)}
    draws = replace(fit.draws, values={new: fit.draws.values[old] for new, old in renamed.items()})
    bd.Fit.of(bound, fleet, draws).save(path := tmp_path_factory.mktemp("names") / "fit.nc")
    with h5py.File(path) as file:
        assert all(is_allowed(name) for group in file.values() for name in group)
    with xr.open_dataset(path, group="posterior", engine="h5netcdf") as posterior:
        assert len(posterior.data_vars) == len(renamed)
    again = bd.load(path)
    np.testing.assert_equal(again.draws.values, draws.values)
    assert list(again.fleet.covariates) == names


def test_rows_without_a_reading_come_back(tmp_path):
    table = with_columns("%RH", "site").to_frame()
    table.loc[[2, 27], "%RH"] = 3.0
    fleet = bd.read_fleet(table).keep(~table.index.isin([2, 7, 27]))
    fit = bd.fit(fleet, "wiener", 14, covariates={"%RH": "power"}, method="mle", draws=20, seed=1)
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    assert again.fleet.log.rows.tolist() == [3, 8, 28]
    assert again.fleet.log.owner.tolist() == [0, 1, 5]
    np.testing.assert_array_equal(again.fleet.log.time, table["time"][[2, 7, 27]])
    assert again.fleet.log.covariates.to_dict("list") == table.loc[[2, 7, 27], ["%RH", "site"]].to_dict("list")
    assert again.rul().table().equals(fit.rul().table())


def test_saving_does_not_wait_for_xarray(tmp_path):
    source = Path(__file__).parent / "saved" / "v9_auto.nc"
    script = "import sys, bayesdeg; bayesdeg.load(sys.argv[1]).save(sys.argv[2]); assert 'xarray' not in sys.modules"
    subprocess.run([sys.executable, "-c", script, source, tmp_path / "fit.nc"], check=True)
