"""The gamma process."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy import special

from bayesdeg.errors import UnsupportedError
from bayesdeg.processes.broadcasting import Array, Values
from bayesdeg.processes.process import Process
from bayesdeg.processes.time_scales import LinearTime, TimeScale
from bayesdeg.processes.transitions import GammaTransition


@dataclass(frozen=True, eq=False)
class GammaProcess(Process):
    """Increments Gamma(shape * dL, R), where R is gamma with mean `rate` and sd `rate_spread`.

    Attributes:
        shape: The gamma shape for one unit of L.
        rate: The gamma rate, so that the mean rise is about shape / rate.
        time_scale: The clock L on which the process runs. By default L(t) = t.
        rate_spread: The standard deviation of the rate between units.
    """

    shape: Values
    rate: Values
    time_scale: TimeScale = field(default_factory=LinearTime)
    rate_spread: Values = 0.0

    rises_only: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_time_scale()
        self._validate(shape="positive", rate="positive", rate_spread="non-negative")

    def laplace_exponent(self, s: Values) -> Values:
        """phi(s) = shape * log(1 + s / rate), where E exp(-s dX) = exp(-dL * phi(s))."""
        if np.any(self.rate_spread > 0):
            raise UnsupportedError(
                "With rate_spread > 0 the increments are dependent, so there is no Laplace exponent."
            )
        return self.shape * special.log1p(np.asarray(s) / self.rate)

    def _transition(self, start_time: Values, level: Values, duration: Values) -> GammaTransition:
        clock = self.time_scale.increment(start_time, duration)
        return GammaTransition(level, self.shape * clock, self.rate, self.rate_spread)

    def _paths(self, grid: Array, level: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        # At the floor the draw equals its mean to the last digit, which is the fixed rate.
        dispersion = np.maximum((self.rate_spread / self.rate) ** 2, 1e-40)
        rate = self.rate * rng.gamma(1 / dispersion, dispersion, (*shape[:-1], 1))
        rise = np.cumsum(rng.standard_gamma(self.shape * self._clock_steps(grid), shape), -1)
        with np.errstate(over="ignore"):
            return level + rise / np.maximum(rate, np.finfo(float).tiny)
