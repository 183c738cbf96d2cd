import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesdeg.errors import ModelError
from bayesdeg.processes import (
    ExponentialTime,
    ExponentialTrend,
    LinearTime,
    LinearTrend,
    PowerTime,
    PowerTrend,
)

TIMES = np.array([0.1, 1.0, 7.0])
CLOCKS = [
    (LinearTime(), TIMES),
    (PowerTime(0.4), TIMES**0.4),
    (PowerTime(2.5, shift=3), (TIMES + 3) ** 2.5 - 3**2.5),
    (ExponentialTime(0.3), np.expm1(0.3 * TIMES) / 0.3),
    (ExponentialTime(-0.3), np.expm1(-0.3 * TIMES) / -0.3),
    (ExponentialTime(0), TIMES),
]


@pytest.mark.parametrize(("clock", "expected"), CLOCKS)
def test_value_derivative_and_inverse(clock, expected):
    assert clock(0) == 0
    assert_allclose(clock(list(TIMES)), expected, rtol=1e-13)
    assert_allclose(clock.inverse(expected), TIMES, rtol=1e-13)
    assert_allclose(clock.derivative(TIMES), (clock(TIMES + 1e-6) - clock(TIMES - 1e-6)) / 2e-6, rtol=1e-7)


@pytest.mark.parametrize("clock", [clock for clock, _ in CLOCKS])
def test_a_short_increment_keeps_its_digits(clock):
    increment = clock.increment(5.0, 1e-14)
    assert_allclose(increment, clock.derivative(5.0) * 1e-14, rtol=1e-12)
    assert_allclose(clock.duration(5.0, increment), 1e-14, rtol=1e-12)


def test_a_bounded_clock_never_shows_more_than_its_bound():
    assert ExponentialTime(-0.5)(np.inf) == 2
    assert_allclose(ExponentialTime([-0.5, 0]).inverse(3), [np.inf, 3])


def test_parameters_broadcast_with_times():
    clock = PowerTime([[1.0], [2.0]], shift=[[0.0], [1.0]])
    assert_allclose(clock(TIMES), [TIMES, TIMES**2 + 2 * TIMES])


def test_trends():
    assert_allclose(LinearTrend(-2, 5)(TIMES), 5 - 2 * TIMES)
    assert_allclose(PowerTrend(2, 0.5, 1, 4)(TIMES), 1 + 2 * (np.sqrt(TIMES + 4) - 2))
    assert_allclose(ExponentialTrend(2, -1, 1).derivative(TIMES), 2 * np.exp(-TIMES))
    assert PowerTrend(1, 0.5).derivative(0) == np.inf


def test_a_bad_entry_is_named():
    with pytest.raises(ModelError, match=r"exponent must be finite and positive, but is -1 at index \[1\]"):
        PowerTime([1, -1])
    with pytest.raises(ModelError, match=r"scale \(2,\), growth \(3,\)"):
        ExponentialTrend([1, 2], [1, 2, 3])
