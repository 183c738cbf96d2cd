"""The likelihood that the Wiener and OU models share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.models.arrays import ARRAYS, Ops, Theta, Value
from bayesdeg.models.drawing.scores import Chance
from bayesdeg.models.evaluation import Evaluation, History
from bayesdeg.models.families.posterior import Hint, Posterior, RateState
from bayesdeg.models.families.rate import ROUNDING, RateModel, node_count
from bayesdeg.models.filters.kalman import Filter
from bayesdeg.models.filters.quadrature import log_normal_density, lognormal, rate_nodes
from bayesdeg.models.frame import Frame
from bayesdeg.models.panel import Panel
from bayesdeg.models.parts.clock import Stretch
from bayesdeg.models.parts.parameters import Parameter, positive, real, spread


@dataclass(frozen=True)
class Regression:
    """level[j] - memory[j] * level[j-1] = intercept[j] + rate * slope[j] + shift * lift[j] + error."""

    memory: Value
    intercept: Value
    slope: Value
    lift: Value = None  # for a lasting normal shift of the unit's trend
    exposure: Value = 0.0  # per unit, from the start to the last reading


@dataclass(frozen=True)
class GaussianPosterior(Posterior):
    """The unit's trend at its last reading is ``base + base_slope * d + base_on_level * e``, plus an error of
    variance `base_variance`. Under random volatility all variances are divided by a gamma variable, whose shape
    and rate are `precision_shape` and `precision_rate`.
    """

    base: Value = 0.0
    base_slope: Value = 0.0
    base_on_level: Value = 0.0
    base_variance: Value = 0.0
    precision_shape: Value = None
    precision_rate: Value = None

    def variance_factor(self, score: NDArray | None = None) -> Value:
        if self.precision_shape is None:
            return 1.0
        shape = self.precision_shape
        return self.precision_rate / (shape if score is None else special.gammaincinv(shape, special.ndtr(score)))

    def rate_moments(self) -> tuple[NDArray, NDArray]:
        mean, variance = super().rate_moments()
        if self.on_nodes:  # the nodes of a two-way rate have a variance of their own
            variance = variance + (special.softmax(self.log_weight, axis=0) * self.rate_variance).sum(axis=0)
        return mean, variance

    def trend(self, deviation: NDArray, error: NDArray, factor: Value, score: NDArray) -> Value:
        mean = self.base + self.base_slope * deviation + self.base_on_level * error
        return mean + np.sqrt(factor * np.maximum(self.base_variance, 0)) * score


@dataclass(frozen=True, kw_only=True, repr=False)
class GaussianModel(RateModel):
    """A unit's readings are a linear regression on its rate, with Markov normal errors.

    After the Kalman filter, the residual r at the mean rate and the regressor m enter only through
    their inner products. A rate d above the mean leaves the sum of squares
    ``<r, r> - 2 d <r, m> + d**2 <m, m>``; a normal d is integrated out in closed form, and a lognormal
    rate by quadrature.

    A "two-way" rate has a direction and a size. It is Normal(drift, drift_spread), or at odds of `reverse_odds` it is
    -`reverse_ratio` times that. Each direction is one node, within which the rate is still integrated out. Where the
    drift is small beside its spread, the two merge into one normal distribution.

    Attributes:
        random_volatility: A unit's variances (process, noise, normal effects) share a factor 1 / w with
            w ~ Gamma(k, k), k = 1 / (2 * sigma_spread)**2; so sigma_spread is about the sd of log sigma.
    """

    random_volatility: bool = False

    rate_variance_power = 0.0
    rate_distributions = ("conjugate", "lognormal", "two-way")

    @property
    def is_two_way(self) -> bool:
        return self.random_effects and self.rate_distribution == "two-way"

    @property
    def in_words(self) -> str:
        return super().in_words + (", some upwards and some downwards" if self.is_two_way else "")

    @abstractmethod
    def regression(self, ops: Ops, theta: Theta, panel: Panel, history: History) -> Regression:
        """The mean of each step."""

    @abstractmethod
    def memory(self, ops: Ops, theta: Theta, stretch: Stretch) -> Value:
        """The share of a deviation from the trend that outlasts a stretch."""

    def own_parameters(self, frame: Frame) -> list[Parameter]:
        name, unit = self.rate_name, frame.scale.unit
        signed = {"factor": frame.scale.sign * unit, "per_clock": 1}
        found = [real(name, 0, 3, **signed) if self.is_conjugate else positive(name, 1, 1.5, **signed)]
        if self.random_effects:
            base = name if self.is_lognormal else None
            found.append(spread(f"{name}_spread", 0.25, factor=unit, per_clock=1, relative_to=base))
        if self.is_two_way:
            found += [positive("reverse_odds", 1, 1.5), positive("reverse_ratio", 1, 0.5)]
        return [*found, spread("sigma_spread", 0.2)] if self.random_volatility else found

    @property
    def forgets_history(self) -> bool:
        return super().forgets_history and not self.random_volatility

    @property
    def work(self) -> int:
        return 1

    def is_closed(self, integrate: bool) -> bool:
        return super().is_closed(integrate) and not self.random_volatility

    def notes(self, frame: Frame, fleet: Fleet) -> list[str]:
        notes = super().notes(frame, fleet)
        if frame.start.kind == "known" and getattr(self, "random_start", False):
            notes.append(f"Every unit starts at {frame.start.level:g}, so the start is fixed there, not random.")
        return notes

    def guess(self, rate: float, variance: float) -> dict[str, float]:
        name, rate = self.rate_name, rate if self.is_conjugate else max(rate, 0.05)
        rate = 1.0 if self.is_two_way else rate  # the two directions cancel in the mean
        return {name: rate, f"{name}_spread": 0.25 * abs(rate) + 0.01, "sigma": np.sqrt(variance)}

    def condition(self, view: Evaluation, hint: Hint) -> GaussianPosterior:
        ops, theta, panel, history = view.ops, view.theta, view.panel, view.history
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
            precision = trust * mm + hint.precision
            score = trust * (rm + mean * mm) + hint.precision * hint.rate
            log_rate, log_width = rate_nodes(ops, prior, precision, score, node_count(panel))
            log_weight = log_width + log_normal_density(ops, log_rate, *prior)
            rate = xp.exp(log_rate)  # not mean + deviation, in which a flat unit's rate would round to zero
            deviation = rate - mean
            rr = rr - deviation * (2 * rm - deviation * mm)
        elif self.random_effects:
            prior = theta[f"{self.rate_name}_spread"] ** 2
            if self.is_two_way:
                reverse, odds = ops.nodes(np.array([1.0, 0.0])), theta["reverse_odds"]
                factor = 1 - reverse * (1 + theta["reverse_ratio"])
                log_weight, prior = reverse * xp.log(odds) - xp.log1p(odds), prior * factor**2
                deviation = mean * (factor - 1)
                rr, rm = rr - deviation * (2 * rm - deviation * mm), rm - deviation * mm
            rate_variance = prior / (1 + prior * mm)
            deviation = deviation + rate_variance * rm
            rr = rr - rate_variance * rm * rm
            log_determinant = log_determinant + xp.log1p(prior * mm)

        rr = xp.maximum(rr, 0.0)  # a sum of squares, but for rounding
        if shape is None:
            log_weight = log_weight - (log_determinant + rr) / 2
        else:
            half = panel.count / 2
            tails = ops.log_gamma_ratio(shape, half) - (shape + half) * xp.log1p(rr / (2 * shape))
            log_weight = log_weight - log_determinant / 2 + tails
        return GaussianPosterior(
            log_weight=log_weight,
            rate=rate if self.is_lognormal else mean + deviation,
            rate_variance=rate_variance,
            level=level + level_slope * deviation,
            level_slope=level_slope,
            level_variance=level_variance,
            base=base + base_slope * deviation,
            base_slope=base_slope,
            base_on_level=base_on_level,
            base_variance=base_variance,
            precision_shape=None if shape is None else shape + panel.count / 2,
            precision_rate=None if shape is None else shape + rr / 2,
            on_nodes=not self.is_conjugate,
        )

    def off_nodes(self, unit: Posterior, score: NDArray, which: NDArray) -> tuple[Posterior, NDArray | None, NDArray]:
        """Of a two-way rate, low scores take the reverse direction, as often as the unit's readings leave it likely."""
        if not self.is_two_way:
            return super().off_nodes(unit, score, which)
        chance, share = special.expit(unit.log_weight[0] - unit.log_weight[1])[which], special.ndtr(score)
        reverse = share < chance
        within = np.where(reverse, share, 1 - share) / np.maximum(np.where(reverse, chance, 1 - chance), 1e-300)
        score = np.where(reverse, 1, -1) * special.ndtri(np.clip(within, 1e-12, 1 - 1e-12))
        chosen = {name: np.where(reverse, *v[:, which]) for name, v in vars(unit).items() if np.ndim(v) == 3}
        return replace(unit.of_draws(which), **chosen, on_nodes=False), None, score

    def step_cdf(self, view: Evaluation) -> NDArray:
        theta, panel, history = view.theta, view.panel, view.history
        rate = self.condition(view, Hint()).rate_moments()[0][..., panel.owner]
        fit = self.regression(ARRAYS, theta, panel, history)
        variance = self.variance(ARRAYS, theta, rate, history.steps)
        variance = variance + panel.opening * fit.memory**2 * self.start_variance(theta)
        variance = variance + theta.get("noise", 0.0) ** 2 * (1 + fit.memory**2 * panel.previous_noisy)
        if fit.lift is not None:
            variance = variance + (fit.lift * theta["level_spread"]) ** 2
        residual = history.level - fit.memory * history.previous - fit.intercept - rate * fit.slope
        return np.exp(ARRAYS.log_ndtr(residual / np.sqrt(variance)))

    def rate_at(self, rate: Value, variance: Value, score: NDArray) -> NDArray:
        return rate + np.sqrt(variance) * score

    def advance(self, theta: Theta, state: RateState, stretch: Stretch, chance: Chance) -> RateState:
        base = state.base + state.rate * stretch.exposure
        mean = base + self.memory(ARRAYS, theta, stretch) * (state.level - state.base)
        sd = state.volatility * np.sqrt(self.variance(ARRAYS, theta, state.rate, stretch))
        return state._replace(level=chance.normal(mean, sd), base=base)

    def read(self, theta: Theta, state: RateState, chance: Chance) -> NDArray:
        return chance.normal(state.level, theta["noise"] * state.volatility) if self.noise else state.level

    def bridge_variance(self, theta: Theta, state: RateState, stretch: Stretch) -> Value:
        return state.volatility**2 * self.variance(ARRAYS, theta, state.rate, stretch)
