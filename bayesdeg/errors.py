"""Named errors and warnings. Each message gives the place, the cause and the way on."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

__all__ = [
    "AccuracyWarning",
    "BayesdegError",
    "BayesdegWarning",
    "ConvergenceWarning",
    "DataError",
    "DataNote",
    "DivergenceWarning",
    "ExtrapolationWarning",
    "FitFileError",
    "LowESSWarning",
    "ModelError",
    "RHatWarning",
    "RefitWarning",
    "SelfCheckWarning",
    "SuspectNote",
    "UnsupportedError",
]


class BayesdegError(ValueError):
    """A mistake in the input. The command line prints its message and exits with 2."""


class DataError(BayesdegError):
    """The readings cannot be read, or contradict the model."""


class ModelError(BayesdegError):
    """A process, model, prior or argument is not valid."""


class UnsupportedError(ModelError):
    """A combination of model, method and option that the package does not offer."""


class FitFileError(BayesdegError):
    """A saved fit is missing, damaged, or from a newer release."""


class BayesdegWarning(UserWarning):
    """Base of every warning of this package."""


class DataNote(BayesdegWarning):
    """Something in the data was left out or interpreted."""


class SuspectNote(DataNote):
    """A reading looks wrong. The message gives its row, the reason, and what was done with it."""


class AccuracyWarning(BayesdegWarning):
    """A numerical solver missed its tolerance."""


class ConvergenceWarning(BayesdegWarning):
    """The sampler or optimiser may not have converged."""


class DivergenceWarning(ConvergenceWarning):
    """NUTS had divergent transitions."""


class RHatWarning(ConvergenceWarning):
    """The chains disagree."""


class LowESSWarning(ConvergenceWarning):
    """The effective sample size is too small for reliable intervals."""


class SelfCheckWarning(BayesdegWarning):
    """A fit disagrees with its own data: with the failures, with an unused column, or with the calendar."""


class ExtrapolationWarning(BayesdegWarning):
    """A prediction reaches far past the data."""


class RefitWarning(BayesdegWarning):
    """Readings added since the fit call for new population parameters."""


_silenced: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())
_held: ContextVar[list[Warning] | None] = ContextVar("held", default=None)
# Their decorators, solvers and `apply` stand between this package's own frames.
_NOT_THE_USER = (__package__, "contextlib", "functools", "numpy", "pandas", "scipy")


@contextmanager
def silenced(*kinds: type[Warning]) -> Iterator[None]:
    """`warn` gives no warning of these kinds meanwhile. Unlike `warnings.catch_warnings`, other threads still do."""
    token = _silenced.set((*_silenced.get(), *kinds))
    try:
        yield
    finally:
        _silenced.reset(token)


@contextmanager
def held(found: list[Warning]) -> Iterator[None]:
    """In this thread, `warn` adds its warnings to `found` meanwhile, for the caller to give later or elsewhere."""
    token = _held.set(found)
    try:
        yield
    finally:
        _held.reset(token)


def warn(message: Warning | str, kind: type[Warning] | None = None) -> None:
    """Warn at the line of the user's code that called into this package, however deep the call has gone."""
    warning = message if isinstance(message, Warning) else (kind or UserWarning)(message)
    if isinstance(warning, _silenced.get()):
        return
    if (found := _held.get()) is not None:
        found.append(warning)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


_BY_SERIOUSNESS = (
    ConvergenceWarning,
    SelfCheckWarning,
    AccuracyWarning,
    RefitWarning,
    SuspectNote,
    ExtrapolationWarning,
    DataNote,
)


def most_serious_first(found: Iterable[Warning]) -> list[Warning]:
    """Each message once. Warnings of one kind keep their order, and those of other libraries come last."""

    def rank(warning: Warning) -> int:
        return [*(isinstance(warning, kind) for kind in _BY_SERIOUSNESS), True].index(True)

    return sorted({str(warning): warning for warning in found}.values(), key=rank)
