import numpy as np
from scipy import signal, stats

from bayesdeg.passage.laws.sampled import SampledLaw
from bayesdeg.report.plots.smoothing import smooth_bands, smooth_density, smooth_survival


def turns(values):
    return np.count_nonzero(np.diff(np.sign(np.diff(values))))


def test_the_density_of_a_sample_has_one_peak_and_stays_near_the_truth():
    truth = stats.gamma(6)
    law, times = SampledLaw(truth.rvs(4000, random_state=0), np.ones(4000)), np.linspace(2, 12, 200)
    assert turns(smooth_density(law, times)) == 1 < turns(law.pdf(times))
    np.testing.assert_allclose(smooth_density(law, times), truth.pdf(times), atol=0.012)


def test_the_density_leaves_out_the_units_that_never_fail():
    lives = np.append(stats.lognorm(0.3).ppf((np.arange(3000) + 0.5) / 3000), np.full(1000, np.inf))
    times = np.linspace(0.5, 2, 50)
    found = smooth_density(SampledLaw(lives, np.ones(4000)), times)
    np.testing.assert_allclose(found, 0.75 * stats.lognorm(0.3).pdf(times), rtol=0.03)


def test_a_band_loses_its_ripple_and_keeps_a_runaway():
    line = np.arange(41.0)
    rough, runaway = line + np.random.default_rng(0).normal(0, 0.1, 41), np.where(line < 30, line, np.inf)
    smooth, kept = smooth_bands(np.array([rough, runaway]))
    assert np.std(smooth - line) < 0.75 * np.std(rough - line)
    assert smooth[0] == rough[0]
    assert (kept == runaway).all()


def test_a_smooth_survival_curve_is_left_as_it_is():
    times = np.linspace(0, 4, 60)
    shares = stats.weibull_min(3, scale=2).sf(times)
    np.testing.assert_allclose(smooth_survival(times, shares), shares, atol=0.002)


def test_bands_are_smoothed_as_by_scipys_filter():
    rough = np.arange(20.0) + np.random.default_rng(0).normal(0, 0.05, (3, 20))
    np.testing.assert_allclose(smooth_bands(rough)[:, 1:], signal.savgol_filter(rough, 7, 2)[:, 1:])
