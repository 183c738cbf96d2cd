from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.fitting.stacking import Evidence, corrected, stacked_weights
from bayesdeg.fitting.trials import LEVELS, Trials
from bayesdeg.inference.smc import sample_points
from bayesdeg.models.space import Space
from benchmarks.fleets import simulate

SCORES = stats.norm.ppf(LEVELS)


def evidence(members, units=200, seen_until=np.inf):
    """True log remaining lives are Normal(0, 0.4). Each member is the mean and sd that it predicts."""
    lives = 1 + np.random.default_rng(0).lognormal(0, 0.4, units)
    quantiles = np.array([np.tile(mean + sd * SCORES, (units, 1)) for mean, sd in members])
    return Evidence(quantiles, np.ones(units), np.minimum(lives, seen_until), lives < seen_until, np.ones(units), 3.0)


def test_the_weights_find_the_blend_that_is_right():
    np.testing.assert_allclose(stacked_weights(2, [evidence([(-0.3, 0.4), (0.9, 0.4)])]), [0.75, 0.25], atol=0.05)


def test_running_units_count():
    """The units seen to fail are the fast ones, and alone they would favour the pessimist."""
    assert stacked_weights(2, [evidence([(0, 0.4), (-0.5, 0.2)], seen_until=1.8)])[0] > 0.85


def test_few_units_leave_the_weights_near_even():
    few, many = (stacked_weights(2, [evidence([(0, 0.4), (0.2, 0.4)], units)])[0] for units in (2, 200))
    assert abs(few - 0.5) < abs(many - 0.5) / 2


def test_bias_and_overconfidence_are_found_and_a_sound_blend_is_left_alone():
    bias, scatter = corrected(evidence([(0.15, 0.25)]), np.ones(1))
    assert bias == pytest.approx(-0.15, abs=0.04) and scatter == pytest.approx(np.sqrt(0.4**2 - 0.25**2), abs=0.08)
    bias, scatter = corrected(evidence([(0, 0.4)]), np.ones(1))
    assert abs(bias) < 0.03 and np.hypot(0.4, scatter) < 0.43


def test_a_held_out_prediction_is_nearly_that_of_a_refit():
    fleet = simulate("wiener", units=6, span=16)
    fleet = replace(fleet, value=fleet.value * np.where(fleet.owner == 0, 1.6, 1))
    fit = bd.fit(fleet, "wiener", 8, random_effects=False, method="smc", seed=1)
    space, trials = Space.for_posterior(fit.bound, fleet), Trials.of(fit.bound, fleet)
    found = trials.predicted(space, fleet, sample_points(space, 2000, np.random.default_rng(0))[0])[0, 2]
    refit = bd.fit(fleet.take(range(1, 6)), fit.model, 8, method="smc", seed=1)
    held_out, seen = (np.log(one.rul(trials.histories).ppf(0.5)[0]) for one in (refit, fit))
    assert abs(found - held_out) < 0.4 * abs(seen - held_out)
    assert np.bincount(trials.unit, trials.weight) == pytest.approx(1)
