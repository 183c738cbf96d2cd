"""The inverse Gaussian process."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from bayesdeg.processes.broadcasting import Array, Values
from bayesdeg.processes.process import Process
from bayesdeg.processes.time_scales import LinearTime, TimeScale
from bayesdeg.processes.transitions import InverseGaussianTransition


@dataclass(frozen=True, eq=False)
class InverseGaussianProcess(Process):
    """Increments IG(mean * dL, shape * dL**2), whose variance is mean**3 * dL / shape.

    Attributes:
        mean: The mean rise for one unit of L.
        shape: The shape parameter. A larger one gives steadier paths.
        time_scale: The clock L on which the process runs. By default L(t) = t.
    """

    mean: Values
    shape: Values
    time_scale: TimeScale = field(default_factory=LinearTime)

    rises_only: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_time_scale()
        self._validate(mean="positive", shape="positive")

    def laplace_exponent(self, s: Values) -> Values:
        """phi(s) = shape / mean * (sqrt(1 + 2 mean**2 s / shape) - 1); E exp(-s dX) = exp(-dL * phi(s))."""
        scaled = 2 * self.mean * np.asarray(s)
        return scaled / (1 + np.sqrt(1 + scaled * self.mean / self.shape))

    def _transition(self, start_time: Values, level: Values, duration: Values) -> InverseGaussianTransition:
        clock = self.time_scale.increment(start_time, duration)
        return InverseGaussianTransition(level, self.mean * clock, self.shape * clock**2)

    def _paths(self, grid: Array, level: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        # The two-root method of Michael, Schucany and Haas, through the larger root: the smaller one
        # cancels to nothing on short steps.
        mean = self.mean * self._clock_steps(grid)
        noise = rng.standard_normal(shape) ** 2 * self.mean**2 / (2 * self.shape)
        larger = mean + noise + np.sqrt(noise * (noise + 2 * mean))
        ratio = mean / larger
        rise = np.where(rng.random(shape) * (1 + ratio) <= 1, mean * ratio, larger)
        return level + np.cumsum(rise, -1)
