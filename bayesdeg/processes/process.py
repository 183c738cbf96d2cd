"""What every degradation process offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, TypeAlias

import numpy as np

from bayesdeg.errors import ModelError
from bayesdeg.processes.broadcasting import (
    Array,
    Batched,
    Seed,
    Size,
    Values,
    checked,
    column,
    common_shape,
    size_shape,
)
from bayesdeg.processes.time_scales import TimeScale
from bayesdeg.processes.transitions import Transition

TimeAndLevel: TypeAlias = tuple[Values, Values]


@dataclass(frozen=True, eq=False)
class Process(Batched, ABC):
    """A process with known parameters, or a batch of them.

    A `start` is a pair (time, level). The random effects (`drift_spread`, `rate_spread`, `start_spread`)
    describe the unit as it is known at that start: they are not updated from the start level.
    """

    rises_only: ClassVar[bool] = False

    if TYPE_CHECKING:
        # A field or a property of each subclass.
        @property
        def time_scale(self) -> TimeScale: ...

    def transition(self, time: Values, start: TimeAndLevel | None = None) -> Transition:
        """The exact law of the level at `time`, which broadcasts with the parameters and the start."""
        start_time, level = self.resolve_start(start)
        time = checked("time", time)
        shapes = {"time": np.shape(time), "start time": np.shape(start_time), "start level": np.shape(level)}
        common_shape("transition", {"process": self.batch_shape, **shapes})
        duration = np.subtract(time, start_time)
        if np.any(duration < 0):
            raise ModelError("A transition runs forward, but time is before the start time.")
        return self._transition(start_time, level, duration)

    def simulate(self, times: Values, size: Size = None, start: TimeAndLevel | None = None, seed: Seed = None) -> Array:
        """Exact paths of shape batch + size + (len(times),), with one random effect a path.

        `times` is any non-decreasing grid, none of it before the start.
        """
        start_time, level = self.resolve_start(start)
        times = np.atleast_1d(checked("times", times))
        if times.ndim != 1 or np.any(np.diff(times) < 0):
            raise ModelError("times must be a one-dimensional grid in increasing order.")
        if np.any(times[:1] < column(start_time)):
            raise ModelError(f"times begin at {times[0]:g}, before the start at {np.max(start_time):g}.")
        shapes = {"start time": np.shape(start_time), "start level": np.shape(level)}
        batch = common_shape("simulate", {"process": self.batch_shape, **shapes})
        origin = column(start_time)
        grid = np.concatenate([origin, np.broadcast_to(times, origin.shape[:-1] + times.shape)], axis=-1)
        return self.simulate_paired(grid, np.broadcast_to(level, batch), size_shape(size), np.random.default_rng(seed))

    def simulate_paired(self, grid: Array, level: Array, size: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Paths on each member's own grid, unchecked. `level` has the batch shape, and holds at grid[..., 0]."""

        def pad(value: Values) -> Array:
            return np.reshape(value, np.shape(value) + (1,) * (len(size) + 1))

        shape = (*level.shape, *size, grid.shape[-1] - 1)
        grid = grid.reshape(grid.shape[:-1] + (1,) * len(size) + grid.shape[-1:])
        return self.map_parameters(pad)._paths(grid, pad(level), shape, rng)

    def resolve_start(self, start: TimeAndLevel | None) -> TimeAndLevel:
        """The checked start, or the default one."""
        if start is None:
            return 0.0, self._default_level()
        try:
            time, level = start
        except (TypeError, ValueError):
            raise ModelError(f"start must be a pair (time, level), not {start!r}.") from None
        time, level = checked("The start time", time), checked("The start level", level)
        common_shape("start", {"process": self.batch_shape, "time": np.shape(time), "level": np.shape(level)})
        self.time_scale.check_time(time)
        return time, level

    def _default_level(self) -> Values:
        return 0.0

    def _check_time_scale(self) -> None:
        if not isinstance(self.time_scale, TimeScale):
            raise ModelError(
                f"{type(self).__name__}: time_scale must be LinearTime(), PowerTime(...) or "
                f"ExponentialTime(...), not {self.time_scale!r}."
            )

    def _clock_steps(self, grid: Array) -> Array:
        return self.time_scale.increment(grid[..., :-1], np.diff(grid))

    @abstractmethod
    def _transition(self, start_time: Values, level: Values, duration: Values) -> Transition: ...

    @abstractmethod
    def _paths(self, grid: Array, level: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Levels at grid[..., 1:], from `level` at grid[..., 0]."""
