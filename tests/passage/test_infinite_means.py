"""No solver gives a finite mean where the true one is infinite, nor the reverse."""

import numpy as np
import pytest

import bayesdeg as bd
from bayesdeg.passage import methods

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.AccuracyWarning")

# The process, the threshold, and whether the mean is infinite.
CASES = {
    "random drift": (bd.WienerProcess(1, 0.5, drift_spread=np.array([0.3, 0.3, 0.1, 0])), [5, 0.5, 5, 5], [1, 1, 1, 0]),
    # P(life > t) falls like t**(-exponent / 2).
    "no drift": (bd.WienerProcess(0, 1, bd.PowerTime(np.array([1, 1.5, 3]))), 2, [1, 1, 0]),
    "receding threshold": (bd.WienerProcess(np.array([0.99, 1, 1.01]), 1), lambda t: 2 + t, [1, 1, 0]),
    "slow trend": (bd.OUProcess(bd.PowerTrend(1, 0.3), np.array([0, 0.5]), 1), 2, [1, 0]),
    "falling trend": (bd.OUProcess(bd.LinearTrend(np.array([-0.1, 0])), 0.5, 1), 1, [1, 0]),
    "clock that stops": (bd.GammaProcess(8, 8, bd.ExponentialTime(np.array([-0.1, 0.1]))), 5, [1, 0]),
}


@pytest.mark.parametrize(
    ("name", "method"), [(name, method) for name, case in CASES.items() for method in methods(*case[:2])]
)
def test_the_mean_is_infinite_just_where_it_should_be(name, method):
    process, threshold, is_infinite = CASES[name]
    mean = bd.first_passage(process, threshold, method=method, paths=100, steps=32).mean()
    np.testing.assert_array_equal(np.isposinf(mean), is_infinite)


@pytest.mark.parametrize("method", ["series", "tangent"])
def test_an_approximation_keeps_the_chance_of_never_failing(method):
    process = bd.WienerProcess(1, 0.5, bd.PowerTime(1.2), 0.3)
    law, exact = (
        bd.first_passage(process, 5, (2, np.array([0, 4.5, 5])), m, direction="up") for m in (method, "exact")
    )
    assert (law.p_never >= exact.p_never * (1 - 1e-9)).all()
    np.testing.assert_array_equal(law.mean(), [np.inf, np.inf, 2])
