import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd

WEIGHTS, SHAPES, RATES = np.array([0.3, 0.7]), np.array([8.0, 3.0]), np.array([4.0, 5.0])
TIMES = np.arange(200) * 0.2


def sensors(seed, units):
    """Units x times x sensors, with rates that vary by a fifth."""
    rng = np.random.default_rng(seed)
    rises = rng.gamma(0.2 * SHAPES, 1 / rng.gamma(25, RATES / 25, (units, 1, 2)), (units, len(TIMES) - 1, 2))
    return np.pad(rises.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))


def read(paths, until, value=("a", "b")):
    kept = paths[:, : 5 * until + 1 : 5]
    table = pd.DataFrame(kept.reshape(-1, 2), columns=["a", "b"]).assign(sum=(kept @ WEIGHTS).ravel())
    table = table.assign(unit=np.repeat(range(len(paths)), until + 1), time=np.tile(range(until + 1), len(paths)))
    return bd.read_fleet(table, value=list(value))


def lives(paths):
    return np.array([np.interp(12, path, TIMES) for path in paths @ WEIGHTS])


@pytest.fixture(scope="module")
def fit():
    return bd.fit(read(sensors(0, 150), 8), threshold=12, weights=WEIGHTS, seed=1, draws=500)


def test_sensors_parameters_and_the_lifetime_are_recovered(fit):
    table = fit.summary()
    for name, value in {"shape_a": 8, "shape_b": 3, "rate_a": 4, "rate_b": 5, "rate_spread_b": 1}.items():
        assert abs(table["mean"][name] - value) < 3.5 * table["sd"][name]
    assert not fit.problems
    true = np.quantile(lives(sensors(1, 4000)), [0.1, 0.5, 0.9])
    for method in ("laplace", "saddlepoint"):
        np.testing.assert_allclose(fit.lifetime(method=method, draws=8).percentiles()["time"], true, rtol=0.04)


def test_rul_learns_each_sensors_rate(fit):
    new = sensors(2, 200)
    rul = fit.rul(read(new, 4), method="saddlepoint", draws=8)
    assert stats.kstest(rul.cdf_at(lives(new)[:, None] - 4).ravel(), "uniform").pvalue > 0.02
    np.testing.assert_allclose(rul.fleet.last(rul.fleet.value), new[:, 20] @ WEIGHTS)


def test_it_saves(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again, one = bd.load(tmp_path / "fit.nc"), fit.fleet.take([3])
    assert again.model == fit.model
    assert again.rul(one, draws=8).table().equals(fit.rul(one, draws=8).table())
    assert float(again.paths([10], seed=1).mean()) == pytest.approx(10.6, rel=0.06)


def test_one_signal_by_gmm_says_what_is_identified():
    with pytest.warns(bd.DataNote, match="weight cannot be told from its scale"):
        fit = bd.fit(read(sensors(0, 150), 8, ["sum"]), "convolution", 12, method="gmm", seed=1, draws=4)
    new = sensors(1, 2000)
    found = fit.lifetime(method="saddlepoint").percentiles()["time"]
    np.testing.assert_allclose(found, np.quantile(lives(new), [0.1, 0.5, 0.9]), rtol=0.05)
    rul = fit.rul(read(new[:200], 4, ["sum"]), method="saddlepoint")
    assert stats.kstest(rul.cdf_at(lives(new[:200])[:, None] - 4).ravel(), "uniform").pvalue > 0.02


def test_refusals_are_named():
    paths = sensors(0, 5)
    with pytest.raises(bd.UnsupportedError, match='method="gmm"'):
        bd.fit(read(paths, 8, ["sum"]), "convolution", 12)
    with pytest.raises(bd.UnsupportedError, match="Several value columns"):
        bd.fit(read(paths, 8), "gamma", 12)
    with pytest.raises(bd.ModelError, match="3 weights for 2"):
        bd.fit(read(paths, 8), "convolution", 12, weights=[1, 1, 1])
    paths[2, 10, 1] = 0
    with pytest.raises(bd.DataError, match=r'column "b": Unit "2" falls'):
        bd.fit(read(paths, 8), "convolution", 12, method="mle")
