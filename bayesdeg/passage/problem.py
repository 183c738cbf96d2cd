"""A first-passage question, checked and turned so that the threshold lies ahead."""

from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from bayesdeg.errors import ModelError
from bayesdeg.processes.parameters import Array, Values, checked, common_shape
from bayesdeg.processes.process import Process, Start

ProcessType = TypeVar("ProcessType", bound=Process, covariant=True)


@dataclass(frozen=True, eq=False)
class Problem(Generic[ProcessType]):
    """What a solver is given. The arrays broadcast to `shape`.

    Attributes:
        sign: 1 where failure is upward and -1 where it is downward.
        distance: sign * (threshold - start level), which is not positive for a unit that has failed.
        tol: The wanted absolute error of the cdf.
    """

    process: ProcessType
    start_time: Array
    start_level: Array
    sign: Array
    distance: Array
    tol: float
    shape: tuple[int, ...]

    @classmethod
    def pose(cls, process: Any, threshold: Values, start: Start | None, direction: str | None, tol: float) -> Self:
        """Check the arguments of `first_passage`."""
        threshold = checked("threshold", threshold)
        time, level = process.resolve_start(start)
        tol = checked("tol", tol, "positive")
        if np.ndim(tol) or tol >= 1:
            raise ModelError(f"tol is an error of the cdf, so it must be one number below 1, not {tol}.")
        shapes = {"threshold": np.shape(threshold), "start time": np.shape(time), "level": np.shape(level)}
        shape = common_shape("first_passage", {"process": process.batch_shape, **shapes})
        gap = np.subtract(threshold, level)
        if direction is None:
            sign = np.where(gap < 0, -1.0, 1.0)
        elif isinstance(direction, str) and direction in ("up", "down"):
            sign = np.array(1.0 if direction == "up" else -1.0)
        else:
            raise ModelError(f'direction must be "up", "down" or None, not {direction!r}.')
        if process.rises_only and np.any(sign < 0):
            cause = 'direction is "down"' if direction else "the threshold is below the start level"
            raise ModelError(
                f"{type(process).__name__} only rises, but {cause}. For a falling measure, negate the levels "
                'and the threshold. For a unit that has already failed, pass direction="up".'
            )
        return cls(process, np.asarray(time), np.asarray(level), sign, np.asarray(sign * gap), tol, shape)
