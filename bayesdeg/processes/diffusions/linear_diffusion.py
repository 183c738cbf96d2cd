"""The linear diffusion with coefficients that depend on time (Deng 2015, chapter 1)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesdeg.errors import ModelError
from bayesdeg.processes.broadcasting import Array, Domain, Values, checked, column
from bayesdeg.processes.diffusions.diffusion import Diffusion, Flow, Moments, values_at
from bayesdeg.processes.diffusions.integrator import Integrator
from bayesdeg.processes.time_scales import LinearTime
from bayesdeg.processes.transitions import NormalTransition

_STEP = 1e-3
_STENCIL = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60


@dataclass(frozen=True, eq=False)
class LinearDiffusion(Diffusion):
    """dX = (a(t) X + b(t)) dt + sigma(t) dB.

    Each coefficient is a function of time, a number, or an array of numbers for a batch. The start is normal
    around the start level, by default `level`, with sd `start_spread`.

    Attributes:
        a: The coefficient of the level in the drift.
        b: The rest of the drift.
        sigma: The volatility.
        start_spread: The standard deviation of the level at the start.
        level: The start level, if no start is given.
    """

    a: Any
    b: Any
    sigma: Any
    start_spread: Values = 0.0
    level: Values = 0.0

    _accuracy: ClassVar[float] = 1e-12

    def __post_init__(self) -> None:
        domains: dict[str, Domain] = {"a": "finite", "b": "finite", "sigma": "positive"}
        constants = {name: domain for name, domain in domains.items() if not callable(getattr(self, name))}
        self._validate(**constants, start_spread="non-negative", level="finite")

    @staticmethod
    def from_moments(
        mean: Callable[[Values], Values],
        variance: Callable[[Values], Values],
        sigma: Values | Callable[[Values], Values],
    ) -> "LinearDiffusion":
        """The process that, from its default start at time 0, has the given mean and variance functions:

        a = (variance' - sigma**2) / (2 variance),    b = mean' - a * mean.

        If variance(0) is 0, then sigma(0)**2 must equal variance'(0).

        Args:
            mean: The mean as a function of time.
            variance: The variance as a function of time.
            sigma: The volatility, as a number or a function of time.

        Returns:
            The process.
        """
        if not (callable(mean) and callable(variance)) or (not callable(sigma) and np.ndim(sigma)):
            raise ModelError(
                "LinearDiffusion.from_moments: mean and variance must be functions of time, and sigma a function "
                "or one number."
            )
        level = checked("mean(0)", values_at("mean", mean, np.zeros(())))
        initial = checked("variance(0)", values_at("variance", variance, np.zeros(())), "non-negative")
        sigma = sigma if callable(sigma) else checked("sigma", sigma, "positive")
        return _AroundMean(matching_coefficient(variance, sigma), 0.0, sigma, np.sqrt(initial), level, mean)

    @property
    def time_scale(self) -> LinearTime:
        return LinearTime()

    def flow(self, start_time: Values, level: Values) -> Flow:
        shape = np.broadcast_shapes(self.batch_shape, np.shape(start_time))
        start = np.broadcast_to(column(start_time), (*shape, 1))
        member = np.arange(start.size).reshape(start.shape)
        if not self.batch_shape:  # paths that start at one time share their moments
            times, which = np.unique(start, return_inverse=True)
            start, member = times[:, None], which.reshape(start.shape)
        integrator = Integrator(lambda duration: self._coefficients(start + duration), start, self._accuracy)

        def moments(duration: Array) -> Moments:
            forced, variance, log_gain = integrator(duration, member)
            with np.errstate(all="ignore"):
                return Moments(forced + column(level) * np.expm1(log_gain), variance, log_gain)

        return moments

    def variance_rate(self, t: Array) -> Array:
        return self._coefficient("sigma", t) ** 2

    def _coefficient(self, name: str, t: Array) -> Array:
        given = getattr(self, name)
        return values_at(f"LinearDiffusion: {name}", given, t) if callable(given) else column(given) + np.zeros_like(t)

    def _coefficients(self, t: Array) -> list[Array]:
        return [self._coefficient("a", t), self._coefficient("b", t), self.variance_rate(t)]

    def _parameters(self) -> dict[str, Values]:
        return {name: value for name, value in super()._parameters().items() if not callable(value)}

    def _default_level(self) -> Values:
        return self.level

    def _finite_moments(self, start_time: Values, level: Values, duration: Array) -> Moments:
        moments = self.flow(start_time, level)(duration)
        if not all(np.isfinite(part).all() for part in moments):
            raise ModelError(
                f"LinearDiffusion: the mean or variance cannot be followed for {np.max(duration):g} after the start. "
                "Check that a, b and sigma are finite there, or ask for earlier times."
            )
        return moments

    def _transition(self, start_time: Values, level: Values, duration: Values) -> NormalTransition:
        shift, variance, log_gain = (part[..., 0] for part in self._finite_moments(start_time, level, column(duration)))
        return NormalTransition(level + shift, np.hypot(np.sqrt(variance), self.start_spread * np.exp(log_gain)))

    def _paths(self, grid: Array, level: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        own = self.map_parameters(lambda value: np.asarray(value)[..., 0])
        shift, variance, log_gain = own._finite_moments(grid[..., 0], level[..., 0], grid - grid[..., :1])
        gain = np.exp(np.diff(log_gain))
        residuals = np.sqrt(np.maximum(variance[..., 1:] - gain**2 * variance[..., :-1], 0)) * rng.normal(size=shape)
        previous = own.start_spread * rng.standard_normal(shape[:-1])
        for index in range(shape[-1]):
            previous = residuals[..., index] = residuals[..., index] + gain[..., index] * previous
        return level + shift[..., 1:] + residuals


@dataclass(frozen=True, eq=False)
class _AroundMean(LinearDiffusion):
    """mean(t) plus a linear diffusion, which spares the mean from being differentiated."""

    mean: Any = None

    # A numerical derivative enters a(t).
    _accuracy: ClassVar[float] = 2e-9

    def flow(self, start_time: Values, level: Values) -> Flow:
        origin = values_at("mean", self.mean, np.asarray(start_time, dtype=float))
        residual = super().flow(start_time, level - origin)

        def moments(duration: Array) -> Moments:
            shift, variance, log_gain = residual(duration)
            rise = values_at("mean", self.mean, column(start_time) + duration) - column(origin)
            return Moments(shift + rise, variance, log_gain)

        return moments


def matching_coefficient(variance: Callable[..., Any], sigma: Any) -> Callable[[Array], Array]:
    """a(t) = (V' - sigma**2) / (2 V).

    If V(0) = 0 that is 0 / 0 at first, and a formula such as 1 - exp(-t) has lost its digits there. Before
    the time at which V becomes smooth, a is therefore continued as a line.
    """

    def direct(t: Array) -> Array:
        around = values_at("variance", variance, t[..., None] * (1 + _STEP * np.arange(-3, 4)))
        slope = (around - around[..., 3:4]) @ _STENCIL / (_STEP * t)
        noise = values_at("sigma", sigma, t) if callable(sigma) else sigma
        return (slope - noise**2) / (2 * around[..., 3])

    with np.errstate(all="ignore"):
        first = np.array(_first_smooth_time(variance))
        early, later = direct(first), direct(2 * first)
    if not abs(early * first) < 0.02:
        raise ModelError(
            "LinearDiffusion.from_moments: a variance that starts at 0 must at first rise at the rate sigma**2, "
            "and stay positive. Change sigma, or let the variance start above 0."
        )

    def coefficient(t: Array) -> Array:
        return np.where(t < first, early + (later - early) * (t / first - 1), direct(np.maximum(t, first)))

    return coefficient


def _first_smooth_time(variance: Callable[..., Any]) -> float:
    times = 2.0 ** np.arange(-140, 100)
    if values_at("variance", variance, np.zeros(())) > 0:
        return times[0]
    values = values_at("variance", variance, times[:, None] * (1 + 1e-4 * np.arange(16)))
    rough = np.abs(np.diff(values, 4)).max(axis=-1) / values[:, 0]
    return times[np.argmax((rough < 1e-11) & (np.diff(values) > 0).all(axis=-1))]
