import numpy as np
import pytest
from scipy.stats import norm

from bayesdeg.prognosis.hindcast import widening
from benchmarks.fleets import as_fleet

SHARES = [0.05, 0.5, 0.95]


def walks(units, readings=8, seed=0):
    return as_fleet(
        np.arange(readings * 1.0), np.random.default_rng(seed).normal(size=(units, readings)).cumsum(axis=1)
    )


def claiming(sd):
    return lambda fleet, ages, shares: fleet.last(fleet.value) + sd * norm.ppf(shares)[:, None]


def test_intervals_of_half_the_right_width_are_nearly_doubled():
    assert widening(claiming(0.5), walks(200), SHARES) == pytest.approx([2, 1, 2], abs=0.2)


def test_wide_intervals_and_short_histories_are_left_alone():
    assert widening(claiming(2), walks(200), SHARES).tolist() == [1, 1, 1]
    assert widening(claiming(0.1), walks(200, readings=3), SHARES).tolist() == [1, 1, 1]


def test_right_intervals_of_a_small_fleet_are_hardly_widened():
    assert np.mean([widening(claiming(1), walks(10, seed=seed), SHARES) for seed in range(50)]) < 1.02
