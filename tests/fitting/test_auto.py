from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.fitting.candidates import candidates
from bayesdeg.fitting.far_ahead import Trials, far_ahead_scores
from bayesdeg.inference import Settings, estimate
from benchmarks.fleets import as_fleet, simulate
from benchmarks.misspecified import concave


@pytest.fixture(scope="module")
def chosen(quick):
    return quick(concave(np.random.default_rng(0))[0].until(50), "auto", 10)


def test_it_finds_the_curve_and_says_why(chosen):
    assert sum(weight for weight, member in chosen.members if member.model.clock == "power") > 0.9
    assert chosen.lifetime().ppf(0.5) == pytest.approx(100, rel=0.2)
    assert chosen.model.label in chosen.describe() and "held-out" in chosen.describe()
    assert chosen.candidates["weight"].sum() == pytest.approx(1)


def test_its_prediction_is_the_mixture_of_its_members(chosen):
    parts = sum(weight * member.rul(draws=32).cdf(40.0) for weight, member in chosen.members)
    np.testing.assert_allclose(chosen.rul(draws=32).cdf(40.0), parts)


def test_it_saves_and_loads_whole(chosen, tmp_path):
    chosen.save(tmp_path / "auto.nc")
    again = bd.load(tmp_path / "auto.nc")
    assert (again.weights, again.describe()) == (chosen.weights, chosen.describe())
    assert again.candidates.equals(chosen.candidates)
    assert again.rul(draws=32).table().equals(chosen.rul(draws=32).table())


def test_it_warns_far_past_the_data(quick):
    fit = quick(simulate("gamma", units=5, readings=4), "auto", 100, time_scale="linear", transform="none")
    with pytest.warns(bd.ExtrapolationWarning):
        fit.rul(draws=16).table()


def test_a_later_fall_is_left_to_the_members_that_allow_it(quick):
    fleet = simulate("gamma", units=15, readings=40)
    fit = quick(fleet, "auto", time_scale="linear", transform="none")
    assert fit.model.rises_only
    table = fit.rul(as_fleet(np.arange(4.0), np.array([[0, 1, 2, 3], [0, 2, 1.9, 3]]))).table()
    np.testing.assert_allclose(table["rul_median"], 11, rtol=0.2)


def test_candidates_suit_the_data_and_the_options():
    noisy = simulate("wiener")
    assert {model.family for model in candidates(noisy, 14, None, {})} == {"wiener", "ou"}
    assert all(model.noise for model in candidates(noisy, 14, None, {"noise": True}))
    late = noisy.keep(noisy.time > 0)
    assert 0 in {model.start for model in candidates(late, 14, None, {})}
    assert 0 not in {model.start for model in candidates(replace(late, value=late.value + 50), 64, None, {})}
    with pytest.raises(bd.UnsupportedError, match='no option "nois"'):
        candidates(noisy, 14, None, {"nois": True})


def test_far_ahead_scores_are_those_of_a_refit_without_the_unit(quick):
    fleet = simulate("wiener", units=10)
    fit, trials = quick(fleet, "wiener", 30, draws=1000), Trials.of(fleet, 30, "up")
    others = fleet.take(range(1, 10))
    theta = bd.Fit(fit.bound, others, estimate(fit.bound, others, "smc", Settings(2))).predictor.theta
    before, after = (
        np.exp(fit.bound.log_likelihood(theta, fit.bound.panel(part.take([0, 1, 2])))).mean(axis=0)
        for part in (trials.before, trials.after)
    )
    assert far_ahead_scores(fit.predictor, fleet, trials)[0] == pytest.approx(np.log(after / before).mean(), abs=0.03)


def test_failure_times_alone(quick):
    lives = np.random.default_rng(0).lognormal(np.log(500), 0.25, 40)
    fit = quick(bd.Fleet.unread([]).with_records(range(40), lives), "auto", 1, time_scale="linear", transform="none")
    np.testing.assert_allclose(fit.lifetime().ppf([0.1, 0.5, 0.9]), np.quantile(lives, [0.1, 0.5, 0.9]), rtol=0.1)


def test_a_classical_mixture_keeps_all_its_members():
    fleet = simulate("gamma", units=8)
    fits = tuple(bd.fit(fleet, "gamma", 30, method="mle", seed=1, time_scale=scale) for scale in ("linear", "power"))
    parts = {"fits": fits, "weights": (0.6, 0.4), "candidates": pd.DataFrame(), "explanation": ""}
    mixture = bd.AveragedFit(fits[0].bound, fleet, fits[0].draws, **parts)
    assert [weight for weight, _ in mixture.plug_in().members] == [0.6, 0.4]
    age = mixture.lifetime().percentiles(10)["time"][0]
    assert np.dot([0.6, 0.4], [one.plug_in().lifetime().cdf(age) for one in fits]) == pytest.approx(0.1)
    assert mixture.summary().attrs["model"] == mixture.idata.posterior.attrs["model"] == fits[0].label
