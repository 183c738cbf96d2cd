"""A program that follows the README and the manual of a release keeps working.

released.txt lists what they show, the API page included. An entry is `name(arguments) <Base member member(arguments)`,
where a class also has the members of its base, and `=` marks an argument that has a default. A class has arguments only
if users make it themselves. At each release, add what its manual shows anew, and remove nothing.
"""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

ENTRIES = [entry.split() for entry in re.split(r"\n(?=\S)", Path(__file__).with_name("released.txt").read_text())]
RELEASED = {entry[0].partition("(")[0]: entry for entry in ENTRIES}


def members(name):
    listed = RELEASED[name][1:]
    inherited = members(listed.pop(0)[1:]) if listed and listed[0].startswith("<") else {}
    return inherited | {member.partition("(")[0]: member for member in listed}


def attributes(kind):
    """Those that only an instance has: the declared ones, and those that its constructors name."""
    declared = {field for base in kind.__mro__ for field in inspect.get_annotations(base)}
    constructors = filter(inspect.isfunction, (base.__init__ for base in kind.__mro__))
    return declared | {name for constructor in constructors for name in constructor.__code__.co_names}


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
        module, _, last = f"bayesdeg.{name}".rpartition(".")
        public = getattr(import_module(module), last)
        lost[head] = broken_call(public, head)
        for member, released in members(name).items():
            if hasattr(public, member):
                is_method = inspect.isfunction(inspect.getattr_static(public, member))
                lost[f"{name}.{released}"] = broken_call(getattr(public, member), released, is_method)
            elif member not in attributes(public):
                lost[f"{name}.{released}"] = "it is gone"
    assert {name: reason for name, reason in lost.items() if reason} == {}


@pytest.mark.parametrize("changed", [lambda b, a=0: 0, lambda a: 0, lambda a, b: 0, lambda a, *, b=0: 0, None])
def test_a_changed_signature_is_noticed(changed):
    assert broken_call(changed, "f(a,b=)")
    assert not broken_call(lambda a, b=0, c=0: 0, "f(a,b=)")
