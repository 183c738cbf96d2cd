"""A rising process known only through a sample of its increments (Qin 2017, chapter 3)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.processes.broadcasting import Array, Values, column
from bayesdeg.processes.process import Process
from bayesdeg.processes.time_scales import LinearTime
from bayesdeg.processes.transitions import MomentTransition


@dataclass(frozen=True, eq=False)
class EmpiricalProcess(Process):
    """Independent rises over each `step` of time, distributed like `increments`.

    The sample lies on the last axis; any axes before it are the batch. `weights` says how often each
    increment counts, as in a bootstrap replicate, and broadcasts with the increments. Only its proportions
    matter, and 0 leaves an increment out.

    Attributes:
        increments: The observed rises.
        step: The time over which each was observed.
        weights: How often each counts. By default all count alike.
    """

    increments: Values
    step: Values = 1.0
    weights: Values = None

    rises_only: ClassVar[bool] = True
    stacked: ClassVar[tuple[str, ...]] = ("increments", "weights")

    def __post_init__(self) -> None:
        if self.weights is None:
            object.__setattr__(self, "weights", 1.0)
        self._validate(increments="non-negative", step="positive", weights="non-negative")
        lowest, highest = self.extremes()
        if not np.all(lowest < highest):
            raise ModelError(
                "EmpiricalProcess: a sample has fewer than two different increments of positive weight, so it "
                "says nothing about the scatter. Give more increments."
            )

    @property
    def time_scale(self) -> LinearTime:
        return LinearTime()

    @property
    def shares(self) -> Array:
        """The weights, scaled to sum to 1."""
        return self.weights / self.weights.sum(axis=-1, keepdims=True)

    def extremes(self) -> tuple[Array, Array]:
        """The smallest and the largest increment that count."""
        values, counted = np.broadcast_arrays(self.increments, self.weights > 0)
        return values.min(-1, where=counted, initial=np.inf), values.max(-1, where=counted, initial=-np.inf)

    def laplace_exponent(self, s: Values) -> Values:
        """phi(s) = -log(the mean of exp(-s * increment)) / step."""
        s, lowest = np.asarray(s), self.extremes()[0]
        scaled = (self.shares * np.exp(-s[..., None] * (self.increments - column(lowest)))).sum(axis=-1)
        return (s * lowest - np.log(scaled)) / self.step

    def _transition(self, start_time: Values, level: Values, duration: Values) -> MomentTransition:
        """With the sample variance, corrected by n / (n - 1) for the n increments of positive weight."""
        mean, count = (self.shares * self.increments).sum(axis=-1), (self.weights > 0).sum(axis=-1)
        variance = (self.shares * (self.increments - column(mean)) ** 2).sum(axis=-1) * count / (count - 1)
        return MomentTransition(level + mean * duration / self.step, variance * duration / self.step)

    def _paths(self, grid: Array, level: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        steps = (grid[..., 1:] - grid[..., :1]) / self.step
        if not np.allclose(steps, np.round(steps), rtol=0, atol=1e-6):
            raise UnsupportedError("An EmpiricalProcess has levels only at whole steps after the start. Ask for those.")
        counts = np.broadcast_to(np.diff(np.round(steps).astype(int), prepend=0), shape)
        rises = np.empty(shape)
        for index in range(shape[-1]):
            drawn = rng.multinomial(counts[..., index], self.shares[..., 0, :])
            rises[..., index] = (drawn * self.increments[..., 0, :]).sum(axis=-1)
        return level + np.cumsum(rises, -1)
