"""The Wiener process with drift."""

from dataclasses import dataclass, field

import numpy as np

from bayesdeg.errors import UnsupportedError
from bayesdeg.processes.broadcasting import Array, Values, column
from bayesdeg.processes.diffusions.diffusion import Diffusion, Moments
from bayesdeg.processes.time_scales import LinearTime, TimeScale
from bayesdeg.processes.transitions import NormalTransition


@dataclass(frozen=True, eq=False)
class WienerProcess(Diffusion):
    """X(t) = x0 + D * L(t) + sigma * B(L(t)), with D ~ Normal(drift, drift_spread**2).

    Attributes:
        drift: The mean rise for one unit of L.
        sigma: The standard deviation of the rise for one unit of L.
        time_scale: The clock L on which the process runs. By default L(t) = t.
        drift_spread: The standard deviation of the drift between units.
    """

    drift: Values
    sigma: Values
    time_scale: TimeScale = field(default_factory=LinearTime)
    drift_spread: Values = 0.0

    def __post_init__(self) -> None:
        self._check_time_scale()
        self._validate(drift="finite", sigma="non-negative", drift_spread="non-negative")

    def laplace_exponent(self, s: Values) -> Values:
        """phi(s) = drift * s - (sigma * s)**2 / 2, where E exp(-s dX) = exp(-dL * phi(s))."""
        if np.any(self.drift_spread > 0):
            raise UnsupportedError(
                "With drift_spread > 0 the increments are dependent, so there is no Laplace exponent."
            )
        s = np.asarray(s)
        return self.drift * s - 0.5 * (self.sigma * s) ** 2

    def variance_rate(self, t: Array) -> Array:
        return column(self.sigma) ** 2 * self.time_scale.map_parameters(column).derivative(t)

    def _moments(self, start_time: Array, level: Array, duration: Array) -> Moments:
        # A path reveals its own drift, so a random drift acts as a(t) > 0 and the process stays Markov.
        clock = self.time_scale.increment(start_time, duration)
        spread = self.drift_spread**2 * clock
        gain = np.log1p(spread / np.maximum(self.sigma**2, 1e-100 * self.drift_spread**2 + 1e-300))
        return Moments(self.drift * clock, (self.sigma**2 + spread) * clock, gain)

    def _transition(self, start_time: Values, level: Values, duration: Values) -> NormalTransition:
        clock = self.time_scale.increment(start_time, duration)
        spread = np.hypot(self.sigma * np.sqrt(clock), self.drift_spread * clock)
        return NormalTransition(level + self.drift * clock, spread)

    def _paths(self, grid: Array, level: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        steps = self._clock_steps(grid)
        drift = self.drift + self.drift_spread * rng.standard_normal((*shape[:-1], 1))
        return level + np.cumsum(drift * steps + self.sigma * np.sqrt(steps) * rng.standard_normal(shape), -1)
