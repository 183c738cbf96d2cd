"""Random expressions, on which the compilers are compared with NumPy."""

import operator
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

AWKWARD = [0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.75, 3.0, np.inf, -np.inf, np.nan]
X, Y = (np.ravel(part) for part in np.meshgrid(AWKWARD, AWKWARD))
FIXED = {"flags": np.arange(len(X)) % 3 == 0, "whole": np.arange(len(X)) % 7 - 2, "reals": np.roll(X, 3)}
NUMBERS = [0, 1, 2, 3, -1, 0.0, 0.5, 2.0, -1.5, True, np.inf, -np.inf, np.nan]

_OPERATORS = "add sub mul truediv lt le gt ge eq ne and_ or_ pow neg invert abs"
_SPELLED = {"eq": "equal", "ne": "not_equal"}


@dataclass(frozen=True, repr=False)
class Call:
    name: str
    arguments: tuple

    def __repr__(self):
        return f"{self.name}{self.arguments}"


def call(name, *arguments):
    return Call(name, arguments)


def evaluate(expression, xp, values):
    """With the functions of `xp`, and with names taken from `values`."""
    if not isinstance(expression, Call):
        return values[expression] if isinstance(expression, str) else expression
    name, arguments = expression.name, [evaluate(part, xp, values) for part in expression.arguments]
    if name in ("truediv", "pow"):
        # NumPy's own sign of a zero, as in maximum(0.0, -0.0), differs between processors. These would magnify it.
        at = int(name == "truediv")
        arguments[at] = xp.where(evaluate(call("eq", "it", 0), xp, {"it": arguments[at]}), 0, arguments[at])
    if name in _SPELLED:
        return getattr(xp, name if hasattr(xp, name) else _SPELLED[name] if xp is np else "neq")(*arguments)
    return getattr(operator if name in _OPERATORS.split() else xp, name)(*arguments)


def in_numpy(expression, values):
    """None if NumPy refuses it."""
    try:
        with np.errstate(all="ignore"):
            return evaluate(expression, np, values)
    except (TypeError, ValueError):
        return None


def calls(names, *arguments):
    return st.builds(call, st.sampled_from(names.split()), *arguments)


@st.composite
def trees(draw, leaves, forms, depth=3):
    """`forms` pairs the names of functions with their arguments, each of which is None for a smaller tree."""
    if not depth or (depth < 3 and draw(st.booleans())):
        return draw(st.sampled_from(leaves))
    names, *arguments = draw(st.sampled_from(forms))
    smaller = trees(leaves, forms, depth - 1)
    return draw(calls(names, *(smaller if part is None else part(smaller) for part in arguments)))


def number(_):
    return st.sampled_from(NUMBERS)


def comparison(smaller):
    return calls("lt le gt ge eq ne", smaller, smaller | number(smaller))


_BINARY = "add sub mul truediv maximum minimum"
_FORMS = [
    (f"{_BINARY} lt le gt ge eq ne and_ or_", None, None),
    (f"{_BINARY} and_ or_", None, number),
    (_BINARY, number, None),
    (f"{_BINARY} and_ or_", comparison, comparison),
    (_BINARY, comparison, number),
    ("neg abs invert square", None),
    ("neg abs invert square", comparison),
    ("where clip", None, None, None),
    ("where clip", None, number, number),
    ("where", comparison, None, number),
]
# These round in one way only, so that the results must be equal.
EXACT = trees(["x", "y", "x", "y", *FIXED], _FORMS)
# These may differ in the last bits, so they come last, where no comparison can magnify that.
ROUNDED = calls("exp expm1 log log1p sqrt", EXACT) | calls(
    "pow", EXACT, EXACT | st.sampled_from([0, 1, 2, 3, 4, 5, -1, -2, -3, 2.0, 1.5])
)

ONCE_WRONG = [
    call("add", call("gt", "x", 0), call("gt", "x", 1)),
    call("maximum", "x", np.nan),
    call("maximum", "x", "y"),
    call("minimum", "x", "y"),
    call("clip", "x", np.nan, 1),
    call("clip", "whole", 1, 0),
    call("exp", call("add", 0, "flags")),
    call("ge", "x", "y"),
    call("le", "x", "y"),
    call("and_", call("mul", call("gt", "x", 0), 3), "whole"),
    call("or_", call("mul", call("gt", "x", 0), 2), 1),
    call("invert", call("where", "x", 1, 0)),
    call("pow", "x", 4),
    call("pow", "x", 0),
    call("pow", "x", "y"),
    call("pow", "whole", "y"),
]
