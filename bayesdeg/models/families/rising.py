"""The likelihood that the gamma and inverse Gaussian models share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.phrases import number_of
from bayesdeg.models.arrays import ARRAYS, Ops, Theta, Value
from bayesdeg.models.evaluation import Evaluation, History
from bayesdeg.models.families.posterior import Hint, Posterior
from bayesdeg.models.families.rate import ROUNDING, RateModel, node_count
from bayesdeg.models.filters.kalman import Filter
from bayesdeg.models.filters.quadrature import log_normal_density, lognormal, rate_nodes
from bayesdeg.models.frame import Frame
from bayesdeg.models.panel import Panel
from bayesdeg.models.parts.admission import count_ties
from bayesdeg.models.parts.clock import Stretch


@dataclass(frozen=True, kw_only=True, repr=False)
class RisingModel(RateModel):
    """Independent positive increments, in which a unit's rate enters through its total rise and clock.

    A conjugate rate is integrated out in closed form; a lognormal one by quadrature. So is any rate
    when a rounded reading repeats: that step is censored below half the resolution. Under noise the
    increments enter a Kalman filter through their exact mean and variance, a normal approximation
    that allows falls; the future is still drawn from the rising process.

    Attributes:
        time_scale: L is t ("linear"), t**exponent ("power"), expm1(growth t) / growth ("exponential"), or a
            smooth rising curve estimated from the fleet ("learned").
    """

    time_scale: str = "linear"

    rises_only = True
    takes_repairs = True

    @abstractmethod
    def central_rate(self, theta: Theta) -> Value:
        """The rate of a unit whose effect has its central value. The effect is proportional to 1 / rate."""

    @abstractmethod
    def log_step(self, ops: Ops, theta: Theta, rise: Value, clock: Value, vanishing: Value) -> Value:
        """The part of an increment's log density that is free of the rate."""

    @abstractmethod
    def log_totals(self, ops: Ops, theta: Theta, rate: Value, rise: Value, clock: Value) -> Value:
        """The other part, which is linear in rise and clock."""

    @abstractmethod
    def conjugate(self, ops: Ops, theta: Theta, rise: Value, clock: Value) -> tuple[Value, Value, Value]:
        """log E[exp(log_totals)] over the conjugate effect; the posterior's central rate and relative sd."""

    @abstractmethod
    def log_conjugate_density(self, ops: Ops, theta: Theta, log_ratio: Value) -> Value:
        """The density of log(effect / its central value)."""

    @abstractmethod
    def log_tails(
        self, ops: Ops, theta: Theta, rate: Value, relative_sd: Value, rise: Value, clock: Value
    ) -> tuple[Value, Value]:
        """Log chances that an increment is below and above `rise`. `relative_sd` is None for a known rate."""

    def log_below(self, ops: Ops, theta: Theta, rate: Value, rise: Value, clock: Value) -> Value:
        """The first of those, for a known rate."""
        return self.log_tails(ops, theta, rate, None, rise, clock)[0]

    @abstractmethod
    def laplace_exponent(self, theta: Theta, rate: NDArray, s: NDArray) -> NDArray:
        """-log E[exp(-s X)] per unit of clock."""

    def population_rates(self, theta: Theta, scores: NDArray) -> NDArray:
        """The quantiles of the conjugate rate at these normal scores."""
        rate = self.central_rate(theta)
        if not self.random_effects:
            return rate + 0 * scores
        return self.rate_at(rate, (rate * self.relative_spread(theta)) ** 2, scores)

    def step_cdf(self, view: Evaluation) -> NDArray:
        theta, panel, history = view.theta, view.panel, view.history
        rate = self.condition(view, Hint()).rate_moments()[0][..., panel.owner]
        steps, rise = history.steps, history.level - history.previous
        if self.noise:
            variance = self.variance(ARRAYS, theta, rate, steps) + theta["noise"] ** 2 * (1 + panel.previous_noisy)
            return np.exp(ARRAYS.log_ndtr((rise - rate * steps.exposure) / np.sqrt(variance)))
        size, clock = standardised(steps)
        below = np.exp(self.log_below(ARRAYS, theta, rate, rise / size, clock))
        return below * (1 + panel.measured) / 2  # a censored step stands midway in its range

    @property
    def has_totals(self) -> bool:
        return self.is_plain

    def relative_spread(self, theta: Theta) -> Value:
        return theta[f"{self.rate_name}_spread"] / theta[self.rate_name]

    @property
    def work(self) -> int:
        return 21

    def notes(self, frame: Frame, fleet: Fleet) -> list[str]:
        notes = super().notes(frame, fleet)
        if not self.noise and (ties := count_ties(fleet, frame)):
            notes.append(f"No change in {number_of(ties, 'step')} is taken as rounding to {frame.resolution:.3g}.")
        return notes

    def approximations(self, panel: Panel, frame: Frame) -> frozenset[str]:
        found = super().approximations(panel, frame)
        return found | {"noisy readings of a rising process"} if self.noise else found

    def from_moments(self, rate: NDArray, variance: NDArray, relative_spread: NDArray) -> Theta:
        """The parameters with this mean and variance per unit of time, and this spread between units."""
        name, theta = f"{self.rate_name}_spread", self.guess(rate, variance)  # type: ignore[arg-type]
        found: Theta = {key: value for key, value in theta.items() if key != name}
        return found | {name: found[self.rate_name] * relative_spread} if self.random_effects else found

    def condition(self, view: Evaluation, hint: Hint) -> Posterior:
        unit = (self._noisy if self.noise else self._exact)(view.ops, view.theta, view.panel, view.history, hint)
        return replace(unit, level_variance=unit.level_variance + view.panel.unread * self.start_variance(view.theta))

    def _exact(self, ops: Ops, theta: Theta, panel: Panel, history: History, hint: Hint) -> Posterior:
        def total(terms: Value) -> Value:
            return ops.unit_sum(terms * panel.measured, panel.owner, panel.count)

        size, clock = standardised(history.steps)
        rise = (history.level - history.previous) / size
        log_weight = total(self.log_step(ops, theta, rise, clock, panel.vanishing) - ops.xp.log(size))
        log_weight = log_weight - ROUNDING * abs(log_weight)
        totals = total(rise), total(clock)
        if self.random_effects and not (self.is_lognormal or panel.has_censored):
            log_mean, rate, relative_sd = self.conjugate(ops, theta, *totals)
            return Posterior(log_weight + log_mean, rate, history.last, (rate * relative_sd) ** 2)

        rate = self.central_rate(theta) + 0 * panel.count
        if self.random_effects:
            span = ops.unit_sum(clock, panel.owner, panel.count)
            _, near, _ = self.conjugate(ops, theta, totals[0], span)
            precision = span / self.variance(ops, theta, near, Stretch(1.0, 1.0))
            score = precision * totals[0] / (span + 1e-100)
            rate, log_prior = self._nodes(ops, theta, panel, hint, precision, score)
            log_weight = log_weight + log_prior
        log_weight = log_weight + self.log_totals(ops, theta, rate, *totals)
        if panel.has_censored:
            at, owner = panel.censored, panel.owner[panel.censored]
            below = self.log_below(ops, theta, rate[..., owner], rise[..., at], clock[..., at])
            log_weight = log_weight + ops.unit_sum(below, owner, panel.count)
        return Posterior(log_weight, rate, history.last, on_nodes=self.random_effects)

    @property
    def has_exact_passage(self) -> bool:
        return True

    def exact_records(self, view: Evaluation, unit: Posterior, distance: Value) -> Value:
        ops, theta, ahead = view.ops, view.theta, view.until_record
        xp = ops.xp
        size, clock = standardised(ahead)
        integrated = self.random_effects and not unit.on_nodes
        relative_sd = xp.sqrt(unit.rate_variance) / unit.rate if integrated else None
        # The density is a central difference of the smaller tail: PyTensor has no second derivatives
        # of the incomplete gamma and beta functions. Its relative error is near 1e-7.
        (below0, above0), (below1, above1) = (
            self.log_tails(ops, theta, unit.rate, relative_sd, distance / size, clock * (1 + step))
            for step in (-1e-4, 1e-4)
        )
        early = above0 < below0
        middle = xp.where(early, above0 + above1, below0 + below1) / 2
        change = xp.maximum(xp.where(early, above1 - above0, below0 - below1), np.float64(1e-100))
        return view.record_terms(middle + xp.log(change / (2e-4 * ahead.clock)), (below0 + below1) / 2)

    def _noisy(self, ops: Ops, theta: Theta, panel: Panel, history: History, hint: Hint) -> Posterior:
        steps, rise = history.steps, history.level - history.previous

        def filter_at(rate: Value) -> Filter:
            return Filter.of(ops, panel, self.variance(ops, theta, rate, steps), 1.0, theta["noise"])

        rate, log_prior = self.central_rate(theta) + 0 * panel.count, 0.0
        if self.random_effects:
            rough = filter_at(self.central_rate(theta))
            m = rough.innovations(steps.exposure)
            precision, score = rough.inner(m, m), rough.inner(m, rough.innovations(rise))
            rate, log_prior = self._nodes(ops, theta, panel, hint, precision, score)
        kalman = filter_at(rate[..., panel.owner])
        residual = kalman.innovations(rise - rate[..., panel.owner] * steps.exposure)
        return Posterior(
            log_weight=log_prior - (kalman.log_determinant() + kalman.inner(residual, residual)) / 2,
            rate=rate,
            level=history.last - kalman.last_error(residual),
            level_variance=kalman.last_error_variance(),
            on_nodes=self.random_effects,
        )

    def _log_rate(self, ops: Ops, theta: Theta) -> tuple[Value, Value]:
        mean, variance = lognormal(ops, 1.0, self.relative_spread(theta))
        return ops.xp.log(self.central_rate(theta)) - mean, variance

    def _nodes(
        self, ops: Ops, theta: Theta, panel: Panel, hint: Hint, precision: Value, score: Value
    ) -> tuple[Value, Value]:
        """Rates, and the log prior mass at each."""
        centre = ops.xp.log(self.central_rate(theta))
        mean, variance = lognormal(ops, 1.0, self.relative_spread(theta))
        log_rate, log_width = rate_nodes(
            ops,
            (centre - mean, variance),
            precision + hint.precision,
            score + hint.precision * hint.rate,
            node_count(panel),
        )
        if self.is_lognormal:
            return ops.xp.exp(log_rate), log_width + log_normal_density(ops, centre - log_rate, mean, variance)
        return ops.xp.exp(log_rate), log_width + self.log_conjugate_density(ops, theta, centre - log_rate)


def standardised(stretch: Stretch) -> tuple[Value, Value]:
    """(size, clock) such that the rise over size is an increment of the plain process over that clock.

    Then the mean is scaled by size * speed and the variance by size**2 * speed.
    """
    size = stretch.variance_factor / stretch.mean_factor
    return size, stretch.exposure / size
