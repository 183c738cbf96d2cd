"""Draws of any model, with a function from them to a process."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesdeg as bd
from benchmarks.fleets import as_fleet, simulate

FLEET = simulate("gamma", units=4)


def test_each_units_own_draws_give_its_rul():
    drifts = np.array([0.5, 1.0, 2.0, 3.0]) * np.array([0.9, 1.1])[:, None]
    posterior = xr.Dataset(
        {"drift": (("chain", "draw", "machine"), drifts[None, :, ::-1]), "sigma": (("chain", "draw"), [[0.4, 0.4]])},
        {"machine": FLEET.units[::-1]},
    )
    fit = bd.from_draws(posterior, FLEET, lambda d: bd.WienerProcess(d["drift"], d["sigma"]), threshold=20)
    table, gap = fit.rul().table(), 20 - FLEET.last(FLEET.value)
    laws = stats.invgauss(0.4**2 / (gap * drifts), scale=gap**2 / 0.4**2)
    np.testing.assert_allclose(laws.cdf(table["rul_lower"].to_numpy()).mean(axis=0), 0.05, rtol=1e-4)
    assert list(table) == list(bd.fit(FLEET, "gamma", 20, method="mle").rul().table())
    assert fit.rul(FLEET.take([2])).ppf(0.5)[0] == pytest.approx(table["rul_median"][2])
    assert len(bd.work_list(fit, 5)) == 4
    with pytest.raises(bd.DataError, match='none for unit "new"'):
        fit.lifetime()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("family", ["wiener", "gamma"])
def test_shared_draws_match_the_named_model(family, sign):
    fleet, kind = replace(FLEET, value=sign * FLEET.value), {"wiener": bd.WienerProcess, "gamma": bd.GammaProcess}
    draws = {"wiener": {"drift": sign * np.array([0.9, 1.1]), "sigma": 0.4}, "gamma": {"shape": [5, 7], "rate": 6}}
    given = draws[family]
    own = bd.from_draws(given, fleet, lambda d: kind[family](*(d[name] for name in given)), threshold=sign * 20)
    named = bd.from_draws(given, fleet, bd.models.as_model(family, random_effects=False), threshold=sign * 20)
    np.testing.assert_allclose(own.rul().ppf([0.1, 0.9]), named.rul().ppf([0.1, 0.9]), rtol=1e-5)
    np.testing.assert_allclose(own.lifetime().ppf(0.1), named.lifetime().ppf(0.1), rtol=1e-5)
    assert float(own.paths([10], draws=2000, seed=1).mean()) == pytest.approx(sign * 10, rel=0.02)


def test_mistakes_are_named(tmp_path):
    def made(function):
        return bd.from_draws({"drift": [1.0, 1.1]}, FLEET, function, threshold=20)

    with pytest.raises(bd.ModelError, match='no variable "sigma"'):
        made(lambda d: bd.WienerProcess(d["drift"], d["sigma"])).rul()
    with pytest.raises(bd.ModelError, match="Return a process"):
        made(lambda d: d["drift"]).rul()
    with pytest.raises(bd.ModelError, match="not draws x units"):
        made(lambda d: bd.WienerProcess(np.ones(3), 1)).rul()
    fit = made(lambda d: bd.WienerProcess(d["drift"], 1))
    with pytest.raises(bd.UnsupportedError, match="cannot be saved"):
        fit.save(tmp_path / "fit.nc")
    assert "to_process" in bd.write_report(fit, tmp_path / "report.html").read_text("utf-8")


NOISY = simulate("wiener", units=12, readings=10, noise=1.0)
SPREAD = {"drift": 1.0, "drift_spread": 0.25, "sigma": 0.3}


def test_noise_is_filtered_or_refused():
    def process(d):
        return bd.WienerProcess(d["drift"], d["sigma"], drift_spread=d["drift_spread"])

    with pytest.raises(bd.ModelError, match="have measurement error"):
        bd.from_draws(SPREAD, NOISY, process, threshold=20)
    given = SPREAD | {"noise": 1.0}
    own = bd.from_draws(given, NOISY, process, threshold=20, noise="noise", start=0)
    named = bd.from_draws(given, NOISY, bd.WienerModel(noise=True, start=0), threshold=20)
    np.testing.assert_allclose(own.rul().ppf([0.1, 0.9]), named.rul().ppf([0.1, 0.9]), rtol=0.01)
    assert own.lifetime().ppf(0.1) == pytest.approx(named.lifetime().ppf(0.1), rel=0.01)


def test_a_units_history_narrows_the_spread():
    given = {"shape": 6.0, "rate": 6.0, "rate_spread": 1.5}
    own = bd.from_draws(given, FLEET, lambda d: bd.GammaProcess(**{name: d[name] for name in given}), threshold=20)
    named = bd.from_draws(given, FLEET, "gamma", threshold=20)
    np.testing.assert_allclose(own.rul().ppf([0.1, 0.9]), named.rul().ppf([0.1, 0.9]), rtol=0.01)
    assert own.lifetime().ppf(0.1) == pytest.approx(named.lifetime().ppf(0.1), rel=0.01)


def test_one_process_for_units_that_differ_is_refused_or_noted():
    fleet, rng = simulate("wiener", units=20), np.random.default_rng(0)
    draws = {"mean": rng.normal(1, 0.05, 400), "new": rng.normal(1, 0.25, 400)}

    def made(drift, **more):
        return bd.from_draws(draws | more, fleet, lambda d: bd.WienerProcess(drift(d), 0.3), threshold=20)

    with pytest.raises(bd.ModelError, match="scatter as a new unit's own would"):
        made(lambda d: d["new"])
    with pytest.raises(bd.ModelError, match="draws random numbers"):
        made(lambda d: rng.normal(d["mean"], 0.25))
    with pytest.raises(bd.ModelError, match="histories would be ignored"):
        made(lambda d: d["mean"], own=np.ones((400, 20)))
    assert [note.code for note in made(lambda d: d["mean"]).notes] == ["units-alike"]


def test_simulated_lives_of_a_quickly_reverting_process_agree_with_the_solver():
    """A step of the simulation then lasts many times as long as the process remembers."""
    times = np.arange(9.0)
    fleet = as_fleet(times, times + np.random.default_rng(0).normal(0, 0.3, (6, 9)) * (times > 0))
    fit = bd.from_draws(
        {"scale": np.ones(8)},
        fleet,
        lambda d: bd.OUProcess(bd.LinearTrend(d["scale"]), 50, 3),
        threshold=10,
        noise=0.05,
    )
    solved = bd.first_passage(bd.OUProcess(bd.LinearTrend(1), 50, 3), 10).ppf([0.1, 0.5])
    np.testing.assert_allclose(fit.lifetime(method="simulation").ppf([0.1, 0.5]), solved, rtol=0.02)
