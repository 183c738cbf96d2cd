from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from bayesdeg.passage import first_passage
from bayesdeg.processes import ExponentialTime, GammaProcess, InverseGaussianProcess, PowerTime, WienerProcess

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.array([0.5, 2.0, 4.0, 9.0, 40.0])


@pytest.mark.parametrize("sign", [1, -1])
def test_wiener_is_inverse_gaussian(sign):
    law = first_passage(WienerProcess(sign * 2.0, 1.5), 1 + sign * 6, start=(0.25, 1))
    expected = stats.invgauss(3 / 16, loc=0.25, scale=16)
    for name in ("cdf", "sf", "pdf"):
        assert_allclose(getattr(law, name)(TIMES), getattr(expected, name)(TIMES), rtol=1e-10)
    assert_allclose(law.ppf([0.01, 0.5, 0.99]), expected.ppf([0.01, 0.5, 0.99]), rtol=1e-8)
    assert (law.mean(), law.p_never) == (3.25, 0)


def test_wiener_with_little_noise_does_not_overflow():
    law = first_passage(WienerProcess(1, 1e-6), 1)
    assert_allclose(law.cdf(1 + 1e-6 * np.array([-2, 0, 1])), special.ndtr([-2, 0, 1]), atol=1e-6)


def test_wiener_against_or_without_drift():
    law = first_passage(WienerProcess([-0.5, 0], 1), 2)
    assert_allclose(law.p_never, [1 - np.exp(-2), 0])
    assert_array_equal(law.mean(), np.inf)
    assert_allclose(law.ppf(0.2), [np.inf, stats.levy(scale=4).ppf(0.2)], rtol=1e-8)


@pytest.mark.parametrize("drift", [1.0, -0.3, -3.0])
def test_random_drift_matches_quadrature(drift):
    times = np.r_[TIMES, np.inf]

    def weighted(value):
        fixed = first_passage(WienerProcess(value, 1.5), 3)
        return stats.norm.pdf(value, drift, 0.6) * np.r_[fixed.cdf(times), fixed.pdf(times)]

    expected = integrate.quad_vec(weighted, -9, 7, points=[0], epsabs=1e-12)[0]
    law = first_passage(WienerProcess(drift, 1.5, drift_spread=0.6), 3)
    assert_allclose(np.r_[law.cdf(times), law.pdf(times)], expected, atol=1e-10)
    assert_allclose(law.p_never, 1 - expected[5], atol=1e-10)


def test_paths_without_noise():
    random = first_passage(WienerProcess(1, 0, drift_spread=0.5), 3)
    assert_allclose(random.cdf(TIMES), stats.norm.sf(3 / TIMES, 1, 0.5))
    assert_allclose(random.p_never, special.ndtr(-2))
    certain = first_passage(WienerProcess([1, 0, -1], 0, PowerTime(2)), 4)
    assert_array_equal(certain.cdf([1.999, 2, np.inf]), [[0, 1, 1], [0, 0, 0], [0, 0, 0]])
    assert_allclose(certain.ppf([0.01, 1])[0], 2, rtol=1e-13)
    assert_allclose(certain.mean(), [2, np.inf, np.inf], rtol=1e-13)


@pytest.mark.parametrize(
    "process",
    [
        GammaProcess(2, 3, PowerTime(0.7)),
        GammaProcess(2, 3, PowerTime(1.2, 2), rate_spread=1),
        InverseGaussianProcess(0.8, 0.5),
        InverseGaussianProcess(0.8, 0.5, ExponentialTime(-0.2)),
    ],
)
def test_rising_laws_match_simulation_and_their_density(process):
    law = first_passage(process, 3, start=(0.25, 1))
    paths = process.simulate(TIMES, size=100_000, start=(0.25, 1), seed=2)
    assert_allclose(law.cdf(TIMES), (paths >= 3).mean(axis=0), atol=5e-3)
    assert_allclose(integrate.quad(law.pdf, 0.5, 9)[0], law.cdf(9) - law.cdf(0.5), rtol=1e-7)
    mean = np.inf if law.p_never > 0 else 0.25 + integrate.quad(law.sf, 0.25, 500, points=TIMES)[0]
    assert_allclose(law.mean(), mean, rtol=1e-7)


def test_random_rate_matches_beta_prime_and_tends_to_the_fixed_rate():
    law = first_passage(GammaProcess(2, 3, rate_spread=[1, 1e-6, 1e-12, 0]), 2)
    assert_allclose(law.sf(TIMES)[0], stats.betaprime.cdf(2 / 3, 2 * TIMES, 9), rtol=1e-10)
    assert_allclose(law.cdf(TIMES)[1:], np.tile(stats.gamma.sf(6, 2 * TIMES), (3, 1)), rtol=1e-9)


def test_laser_b10():
    assert_allclose(first_passage(GammaProcess(7.195895 / 250, 14.124091), 10).ppf(0.1), 4399.1, atol=0.05)


def test_mean_of_a_heavy_tail():
    # With no drift the clock at failure is 1 / Z**2 for a standard normal Z.
    law = first_passage(WienerProcess(0, 1, PowerTime([1.5, 2, 4])), 1)
    assert_allclose(law.mean(), [np.inf, np.inf, 2**-0.25 * special.gamma(0.25) / np.sqrt(np.pi)], rtol=1e-6)


@pytest.mark.parametrize("spread", [0.0, 0.3, 1.5])
@pytest.mark.parametrize("distance", [1e-6, 0.02, 1.0, 40.0])
def test_the_gamma_mean_formula_is_the_integral_of_the_survival_function(distance, spread):
    law = first_passage(GammaProcess(2.5, 1.5, rate_spread=1.5 * spread), 1 + distance, start=(3.0, 1))
    edges = np.geomspace(1e-9, 1e5, 57)
    expected = sum(integrate.quad(lambda life: law.sf(3 + life), *ends)[0] for ends in pairwise(edges))
    assert_allclose(law.quick_mean() - 3, expected, rtol=1e-5)


def test_the_gamma_mean_formula_is_only_for_linear_time():
    assert first_passage(GammaProcess(2.5, 1.5, PowerTime(2.0)), 4).quick_mean() is None
    assert first_passage(GammaProcess(2.5, 1.5), 4, start=(3.0, 5), direction="up").quick_mean() == 3
