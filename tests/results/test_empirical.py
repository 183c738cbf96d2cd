from dataclasses import replace

import numpy as np
import pytest

import bayesdeg as bd
from benchmarks.fleets import as_fleet, simulate


def alike(seed, units=20):
    rises = np.random.default_rng(seed).gamma(6, 1 / 6, (units, 10))
    return as_fleet(np.arange(11.0), np.pad(rises.cumsum(axis=1), ((0, 0), (1, 0))))


@pytest.mark.parametrize(
    ("threshold", "saddlepoint", "gamma", "birnbaum_saunders"),
    [
        (1, 683.20, 678.86, 702.34),
        (2, 1248.79, 1239.26, 1265.61),
        (6, 3395.25, 3376.31, 3411.29),
        (10, 5483.60, 5459.23, 5500.55),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesdeg.errors.AccuracyWarning")
def test_qins_laser_percentiles(reference_data, threshold, saddlepoint, gamma, birnbaum_saunders):
    fleet = bd.read_fleet(reference_data / "gaas_laser.csv")
    fleet = replace(fleet, value=fleet.value.round(2))
    fit = bd.fit(fleet, "empirical", threshold, seed=1, draws=10)
    found = [fit.lifetime(method=name).percentiles(90)["time"][0] for name in ("saddlepoint-qin", "birnbaum-saunders")]
    assert found == pytest.approx([saddlepoint, birnbaum_saunders], rel=2e-4)
    pooled = bd.fit(fleet, "gamma", threshold, method="mle", random_effects=False, draws=10)
    assert pooled.lifetime().percentiles(90)["time"][0] == pytest.approx(gamma, rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bootstrap", "bayesian-bootstrap"])
def test_intervals_cover(method):
    truth = bd.first_passage(bd.GammaProcess(6, 6), 15).ppf(0.1)
    rows = [
        bd.fit(alike(seed), "empirical", 15, method=method, seed=1, draws=40).lifetime().percentiles(10).iloc[0]
        for seed in range(40)
    ]
    assert 0.77 < np.mean([row["lower"] < truth < row["upper"] for row in rows]) < 0.99


def test_a_large_falling_fleet_gives_the_true_law_and_saves(tmp_path):
    fleet = alike(0, units=1000)
    fit = bd.fit(replace(fleet, value=50 - fleet.value), "empirical", 30, seed=1, draws=10)
    exact = bd.first_passage(bd.GammaProcess(6, 6), 20 - fleet.value[10]).ppf([0.05, 0.95])
    np.testing.assert_allclose(fit.rul(fit.fleet.take([0])).ppf([0.05, 0.95])[0], exact, rtol=0.015)
    assert float(fit.paths([10.5], seed=1).mean()) == pytest.approx(39.5, abs=0.3)
    fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").lifetime().percentiles().equals(fit.lifetime().percentiles())


def test_refusals_are_named():
    with pytest.raises(bd.DataError, match=r'Unit "0" has a step .*equal steps'):
        bd.fit(simulate("gamma"), "empirical", 10)
    with pytest.raises(bd.DataError, match="empirical process only rises"):
        bd.fit(simulate("wiener", irregular=False, readings=30), "empirical", 10)
    with pytest.raises(bd.UnsupportedError, match='not "nuts"'):
        bd.fit(alike(0), "empirical", 10, method="nuts")
    with pytest.raises(bd.UnsupportedError, match=r"likelihood of the readings, which this fit \(empirical\) lacks"):
        bd.predictive_check(bd.fit(alike(0), "empirical", 10))
