"""The package's public names, found without importing the folders that define them."""

import ast
from collections.abc import Callable
from importlib import import_module
from importlib.resources import files
from typing import Any


def exported(module: str) -> list[str]:
    """The `__all__` of a folder or file of this package, read from its source."""
    place = files(__package__) / module
    source = (place / "__init__.py" if place.is_dir() else files(__package__) / f"{module}.py").read_text("utf-8")
    for node in ast.parse(source).body:
        if isinstance(node, ast.Assign) and getattr(node.targets[0], "id", "") == "__all__":
            return ast.literal_eval(node.value)
    return []


def moved(old: str, new: str, *names: str) -> Callable[[str], Any]:
    """A `__getattr__` with which a folder still gives the released names that now live in a later one."""

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {old!r} has no attribute {name!r}")
        return getattr(import_module(f"{__package__}.{new}"), name)

    return find
