"""The time scale on which a model degrades, normalised for fitting, and the loads that change its pace."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import ARRAYS, Ops, Theta, Value
from bayesdeg.models.parts.curve import Curve
from bayesdeg.models.parts.parameters import Parameter
from bayesdeg.models.parts.priors import Prior
from bayesdeg.processes import ExponentialTime, LearnedTime, LinearTime, PowerTime

CLOCKS = ("linear", "power", "exponential", "learned")
_KNOTS, _RUN_IN = (0.02, 0.1, 0.25, 0.45, 0.65, 0.85, 1.0), 0.1  # as shares of the longest history

Warp = Callable[[NDArray], tuple[NDArray, NDArray]]
"""Time -> the time at which a law under constant load has done as much damage, and its derivative."""


class Load(NamedTuple):
    """The factors that stress and group put on the mean and on the variance of a rise."""

    mean_factor: Value = 1.0
    variance_factor: Value = 1.0


@dataclass(frozen=True)
class Stretch:
    """Spans of time, on the internal scale.

    Attributes:
        time: Their lengths.
        clock: Their lengths on the model's time scale.
        mean_factor: What stress and group multiply the mean of a rise by.
        variance_factor: What they multiply its variance by.
        begin: The ages at which they begin.
    """

    time: Value
    clock: Value
    mean_factor: Value = 1.0
    variance_factor: Value = 1.0
    begin: Value = 0.0

    @property
    def exposure(self) -> Value:
        """The length on the time scale, sped up by stress and group: the mean rise per unit of rate."""
        return self.clock * self.mean_factor


@dataclass(frozen=True)
class Clock:
    """L(s) / L(1), where s is time over the fleet's typical span and L is the time scale.

    Every shape then passes through (1, 1), which keeps the rate and the shape nearly independent.
    """

    kind: str
    shift: Value = 0.0
    reach: float = 1.0
    may_dip: bool = False

    @property
    def curve(self) -> Curve:
        """The learned time scale, whose knots span the ages in the data."""
        return Curve([self.reach * knot for knot in _KNOTS])

    def learned_parameters(self) -> list[Parameter]:
        if self.kind != "learned":
            return []
        run_in = [Parameter("run_in", Prior("StudentT", 3, 0, 0.1), lower=-np.inf)] if self.may_dip else []
        return self.curve.parameters() + run_in

    def __call__(self, ops: Ops, theta: Theta, time: Value) -> Value:
        return self._raw(ops, theta, time) / self.span(ops, theta)

    def stretch(self, ops: Ops, theta: Theta, begin: Value, end: Value, load: Load) -> Stretch:
        time = end - begin
        clock = time if self.kind == "linear" else self(ops, theta, end) - self(ops, theta, begin)
        return Stretch(time, clock, *load, begin)

    def power(self, theta: Theta) -> Value:
        """A factor on time is worth this power of it on the rate. Other curves are taken as straight."""
        return theta["exponent"] if self.kind == "power" else 1.0

    def span(self, ops: Ops, theta: Theta) -> Value:
        """L(1)."""
        return (
            1.0 if self.kind == "learned" or (self.kind == "power" and not self.shift) else self._raw(ops, theta, 1.0)
        )

    def slope(self, ops: Ops, theta: Theta, time: Value) -> Value:
        if self.kind == "linear":
            return 1.0
        if self.kind == "learned":
            fade = _RUN_IN * self.reach
            dip = theta.get("run_in", 0.0) * ops.xp.exp(-time / fade) / fade
            return ops.xp.maximum(self.curve.slope(ops, self._slopes(ops, theta), time) - dip, 1e-6)
        if self.kind == "power":
            power = self._power(ops, theta["exponent"] - 1, time)
            return theta["exponent"] * power / self.span(ops, theta)
        return ops.xp.exp(theta["growth"] * time) / self.span(ops, theta)

    def user_span(self, ops: Ops, theta: Theta, time_unit: float) -> Value:
        """The same span on the user's clock: L(time_unit) with the user's parameters."""
        return self.span(ops, theta) * time_unit ** (theta["exponent"] if self.kind == "power" else 1)

    def time_scale(self, theta: Theta) -> Any:
        """L, for the processes."""
        if self.kind == "learned":
            slopes = np.stack(self._slopes(ARRAYS, theta), axis=-1)
            return LearnedTime(self.curve.knots, slopes, theta.get("run_in", 0.0), _RUN_IN * self.reach)
        if self.kind == "power":
            return PowerTime(theta["exponent"], self.shift)
        return LinearTime() if self.kind == "linear" else ExponentialTime(theta["growth"])

    def _raw(self, ops: Ops, theta: Theta, time: Value) -> Value:
        if self.kind == "linear":
            return time
        if self.kind == "power":
            power = self._power(ops, theta["exponent"], time)
            return power - self._power(ops, theta["exponent"], 0.0) if self.shift else power
        if self.kind == "learned":
            rise = self.curve.rise(ops, self._slopes(ops, theta), time)
            return rise + theta["run_in"] * ops.xp.expm1(-time / (_RUN_IN * self.reach)) if self.may_dip else rise
        return growth_curve(ops, theta["growth"], time)

    def _slopes(self, ops: Ops, theta: Theta) -> list[Value]:
        return self.curve.slopes(ops, theta, through=1.0)

    def _power(self, ops: Ops, exponent: Value, time: Value) -> Value:
        # The floor keeps the gradient in the exponent finite at time zero.
        return ops.xp.exp(exponent * ops.xp.log(ops.xp.maximum(time + self.shift, np.float64(1e-300))))


def growth_curve(ops: Ops, growth: Value, x: Value) -> Value:
    """expm1(growth * x) / growth, which is x at zero growth."""
    growth = ops.xp.where(abs(growth) < 1e-12, np.float64(1e-12), growth)
    return ops.xp.expm1(growth * x) / growth


# A future load in steps, as one constant load on a warped clock. The mean path is exact. So is the variance where it is
# proportional to the mean (variance_power 1); otherwise it is matched at the mean path's failure.


def as_one_load(
    theta: Theta, clock: Clock, needed: NDArray, loads: Sequence[Load], begins: Sequence[NDArray]
) -> tuple[Load, Warp]:
    """`needed` is the exposure that brings the mean path to failure, and `begins[0]` is now."""
    scale = clock.time_scale({name: value[..., None] for name, value in theta.items()})
    shape, start = needed.shape, np.broadcast_to(begins[0], needed.shape)[..., None]
    edges = [scale(np.broadcast_to(begin, shape)[..., None]) for begin in begins] + [np.inf]
    factors = [np.broadcast_to(load.mean_factor, shape)[..., None] for load in loads]
    left = needed = (clock.span(ARRAYS, theta) * needed)[..., None]
    ratio = 0.0
    for segment, load in enumerate(loads):
        used = np.minimum(left, factors[segment] * (edges[segment + 1] - edges[segment]))
        ratio, left = ratio + (used / needed)[..., 0] * load.variance_factor / load.mean_factor, left - used

    def warp(time: NDArray) -> tuple[NDArray, NDArray]:
        with np.errstate(all="ignore"):
            shown, exposure, factor = scale(np.maximum(time, start)), edges[0], factors[0]
            for segment, own in enumerate(factors):
                exposure = exposure + own / factors[-1] * (
                    np.clip(shown, *edges[segment : segment + 2]) - edges[segment]
                )
                factor = np.where(shown >= edges[segment], own, factor)
            warped = np.where(time <= start, time, np.maximum(scale.inverse(exposure), start))
            slope = factor / factors[-1] * scale.derivative(time) / scale.derivative(warped)
        return warped, np.where(np.isfinite(slope), slope, 0.0)

    return Load(loads[-1].mean_factor, ratio * loads[-1].mean_factor), warp
