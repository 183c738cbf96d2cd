"""The Ornstein-Uhlenbeck process around a trend (Deng 2015, chapter 1)."""

from dataclasses import dataclass

import numpy as np

from bayesdeg.errors import ModelError
from bayesdeg.processes.broadcasting import Array, Values, column
from bayesdeg.processes.diffusions.diffusion import Diffusion, Moments
from bayesdeg.processes.time_scales import TimeScale, integrated_exponential
from bayesdeg.processes.transitions import NormalTransition
from bayesdeg.processes.trends import Trend


@dataclass(frozen=True, eq=False)
class OUProcess(Diffusion):
    """d(X - trend) = -reversion * (X - trend) dt + sigma dB.

    The start is normal around the start level, with sd `start_spread`; by default that level is the trend
    at time 0. Reversion 0 gives Brownian motion with a nonlinear drift.

    Attributes:
        trend: The mean path.
        reversion: The rate at which a deviation from the trend dies away.
        sigma: The volatility.
        start_spread: The standard deviation of the level at the start.
    """

    trend: Trend
    reversion: Values
    sigma: Values
    start_spread: Values = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.trend, Trend):
            raise ModelError(
                "OUProcess: trend must be LinearTrend(...), PowerTrend(...) or ExponentialTrend(...), "
                f"not {self.trend!r}."
            )
        self._validate(reversion="non-negative", sigma="positive", start_spread="non-negative")

    @property
    def time_scale(self) -> TimeScale:
        """The trend's clock. The noise runs in calendar time."""
        return self.trend.time_scale

    def variance_rate(self, t: Array) -> Array:
        return column(self.sigma) ** 2 + np.zeros_like(t)

    def _moments(self, start_time: Array, level: Array, duration: Array) -> Moments:
        rise = self.trend.scale * self.time_scale.increment(start_time, duration)
        pull = (level - self.trend(start_time)) * np.expm1(-self.reversion * duration)
        return Moments(rise + pull, self._noise(duration) ** 2, -self.reversion * duration)

    def _default_level(self) -> Values:
        return self.trend.level

    def _noise(self, duration: Values) -> Values:
        return self.sigma * np.sqrt(integrated_exponential(-2 * self.reversion, duration))

    def _transition(self, start_time: Values, level: Values, duration: Values) -> NormalTransition:
        shift, _, log_gain = self._moments(start_time, level, duration)
        return NormalTransition(level + shift, np.hypot(self._noise(duration), self.start_spread * np.exp(log_gain)))

    def _paths(self, grid: Array, level: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        trend, steps = self.trend(grid), np.diff(grid)
        decay = np.exp(-self.reversion * steps)
        start = level + self.start_spread * rng.standard_normal((*shape[:-1], 1))
        previous = (start - trend[..., :1])[..., 0]
        residuals = self._noise(steps) * rng.standard_normal(shape)
        for index in range(shape[-1]):
            residuals[..., index] += decay[..., index] * previous
            previous = residuals[..., index]
        return trend[..., 1:] + residuals
