import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special

from bayesdeg.errors import AccuracyWarning
from bayesdeg.passage import first_passage
from bayesdeg.processes import ExponentialTrend, LinearTrend, OUProcess, PowerTime, PowerTrend, WienerProcess
from tests.passage.cases import OU, OUR, SHARES, bulk

pytestmark = pytest.mark.filterwarnings("error")

# Deng (2015), Table 1.4.
LD = OUProcess(PowerTrend(1.873542, 1.005893, 2.988090, 1), 0, 2.152958)
FAST = OUProcess(OU.trend, 1.806708, OU.sigma)


@pytest.mark.parametrize(
    ("process", "threshold", "start", "times", "cdf", "mean"),
    [
        (
            OU,
            10,
            None,
            [1, 2, 3, 5, 8, 12],
            [0.0209225, 0.2250125, 0.4998450, 0.8657836, 0.9940408, 0.9999933],
            3.2489552,
        ),
        (
            OU,
            25,
            (8, 20),
            [8.5, 9, 10, 12, 15, 20],
            [0.0085321, 0.0921841, 0.3492539, 0.7424489, 0.9688239, 0.9999508],
            11.0069574,
        ),
        (FAST, 10, None, [1, 2, 3, 4, 5], [0.0001578, 0.0303478, 0.4156593, 0.9394950, 0.9997567], 3.1142435),
    ],
)
@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-7])
def test_reference_laws(process, threshold, start, times, cdf, mean, tol):
    law = first_passage(process, threshold, start, tol=tol)
    assert_allclose(law.cdf(times), cdf, rtol=0, atol=tol)
    assert_allclose(law.mean(), mean, rtol=tol)
    assert law.p_never == 0


@pytest.mark.parametrize(
    ("process", "published", "computed", "rtol"),
    [
        (LD, [6.321825, 16.7787, 27.19735], [6.321906, 16.778742, 27.197331], 2e-6),
        (OU, [5.825432, 17.69869, 30.79393], [5.825442, 17.698662, 30.793858], 2e-6),
        (OUR, [5.800996, 22.35642, 46.59552], [5.8012, 22.3578, 46.5984], 1e-4),
    ],
)
def test_mean_time_to_failure(process, published, computed, rtol):
    """The published values are Deng's Table 2.10."""
    mean = first_passage(process, [15, 35, 55]).mean()
    assert_allclose(mean, computed, rtol=rtol)
    assert_allclose(mean, published, rtol=1e-4)


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-8])
def test_wiener_from_a_spike_to_a_narrow_peak(tol):
    process = WienerProcess([[1.0], [0.0], [-1.0]], 1, PowerTime(1.5))
    thresholds = np.geomspace(1e-8, 1e8, 17)
    exact, law = first_passage(process, thresholds), first_passage(process, thresholds, None, "volterra", tol)
    times = bulk(exact)
    assert_allclose(law.cdf_at(times), exact.cdf_at(times), rtol=0, atol=tol)
    assert_allclose(law.p_never, exact.p_never, rtol=0, atol=tol)


@pytest.mark.parametrize("scale", [1.0, -0.3])
def test_exponential_boundary_is_a_wiener_law_on_another_clock(scale):
    """If the trend grows at the reversion rate k, Y exp(k t) is Brownian motion that meets a line."""
    k, distance = np.array([[0.01], [1.0], [30.0]]), np.array([1e-6, 0.1, 1.0, 30.0])
    threshold = -scale / k
    law = first_passage(OUProcess(ExponentialTrend(scale, k), k, 1), threshold, (0, threshold - distance))
    exact = first_passage(WienerProcess(2 * scale + 0 * k, 1), distance)
    clock = bulk(exact)
    times = np.log1p(2 * k[..., None] * clock) / (2 * k[..., None])
    assert_allclose(law.cdf_at(times), exact.cdf_at(clock), rtol=0, atol=1e-5)
    assert_allclose(law.p_never, exact.p_never, rtol=0, atol=1e-5)


@pytest.mark.parametrize(("start", "threshold"), [(0, 1), (0, 3), (0, 6), (0, 15), (4.9, 5), (-4, -1), (-50, 2)])
def test_mean_above_a_plateau_matches_siegert(start, threshold):
    """Levels are in stationary standard deviations, so the longest life here is 1e48 relaxation times."""
    law = first_passage(OUProcess(LinearTrend(0), 1, np.sqrt(2)), threshold, (0, start))
    mean = np.sqrt(np.pi / 2) * integrate.quad(lambda z: special.erfcx(-z / np.sqrt(2)), start, threshold)[0]
    assert_allclose(law.mean(), mean, rtol=5e-5)
    assert law.p_never == 0
    if start == 0 and threshold >= 6:
        assert_allclose(law.cdf(-mean * np.log1p(-SHARES)), SHARES, rtol=0, atol=1e-5)


def test_a_threshold_far_above_a_plateau_is_never_reached():
    law = first_passage(OUProcess(ExponentialTrend(1, -1), 1, 0.01), 2)
    assert (law.p_never, law.mean(), law.ppf(0.01)) == (1, np.inf, np.inf)


@pytest.mark.parametrize(
    ("process", "threshold", "start"),
    [
        (OUProcess(PowerTrend(1, 0.3), 2, 0.2), 1, (0, 0)),
        (OUProcess(PowerTrend(1, 4), 0.5, 0.3), 2, (0, 0)),
        (OUProcess(PowerTrend(1, 0.7, shift=1), 1e4, 10), 1, (0, 0)),
        (OUProcess(LinearTrend(1), 1e7, 100), 1, (0, 0)),
        (OUProcess(PowerTrend(1, 1.5), 1, 1e-6), 3, (1, 0.5)),
        (OUProcess(ExponentialTrend(1, -1), 3, 0.5), 1.6, (0, 0)),
        (OUProcess(PowerTrend(-1, 1.5), 1, 1), 0.5, (0, 0)),
        (OUProcess(LinearTrend(1), 20, 1), 2, (0.5, 1.999)),
        (OUProcess(LinearTrend(-1), 5, 1e-4), -0.66052, (0, -2)),
    ],
)
def test_hard_cases_satisfy_the_renewal_identity(process, threshold, start):
    """A path beyond the threshold at t crossed it first at some s: an equation that the solver never uses."""
    law = first_passage(process, threshold, start)
    assert law.p_never < 0.99

    def beyond(time, origin):
        transition = process.transition(time, origin)
        return special.ndtr((transition.mean - threshold) / np.sqrt(transition.variance + 1e-300))

    for time in law.ppf(np.array([0.1, 0.6, 0.999]) * (1 - law.p_never)):
        shares = np.r_[0, np.geomspace(1e-12, 0.5, 3000)]
        life = time - start[0]
        edges = np.r_[start[0] + life * shares, time - life * shares, law.ppf(np.linspace(0, 1, 5000))]
        edges = np.unique(edges[edges <= time])
        crossed = np.diff(law.cdf(edges)) @ beyond(time, ((edges[1:] + edges[:-1]) / 2, threshold))
        assert_allclose(crossed, beyond(time, start), rtol=1e-4, atol=1e-9)


def test_defective_law_matches_simulation():
    process, step = OUProcess(PowerTrend(-1, 1.5), 1, 1), 0.02
    times = np.arange(0, 4.01, step)
    gaps = np.maximum(0.5 - process.simulate(times, size=20_000, seed=3), 0)
    # Between readings, a Brownian bridge decides.
    survival = np.cumprod(-np.expm1(-2 * gaps[:, 1:] * gaps[:, :-1] / step), axis=1).mean(axis=0)
    law = first_passage(process, 0.5)
    assert_allclose(law.sf(times[1:]), survival, atol=0.01)
    assert_allclose(law.p_never, survival[-1], atol=0.01)
    assert law.mean() == np.inf


@pytest.mark.parametrize("threshold", [6.0, 1.0])
def test_random_start_is_a_mixture_of_fixed_starts(threshold):
    level, spread = OUR.trend.level, OUR.start_spread
    nodes, weights = np.polynomial.legendre.leggauss(200)
    starts = threshold - 15 * (nodes + 1)
    weights = 15 * weights * np.exp(-0.5 * ((starts - level) / spread) ** 2) / (spread * np.sqrt(2 * np.pi))
    fixed = first_passage(OUProcess(OUR.trend, OUR.reversion, OUR.sigma), threshold, (0, starts), tol=1e-7)
    atom, times = special.ndtr((level - threshold) / spread), [0, 0.01, 0.3, 2, 8]
    law = first_passage(OUR, threshold, direction="up")
    assert_allclose(law.cdf(times), atom + weights @ fixed.cdf(times), rtol=0, atol=1e-5)
    assert (law.cdf(-1e-9), law.ppf(0.99 * atom)) == (0, 0)


@pytest.mark.parametrize("sigma", [1e-8, 1e-13, 1e-30])
def test_tiny_sigma_follows_the_mean_path(sigma):
    trend = PowerTrend(1, 2)
    assert_allclose(first_passage(OUProcess(trend, 1, sigma), 4).ppf([0.01, 0.99]), 2, rtol=1e-8)
    times = np.linspace(1.5, 2.5, 9)
    law = first_passage(OUProcess(trend, 1, sigma, start_spread=0.5), 4)
    assert_allclose(law.cdf(times), special.ndtr((times**2 - 4) / (0.5 * np.exp(-times))), rtol=0, atol=1e-5)


@pytest.mark.parametrize("sigma", [1e-4, 1e-5, 1e-7])
def test_paths_that_turn_back_fail_if_their_peak_is_high_enough(sigma):
    process = OUProcess(ExponentialTrend(0.2, -2.5), 1, sigma, start_spread=0.25)
    times = np.linspace(0, 3, 3001)
    least_start = np.min((0.13 - process.trend(times)) * np.exp(times))
    with warnings.catch_warnings():
        # The error estimate is cautious here.
        warnings.simplefilter("ignore", AccuracyWarning)
        law = first_passage(process, 0.13)
    assert_allclose(law.p_never, special.ndtr(least_start / 0.25), rtol=0, atol=1e-5 + sigma)


def test_a_trend_that_leaps_away_at_first_can_still_be_caught():
    """The first failures come 1e100 times sooner than the last."""
    process = OUProcess(PowerTrend(-0.3, 0.16), 0, 4, start_spread=0.08)
    law = first_passage(process, 0.01, tol=1e-8)
    assert law.p_never == 0
    assert law.cdf(1.0) > 0.9


def test_no_reversion_and_no_trend_has_an_infinite_mean():
    law = first_passage(OUProcess(LinearTrend(0), 0, 1), 1)
    assert (law.p_never, law.mean()) == (0, np.inf)


def test_falling_mirrors_rising():
    falling = OUProcess(PowerTrend(-2.4402845, 0.8892020, -2.8074561, 1), OU.reversion, OU.sigma)
    assert_array_equal(first_passage(falling, -25, (8, -20)).cdf(10), first_passage(OU, 25, (8, 20)).cdf(10))


def test_tolerance_holds_over_random_parameters():
    rng = np.random.default_rng(4)

    def spread(low, high):
        return 10 ** rng.uniform(low, high, 600)

    trend = PowerTrend(spread(-1, 1) * rng.choice([1, 1, -1], 600), spread(-0.5, 0.6), shift=spread(-3, 1))
    process = OUProcess(trend, spread(-3, 5), spread(-2, 1), spread(-2, 0) * rng.integers(2, size=600))
    thresholds = spread(-4, 0.5)
    fine = first_passage(process, thresholds, tol=1e-7)
    times = bulk(fine)
    for tol in (1e-3, 1e-5):
        law = first_passage(process, thresholds, tol=tol)
        assert_allclose(law.cdf_at(times), fine.cdf_at(times), rtol=0, atol=tol)


def test_a_missed_tolerance_warns_once():
    with pytest.warns(AccuracyWarning, match="3 of 3 laws") as caught:
        law = first_passage(OU, [10, 11, 12], tol=1e-16)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert (law.error > 1e-16).all()


def test_results_do_not_depend_on_the_batch_or_the_threads(monkeypatch):
    thresholds, times = np.linspace(3, 30, 700), np.linspace(0, 20, 90)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    expected = first_passage(OU, thresholds).cdf(times)
    assert_array_equal(first_passage(OU, thresholds[300]).cdf(times), expected[300])
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(lambda _: first_passage(OU, thresholds[::-1]).cdf(times), range(2)):
            assert_array_equal(result[::-1], expected)


def test_closed_forms_do_not_import_numba():
    code = (
        "import sys; from bayesdeg.passage import first_passage;"
        "from bayesdeg.processes import WienerProcess;"
        "first_passage(WienerProcess(1, 1), 1).ppf(0.5); assert not {'numba', 'pymc'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
