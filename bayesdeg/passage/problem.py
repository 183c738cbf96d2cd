"""A first-passage question, checked and turned so that the threshold lies ahead."""

import math
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from bayesdeg.errors import ModelError
from bayesdeg.passage.thresholds import Kind, Threshold, as_threshold, kind_of
from bayesdeg.processes.broadcasting import Array, Seed, Values, checked, column, common_shape
from bayesdeg.processes.process import Process, TimeAndLevel

ProcessType = TypeVar("ProcessType", bound=Process, covariant=True)


@dataclass(frozen=True, eq=False)
class Problem(Generic[ProcessType]):
    """What a solver is given. The arrays broadcast to `shape`.

    Attributes:
        sign: 1 where failure is upward and -1 where it is downward.
        distance: sign * (threshold - start level), which is not positive for a unit that has failed.
        tol: The wanted absolute error of the cdf.
        threshold: None if it is constant. Otherwise `distance` holds at the start time.
        steps, paths, terms, seed: See `first_passage`.
    """

    process: ProcessType
    start_time: Array
    start_level: Array
    sign: Array
    distance: Array
    tol: float
    shape: tuple[int, ...]
    threshold: Threshold | None = None
    steps: int | None = None
    paths: int | None = None
    terms: int = 3
    seed: Seed = 0

    def __post_init__(self) -> None:
        for name, least in (("steps", 4), ("paths", 2), ("terms", 0)):
            value = getattr(self, name)
            if (value is not None or name == "terms") and not (isinstance(value, int | np.integer) and value >= least):
                raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")

    @property
    def kind(self) -> Kind:
        return kind_of(self.threshold)

    def from_zero(self) -> Self:
        """The same batch on a clock that starts at 0."""
        return replace(self, start_time=np.zeros(()))

    def steps_within(self, usual: int) -> int:
        """The steps asked for; by default `usual`, or down to 48 in a large batch."""
        return self.steps or int(np.clip(2e6 / max(math.prod(self.shape), 1), 48, usual))

    def paths_within(self, steps: int) -> int:
        """The paths asked for; by default what 4e7 steps in all allow, from 16 to 100,000 a law."""
        return self.paths or int(np.clip(4e7 / max(math.prod(self.shape) * steps, 1), 16, 100_000))

    def generator(self) -> np.random.Generator:
        try:
            return np.random.default_rng(self.seed)
        except (TypeError, ValueError):
            raise ModelError(f"seed must be a non-negative whole number or None, not {self.seed!r}.") from None

    @classmethod
    def pose(
        cls, process: Any, threshold: Values, start: TimeAndLevel | None, direction: str | None, tol: float
    ) -> Self:
        """Check the arguments of `first_passage`."""
        time, level = process.resolve_start(start)
        if (moving := as_threshold(threshold)) is not None:
            batch = common_shape("first_passage", {"threshold": moving.shape, "start time": np.shape(time)})
            threshold = moving.at(np.broadcast_to(column(time), (*batch, 1)))[..., 0]
        threshold = checked("threshold" if moving is None else "The threshold at the start time", threshold)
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
        return cls(process, np.asarray(time), np.asarray(level), sign, np.asarray(sign * gap), tol, shape, moving)
