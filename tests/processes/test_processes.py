import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.processes import (
    ExponentialTime,
    GammaProcess,
    InverseGaussianProcess,
    LinearTrend,
    OUProcess,
    PowerTime,
    PowerTrend,
    WienerProcess,
)

# From level 2 at time 1 to time 3, over which the square clock advances by 8.
START, END, SQUARE = (1.0, 2.0), 3.0, PowerTime(2)
CASES = [
    (WienerProcess(0.5, 2, SQUARE), stats.norm(6, np.sqrt(32))),
    (WienerProcess(0.5, 2, SQUARE, drift_spread=0.5), stats.norm(6, np.sqrt(48))),
    (WienerProcess(0.5, 0, SQUARE, drift_spread=0.5), stats.norm(6, 4)),
    (GammaProcess(0.5, 2, SQUARE), stats.gamma(4, loc=2, scale=0.5)),
    (GammaProcess(0.5, 2, SQUARE, rate_spread=0.5), stats.betaprime(4, 16, loc=2, scale=8)),
    (InverseGaussianProcess(0.5, 0.25, SQUARE), stats.invgauss(4 / 16, loc=2, scale=16)),
    (OUProcess(PowerTrend(1, 2), 0, 2), stats.norm(10, np.sqrt(8))),
    (OUProcess(PowerTrend(1, 2), 0.5, 2, 3), stats.norm(9 + np.exp(-1), np.sqrt(4 + 5 * np.exp(-2)))),
]


@pytest.mark.parametrize(("process", "expected"), CASES)
def test_transition_matches_scipy(process, expected):
    transition = process.transition(END, START)
    levels = np.r_[-1.0, expected.ppf([1e-6, 0.3, 0.9999])]
    assert_allclose(transition.logpdf(levels), expected.logpdf(levels), rtol=1e-11)
    assert_allclose([transition.mean, transition.variance], [expected.mean(), expected.var()], rtol=1e-12)


@pytest.mark.parametrize(("process", "expected"), CASES)
def test_simulation_is_exact_on_an_uneven_grid(process, expected):
    paths = process.simulate([1, 1 + 1e-12, 1.1, 1.1, 2.9, END], size=20_000, start=START, seed=1)
    assert stats.kstest(paths[:, -1], expected.cdf).pvalue > 1e-3
    assert_array_equal(paths[:, 2], paths[:, 3])
    assert not process.rises_only or (np.diff(paths) >= 0).all()


@pytest.mark.parametrize(("process", "expected"), [CASES[0], CASES[3], CASES[5]])
def test_laplace_exponent_matches_quadrature(process, expected):
    transform = integrate.quad(lambda x: np.exp(-0.3 * (x - 2)) * expected.pdf(x), -80, 200, points=[2, 6])[0]
    assert_allclose(np.exp(-8 * process.laplace_exponent(0.3)), transform, rtol=1e-8)


@pytest.mark.parametrize("process", [CASES[1][0], CASES[4][0]])
def test_a_random_effect_leaves_no_laplace_exponent(process):
    with pytest.raises(UnsupportedError, match="no Laplace exponent"):
        process.laplace_exponent(1.0)


@pytest.mark.parametrize("process", [CASES[0][0], CASES[4][0], CASES[5][0]])
def test_no_time_gives_a_point_mass(process):
    transition = process.transition(1.0, START)
    assert (transition.mean, transition.variance) == (2, 0)
    assert_array_equal(transition.logpdf([2, 3]), [np.inf, -np.inf])


def test_a_widely_spread_rate_has_infinite_moments():
    transition = GammaProcess(1, 1, rate_spread=[0.8, 1.5]).transition(1.0)
    assert_allclose(transition.mean, [1 / 0.36, np.inf])
    assert_array_equal(transition.variance, np.inf)


def test_paths_have_shape_batch_size_times():
    process = WienerProcess([[1], [2]], 0, ExponentialTime([0, 0, 0]))
    paths = process.simulate([1, 2], size=4, start=([0, 0.5, 1], 0))
    assert paths.shape == (2, 3, 4, 2)
    assert_allclose(paths[1, :, 0, 1], [4, 3, 2])
    assert OUProcess(LinearTrend(1, [3, 4]), 1, 1).simulate([0, 1], seed=1)[:, 0].tolist() == [3, 4]


def test_parameters_are_copied_and_compared_by_value():
    drift = np.ones(2)
    process = WienerProcess(drift, 1)
    drift[0] = 5
    assert process == WienerProcess([1, 1], 1) != WienerProcess(drift, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: WienerProcess(np.nan, 1), "drift must be finite"),
        (lambda: WienerProcess("fast", 1), "drift must be a number"),
        (lambda: WienerProcess(1, 1, "power"), "time_scale must be"),
        (lambda: GammaProcess(1, 0), "rate must be finite and positive"),
        (lambda: GammaProcess([1, 2], 1, PowerTime([1, 2, 3])), "do not broadcast"),
        (lambda: OUProcess(SQUARE, 1, 1), "trend must be"),
        (lambda: OUProcess(LinearTrend(1), -1, 1), "reversion must be"),
        (lambda: WienerProcess(1, 1).simulate([2, 1]), "increasing"),
        (lambda: WienerProcess(1, 1).simulate([0], start=START), "before the start"),
        (lambda: WienerProcess(1, 1).simulate([1], size=-1), "size must be"),
        (lambda: WienerProcess(1, 1).transition(0, START), "before the start"),
        (lambda: WienerProcess(1, 1).transition(1, 0.0), "must be a pair"),
        (lambda: WienerProcess(1, 1, SQUARE).transition(1, (-1, 0)), "not defined before"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ModelError, match=message):
        call()
