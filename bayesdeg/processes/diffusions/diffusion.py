"""What the Gauss-Markov processes have in common."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.processes.broadcasting import Array, Values, column
from bayesdeg.processes.process import Process


class Moments(NamedTuple):
    """The normal law of the level some time after a fixed start. It also fixes every later transition:

    cov(X(s), X(t)) = variance(s) * exp(log_gain(t) - log_gain(s)),    s <= t.

    Attributes:
        shift: The mean level less the start level.
        variance: That of the level.
        log_gain: The integral of a(t). A deviation at the start has been multiplied by its exponential.
    """

    shift: Array
    variance: Array
    log_gain: Array


Flow: TypeAlias = Callable[[Array], Moments]


@dataclass(frozen=True, eq=False)
class Diffusion(Process):
    """A process that obeys dX = (a(t) X + b(t)) dt + sigma(t) dB."""

    @property
    def start_sd(self) -> Values:
        """The standard deviation of the level at the start."""
        return getattr(self, "start_spread", 0.0)

    def flow(self, start_time: Values, level: Values) -> Flow:
        """The moments as a function of the time since the start, of shape batch + (k,)."""
        paired, time, origin = self.map_parameters(column), column(start_time), column(level)
        return lambda duration: paired._moments(time, origin, duration)

    def _moments(self, start_time: Array, level: Array, duration: Array) -> Moments:
        raise NotImplementedError

    @abstractmethod
    def variance_rate(self, t: Array) -> Array:
        """sigma(t)**2, for times of shape batch + (k,)."""


def require_diffusion(process: Any, purpose: str) -> Diffusion:
    """`process`, if it is a diffusion."""
    if not isinstance(process, Diffusion):
        raise UnsupportedError(
            f"{purpose} needs a WienerProcess, an OUProcess or a LinearDiffusion, not {type(process).__name__}."
        )
    return process


def values_at(name: str, function: Any, t: Array) -> Array:
    """A user's function of time at the times `t`. A function written for one time is called on each."""
    try:
        with np.errstate(all="ignore"):
            try:
                values = function(t)
            except (TypeError, ValueError):
                values = np.vectorize(lambda time: _or_nan(function, time), otypes=[float])(t)
        return np.broadcast_to(np.asarray(values, dtype=float), np.shape(t))
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} must take a time and return one number for it, but: {error}") from error


def _or_nan(function: Any, time: float) -> float:
    # The search for a window looks at very late times, where `math` raises and NumPy gives inf.
    try:
        return function(time)
    except OverflowError:
        return np.nan
