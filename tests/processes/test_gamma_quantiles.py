"""The interpolated gamma quantiles against SciPy's distribution functions, and what is drawn with them."""

import numpy as np
import pytest
from scipy import special, stats

import bayesdeg as bd
from bayesdeg.models.drawing.scores import Chance
from bayesdeg.processes import PowerTime
from bayesdeg.processes.gamma_quantiles import gamma_quantile, gamma_series, passing_clock


@pytest.mark.parametrize(("quantile", "least", "reach"), [(gamma_quantile, 0.1, 6.0), (gamma_series, 0.02, 4.5)])
def test_a_gamma_quantile_has_its_score(quantile, least, reach):
    shape, score = np.geomspace(least, 1e5, 200)[:, None], np.linspace(-reach, reach, 101)
    found = special.ndtri(special.gammainc(shape, quantile(shape, score)))
    assert np.abs(found - score).max() < 1e-3


def test_the_rare_jumps_of_a_tiny_shape_have_their_size():
    shape, score = np.geomspace(1e-6, 0.02, 50)[:, None], np.linspace(2, 4.5, 50)
    exact = special.gammainccinv(shape, special.ndtr(-score))
    np.testing.assert_allclose(gamma_series(shape, score), exact, rtol=1e-3, atol=1e-12)


def test_a_huge_shape_gives_its_mean():
    assert gamma_quantile(1e40, np.array([-7.0, 0.0, 7.0])) == pytest.approx(1e40, rel=1e-12)


def test_a_passing_clock_has_its_score():
    level = np.append(np.geomspace(1e-290, 1e-3, 60), np.geomspace(1e-3, 1e6, 200))[:, None]
    score = np.linspace(-5, 5, 101)
    misses = np.abs(special.ndtri(special.gammaincc(passing_clock(level, score), level)) - score)
    assert misses[:, score >= -3].max() < 1e-3
    assert misses.max() < 0.02


@pytest.mark.parametrize("shape", [0.02, 0.5, 3.0, 400.0])
@pytest.mark.parametrize("third", [0.0, 1.0])
def test_stratified_gamma_numbers_follow_their_distribution(shape, third):
    count = 20_000
    drawn = Chance(np.random.default_rng(0), (count, 1), np.arange(count)).gamma(np.array([shape, 0.0, third]))
    assert stats.kstest(drawn[:, 0], stats.gamma(shape).cdf).statistic < 0.001
    assert not drawn[:, 1].any()


@pytest.mark.parametrize(("distance", "spread"), [(30, 0.15), (1, 0.15), (0.01, 0.3), (5, 0.6), (2, 1.5), (5, 0)])
def test_drawn_gamma_lives_follow_the_exact_law(distance, spread):
    law = bd.first_passage(bd.GammaProcess(2, 1, PowerTime(1.5), spread), 1 + distance, start=(3, 1))
    shares = (np.arange(4096) + 0.5) / 4096
    found = law.cdf(law.drawn_at(shares, (0.5 + np.sqrt(2) * np.arange(4096)) % 1))
    assert np.abs(np.sort(found) - shares).max() < 0.003
    assert np.corrcoef(found, shares)[0, 1] > 0.97


def test_a_unit_past_its_threshold_is_drawn_as_failed_at_its_start():
    law = bd.first_passage(bd.GammaProcess(2, 1), [1, 9], start=(3, 2), direction="up")
    failed, running = law.drawn_at([0.1, 0.9], 0.5)
    assert failed.tolist() == [3, 3]
    assert (running > 3).all()
