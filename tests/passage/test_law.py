"""What every law promises, whatever its solver."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.passage import Law, first_passage, methods
from bayesdeg.processes import (
    ExponentialTime,
    GammaProcess,
    InverseGaussianProcess,
    OUProcess,
    PowerTime,
    PowerTrend,
    WienerProcess,
)

pytestmark = pytest.mark.filterwarnings("error")


def processes(time=1.0, level=1.0, speed=1.0, noise=1.0, exponent=1.3):
    """The same processes with times multiplied by `time` and levels by `level`."""
    clock, pace = PowerTime(exponent, 0.5 * time), time**-exponent
    trend = PowerTrend(speed * level * pace, exponent, level)
    return {
        "wiener": WienerProcess(speed * level * pace, noise * level * pace**0.5, clock),
        "random drift": WienerProcess(speed * level * pace, noise * level * pace**0.5, clock, 0.4 * level * pace),
        "gamma": GammaProcess(8 * speed * pace, 8 / level, clock, noise / level),
        "ig": InverseGaussianProcess(speed * level / time, 9 * level / time**2, ExponentialTime(-0.1 / time)),
        "ou": OUProcess(trend, 0.7 / time, noise * level / time**0.5),
    }


# The others work on a grid, and are held to what a grid can promise in test_every_method.py.
PRECISE = ("exact", "volterra", "laplace", "saddlepoint")
SOLVERS = [
    (name, method)
    for name, process in processes().items()
    for method in methods(process)
    if method in PRECISE and (name, method) != ("random drift", "volterra")
]
every_solver = pytest.mark.parametrize(("name", "method"), SOLVERS)


@every_solver
@pytest.mark.parametrize(("time", "level"), [(1e8, 1e-8), (1e-8, 1e8)])
def test_units_only_rescale_the_answer(name, method, time, level):
    law = first_passage(processes()[name], 5, (1, 2), method)
    scaled = first_passage(processes(time, level)[name], 5 * level, (time, 2 * level), method)
    times = np.array([2.0, 3.0, 5.0])
    assert_allclose(scaled.cdf(times * time), law.cdf(times), atol=1e-9)
    assert_allclose(scaled.pdf(times * time) * time, law.pdf(times), rtol=1e-6)
    assert_allclose(scaled.ppf([0.1, 0.9]) / time, law.ppf([0.1, 0.9]), rtol=1e-8)
    assert_allclose(scaled.mean() / time, law.mean(), rtol=1e-8)


@every_solver
def test_shapes_and_ends(name, method):
    law = first_passage(processes()[name], [[5], [6]], ([1, 2, 3], [2, 2, 5.5]), method, direction="up")
    assert law.shape == law.start_time.shape == law.p_never.shape == law.error.shape == (2, 3)
    assert law.typical_life().shape == law.mean().shape == law.cdf(4).shape == (2, 3)
    assert law.hazard(np.ones((4, 5))).shape == law.sample((4, 5), seed=1).shape == (2, 3, 4, 5)
    assert law.cdf([]).shape == law.ppf([]).shape == (2, 3, 0)
    assert_array_equal(law.cdf_at(np.full((2, 1, 1), 4.0))[..., 0], law.cdf(4))
    assert_array_equal(law.cdf([-np.inf, 0.5]), 0)
    assert_array_equal(law.pdf([-np.inf, 0.5, np.inf]), 0)
    assert_allclose(law.cdf([1e300, np.inf])[..., 1], 1 - law.p_never, atol=1e-15)
    assert np.isfinite(law.pdf([1 + 1e-15, 1e300])).all()
    assert np.isnan([law.cdf(np.nan), law.pdf(np.nan)]).all()
    assert_array_equal(law.ppf(0), law.start_time)
    failed = (0, 2)
    assert (law.cdf(3)[failed], law.ppf(1)[failed], law.mean()[failed], law.p_never[failed]) == (1, 3, 3, 0)


@every_solver
def test_an_empty_batch(name, method):
    law = first_passage(processes()[name], np.zeros(0), method=method)
    assert law.cdf([1, 2]).shape == law.ppf([0.1, 0.2]).shape == (0, 2)


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


@every_solver
@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(powers_of_ten(-1, 2), powers_of_ten(-4, 0.7), st.floats(0.3, 3), powers_of_ten(-1, 2))
def test_a_law_is_a_distribution(name, method, speed, noise, exponent, distance):
    process = processes(speed=speed, noise=noise, exponent=exponent)[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", 'Method "saddlepoint"')
        law = first_passage(process, distance, (0, 0), method)
    times = law.typical_life() * np.geomspace(1e-4, 1e4, 101)
    cdf = law.cdf(times)
    assert ((cdf >= 0) & (cdf <= 1) & (law.pdf(times) >= 0)).all()
    assert (np.diff(cdf) >= -1e-15).all()
    assert_allclose(cdf + law.sf(times), 1, atol=1e-12)
    if law.p_never < 0.4:
        p = np.array([1e-3, 0.5, 0.99 * (1 - law.p_never)])
        assert_allclose(law.cdf(law.ppf(p)), p, atol=1e-7)
        assert 0.2 < law.ppf(0.5) / law.typical_life() < 5


def test_samples_follow_a_defective_law():
    law = first_passage(WienerProcess(0.3, 1, drift_spread=0.5), 2)
    sample = law.sample(20_000, seed=5)
    assert_allclose(np.isinf(sample).mean(), law.p_never, atol=0.01)
    assert stats.kstest(law.cdf(sample[np.isfinite(sample)]) / (1 - law.p_never), "uniform").pvalue > 1e-3


class Given(Law):
    """A law that has only a cdf, and counts the calls to it."""

    def __init__(self, cdf, guess=1.0, p_never=0.0):
        self.shape, self.function, self.guess, self.calls = (), cdf, guess, 0
        self.start_time, self.p_never, self.error = np.array(0.0), np.array(p_never), np.array(0.0)

    def cdf_at(self, t):
        self.calls += 1
        return self.function(t)

    def pdf_at(self, t):
        raise NotImplementedError

    def typical_life(self):
        return np.array(self.guess)


def test_quantiles_take_few_evaluations():
    expected = stats.gamma(6)
    law = Given(expected.cdf, guess=4.0)
    assert_allclose(law.ppf([0.05, 0.5, 0.95]), expected.ppf([0.05, 0.5, 0.95]), rtol=1e-9)
    assert law.calls <= 7


@pytest.mark.parametrize("guess", [1e-200, 1.0, 1e200])
def test_quantiles_of_steps_with_an_atom_and_missing_mass(guess):
    law = Given(lambda t: 0.1 + 0.3 * (t >= 2) + 0.4 * (t >= 700), guess, p_never=0.2)
    assert_allclose(law.ppf([0.05, 0.2, 0.39, 0.41, 0.79, 0.81]), [0, 2, 2, 700, 700, np.inf], rtol=1e-13)


def test_mean_of_a_mixture_with_an_atom_and_distant_modes():
    early, late = stats.gamma(50), stats.gamma(200, scale=30)
    law = Given(lambda t: 0.2 + 0.5 * early.cdf(t) + 0.3 * late.cdf(t))
    assert_allclose(law.mean(), 0.5 * 50 + 0.3 * 6000, rtol=1e-6)


def test_methods_are_listed_best_first():
    diffusion = ["images", "piecewise-monte-carlo", "series", "tangent", "monte-carlo"]
    assert {name: methods(process) for name, process in processes().items()} == {
        "wiener": ["exact", "volterra", *diffusion],
        "random drift": ["exact", "volterra", *diffusion],
        "gamma": ["exact", "laplace", "saddlepoint", "saddlepoint-qin", "monte-carlo"],
        "ig": ["exact", "laplace", "saddlepoint", "saddlepoint-qin", "birnbaum-saunders", "monte-carlo"],
        "ou": ["volterra", *diffusion],
    }


@pytest.mark.parametrize(
    ("name", "arguments", "error", "message"),
    [
        ("gamma", {"method": "talbot"}, UnsupportedError, 'no first-passage method "talbot".*"laplace"'),
        ("ou", {"method": "laplace"}, UnsupportedError, '"laplace" does not suit OUProcess.*"volterra"'),
        ("gamma", {"method": "birnbaum-saunders"}, UnsupportedError, 'rate_spread 0.*"exact"'),
        ("ou", {"method": "exact"}, UnsupportedError, 'no closed form.*"volterra"'),
        ("ou", {"steps": 2.5}, ModelError, "steps must be a whole number"),
        ("ou", {"method": "monte-carlo", "seed": "a"}, ModelError, "seed must be"),
        ("gamma", {"start": (0, 6)}, ModelError, "only rises"),
        ("ig", {"direction": "down"}, ModelError, "only rises"),
        ("ou", {"direction": "left"}, ModelError, "direction must be"),
        ("ou", {"tol": 0}, ModelError, "tol must be"),
        ("ou", {"start": (0, np.nan)}, ModelError, "start level must be finite"),
        ("ou", {"start": ([0, 1], [0, 1, 2])}, ModelError, "do not broadcast"),
    ],
)
def test_bad_questions_are_refused(name, arguments, error, message):
    with pytest.raises(error, match=message):
        first_passage(processes()[name], 5, **arguments)


def test_bad_arguments_of_a_law_are_refused():
    law = first_passage(WienerProcess(1, 1), [1, 2])
    with pytest.raises(ModelError, match="between 0 and 1, but 90"):
        law.ppf([0.5, 90])
    with pytest.raises(ModelError, match="batch shape"):
        law.cdf_at(np.ones((3, 4)))
