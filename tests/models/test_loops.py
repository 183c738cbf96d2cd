from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import bayesdeg as bd
from bayesdeg.models import BoundModel, as_model
from bayesdeg.models.arrays import ARRAYS
from bayesdeg.models.loops import machine
from bayesdeg.models.loops.loop import run_loop
from bayesdeg.models.space import ParameterSpace
from benchmarks import fleets

ONE_STEP = np.zeros(1, int), np.ones(1, int)
EDGES = [0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1e308, 709.7, 710.0, -740.0, -746.0]
SIZES = np.concatenate([np.geomspace(1e-300, 1e150, 3000), np.linspace(0, 37, 5000)])
NUMBERS = np.concatenate([EDGES, SIZES, -SIZES])


def once(function, values):
    found = run_loop(lambda state, _: ([function(*state)], None), [values[:, None]], *ONE_STEP)
    return found and found[0][:, 0]


@pytest.mark.parametrize(
    "function",
    [np.exp, np.expm1, np.log, np.log1p, np.sqrt, special.expit, special.log_ndtr, abs, lambda x: np.clip(x, -1, 2)],
)
def test_functions_agree_with_numpy_and_scipy(function):
    with np.errstate(all="ignore"):
        expected = function(NUMBERS)
    # Far out, the normal tail inherits the rounding of z**2 / 2.
    tolerance = 1e-12 if function is special.log_ndtr else 2e-15
    np.testing.assert_allclose(once(function, NUMBERS), expected, rtol=tolerance, atol=1e-307)


@given(st.lists(st.integers(0, 6), min_size=1, max_size=5), st.integers(1, 19), st.integers(1, 3))
def test_a_fold_is_the_plain_loop_for_any_shape(counts, draws, nodes):
    rng, owner = np.random.default_rng(draws), np.repeat(np.arange(len(counts)), counts)
    start, inputs, factor = rng.random((nodes, 1, len(counts))), rng.random(len(owner)), rng.random((draws, 1))
    expected = start + np.zeros((draws, 1))
    for unit, value in zip(owner, inputs, strict=True):
        expected[..., unit] = np.maximum(expected[..., unit] * factor[:, 0], value) - (value > 0.5)
    found = ARRAYS.fold(lambda x, y: [np.maximum(x * factor, y) - (y > 0.5)], [start], [inputs], owner, len(counts))
    assert (found[0] == expected).all()


@pytest.mark.parametrize("function", [np.sin, lambda x: x**1.5, lambda x: x if x > 0 else -x, lambda x: x.sum()])
def test_what_cannot_be_recorded_is_left_to_numpy(function):
    assert once(function, np.ones(3)) is None


def test_an_input_that_is_too_short_is_never_read():
    assert not run_loop(lambda state, read: ([read(np.ones(3))], None), [0.0], np.zeros(1, int), np.array([4]))


@pytest.mark.parametrize(("family", "options"), [("own-clock", {}), ("wandering", {"shocks": True})])
def test_likelihoods_are_the_same_in_numpy(monkeypatch, family, options):
    fleet = fleets.simulate("gamma", noise=0.2)
    space = ParameterSpace.for_posterior(BoundModel.of(fleet, as_model(family, **options), 8.0), fleet)
    points = space.start() + 0.3 * np.random.default_rng(0).standard_normal((11, len(space.start())))
    found = space.log_likelihood(points)
    monkeypatch.setenv("BAYESDEG_LOOPS", "numpy")
    assert once(np.exp, np.ones(3)) is None
    np.testing.assert_allclose(found, space.log_likelihood(points), rtol=1e-11)


def test_simulated_lives_are_the_same_in_numpy(monkeypatch, quick):
    fleet = fleets.simulate("gamma", units=6, noise=0.2)
    fit = quick(fleet, bd.WanderingModel(shocks=True))
    found = fit.rul(draws=8192).ppf([0.05, 0.5, 0.95])
    monkeypatch.setenv("BAYESDEG_LOOPS", "numpy")
    np.testing.assert_allclose(found, fit.rul(draws=8192).ppf([0.05, 0.5, 0.95]), rtol=0.03)


def test_a_damaged_file_in_the_cache_is_compiled_again(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(machine, "compiled", machine.compiled.__wrapped__)
    once(np.log, np.ones(1))
    (file,) = (tmp_path / "bayesdeg" / "loops").iterdir()
    whole = file.read_bytes()
    assert once(np.log, np.array([np.e])) == pytest.approx(1)
    file.write_bytes(whole[:-100])
    assert once(np.log, np.array([np.e])) == pytest.approx(1)
    assert file.read_bytes() == whole


@pytest.mark.parametrize("name", ["recur", "pivots"])
def test_sweeps_give_the_same_bits_in_numpy_and_in_numba(name):
    rng = np.random.default_rng(0)
    coefficients, terms = rng.random((3, 200)) * (np.arange(200) % 17 > 0), 2 + rng.random(200)
    terms[20] = np.nan
    plain, compiled = (replace(getattr(ARRAYS, name), budget=budget)(coefficients, terms) for budget in (np.inf, 0))
    np.testing.assert_array_equal(plain, compiled)
    assert np.isfinite(plain[:, 34:]).all()
