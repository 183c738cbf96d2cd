import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayesdeg.errors import AccuracyWarning, DataError, ModelError, UnsupportedError
from bayesdeg.passage import first_passage, initial_level, inverse_passage
from bayesdeg.processes import GammaProcess, LinearTrend, OUProcess, WienerProcess
from tests.passage.cases import OU, order

pytestmark = pytest.mark.filterwarnings("error")
both_methods = pytest.mark.parametrize("method", ["master", "fortet"])
PERCENTILES = np.linspace(0.01, 0.99, 99)


@both_methods
def test_the_reference_level_is_recovered(method):
    law = first_passage(OU, 10)
    assert_allclose(inverse_passage(OU, law, method=method)(law.ppf(PERCENTILES)), 10, rtol=0, atol=0.01)


def test_the_published_initial_estimate():
    """Deng (2015), 3.5.2. The thesis puts t * pdf for the cdf, and so early the tangent's pdf is exact."""
    free = OU.transition(0.01)
    log_pdf = np.log(OU.sigma**2 * (10 - free.mean) / free.variance) + free.logpdf(10)
    assert_allclose(initial_level(OU, 0.01, np.log(0.01) + log_pdf), 9.979214, atol=1e-4)
    level = inverse_passage(OU, first_passage(OU, 10))
    assert_allclose(level.initial, initial_level(OU, level.times, np.log(level.probabilities)))


@both_methods
@pytest.mark.usefixtures("approximate")
def test_a_moving_level_is_recovered_at_order_two(method):
    def level(t):
        return 10 + 2 * np.sin(t)

    law, sizes = first_passage(OU, level), [48, 96, 192]
    times = law.ppf(PERCENTILES)
    found = [inverse_passage(OU, law, method=method, steps=size) for size in sizes]
    errors = [np.abs(each(times) - level(times)).max() for each in found]
    assert order(sizes, errors) > 1.8
    assert errors[-1] < found[-1].error[found[-1].probabilities < 0.99].max() < 0.02


def test_a_weibull_life_comes_back_from_its_level():
    process, wanted = OUProcess(LinearTrend([-1, -2]), 0.3, 1), stats.weibull_min(3, loc=2, scale=5)
    level = inverse_passage(process, wanted, (2, -1), direction="down")
    times = np.linspace(2, 12, 40)
    law = first_passage(process, level, (2, -1), tol=1e-4)
    assert_allclose(law.cdf(times), [wanted.cdf(times)] * 2, rtol=0, atol=5e-4)


def test_a_population_shares_one_level():
    nodes, shares = np.polynomial.hermite_e.hermegauss(20)
    law = first_passage(WienerProcess(1, 0.5, drift_spread=0.15), 5)
    level = inverse_passage(WienerProcess(1 + 0.15 * nodes, 0.5), law, shares=shares)
    assert_allclose(level(law.ppf(PERCENTILES)), 5, atol=0.01)


def test_a_sample_of_failure_times():
    law = first_passage(OU, 10)
    assert_allclose(inverse_passage(OU, law.sample(5000, seed=1))(law.ppf([0.05, 0.5, 0.95])), 10, atol=0.2)


def test_fortet_warns_where_drift_outweighs_noise():
    process = WienerProcess(1, 0.01, drift_spread=0.2)
    with pytest.warns(AccuracyWarning, match='method="master"'):
        inverse_passage(process, first_passage(process, 5), method="fortet")


@pytest.mark.parametrize(
    ("process", "lifetime", "options", "error", "message"),
    [
        (GammaProcess(1, 1), stats.expon(), {}, UnsupportedError, "needs a WienerProcess"),
        (WienerProcess(1, 0), stats.expon(), {}, ModelError, "sigma above 0"),
        (OU, [1, 2, 2, 3], {}, DataError, "3 different failure times"),
        (OU, [0, 1, 2, 3, 4], {}, DataError, "not after the start"),
        (OU, [1, 2, 3, 4, np.inf], {}, ModelError, "must be finite"),
        (OU, stats.norm(1, 1), {}, ModelError, "no failures at or before"),
        (OU, first_passage(WienerProcess(1, 1), [1, 2]), {}, ModelError, "one continuous law"),
        (OU, stats.expon(), {"method": "newton"}, ModelError, '"master" or "fortet"'),
        (OU, stats.expon(), {"start": ([0, 1], 0)}, ModelError, "one start time"),
    ],
)
def test_refusals(process, lifetime, options, error, message):
    with pytest.raises(error, match=message):
        inverse_passage(process, lifetime, **options)
