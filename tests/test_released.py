"""A program written against a release keeps working.

An entry of released.txt is `folder.name(arguments) <Base member member(arguments) ...`, where a class also has the
members of its base, and `=` marks an argument that has a default. Add to that file at each release, and remove nothing.
Members that take or return only internal types are not listed.
"""

import inspect
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

import bayesdeg as bd

ENTRIES = [entry.split() for entry in re.split(r"\n(?=\S)", Path(__file__).with_name("released.txt").read_text())]
RELEASED = {re.split(r"[.(]", entry[0])[1]: entry for entry in ENTRIES}


def members(name):
    listed = RELEASED[name][1:]
    inherited = members(listed.pop(0)[1:]) if listed and listed[0].startswith("<") else {}
    return inherited | {member.partition("(")[0]: member for member in listed}


def broken_call(function, released, is_method=False):
    """What stops a call that the released signature allowed; None if nothing does."""
    if "(" not in released:
        return None
    if not callable(function):
        return "it cannot be called"
    signature, arguments = inspect.signature(function), re.findall(r"[^,)]+", released.partition("(")[2])
    if is_method:
        signature = signature.replace(parameters=list(signature.parameters.values())[1:])
    named = [argument for argument in arguments if argument[0] != "*"]
    ordered = [argument.rstrip("=") for argument in arguments[: [*(a[0] for a in arguments), "*"].index("*")]]
    try:
        signature.bind(**{name: name for name in named if name[-1] != "="})
        signature.bind(**{name.rstrip("="): name for name in named})
        placed = signature.bind_partial(*ordered).arguments
    except TypeError as error:
        return str(error)
    moved = [value for name, value in placed.items() if isinstance(value, str) and value != name]
    return f"{moved} moved" if moved else None


def test_released_names_members_and_arguments_remain():
    lost = {}
    for name, (head, *_) in RELEASED.items():
        public = getattr(bd, name)
        assert getattr(import_module(f"bayesdeg.{head.partition('.')[0]}"), name) is public
        lost[head] = broken_call(public, head)
        declared = {field for kind in getattr(public, "__mro__", ()) for field in inspect.get_annotations(kind)}
        for member, released in members(name).items():
            if hasattr(public, member):
                is_method = inspect.isfunction(inspect.getattr_static(public, member))
                lost[f"{name}.{released}"] = broken_call(getattr(public, member), released, is_method)
            elif member not in declared:
                lost[f"{name}.{released}"] = "it is gone"
    assert {name: reason for name, reason in lost.items() if reason} == {}


@pytest.mark.parametrize("changed", [lambda b, a=0: 0, lambda a: 0, lambda a, b: 0, lambda a, *, b=0: 0, None])
def test_a_changed_signature_is_noticed(changed):
    assert broken_call(changed, "f(a,b=)")
    assert not broken_call(lambda a, b=0, c=0: 0, "f(a,b=)")


def test_the_mean_life_from_given_quantiles_is_the_integral_of_survival(quick):
    life = quick(bd.load_alloy_a(), bd.GammaModel(random_effects=False), 1.6, draws=25).lifetime()
    ages = np.linspace(0, 2 * life.ppf(1 - 1e-8), 401)
    expected = integrate.simpson(life.sf(ages), x=ages)
    assert life.mean_given(life.ppf([0.05, 0.5, 0.95])) == pytest.approx(expected, rel=1e-4)
