"""A tape gives what NumPy gives, with its gradient, or leaves the model to PyTensor."""

from functools import reduce

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import bayesdeg as bd
from bayesdeg.inference import nuts, stacks
from bayesdeg.inference.tape import lower
from bayesdeg.models import BoundModel
from bayesdeg.models.space import ParameterSpace
from benchmarks.fleets import simulate
from tests.expressions import EXACT, FIXED, ONCE_WRONG, ROUNDED, Call, X, Y, call, calls, evaluate, in_numpy, trees
from tests.variants import VARIANTS

FLEET = simulate("wiener", units=6, readings=5)


def taped(function, size):
    """(x, y) -> (the function's entries, the gradient of their sum)."""
    x, y, pick = (pt.tensor(shape=(size,)) for _ in range(3))
    run = lower(pt.where(pick, function(x, y), 0.0).sum(), [x, y, pick], [(size,)] * 3).function()
    return lambda *point: (
        np.array([run(np.concatenate([*point, row]))[0] for row in np.eye(size)]),
        run(np.concatenate([*point, np.ones(size)]))[1][: 2 * size],
    )


def of(expression, fixed):
    tensors = {name: pt.as_tensor(values) for name, values in fixed.items()}
    return lambda x, y: evaluate(expression, pt, {"x": x, "y": y, **tensors})


def check(expression):
    """Whether it went on tape."""
    if (expected := in_numpy(expression, {"x": X, "y": Y, **FIXED})) is None:
        return False
    try:
        found = taped(of(expression, FIXED), len(X))(X, Y)[0]
    except (stacks.CannotLower, TypeError):  # PyTensor itself refuses some arithmetic on flags
        return False
    # NumPy takes the logarithm of a flag in half precision.
    rtol = 4 * np.finfo(expected.dtype).eps if expected.dtype.kind == "f" else 0
    np.testing.assert_allclose(found, 1.0 * expected, rtol=rtol, atol=1e-300)
    return True


@settings(max_examples=80)
@given(EXACT | ROUNDED)
def test_random_expressions_are_numpys(expression):
    check(expression)


@pytest.mark.parametrize("expression", ONCE_WRONG, ids=str)
def test_flags_nan_and_negative_bases_are_numpys(expression):
    assert check(expression) == (expression.name not in ("and_", "or_", "invert"))


SMOOTH = [
    ("add sub mul truediv maximum minimum pow", None, None),
    ("add mul truediv maximum minimum", lambda _: st.sampled_from([0.0, 0.5, -1.5, 2]), None),
    ("pow", None, lambda _: st.sampled_from([0, 1, 2, 3, 4, 5, -1, -2, -3, 0.5, 1.5])),
    ("neg abs exp expm1 log log1p sqrt square", None),
    ("where", lambda smaller: calls("lt ge", smaller, st.just(0.6)), None, None),
]


def has_root_of_zero(expression, values):
    """As in sqrt(x - x), where the chain rule has no answer."""
    if not isinstance(expression, Call):
        return np.False_
    own = expression.name in ("sqrt", "pow") and in_numpy(expression.arguments[0], values) == 0
    return reduce(np.logical_or, (has_root_of_zero(part, values) for part in expression.arguments), own)


@settings(max_examples=60)
@given(trees(["x", "y"], SMOOTH))
def test_random_gradients_are_numpys_differences(expression):
    point = np.array([[-1.7, -0.6, 0.37, 1.9, 0.83, -2.3], [0.71, -1.3, -2.2, 0.43, 1.57, 2.9]])
    moves = np.eye(2)[..., None]
    with np.errstate(all="ignore"):

        def at(shift):
            return in_numpy(expression, dict(zip("xy", point + shift, strict=True)))

        fine, coarse = (np.array([at(h * move) - at(-h * move) for move in moves]) / (2 * h) for h in (1e-6, 1e-5))
        smooth = np.isclose(fine, coarse, rtol=1e-6, atol=1e-8) & (np.abs(at(0)) < 1e4)
    # Entries that have no value are left out as a model would do it, by `where`.
    kept = smooth.all(axis=0) & ~has_root_of_zero(expression, dict(zip("xy", point, strict=True)))
    gradient = taped(of(call("where", "kept", expression, 0.0), {"kept": kept}), 6)(*point)[1].reshape(2, -1)
    np.testing.assert_allclose(gradient, np.where(kept, fine, 0), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("function", "reference"),
    [(pt.erf, special.erf), (pt.erfc, special.erfc), (pt.sigmoid, special.expit), (pt.softplus, special.softplus)],
)
def test_special_functions_and_their_gradients_are_scipys(function, reference):
    x = np.array([-800, -3, -1e-12, 0, 1e-12, 0.5, 800])
    found, gradient = taped(lambda x, _: function(x), len(x))(x, x)
    np.testing.assert_allclose(found, reference(x), rtol=1e-14)
    np.testing.assert_allclose(gradient[: len(x)], (reference(x + 1e-5) - reference(x - 1e-5)) / 2e-5, atol=1e-7)


def test_powers_and_roots_of_zero_have_a_gradient():
    span = np.array([0.0, 4.0])
    gradient = taped(lambda x, y: pt.sqrt(x * span) + span**y + (x - 1) ** 4, 2)(np.ones(2), np.ones(2))[1]
    np.testing.assert_allclose(gradient, [0, 1, 0, 4 * np.log(4)])


@pytest.mark.parametrize("function", [lambda x, y: x.astype("int64"), lambda x, y: x.astype("float32")])
def test_a_cast_that_rounds_is_left_to_pytensor(function):
    with pytest.raises(stacks.CannotLower, match="Cast"):
        taped(function, 2)


class Quartic(bd.WienerModel):
    def log_likelihood(self, view):
        history = view.history
        residual = history.level - history.previous - view.theta["drift"] * history.steps.exposure
        return super().log_likelihood(view) - 100 * view.total(residual**4)


@pytest.mark.slow
def test_nuts_samples_a_fourth_power_of_residuals_from_the_tape(monkeypatch):
    monkeypatch.delattr(nuts, "_compiled")
    model = Quartic(random_effects=False)
    found, expected = (bd.fit(FLEET, model, 14, method=m, seed=1, progress=False).summary() for m in ("nuts", "smc"))
    assert np.allclose(found["mean"], expected["mean"], atol=0.1 * expected["sd"])


@pytest.mark.parametrize("name", ["wiener-noise", "gamma-plain", "wandering-shocks"])
def test_nuts_takes_the_tape_of_a_built_in_model(monkeypatch, name):
    """test_tape.py lowers every variant. This holds that nothing after that step falls back."""
    model, fleet, threshold = VARIANTS[name]
    space = ParameterSpace.for_posterior(BoundModel.of(fleet, model, threshold), fleet)
    monkeypatch.setattr(nuts, "_compiled", lambda *_: None)
    assert callable(nuts._sampler(space, space.start(), np.eye(len(space.start()))))


@pytest.mark.parametrize("fault", ["crash", "wrong value"])
def test_pytensor_takes_over_from_a_faulty_tape(monkeypatch, fault):
    space = ParameterSpace.for_posterior(BoundModel.of(FLEET, Quartic(random_effects=False), 14), FLEET)

    def faulty(_):
        x = pt.tensor(shape=(len(space.start()),))
        return 1 / 0 if fault == "crash" else lower(x.sum(), [x], [x.type.shape])

    monkeypatch.setattr(nuts, "density_tape", faulty)
    monkeypatch.setattr(nuts, "_compiled", lambda *_: "PyTensor's")
    assert nuts._sampler(space, *nuts._pilot(space, FLEET)) == "PyTensor's"
