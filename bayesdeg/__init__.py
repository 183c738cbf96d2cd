"""Bayesian degradation modelling: from inspection readings to remaining useful life."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesdeg._names import exported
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

# Names load on first use, so that `bayesdeg --help` and `bayesdeg rul` start quickly.
_FOLDERS = "data processes passage models prognosis results fitting assessment cluster decisions report errors"
_HOME = {name: folder for folder in _FOLDERS.split() for name in exported(folder)}
__all__ = ["__version__", *sorted(_HOME)]


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'bayesdeg' has no attribute {name!r}")
    return getattr(import_module(f"bayesdeg.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
