"""The gamma process model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import ARRAYS, Ops, Theta, Value
from bayesdeg.models.drawing.scores import Chance
from bayesdeg.models.families.rising import RisingModel, standardised
from bayesdeg.models.filters.posterior import RateState
from bayesdeg.models.filters.rising import log_gamma_constant
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.clock import Clock, Load, Stretch
from bayesdeg.models.parts.priors import Parameter, positive, spread
from bayesdeg.models.parts.totals import Totals
from bayesdeg.processes import GammaProcess
from bayesdeg.processes.gamma_quantiles import gamma_quantile


@dataclass(frozen=True, kw_only=True, repr=False)
class GammaModel(RisingModel):
    """Increments are Gamma(shape * dL, rate_i); rate_i is gamma with mean `rate` and sd `rate_spread`.

    With k = (rate / rate_spread)**2, a = shape * total clock and X = total rise, the rate integrates
    out to rate**a * Gamma(k + a) / (Gamma(k) k**a) * (1 + rate X / k)**-(k + a).
    """

    family = "gamma"
    title = "gamma"
    rate_name = "rate"
    is_gamma = True
    rate_variance_power = 2.0
    integrates_rate = True
    process_type = GammaProcess

    def own_parameters(self, frame: Frame) -> list[Parameter]:
        per_level = 1 / frame.scale.unit
        found = [
            positive("shape", 30, 2, per_clock=1),
            positive("rate", 1, 1.5, factor=per_level, relative_to="shape"),
            spread("rate_spread", 0.25, factor=per_level, relative_to="rate"),
        ]
        return found if self.random_effects else found[:2]

    def guess(self, rate: float, variance: float) -> dict[str, float]:
        return {"shape": rate**2 / variance, "rate": rate / variance, "rate_spread": 0.25 * rate / variance}

    def central_rate(self, theta: Theta) -> Value:
        return theta["shape"] / theta["rate"]

    def unit_effect(self, theta: Theta, state: RateState) -> NDArray:
        return theta["shape"] / state.rate

    def variance(self, ops: Ops, theta: Theta, rate: Value, stretch: Stretch) -> Value:
        return rate**2 / theta["shape"] * stretch.clock * stretch.variance_factor

    def log_step(self, ops: Ops, theta: Theta, rise: Value, clock: Value, vanishing: Value) -> Value:
        shape = theta["shape"] * clock
        # The mean density below a vanishing bound is the density there over the shape.
        return (shape - 1) * ops.xp.log(rise) - ops.gammaln(shape) - vanishing * ops.xp.log(shape)

    def log_totals(self, ops: Ops, theta: Theta, rate: Value, rise: Value, clock: Value) -> Value:
        return theta["shape"] * (clock * ops.xp.log(theta["shape"] / rate) - rise / rate)

    def conjugate(self, ops: Ops, theta: Theta, rise: Value, clock: Value) -> tuple[Value, Value, Value]:
        xp, k, a = ops.xp, self._concentration(theta), theta["shape"] * clock
        load = theta["rate"] * rise / k
        log_mean = a * xp.log(theta["rate"]) + ops.log_gamma_ratio(k, a) - (k + a) * xp.log1p(load)
        return log_mean, self.central_rate(theta) * (1 + load) / (1 + a / k), 1 / xp.sqrt(k + a)

    def summed(self, ops: Ops, theta: Theta, totals: Totals) -> list[Value]:
        sums, shape, (step, steps) = totals.sums, theta["shape"], totals.step_rule
        terms = [shape * sums["span_log_rise"] - sums["log_rise"], -steps * ops.gammaln(shape * step)]
        terms.append(-sums["vanishing"] * ops.xp.log(shape) - sums["vanishing_log_span"])
        if not self.random_effects:
            return [*terms, self.log_totals(ops, theta, self.central_rate(theta), sums["rise"], sums["span"])]
        k, (span, units, *_), (rise, count, spans) = self._concentration(theta), totals.span_rule, totals.rise_rule
        load = -(k * count + shape * spans) * ops.xp.log1p(theta["rate"] * rise / k)
        return [
            *terms,
            shape * sums["span"] * ops.xp.log(theta["rate"]),
            units * ops.log_gamma_ratio(k, shape * span),
            load,
        ]

    def log_conjugate_density(self, ops: Ops, theta: Theta, log_ratio: Value) -> Value:
        xp, k = ops.xp, self._concentration(theta)
        return log_gamma_constant(ops, k) + k * (log_ratio - xp.expm1(log_ratio))

    def log_tails(
        self, ops: Ops, theta: Theta, rate: Value, relative_sd: Value, rise: Value, clock: Value
    ) -> tuple[Value, Value]:
        xp, a, x = ops.xp, theta["shape"] * clock, theta["shape"] * rise / rate
        if relative_sd is None:
            below, above = ops.gammainc(a, x), ops.gammaincc(a, x)
        else:
            k = 1 / (relative_sd**2 + 1e-7)  # beyond this the incomplete beta function loses digits
            below, above = ops.betainc(a, k, x / (x + k)), ops.betainc(k, a, k / (x + k))
        return xp.log(below + 1e-290), xp.log(above + 1e-290)

    def log_below(self, ops: Ops, theta: Theta, rate: Value, rise: Value, clock: Value) -> Value:
        # At the small shapes of a fleet with many ties, the other tail takes fifty times as long.
        return ops.xp.log(ops.gammainc(theta["shape"] * clock, theta["shape"] * rise / rate) + 1e-290)

    def laplace_exponent(self, theta: Theta, rate: NDArray, s: NDArray) -> NDArray:
        return theta["shape"] * np.log1p(s * rate / theta["shape"])

    def rate_at(self, rate: Value, variance: Value, score: NDArray) -> NDArray:
        k = rate**2 / variance
        return rate * k / np.maximum(gamma_quantile(k, -score), 1e-100)

    def process(self, theta: Theta, state: RateState, time: Value, clock: Clock, load: Load) -> GammaProcess:
        size, speed = standardised(Stretch(1.0, 1.0, *load))
        rate = theta["shape"] / (state.rate * size)
        shape = theta["shape"] * speed / clock.span(ARRAYS, theta)
        return GammaProcess(shape, rate, clock.time_scale(theta), rate * state.rate_spread / state.rate)

    def advance(self, theta: Theta, state: RateState, stretch: Stretch, chance: Chance) -> RateState:
        size, clock = standardised(stretch)
        rise = chance.gamma(theta["shape"] * clock) * size * state.rate / theta["shape"]
        return state._replace(level=state.level + rise)

    def _concentration(self, theta: Theta) -> Value:
        return 1 / (self.relative_spread(theta) ** 2 + 1e-10)
