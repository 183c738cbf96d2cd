import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from typer.testing import CliRunner

import bayesdeg as bd
from bayesdeg.cli import app
from benchmarks.fleets import simulate


def fitted(model, family, threshold=14, sign=1):
    table = simulate(family, units=15).to_frame()
    table["value"] *= sign
    return bd.fit(bd.read_fleet(table), model, sign * threshold, method="smc", draws=200, seed=1)


@pytest.fixture(scope="module")
def wiener():
    return fitted("wiener", "wiener")


@pytest.mark.parametrize(("model", "sign", "tolerance"), [("wiener", 1, 1e-3), ("wiener", -1, 1e-3), ("ou", 1, 5e-3)])
def test_a_models_own_lifetime_gives_back_its_threshold(model, sign, tolerance):
    point = fitted(model, model, sign=sign).plug_in()
    table = bd.failure_level(point, point.lifetime(), draws=8)
    assert_allclose(table["threshold"], sign * 14, rtol=tolerance)


def test_the_band_holds_the_threshold_and_widens_for_a_small_sample(wiener):
    lifetime = wiener.plug_in().lifetime()
    times = lifetime.ppf([0.2, 0.5, 0.8])
    known = bd.failure_level(wiener, lifetime, times)
    sampled = bd.failure_level(wiener, lifetime.ppf((np.arange(10) + 0.5) / 10), times)
    assert list(known.columns) == ["time", "failed", "threshold", "lower", "upper"]
    for table in (known, sampled):
        assert ((table["lower"] < 14) & (table["upper"] > 14)).all()
    assert (sampled["upper"] - sampled["lower"] > known["upper"] - known["lower"]).all()


def test_refusals(wiener):
    life = stats.weibull_min(4, scale=10)
    with pytest.raises(bd.UnsupportedError, match="needs a diffusion"):
        bd.failure_level(fitted("gamma", "gamma"), life)
    with pytest.raises(bd.ModelError, match="only while units fail"):
        bd.failure_level(wiener, life, [100])
    with pytest.raises(bd.ModelError, match="inverse_passage"):
        bd.failure_level(bd.WienerProcess(1, 1), life)


def test_the_command(wiener, tmp_path):
    wiener.save(tmp_path / "fit.nc")

    def run(options):
        return CliRunner().invoke(app, ["inverse", str(tmp_path / "fit.nc"), "--format", "csv", *options.split()])

    table = pd.read_csv(io.StringIO(run("--failures 9 11 12 14 15 19").stdout))
    assert_allclose(table["threshold"], bd.failure_level(wiener, [9, 11, 12, 14, 15, 19])["threshold"], rtol=1e-4)
    assert run("--shape 4 --scale 12").exit_code == 0
    assert run("--shape 4").exit_code == 2
