"""A rate that wanders, with shocks if wanted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import ARRAYS, Ops, Theta, Value, distinct_draws
from bayesdeg.models.drawing.scores import Chance
from bayesdeg.models.evaluation import Evaluation
from bayesdeg.models.families.filtered import Belief, FilteredModel, log_student, volatility_at
from bayesdeg.models.filters.linear import Linear
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.clock import Stretch
from bayesdeg.models.parts.failure import still_ahead
from bayesdeg.models.parts.priors import Parameter, positive

_MOST_LOG_RATE, _MOST_LOG_PACE = 8.0, 3.0


class WanderingState(NamedTuple):
    level: NDArray
    log_rate: NDArray
    volatility: NDArray


@dataclass(frozen=True, kw_only=True, repr=False)
class WanderingModel(FilteredModel):
    """Each unit degrades at a positive rate of its own, which changes as it ages; recent readings count for more.

        dX = rate exp(r) dL + sigma dB,     dr = wander dW,     r(0) ~ Normal(0, log_rate_spread).

    B and W run on the mean of time and of the time scale L, both scaled to be 1 at the end of a typical history, so
    `sigma` and `wander` are what builds up over one. The likelihood is that of an extended Kalman filter.

    Attributes:
        time_scale: L is "linear", "power", "exponential" or "learned".
        random_effects: Units begin at different rates.
        wanders: False keeps each unit's rate constant.
        shocks: The level also jumps towards failure, `shock_rate` times per unit of time, by exponential amounts
            of mean `shock_size`. The heavy tails then come from the shocks alone, so `tails` is not used.
        paced: B, W and the shocks run exp(r) times as fast, so a slow unit is also a quiet one. Otherwise they strike
            all units alike, and alone can end the life of a unit that hardly wears.
    """

    time_scale: str = "linear"
    random_effects: bool = True
    wanders: bool = True
    shocks: bool = False
    tails: float | None = 4.0
    paced: bool = False

    family = "wandering"
    title = "wandering rate"
    takes_repairs = True
    takes_survivors = False  # its filter takes the first, long step as normal, which loses the fast units

    @property
    def label(self) -> str:
        return (
            super().label
            if self.wanders
            else super().label.replace(self.title, "steady rate").replace(", no wanders", "")
        )

    @property
    def in_words(self) -> str:
        rate = "a rate that wanders" if self.wanders else ("a rate of their own" if self.random_effects else "one rate")
        return f"units degrade {self.shape_in_words} at {rate}" + (", with sudden jumps" if self.shocks else "")

    @property
    def units_differ(self) -> bool:
        return self.random_effects

    @property
    def effect_name(self) -> str | None:
        return "rate" if self.random_effects else None

    def unit_effect(self, theta: Theta, state: WanderingState) -> NDArray:
        return _speed(ARRAYS, theta, state.log_rate)

    def with_wider_rates(self, theta: Theta, log_variance: NDArray) -> Theta:
        return theta | {"log_rate_spread": (theta["log_rate_spread"] ** 2 + log_variance) ** 0.5}

    @property
    def _tails(self) -> float | None:
        return None if self.shocks else self.tails

    def start_kind(self, known: bool) -> str:
        return super().start_kind(known) if self.origin.explains_all else "free"

    def carried_back(self, view: Evaluation, level: Value, back: Stretch) -> tuple[Value, Value]:
        now = self._filter(view)
        rise = _speed(ARRAYS, view.theta, now.second) * back.exposure
        return rise, rise**2 * now.second_variance + view.theta["sigma"] ** 2 * _span(back)

    def parameters(self, frame: Frame) -> list[Parameter]:
        unit = frame.scale.unit
        found = [positive("rate", 1, 1.5, factor=frame.scale.sign * unit, per_clock=1)]
        found += [positive("log_rate_spread", 0.14, 1)] if self.random_effects else []
        found += [positive("wander", 0.22, 1)] if self.wanders else []
        if self.shocks:
            found += [
                positive("shock_rate", 1, 1.2, factor=1 / frame.time_unit),
                positive("shock_size", 0.1, 1, factor=unit),
            ]
        return [*found, positive("sigma", 0.05, 1.5, factor=unit)]

    def guess(self, rate: float, variance: float) -> dict[str, float]:
        return {"rate": max(rate, 0.05), "sigma": np.sqrt(variance), "start_spread": 0.1}

    def log_likelihood(self, view: Evaluation) -> Value:
        ops, theta, panel = view.ops, view.theta, view.panel
        now = self._filter(view)
        total = log_student(ops, self._tails, panel.count, now.log_determinant, now.squares)
        if not panel.has_events:
            return total
        ahead, tails = view.until_record, self._tails
        span = self._own(ops, _span(ahead), now.second)
        end, speed = self._predicted(ops, theta, now, ahead.exposure, span), _speed(ops, theta, now.second)
        mean, variance = (
            end.first,
            end.first_variance * (1 if tails is None else (tails + now.squares) / (tails + panel.count)),
        )
        if self.shocks:
            jumps = theta["shock_rate"] * theta["shock_size"] * span
            mean, variance = mean + jumps, variance + 2 * jumps * theta["shock_size"]
            speed = speed + self._own(ops, theta["shock_rate"] * theta["shock_size"], now.second)
        return total + view.log_records(mean, variance, speed)

    def draw_state(self, view: Evaluation, scores: NDArray) -> WanderingState:
        few, which = distinct_draws(view.theta)
        shape = (which.max() + 1, len(view.panel.count))
        now = Belief(*(np.broadcast_to(part, shape)[which] for part in self._filter(view.at(few))))
        volatility = volatility_at(self._tails, view.panel.count, now.squares, scores[2])
        level, log_rate = now.deviations(scores)
        level = volatility * level
        if view.panel.unread.any():  # a new unit is a sound one
            sound = -still_ahead(view.threshold - now.first, volatility**2 * now.first_variance, -scores[1])
            level = np.where(view.panel.unread, sound, level)
        return WanderingState(now.first + level, now.second + volatility * log_rate, volatility)

    def advance(self, theta: Theta, state: WanderingState, stretch: Stretch, chance: Chance) -> WanderingState:
        span, log_rate, average = self._own(ARRAYS, _span(stretch), state.log_rate), state.log_rate, state.log_rate
        if self.wanders:
            sd = state.volatility * theta["wander"] * np.sqrt(span)
            log_rate = chance.normal(log_rate, sd)
            average = chance.normal((state.log_rate + log_rate) / 2, sd / np.sqrt(12))
        mean = state.level + _speed(ARRAYS, theta, average) * stretch.exposure
        level = chance.normal(mean, state.volatility * theta["sigma"] * np.sqrt(span))
        if self.shocks:
            level = level + theta["shock_size"] * chance.jumps(theta["shock_rate"] * span)
        return WanderingState(level, log_rate, state.volatility)

    def bridge_variance(self, theta: Theta, state: WanderingState, stretch: Stretch) -> Value:
        return (state.volatility * theta["sigma"]) ** 2 * self._own(ARRAYS, _span(stretch), state.log_rate)

    def linear(self, ops: Ops, theta: Theta) -> Linear:
        def moved(state: WanderingState, level: Value, rate: Value) -> WanderingState:
            change = np.clip(rate / _speed(ARRAYS, theta, state.log_rate), -1, 1)
            return state._replace(level=state.level + level, log_rate=state.log_rate + change)

        size, jumps = theta.get("shock_size", 0.0), theta.get("shock_rate", 0.0) * theta.get("shock_size", 0.0)
        return Linear(
            rate=theta["rate"] + jumps,
            rate_variance=(theta["rate"] * theta.get("log_rate_spread", 0.0)) ** 2,
            base_variance=self.start_variance(theta),
            scatter=lambda stretch: (theta["sigma"] ** 2 + 2 * jumps * size) * _span(stretch),
            noise=self.noise_variance(theta),
            wander=(lambda stretch: (theta["rate"] * theta["wander"]) ** 2 * _span(stretch)) if self.wanders else None,
            rate_of=lambda state: _speed(ARRAYS, theta, state.log_rate) + jumps,
            moved=moved,
        )

    def _own(self, ops: Ops, span: Value, log_rate: Value) -> Value:
        """A span, as a unit with this rate lives through it."""
        return span * ops.xp.exp(ops.xp.clip(log_rate, -_MOST_LOG_RATE, _MOST_LOG_PACE)) if self.paced else span

    def _filter(self, view: Evaluation) -> Belief:
        """The level and the log rate at each unit's last reading."""
        ops, theta, steps = view.ops, view.theta, view.history.steps

        def step(*values: Value) -> Belief:
            before, (exposure, span, reading, *repair) = Belief(*values[:7]), values[7:]
            before = self._restarted(theta, before, *repair) if repair else before
            span = self._own(ops, span, before.second)
            now = self._predicted(ops, theta, before, exposure, span)
            variance, surprise = now.first_variance + self.noise_variance(theta), reading - now.first
            log_determinant, squares = ops.xp.log(variance), surprise**2 / variance
            jump = jump_variance = 0.0
            if self.shocks:
                squares, jump, jump_variance = _with_shocks(ops, theta, surprise, variance, span)
            # The linearisation lets an uncertain rate explain a fall, which a positive rate cannot make.
            fall = ops.xp.minimum(reading - before.first, 0.0)
            plain = before.first_variance + theta["sigma"] ** 2 * span + self.noise_variance(theta)
            squares = squares + fall**2 * ops.xp.maximum(1 / plain - 1 / variance, 0.0)
            gain, other = now.first_variance / variance, now.covariance / variance
            # The linearised update overshoots when it is large, so it is damped.
            change = other * (surprise - jump)
            change = ops.xp.where(change > 0, 1.0, -1.0) * ops.xp.log1p(abs(change))
            return Belief(
                first=now.first + jump + gain * (surprise - jump),
                second=now.second + change,
                first_variance=now.first_variance * (1 - gain) + (1 - gain) ** 2 * jump_variance,
                covariance=now.covariance * (1 - gain) - other * (1 - gain) * jump_variance,
                second_variance=now.second_variance - other * now.covariance + other**2 * jump_variance,
                log_determinant=now.log_determinant + log_determinant,
                squares=now.squares + squares,
            )

        level, variance = view.origin
        first = Belief(level, 0.0, variance, 0.0, theta.get("log_rate_spread", 0.0) ** 2)
        history, panel = view.history, view.panel
        repairs = (panel.restart, history.previous) if panel.has_repairs else ()
        now = Belief(*view.fold(step, first, steps.exposure, _span(steps), history.level, *repairs))
        return self._restarted(theta, now, panel.last_restart, history.last) if repairs else now

    def _restarted(self, theta: Theta, now: Belief, repaired: Value, reading: Value) -> Belief:
        """After a repair, only the reading tells the level. The rate goes on."""
        return now._replace(
            first=now.first + repaired * (reading - now.first),
            first_variance=now.first_variance + repaired * (self.noise_variance(theta) - now.first_variance),
            covariance=now.covariance * (1 - repaired),
        )

    def _predicted(self, ops: Ops, theta: Theta, now: Belief, exposure: Value, span: Value) -> Belief:
        rise, added = _speed(ops, theta, now.second) * exposure, theta.get("wander", 0.0) ** 2 * span
        spread = rise * (2 * now.covariance + rise * (now.second_variance + added / 3))
        return now._replace(
            first=now.first + rise,
            first_variance=now.first_variance + spread + theta["sigma"] ** 2 * span,
            covariance=now.covariance + rise * (now.second_variance + added / 2),
            second_variance=now.second_variance + added,
        )


def _span(stretch: Stretch) -> Value:
    return (stretch.time + stretch.clock) * stretch.mean_factor / 2


def _speed(ops: Ops, theta: Theta, log_rate: Value) -> Value:
    return theta["rate"] * ops.xp.exp(ops.xp.clip(log_rate, -_MOST_LOG_RATE, _MOST_LOG_RATE))


def _with_shocks(ops: Ops, theta: Theta, surprise: Value, variance: Value, span: Value) -> tuple[Value, Value, Value]:
    """What stands for surprise**2 / variance in the log density, and the mean and variance of the step's jumps.

    Several jumps in one step are taken as one exponential jump of their mean total. Given the reading, a jump is
    then a truncated normal.
    """
    xp, expected = ops.xp, theta["shock_rate"] * span + 1e-12
    chance = -xp.expm1(-expected)
    size, sd = theta["shock_size"] * expected / chance, xp.sqrt(variance)
    z = surprise / sd - sd / size
    log_mills = ops.log_ndtr(z) + z**2 / 2 + np.log(2 * np.pi) / 2
    log_odds = xp.log(chance * sd / size) + log_mills + expected
    share, hazard = ops.expit(log_odds), xp.exp(-log_mills)
    mean = sd * (z + hazard)
    spread = variance * xp.clip(1 - hazard * (z + hazard), 0.0, 1.0)
    gain = xp.maximum(log_odds, 0.0) + xp.log1p(xp.exp(-abs(log_odds))) - expected
    return surprise**2 / variance - 2 * gain, share * mean, share * (spread + (1 - share) * mean**2)
