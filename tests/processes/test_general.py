"""Linear diffusions, the rising processes without a closed form, and the two further ways to simulate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.processes import (
    EmpiricalProcess,
    GammaConvolution,
    GammaProcess,
    LinearDiffusion,
    LinearTrend,
    OUProcess,
    TransformProcess,
    WienerProcess,
    karhunen_loeve,
    refine_paths,
)

pytestmark = pytest.mark.filterwarnings("error")

VARYING = LinearDiffusion(lambda t: np.cos(t) - 0.5, lambda t: np.where(t < 2, 1, t), np.sqrt, 0.4, 1)


def test_moments_solve_their_equations():
    def slopes(t, y):
        return [VARYING.a(t) * y[0] + VARYING.b(t), 2 * VARYING.a(t) * y[1] + t]

    times = [1.5, 3, 20]
    mean, variance = integrate.solve_ivp(slopes, (1, 20), [3, 0.16], "DOP853", times, rtol=1e-12, atol=1e-12).y
    transition = VARYING.transition(times, (1, 3))
    assert_allclose([transition.mean, transition.variance], [mean, variance], rtol=1e-9)


def test_moments_from_the_shortest_step_to_a_stiff_one():
    times, k = np.geomspace(1e-30, 1e8, 20)[:, None], np.array([0, 1, 1e6])
    found, exact = LinearDiffusion(-k, 0, 2).transition(times), OUProcess(LinearTrend(0), k, 2).transition(times)
    assert_allclose(found.variance, exact.variance, rtol=1e-10)


@pytest.mark.parametrize("variance", [lambda t: 1 - np.exp(-t), lambda t: t + t**2, lambda t: 2 + np.sin(t)])
def test_a_given_mean_and_variance(variance):
    times = np.array([0.01, 1, 9])
    transition = LinearDiffusion.from_moments(np.sqrt, variance, 1).transition(times)
    assert_allclose([transition.mean, transition.variance], [np.sqrt(times), variance(times)], rtol=1e-7)


@pytest.mark.parametrize(
    "process",
    [
        VARYING,
        GammaConvolution([0.3, 0.7], [[2, 5], [3, 1]], [12, 30], [4, 9]),
        EmpiricalProcess(np.arange(200.0), [1, 0.5]),
    ],
)
def test_paths_have_the_moments_of_the_transition(process):
    paths = process.simulate([1, 3], 20_000, seed=1)[..., 1]
    transition = process.transition(3)
    assert (np.abs(paths.mean(axis=-1) - transition.mean) < 4 * np.sqrt(transition.variance / 20_000)).all()
    assert_allclose(paths.var(axis=-1), transition.variance, rtol=0.06)


def test_the_empirical_laplace_exponent():
    process = EmpiricalProcess([1, 2, 9], 2, [1, 3, 0])
    assert_allclose(process.laplace_exponent(0.5), -np.log(0.25 * np.exp(-0.5) + 0.75 * np.exp(-1)) / 2)


@pytest.mark.parametrize(
    "process", [WienerProcess(1, 1, drift_spread=0.5), OUProcess(LinearTrend(1), 2, 1, 0.5), VARYING]
)
def test_refined_paths_have_the_law_of_fine_ones(process):
    coarse, fine = [1, 2], [0, 0.4, 1, 1.2, 1.7, 2, 2.5]
    paths = process.simulate(coarse, 40_000, seed=1)
    refined, direct = refine_paths(process, coarse, paths, fine, seed=2), process.simulate(fine, 40_000, seed=3)
    assert_allclose(refined[:, [2, 5]], paths, atol=1e-12)
    sd = direct.std(axis=0) + 1e-9
    assert (np.abs(refined.mean(axis=0) - direct.mean(axis=0)) < 0.03 * sd).all()
    assert (np.abs(np.cov(refined.T) - np.cov(direct.T)) < 0.04 * np.outer(sd, sd)).all()


def test_the_brownian_bridge():
    levels = refine_paths(WienerProcess(5, [1, 2]), [2], np.ones((2, 20_000, 1)), [0.5], seed=1)[..., 0]
    assert_allclose([levels.mean(axis=1), levels.var(axis=1)], [[0.25, 0.25], [0.375, 1.5]], atol=0.03)


def test_the_expansion_of_brownian_motion():
    times, frequencies = np.linspace(0, 1, 201), (np.arange(4) + 0.5) * np.pi
    expansion = karhunen_loeve(WienerProcess([0, 1], 1), times, 4)
    assert_allclose(expansion.eigenvalues, [frequencies**-2] * 2, rtol=1e-3)
    assert_allclose(np.abs(expansion.modes[0]), np.sqrt(2) * np.abs(np.sin(np.outer(frequencies, times))), atol=1e-6)
    assert_allclose(expansion.explained, 2 * np.sum(frequencies**-2), rtol=1e-3)


def test_a_full_expansion_has_the_exact_law():
    times = np.array([0.5, 1, 2.5])
    paths, transition = karhunen_loeve(VARYING, times, 3).simulate(40_000, seed=1), VARYING.transition(times)
    assert_allclose([paths.mean(axis=0), paths.var(axis=0)], [transition.mean, transition.variance], rtol=0.03)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: LinearDiffusion(0, 1, -1), ModelError, "sigma must be"),
        (lambda: LinearDiffusion("a", 1, 1), ModelError, "a must be a number"),
        (lambda: LinearDiffusion(50, 1, 1).transition(100), ModelError, "cannot be followed"),
        (lambda: LinearDiffusion.from_moments(np.sqrt, lambda t: 3 * t, 1), ModelError, r"rate sigma\*\*2"),
        (lambda: GammaConvolution([1, 1], [1, 1, 1], 1, 1), ModelError, "last axes"),
        (lambda: GammaConvolution([0, 0], 1, 1, 1), ModelError, "all weights"),
        (lambda: EmpiricalProcess([1, -1]), ModelError, r"non-negative, but is -1 at index \[1\]"),
        (lambda: EmpiricalProcess([1, 2], weights=[1, 0]), ModelError, "fewer than two"),
        (lambda: EmpiricalProcess([1, 2]).simulate([0.5]), UnsupportedError, "whole steps"),
        (lambda: TransformProcess(lambda s, u: u * np.log1p(s)), ModelError, "Check its sign"),
        (lambda: TransformProcess(lambda s, u: -u * abs(s)), ModelError, "complex"),
        (lambda: karhunen_loeve(GammaProcess(1, 1), [0, 1], 1), UnsupportedError, "not GammaProcess"),
        (lambda: karhunen_loeve(VARYING, [0, 1], 3), ModelError, "terms must be"),
        (lambda: refine_paths(VARYING, [1, 2], np.ones((4, 3)), [1.5]), ModelError, "paths has shape"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
