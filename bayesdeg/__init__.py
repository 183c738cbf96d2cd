"""Bayesian degradation modelling: from inspection readings to remaining useful life."""

import ast
from importlib import import_module
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from bayesdeg._version import __version__

if TYPE_CHECKING:  # for editors and type checkers
    from bayesdeg.assessment import *  # noqa: F403
    from bayesdeg.cluster import *  # noqa: F403
    from bayesdeg.data import *  # noqa: F403
    from bayesdeg.decisions import *  # noqa: F403
    from bayesdeg.errors import *  # noqa: F403
    from bayesdeg.fitting import *  # noqa: F403
    from bayesdeg.models import *  # noqa: F403
    from bayesdeg.passage import *  # noqa: F403
    from bayesdeg.processes import *  # noqa: F403
    from bayesdeg.prognosis import *  # noqa: F403
    from bayesdeg.report import *  # noqa: F403
    from bayesdeg.results import *  # noqa: F403


def _exported(module: str) -> list[str]:
    """The `__all__` of a folder or file of this package, read from its source."""
    place = files(__package__) / module
    source = (place / "__init__.py" if place.is_dir() else files(__package__) / f"{module}.py").read_text("utf-8")
    for node in ast.parse(source).body:
        if isinstance(node, ast.Assign) and getattr(node.targets[0], "id", "") == "__all__":
            return ast.literal_eval(node.value)
    return []


# Names load on first use, so that `bayesdeg --help` and `bayesdeg rul` start quickly.
_FOLDERS = "data processes passage models prognosis results fitting assessment cluster decisions report errors"
_HOME = {name: folder for folder in _FOLDERS.split() for name in _exported(folder)}
__all__ = ["__version__", *sorted(_HOME)]


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'bayesdeg' has no attribute {name!r}")
    return getattr(import_module(f"bayesdeg.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
