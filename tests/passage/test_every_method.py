"""Every method on the kind of batch that prognosis sends."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayesdeg.passage import first_passage, methods
from bayesdeg.processes import (
    EmpiricalProcess,
    GammaConvolution,
    GammaProcess,
    InverseGaussianProcess,
    LinearDiffusion,
    OUProcess,
    PowerTime,
    PowerTrend,
    TransformProcess,
    WienerProcess,
)

pytestmark = pytest.mark.filterwarnings("error", "ignore::bayesdeg.errors.AccuracyWarning")


def processes(time=1.0, level=1.0):
    """The same processes with times multiplied by `time` and levels by `level`."""
    draws, pace = np.array([[1.0], [1.2]]), time**-1.2
    increments = np.random.default_rng(0).gamma(6, 0.05, 50)
    return {
        "wiener": WienerProcess(draws * level * pace, 0.5 * level * pace**0.5, PowerTime(1.2), 0.3 * level * pace),
        "ou": OUProcess(PowerTrend(draws * level * pace, 1.2), 0.2 / time, 0.5 * level / time**0.5),
        "linear": LinearDiffusion(0, draws * level / time, lambda t: level / time**0.5 + 0 * t),
        "gamma": GammaProcess(8 * draws * pace, 8 / level, PowerTime(1.2), 1 / level),
        "ig": InverseGaussianProcess(draws * level / time, 9 * level / time**2),
        "convolution": GammaConvolution(
            [0.4, 0.6], draws[..., None] * [9, 4] / time, [30, 1e7], [4 * level, 2e6 * level]
        ),
        "empirical": EmpiricalProcess(increments * level, 0.3 * time / draws),
        "transform": TransformProcess.from_exponent(lambda s: 8 / time * np.log1p(s * level / 8)),
    }


every_method = pytest.mark.parametrize(
    ("name", "method"), [(name, method) for name, process in processes().items() for method in methods(process)]
)


def solve(name, method, time=1.0, level=1.0):
    start = np.array([0.0, 2, 1, 3]) * time, np.array([0, 4.5, 5, 7]) * level
    process = processes(time, level)[name]
    return first_passage(process, np.full((2, 1), 5 * level), start, method, direction="up", paths=500, steps=64)


@every_method
def test_draws_by_units_with_some_already_failed(name, method):
    law, best = solve(name, method), solve(name, "auto")
    assert law.shape == law.error.shape == law.p_never.shape == law.typical_life().shape == (2, 4)
    times = np.r_[-1, np.linspace(0, 15, 61), 1e300, np.inf]
    cdf, density = law.cdf(times), law.pdf(times)
    assert ((cdf >= 0) & (cdf <= 1) & (density >= 0) & np.isfinite(density)).all()
    assert (np.diff(cdf) >= -1e-7).all()
    assert_allclose(cdf + law.sf(times), 1, atol=1e-12)
    assert_allclose(cdf[..., -1], 1 - law.p_never, atol=1e-12)
    assert (np.abs(cdf - best.cdf(times)).max(axis=-1) <= law.error + best.error + 1e-9).all()
    assert_array_equal(law.ppf(0.9)[:, 2:], [[1, 3]] * 2)
    assert_array_equal(law.mean()[:, 2:], [[1, 3]] * 2)
    assert not law.error[:, 2:].any()
    # A simulation may meet none of the few units that never fail.
    assert_allclose(law.mean()[best.p_never == 0], best.mean()[best.p_never == 0], rtol=0.2)
    assert_allclose(law.cdf_at(law.ppf(0.4)[..., None])[:, 0], 0.4, atol=1e-6)
    assert np.isnan(law.cdf(np.nan)).all()
    assert_array_equal(solve(name, method).cdf(times), cdf)


@every_method
def test_units_change_nothing_beyond_the_error(name, method):
    law, times = solve(name, method), np.array([2.3, 4.0, 6.0])
    for time, level in [(1e8, 1e-8), (1e-8, 1e8)]:
        difference = np.abs(solve(name, method, time, level).cdf(times * time) - law.cdf(times)).max(axis=-1)
        assert (difference <= 2 * law.error + 1e-9).all()


@every_method
def test_an_empty_batch(name, method):
    law = first_passage(processes()[name], np.zeros(0), method=method, paths=10)
    assert law.cdf([1, 2]).shape == law.ppf([0.1, 0.2]).shape == (2, 0, 2)[-len(law.shape) - 1 :]
