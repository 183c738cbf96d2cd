"""A model of one's own, from bayesdeg's public names alone: each unit's rate wanders.

The state is a level and a slope. The slope starts at Normal(slope, slope_spread) and then moves as Brownian
motion, so recent readings count for more than old ones. Over an exposure h,

    level' = level + slope h + e1,    Var e1 = wander**2 h**3 / 3,    Cov(e1, e2) = wander**2 h**2 / 2,
    slope' = slope + e2,              Var e2 = wander**2 h,

and a reading is the level plus Normal(0, noise). Use it as ``bd.fit(fleet, WanderingRate(), threshold)``, or as
``bayesdeg --plugin models/wandering_rate.py fit DATA --model wandering-rate ...``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import bayesdeg as bd


class State(NamedTuple):
    level: np.ndarray
    slope: np.ndarray


class Belief(NamedTuple):
    """The Kalman filter's normal distribution of the state, and the log density of the readings so far."""

    level: np.ndarray
    slope: np.ndarray
    level_variance: np.ndarray
    covariance: np.ndarray
    slope_variance: np.ndarray
    log_density: np.ndarray

    def after(self, span, wander) -> "Belief":
        added = wander**2 * span
        covariance = self.covariance + span * (self.slope_variance + added / 2)
        spread = span * (2 * self.covariance + span * (self.slope_variance + added / 3))
        return self._replace(
            level=self.level + self.slope * span,
            level_variance=self.level_variance + spread,
            covariance=covariance,
            slope_variance=self.slope_variance + added,
        )

    def given(self, reading, noise, xp) -> "Belief":
        surprise, variance = reading - self.level, self.level_variance + noise**2 + 1e-12
        left = (noise**2 + 1e-12) / variance
        return Belief(
            level=reading - left * surprise,
            slope=self.slope + self.covariance / variance * surprise,
            level_variance=left * self.level_variance,
            covariance=left * self.covariance,
            slope_variance=self.slope_variance - self.covariance**2 / variance,
            log_density=self.log_density - (xp.log(2 * np.pi * variance) + surprise**2 / variance) / 2,
        )


@dataclass(frozen=True, kw_only=True)
class WanderingRate(bd.Model):
    noise: bool = True

    family = "wandering-rate"
    title = "wandering rate"
    takes_records = True

    def parameters(self, frame: bd.Frame) -> list[bd.Parameter]:
        """The priors hold where a typical history lasts 1 and rises by 1. `factor` leads to the user's units."""
        unit = frame.scale.unit
        return [
            bd.Parameter.real("slope", 1, 2, factor=frame.scale.sign * unit, per_clock=1),
            bd.Parameter.spread("slope_spread", 0.25, factor=unit, per_clock=1),
            bd.Parameter.spread("wander", 0.5, factor=unit, per_clock=1.5),
        ]

    def filter(self, view: bd.Evaluation) -> Belief:
        """Each unit after its last reading."""
        theta = view.theta

        def step(*values):
            *belief, span, reading = values
            return Belief(*belief).after(span, theta["wander"]).given(reading, view.noise, view.ops.xp)

        level, variance = view.origin
        first = Belief(level, theta["slope"], variance, 0.0, theta["slope_spread"] ** 2, 0.0)
        return Belief(*view.fold(step, first, view.history.steps.exposure, view.history.level))

    def log_likelihood(self, view: bd.Evaluation):
        now = self.filter(view)
        if not view.panel.has_events:
            return now.log_density
        end = now.after(view.until_record.exposure, view.theta["wander"])
        surprise = (view.threshold - end.level) / (end.level_variance + view.threshold_variance + 1e-12)
        return now.log_density + view.log_records(end.level, end.level_variance, end.slope + end.covariance * surprise)

    def draw_state(self, view: bd.Evaluation, scores: np.ndarray) -> State:
        now = self.filter(view)
        slope_sd = np.sqrt(np.maximum(now.slope_variance, 1e-300))
        shared = now.covariance / slope_sd
        own = np.sqrt(np.maximum(now.level_variance - shared**2, 0))
        return State(now.level + shared * scores[0] + own * scores[1], now.slope + slope_sd * scores[0])

    def advance(self, theta: dict, state: State, stretch: bd.Stretch, chance: bd.Chance) -> State:
        span = stretch.exposure
        sd = theta["wander"] * np.sqrt(span)
        change = chance.normal(0, sd)
        level = chance.normal(state.level + span * (state.slope + change / 2), span * sd / np.sqrt(12))
        return State(level, state.slope + change)
