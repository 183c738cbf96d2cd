"""A compiled step gives what NumPy gives, or is left to NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings

from bayesdeg.models.arrays import ARRAYS
from bayesdeg.models.loops import machine
from bayesdeg.models.loops.loop import run_loop
from bayesdeg.models.loops.program import Program
from tests.expressions import EXACT, FIXED, ONCE_WRONG, ROUNDED, X, Y, call, evaluate, in_numpy

VALUES = {"x": X, "y": Y, **FIXED}
EACH_ONCE = np.arange(len(X)), np.ones(len(X), int)


@pytest.fixture(autouse=True, scope="module")
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        patch.delenv("BAYESDEG_LOOPS", raising=False)
        yield


def compiled(expression):
    """x is the state, y and the integers are inputs, and the rest are held."""

    def step(state, read):
        return [1.0 * evaluate(expression, np, VALUES | {"x": state[0], "y": read(Y), "whole": read(whole)})], None

    whole = FIXED["whole"]
    with np.errstate(all="ignore"):
        found = run_loop(step, [X], *EACH_ONCE)
    return found and found[0]


def check(expression, rtol=0.0):
    expected, found = in_numpy(expression, VALUES), compiled(expression)
    if found is not None:
        assert expected is not None
        np.testing.assert_allclose(found, 1.0 * expected, rtol=rtol, atol=1e-300)


@settings(max_examples=100)
@given(EXACT)
def test_random_arithmetic_and_logic_are_numpys(expression):
    check(expression)


@given(ROUNDED)
def test_random_functions_are_numpys(expression):
    check(expression, 2e-15)


@pytest.mark.parametrize("expression", ONCE_WRONG, ids=str)
def test_flags_integers_and_nan_are_numpys(expression):
    check(expression)


def test_sums_of_flags_and_nan_bounds_do_compile():
    assert all(compiled(expression) is not None for expression in [*ONCE_WRONG[:5], call("mul", "x", "whole")])


@pytest.mark.parametrize(
    "values", [np.float32([0.1, 0.7]), np.array([2**53 + 1, 1]), np.ma.array([1.0, 2], mask=[1, 0]), np.array([1j, 1])]
)
def test_inputs_that_doubles_cannot_stand_for_are_left_to_numpy(values):
    assert run_loop(lambda x, read: ([x[0] + read(values)], None), [0.0], np.arange(2), np.ones(2, int)) is None


def test_a_state_of_flags_stays_one_between_steps():
    def step(before, total, value):
        return value > 0, total + (before + (value > 0))

    assert ARRAYS.fold(step, [0, 0], [np.ones(3)], np.zeros(3, int), 1)[1] == 3


def test_zeros_of_either_sign_are_kept_apart():
    (found,) = run_loop(
        lambda x, _: ([x[0] / 0.0 - x[0] / -0.0], None), [np.ones(1)], np.zeros(1, int), np.ones(1, int)
    )
    assert found == np.inf


@pytest.mark.parametrize("fault", ["bad code", "no permission"])
def test_numpy_takes_over_when_compiling_fails(monkeypatch, fault):
    def refuse():
        raise PermissionError

    monkeypatch.setattr(machine, "compiled", machine.compiled.__wrapped__)
    if fault == "bad code":
        monkeypatch.setattr(Program, "text", lambda _: "no program")
    else:
        monkeypatch.setattr(machine.binding, "check_jit_execution", refuse)
    assert compiled(call("add", "x", "y")) is None
    assert ARRAYS.fold(lambda x, y: [x + y], [0.0], [np.arange(4.0)], np.zeros(4, int), 1)[0] == 6


def test_a_mistake_in_a_step_is_raised_by_numpy():
    with pytest.raises(TypeError, match="boolean subtract"):
        ARRAYS.fold(lambda x, y: [x + ((y > 0) - (y > 1))], [0.0], [np.ones(2)], np.zeros(2, int), 1)


def test_code_that_another_compiler_kept_is_not_used(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(machine, "compiled", machine.compiled.__wrapped__)
    with monkeypatch.context() as earlier:
        earlier.setattr(machine, "_EDITION", 1)
        compiled(call("sub", "x", "y"))
    check(call("sub", "x", "y"))
    assert len(list((tmp_path / "bayesdeg" / "loops").iterdir())) == 2
