"""Laplace inversion and the saddlepoint, against the closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesdeg.errors import AccuracyWarning
from bayesdeg.passage import first_passage
from bayesdeg.processes import ExponentialTime, GammaProcess, InverseGaussianProcess, PowerTime

pytestmark = pytest.mark.filterwarnings("error")

PROBABILITIES = np.array([1e-8, 1e-3, 0.1, 0.45, 0.5, 0.55, 0.9, 0.999, 1 - 1e-8])
PROCESSES = [
    GammaProcess(1, 1),
    GammaProcess(1, 1, PowerTime(0.6), rate_spread=[[1e-6], [0.01], [0.3]]),
    InverseGaussianProcess(1, 1, ExponentialTime(0.1)),
]


@pytest.mark.parametrize("tol", [1e-5, 1e-10])
@pytest.mark.parametrize("process", [*PROCESSES, GammaProcess(1, 1, rate_spread=2)])
def test_laplace_from_one_jump_to_a_sharp_peak(process, tol):
    thresholds = np.geomspace(1e-4, 1e6, 11)
    exact = first_passage(process, thresholds)
    law = first_passage(process, thresholds, method="laplace", tol=tol)
    times = exact.ppf(PROBABILITIES)
    assert (np.abs(law.cdf_at(times) - exact.cdf_at(times)).max(axis=-1) <= law.error + 1e-12).all()
    assert (law.error <= tol).all()
    assert_allclose(law.pdf_at(times)[..., 1:], exact.pdf_at(times)[..., 1:], rtol=1e-4)
    assert_allclose(law.sf_at(times), exact.sf_at(times), rtol=1e-5)


@pytest.mark.parametrize("process", PROCESSES)
def test_saddlepoint_is_close_and_knows_its_error(process):
    thresholds = np.geomspace(10, 1e6, 6)
    exact, law = first_passage(process, thresholds), first_passage(process, thresholds, method="saddlepoint")
    times = exact.ppf(PROBABILITIES)
    error = np.abs(law.cdf_at(times) - exact.cdf_at(times)).max(axis=-1)
    assert (error <= np.minimum(law.error + 1e-8, 2e-3)).all()
    assert_allclose(law.ppf([0.1, 0.5, 0.9]), exact.ppf([0.1, 0.5, 0.9]), rtol=3e-3)


@pytest.mark.parametrize(
    "process", [GammaProcess(1, 1), GammaProcess(1, 1, rate_spread=0.3), InverseGaussianProcess(1, 1)]
)
def test_saddlepoint_is_smooth_through_the_mean(process):
    law = first_passage(process, 20, method="saddlepoint")
    offsets = np.array([-1e-5, -1e-8, -1e-13, 0, 1e-13, 1e-8, 1e-5])
    assert_allclose(law.cdf(20 + offsets), law.cdf(20) + law.pdf(20) * offsets, rtol=0, atol=1e-12)


def test_saddlepoint_warns_when_one_jump_can_cross():
    with pytest.warns(AccuracyWarning, match='1 of 2 laws.*method="exact"'):
        first_passage(GammaProcess(1, 1), [0.01, 50], method="saddlepoint")
