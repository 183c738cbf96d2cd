"""The likelihood that the Wiener and OU models share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import ARRAYS, Ops, Theta, Value
from bayesdeg.models.base import ROUNDING, Model, node_count
from bayesdeg.models.frame import Frame
from bayesdeg.models.kalman import Filter, at_last_step
from bayesdeg.models.panel import Panel
from bayesdeg.models.parameters import Parameter, positive, real, spread
from bayesdeg.models.quadrature import log_normal_density, lognormal, rate_nodes
from bayesdeg.models.state import History, Stretch, UnitDraw, UnitState


@dataclass(frozen=True)
class Regression:
    """level[j] - memory[j] * level[j-1] = intercept[j] + rate * slope[j] + shift * lift[j] + error."""

    memory: Value
    intercept: Value
    slope: Value
    lift: Value = None  # for a lasting normal shift of the unit's trend
    exposure: Value = 0.0  # per unit, from the start to the last reading


@dataclass(frozen=True, kw_only=True, repr=False)
class GaussianModel(Model):
    """A unit's readings are a linear regression on its rate, with Markov normal errors.

    After the Kalman filter, the residual r at the mean rate and the regressor m enter only through
    their inner products. A rate d above the mean leaves the sum of squares
    ``<r, r> - 2 d <r, m> + d**2 <m, m>``; a normal d is integrated out in closed form, and a lognormal
    rate by quadrature.

    Attributes:
        random_volatility: A unit's variances (process, noise, normal effects) share a factor 1 / w with
            w ~ Gamma(k, k), k = 1 / (2 * sigma_spread)**2; so sigma_spread is about the sd of log sigma.
    """

    random_volatility: bool = False

    rate_variance_power = 0.0

    @abstractmethod
    def regression(self, ops: Ops, theta: Theta, panel: Panel, history: History) -> Regression:
        """The mean of each step."""

    @abstractmethod
    def memory(self, ops: Ops, theta: Theta, stretch: Stretch) -> Value:
        """The share of a deviation from the trend that outlasts a stretch."""

    def parameters(self, frame: Frame) -> list[Parameter]:
        name, unit = self.rate_name, frame.scale.unit
        signed = {"factor": frame.scale.sign * unit, "per_clock": 1}
        found = [positive(name, 1, 1.5, **signed) if self.is_lognormal else real(name, 0, 3, **signed)]
        if self.random_effects:
            base = name if self.is_lognormal else None
            found.append(spread(f"{name}_spread", 0.25, factor=unit, per_clock=1, relative_to=base))
        return [*found, spread("sigma_spread", 0.2)] if self.random_volatility else found

    def condition(self, ops: Ops, theta: Theta, panel: Panel, history: History) -> UnitState:
        xp, mean = ops.xp, theta[self.rate_name]
        fit = self.regression(ops, theta, panel, history)
        start_variance = self.start_variance(theta)
        variance = self.variance(ops, theta, mean, history.steps)
        # The floor bounds the likelihood of readings that lie exactly on their trend.
        variance = variance + panel.opening * fit.memory**2 * start_variance + 1e-13
        kalman = Filter.of(ops, panel, variance, fit.memory, theta.get("noise"))
        r = kalman.innovations(history.level - fit.memory * history.previous - fit.intercept - mean * fit.slope)
        m = kalman.innovations(fit.slope)
        rr, rm, mm = kalman.inner(r, r), kalman.inner(r, m), kalman.inner(m, m)
        log_determinant = kalman.log_determinant() + ROUNDING * rr
        level, level_slope = history.last - kalman.last_error(r), kalman.last_error(m)
        level_variance = kalman.last_error_variance() + panel.unread * start_variance
        base, base_slope = history.start + mean * fit.exposure, fit.exposure
        base_on_level = base_variance = 0.0

        if fit.lift is not None:
            c, prior = kalman.innovations(fit.lift), theta["level_spread"] ** 2
            rc, mc, cc = kalman.inner(r, c), kalman.inner(m, c), kalman.inner(c, c)
            left = prior / (1 + prior * cc)
            rr, rm, mm = rr - left * rc**2, rm - left * rc * mc, mm - left * mc**2
            log_determinant = log_determinant + xp.log1p(prior * cc)
            pull = kalman.last_error(c) + panel.unread
            level, level_slope = level + pull * left * rc, level_slope - pull * left * mc
            level_variance = level_variance + pull**2 * left
            base, base_slope = base + left * rc, base_slope - left * mc
            base_on_level = pull * left / (level_variance + 1e-100)
            base_variance = left * (1 - pull * base_on_level)

        shape = 1 / (4 * theta["sigma_spread"] ** 2 + 1e-12) if self.random_volatility else None
        log_weight = deviation = rate_variance = 0.0
        if self.is_lognormal:
            prior = lognormal(ops, mean, theta[f"{self.rate_name}_spread"] / mean)
            trust = 1.0
            if shape is not None:
                trust = (shape + panel.count / 2) / (shape + (rr - rm**2 / (mm + 1e-100)) / 2)
            precision = trust * mm + history.hint_precision
            score = trust * (rm + mean * mm) + history.hint_precision * history.hint_rate
            log_rate, log_width = rate_nodes(ops, prior, precision, score, node_count(panel))
            log_weight = log_width + log_normal_density(ops, log_rate, *prior)
            deviation = xp.exp(log_rate) - mean
            rr = rr - deviation * (2 * rm - deviation * mm)
        elif self.random_effects:
            prior = theta[f"{self.rate_name}_spread"] ** 2
            rate_variance = prior / (1 + prior * mm)
            deviation = rate_variance * rm
            rr = rr - deviation * rm
            log_determinant = log_determinant + xp.log1p(prior * mm)

        rr = xp.maximum(rr, 0.0)  # a sum of squares, but for rounding
        if shape is None:
            log_weight = log_weight - (log_determinant + rr) / 2
        else:
            half = panel.count / 2
            tails = ops.log_gamma_ratio(shape, half) - (shape + half) * xp.log1p(rr / (2 * shape))
            log_weight = log_weight - log_determinant / 2 + tails
        return UnitState(
            log_weight=log_weight,
            rate=mean + deviation,
            rate_variance=rate_variance,
            level=level + level_slope * deviation,
            level_slope=level_slope,
            level_variance=level_variance,
            base=base + base_slope * deviation,
            base_slope=base_slope,
            base_on_level=base_on_level,
            base_variance=base_variance,
            precision_shape=1.0 if shape is None else shape + panel.count / 2,
            precision_rate=1.0 if shape is None else shape + rr / 2,
            on_nodes=self.is_lognormal,
        )

    def step_cdf(self, theta: Theta, panel: Panel, history: History, rate: NDArray) -> NDArray:
        fit = self.regression(ARRAYS, theta, panel, history)
        variance = self.variance(ARRAYS, theta, rate, history.steps)
        variance = variance + panel.opening * fit.memory**2 * self.start_variance(theta)
        variance = variance + theta.get("noise", 0.0) ** 2 * (1 + fit.memory**2 * panel.previous_noisy)
        if fit.lift is not None:
            variance = variance + (fit.lift * theta["level_spread"]) ** 2
        residual = history.level - fit.memory * history.previous - fit.intercept - rate * fit.slope
        return np.exp(ARRAYS.log_ndtr(residual / np.sqrt(variance)))

    def rate_at(self, state: UnitState, score: NDArray) -> NDArray:
        return state.rate + np.sqrt(state.rate_variance) * score

    def advance(
        self, theta: Theta, unit: UnitDraw, stretch: Stretch, rng: np.random.Generator
    ) -> tuple[NDArray, NDArray]:
        base = unit.base + unit.rate * stretch.exposure
        mean = base + self.memory(ARRAYS, theta, stretch) * (unit.level - unit.base)
        return rng.normal(mean, unit.volatility * np.sqrt(self.variance(ARRAYS, theta, unit.rate, stretch))), base


def running_exposure(ops: Ops, panel: Panel, steps: Stretch) -> tuple[Value, Value]:
    """The exposure since the start, at the end of each step and at each unit's last reading."""
    total = ops.recur(panel.continues, steps.exposure)
    return total, at_last_step(ops, panel, total)
