"""The gamma process, and the weighted convolution of gamma processes with random rates (Qin 2017, chapter 2)."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy import special

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.processes.broadcasting import Array, Values, column
from bayesdeg.processes.process import Process
from bayesdeg.processes.time_scales import LinearTime, TimeScale
from bayesdeg.processes.transitions import GammaTransition, MomentTransition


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


@dataclass(frozen=True, eq=False)
class GammaConvolution(Process):
    """The sum over i of weights[i] * Z_i. Z_i has increments Gamma(shapes[i] * dL, R_i), and each unit draws
    its rates once: R_i ~ Gamma(rate_shapes[i], rate_rates[i]), whose mean is their ratio.

    The components lie on the last axis; any axes before it are the batch. Because a unit keeps its rates,
    the increments are dependent and this is no Levy process.

    Attributes:
        weights: Each component's weight in the sum.
        shapes: Each component's gamma shape for one unit of L.
        rate_shapes: The shape of the gamma distribution of each component's rate.
        rate_rates: The rate of that distribution.
        time_scale: The clock L on which the process runs. By default L(t) = t.
    """

    weights: Values
    shapes: Values
    rate_shapes: Values
    rate_rates: Values
    time_scale: TimeScale = field(default_factory=LinearTime)

    rises_only: ClassVar[bool] = True
    stacked: ClassVar[tuple[str, ...]] = ("weights", "shapes", "rate_shapes", "rate_rates")

    def __post_init__(self) -> None:
        self._check_time_scale()
        self._validate(weights="non-negative", shapes="positive", rate_shapes="positive", rate_rates="positive")
        if not np.all(self.weights.sum(axis=-1) > 0):
            raise ModelError("GammaConvolution: all weights of a process are 0. Give at least one above 0.")

    def _transition(self, start_time: Values, level: Values, duration: Values) -> MomentTransition:
        shape = self.shapes * column(self.time_scale.increment(start_time, duration))
        rate = self.rate_shapes / self.rate_rates
        parts = GammaTransition(0.0, shape * (self.weights > 0), rate, rate / np.sqrt(self.rate_shapes))
        return MomentTransition(level + (self.weights * parts.mean).sum(-1), (self.weights**2 * parts.variance).sum(-1))

    def _paths(self, grid: Array, level: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        steps, levels = self._clock_steps(grid), level + np.zeros(shape)
        for part in range(self.weights.shape[-1]):
            rate = rng.standard_gamma(self.rate_shapes[..., part], (*shape[:-1], 1)) / self.rate_rates[..., part]
            rise = np.cumsum(rng.standard_gamma(self.shapes[..., part] * steps, shape), -1)
            with np.errstate(over="ignore"):
                levels += self.weights[..., part] * rise / np.maximum(rate, np.finfo(float).tiny)
        return levels
