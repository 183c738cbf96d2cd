from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bayesdeg.fitting.automatic.seen import Seen, slowing, unreached
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesdeg as bd
from bayesdeg.fitting.automatic.calibration import calibrated, expected_knee
from bayesdeg.fitting.automatic.stacking import Evidence, stacked_weights
from bayesdeg.fitting.automatic.trials import LEVELS, Trials
from bayesdeg.inference.smc import sample_points
from bayesdeg.models import BoundModel, as_model
from bayesdeg.models.space import ParameterSpace
from bayesdeg.prognosis.blending.correction import centre_and_scatter
from benchmarks.fleets import simulate

SCORES = stats.norm.ppf(LEVELS)


def evidence(members, units=200, seen_until=np.inf):
    """True log remaining lives are Normal(0, 0.4). Each member is the mean and sd that it predicts."""
    lives = 1 + np.random.default_rng(0).lognormal(0, 0.4, units)
    quantiles = np.array([np.tile(mean + sd * SCORES, (units, 1)) for mean, sd in members])
    return Evidence(quantiles, np.ones(units), np.arange(units), np.minimum(lives, seen_until), lives < seen_until)


def weights(found):
    return stacked_weights(np.full(2, 0.5), np.zeros(2), found)[0]


def factors(*arguments, **more):
    correction = calibrated(*arguments, **more)
    return np.array([correction.early, correction.late])


def test_the_weights_find_the_blend_that_is_right():
    np.testing.assert_allclose(weights(evidence([(-0.3, 0.4), (0.9, 0.4)])), [0.75, 0.25], atol=0.05)


def test_running_units_count():
    """The units seen to fail are the fast ones, and alone they would favour the pessimist."""
    assert weights(evidence([(0, 0.4), (-0.5, 0.2)], seen_until=1.8))[0] > 0.85


def test_units_that_are_watched_for_different_times_do_not_favour_early_answers():
    shifts, seen_until = np.linspace(-0.3, 0.3, 31), np.random.default_rng(1).uniform(1.2, 3, 20_000)
    found = evidence([(shift, 0.4) for shift in shifts], 20_000, seen_until)
    assert found.failed.mean() < 0.6
    assert abs(shifts[found.loss(found.quantiles).mean(axis=1).argmin()]) < 0.03


def test_the_weights_leave_their_prior_only_as_failures_accumulate():
    few, many = (weights(evidence([(0, 0.4), (0.1, 0.4)], units))[0] for units in (2, 2000))
    assert abs(few - 0.5) < abs(many - 0.5) / 2


def test_failures_confirm_or_overrule_a_process_that_the_readings_favour():
    prior, alone = np.full(2, 0.5), np.array([0.8, 0.0])
    assert stacked_weights(prior, alone, None)[0] == pytest.approx([0.9, 0.1])
    assert stacked_weights(prior, alone, evidence([(0, 0.4), (0.4, 0.4)]))[1][0] > 0.9
    assert stacked_weights(prior, alone, evidence([(0.4, 0.4), (0, 0.4)]))[1][0] < 0.01


@pytest.mark.parametrize("sd", [0.25, 0.4, 0.6])
def test_calibration_restores_the_true_width(sd):
    found = evidence([(0, sd)], 1000)
    np.testing.assert_allclose(sd * factors(found.failed, np.ones(1), found), 0.4, rtol=0.15)


def test_calibration_allows_for_few_units_and_for_the_slow_ones_that_still_run():
    mature, few, young = (factors(np.full(*size), np.ones(1), None) for size in ((99, True), (3, True), (99, False)))
    assert mature == pytest.approx(1, abs=0.02)
    assert (few > 1.2).all()
    assert young[0] < 1.2 < young[1]


def test_a_young_fleet_that_has_slowed_down_gets_a_longer_late_side_unless_a_plain_process_made_it():
    young = np.zeros(30, bool), np.ones(1), None
    slower, faster = Seen(0.5, 0.8), Seen(0.5, -0.8)
    assert factors(*young, seen=slower)[1] > 2 * factors(*young, seen=faster)[1]
    assert factors(*young, is_true=1.0, seen=slower) == pytest.approx(factors(*young, is_true=1.0, seen=faster))


@given(st.floats(0, 1), st.floats(-1, 1), st.floats(0, 1))
def test_an_unchanged_pace_stays_inside_the_knees_interval(share, bend, is_true):
    slowest, fastest = expected_knee(Seen(share, bend), is_true).at(stats.norm.ppf([0.05, 0.95]))
    assert slowest <= 1 + 1e-12
    assert fastest > 2


def test_a_knee_is_expected_only_in_the_part_of_the_way_that_has_not_been_seen():
    assert expected_knee(Seen(0.0, -0.5), 0.0).at(np.zeros(1)) == 1
    bent, straight, plain = (
        expected_knee(Seen(0.6, bend), is_true) for bend, is_true in ((-0.5, 0), (0, 0), (-0.5, 1))
    )
    assert bent.centre > 2 * straight.centre > 4 * plain.centre > 0


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("limit", "failed", "expected"), [(10, 0, 0.6), (10, 2, 0), (3, 0, 0), ((-20, 10), 0, 0.6)])
def test_the_unreached_share_lies_beyond_the_leading_quarter(way, limit, failed, expected):
    times, rates = np.tile([0.0, 1, 2], 5), np.repeat([0.5, 1, 1.5, 2, 2.5], 3)
    fleet = bd.Fleet.from_arrays(np.repeat(list("abcde"), 3), times, 50 + way * rates * times)
    limit = 50 + way * limit if isinstance(limit, int) else tuple(sorted(50 + way * end for end in limit))
    bound = BoundModel.of(fleet, as_model("wiener"), limit)
    assert unreached(bound, fleet, np.arange(5) < failed) == pytest.approx(expected)


def test_a_light_member_that_is_far_off_hardly_moves_the_centre_but_adds_doubt():
    centre, scatter = centre_and_scatter(np.array([[0.0], [3.0]]), np.array([[0.97], [0.03]]))
    assert 0 < centre[0] < 0.1 * 0.03 * 3
    assert scatter[0] == pytest.approx(np.tanh(3 * np.sqrt(0.97 * 0.03)))


@pytest.mark.parametrize(("exponent", "expected"), [(1, 0), (2, -0.5), (3, -0.77)])
@pytest.mark.parametrize("way", [1, -1])
def test_the_slowing_compares_the_slopes_of_the_two_halves(exponent, expected, way):
    times = np.tile(np.linspace(0, 1, 201), 3)
    fleet = bd.Fleet.from_arrays(np.repeat(list("abc"), 201), times, way * times**exponent)
    assert slowing(BoundModel.of(fleet, as_model("wiener"), 2.0 * way), fleet) == pytest.approx(expected, abs=0.02)


def test_a_held_out_prediction_is_nearly_that_of_a_refit():
    fleet = simulate("wiener", units=6, span=16)
    fleet = replace(fleet, value=fleet.value * np.where(fleet.owner == 0, 1.6, 1))
    fit = bd.fit(fleet, "wiener", 8, random_effects=False, method="smc", seed=1)
    space, trials = ParameterSpace.for_posterior(fit.bound, fleet), Trials.of(fit.bound, fleet)
    found = trials.predicted(space, fleet, sample_points(space, 2000, np.random.default_rng(0))[0])[0, 2]
    refit = bd.fit(fleet.take(range(1, 6)), fit.model, 8, method="smc", seed=1)
    held_out, seen = (np.log(one.rul(trials.histories).ppf(0.5)[0]) for one in (refit, fit))
    assert abs(found - held_out) < 0.4 * abs(seen - held_out)


def test_a_bend_that_a_covariate_puts_in_the_readings_is_no_slowing():
    times = np.tile(np.linspace(0, 1, 21), 3)
    fleet = bd.Fleet.from_arrays(np.repeat(list("abc"), 21), times, times + times**2)
    fleet = replace(fleet, covariates=pd.DataFrame({"celsius": times**2}))
    plain, told = (as_model("wiener", noise=True, covariates=links) for links in ({}, {"celsius": "reading"}))
    assert slowing(BoundModel.of(fleet, plain, 9.0), fleet) < -0.2
    assert slowing(BoundModel.of(fleet, told, 9.0), fleet) == 0
