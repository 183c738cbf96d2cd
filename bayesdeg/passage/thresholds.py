"""Failure levels that change with time."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np

from bayesdeg.errors import ModelError
from bayesdeg.processes.broadcasting import Array, Values, checked, column, common_shape
from bayesdeg.processes.diffusions.diffusion import require_diffusion, values_at
from bayesdeg.processes.process import Process, TimeAndLevel

Kind: TypeAlias = Literal["fixed", "moving", "jumping"]


class Threshold:
    """A failure level L(t). A bare function does as well if it is smooth.

    Args:
        function: From an array of times to the levels.
        breaks: The times at which it jumps or has a corner, or where a brief dip begins or ends.
    """

    shape: tuple[int, ...] = ()

    def __init__(self, function: Callable[[Array], Values], breaks: Values = ()) -> None:
        if not callable(function):
            raise ModelError(f"Threshold needs a function of time, not {function!r}. Pass a constant level as it is.")
        self.function, self.breaks = function, np.unique(checked("Threshold: breaks", breaks))

    def __call__(self, t: Values) -> Values:
        """The levels, of shape batch + the shape of `t`."""
        t = np.asarray(t, dtype=float)
        return self.at(np.broadcast_to(t.reshape(-1), (*self.shape, t.size))).reshape(self.shape + t.shape)[()]

    def at(self, t: Array) -> Array:
        """The levels at times of shape batch + (k,)."""
        return values_at("The threshold", self.function, t)

    @property
    def kind(self) -> Kind:
        """Whether it jumps at a break: the change across one then fails to shrink with the step."""
        near, far = (np.abs(self(self.breaks * (1 + step)) - self(self.breaks * (1 - step))) for step in (1e-11, 1e-8))
        return "jumping" if np.any(near > 0.5 * far + 1e-13 * np.abs(self(self.breaks))) else "moving"


class ImageThreshold(Threshold):
    """A threshold that is simple on the clock r = variance * exp(-2 log_gain), on which a diffusion is
    Brownian motion. It stands exp(log_gain) * c(r) from the mean path, with c(0) = `distance`.
    """

    def __init__(self, process: Process, level: Values, start: TimeAndLevel | None, **parameters: Values) -> None:
        diffusion = require_diffusion(process, type(self).__name__)
        time, origin = diffusion.resolve_start(start)
        level = checked("level", level)
        given = {"start time": time, "start level": origin, "level": level, **parameters}
        shapes = {name: np.shape(value) for name, value in given.items()}
        self.shape = common_shape(type(self).__name__, {"process": process.batch_shape, **shapes})
        self.distance, self.breaks = column(level - origin), np.zeros(0)
        self._time, self._origin = column(time), column(origin)
        self._flow = diffusion.flow(time, origin)

    def at(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            duration = np.maximum(t - self._time, 0.0) + np.zeros((*self.shape, 1))
            shift, variance, log_gain = self._flow(duration)
            clock = variance * np.exp(-2 * log_gain)
            bend = np.where(variance > 0, self._slope(clock) * variance * np.exp(-log_gain), 0.0)
            return self._origin + shift + self.distance * np.exp(log_gain) + bend

    def _slope(self, clock: Array) -> Array:
        """(c(r) - c(0)) / r."""
        raise NotImplementedError


class QuasiLinearThreshold(ImageThreshold):
    """The threshold that begins at `level` and is a line of the given `slope` on the Brownian clock of
    `process` from `start` (Deng 2015, 2.3.3). For standard Brownian motion it is level + slope * t.

    Attributes:
        process: The diffusion on whose Brownian clock the threshold is defined.
        level: The threshold at the start.
        start: The pair (time, level) from which the process starts.
        slope: The slope on that clock.
    """

    def __init__(self, process: Process, level: Values, slope: Values, start: TimeAndLevel | None = None) -> None:
        self.slope = column(checked("slope", slope))
        super().__init__(process, level, start, slope=slope)

    def _slope(self, clock: Array) -> Array:
        return self.slope


class QuasiDanielsThreshold(ImageThreshold):
    """The threshold of two images, at 2 d and 4 d with the weights `near` and `far` (Deng 2015, 2.3.5):

    c(r) = d - r / (2 d) * log(near / 2 + sqrt(near**2 / 4 + far * exp(-4 d**2 / r))).

    Attributes:
        process: The diffusion on whose Brownian clock the threshold is defined.
        level: The level whose distance from the start is d.
        start: The pair (time, level) from which the process starts.
        near: The weight of the image at 2 d.
        far: The weight of the image at 4 d.
    """

    def __init__(
        self, process: Process, level: Values, near: Values, far: Values, start: TimeAndLevel | None = None
    ) -> None:
        self.near, self.far = column(checked("near", near, "positive")), column(checked("far", far, "non-negative"))
        super().__init__(process, level, start, near=near, far=far)
        if np.any(self.distance == 0):
            raise ModelError("QuasiDanielsThreshold: level equals the start level. Give one above or below it.")

    def _slope(self, clock: Array) -> Array:
        root = np.sqrt(self.near**2 / 4 + self.far * np.exp(-4 * self.distance**2 / clock))
        return -np.log(self.near / 2 + root) / (2 * self.distance)


def as_threshold(threshold: Any) -> Threshold | None:
    """None for a constant level."""
    return threshold if isinstance(threshold, Threshold) else Threshold(threshold) if callable(threshold) else None


def kind_of(threshold: Any) -> Kind:
    moving = as_threshold(threshold)
    return "fixed" if moving is None else moving.kind
