"""The Wiener model, and the random-coefficient path model as its case without diffusion."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayesdeg.errors import UnsupportedError
from bayesdeg.models.arrays import ARRAYS, Ops, Theta, Value, log_normal_density
from bayesdeg.models.evaluation import Evaluation, History
from bayesdeg.models.families.gaussian import GaussianModel, Regression
from bayesdeg.models.families.rate import distance_left
from bayesdeg.models.filters.posterior import Posterior, RateState
from bayesdeg.models.frame import Frame
from bayesdeg.models.panel import Panel
from bayesdeg.models.parts.clock import Clock, Load, Stretch
from bayesdeg.models.parts.priors import Parameter, spread
from bayesdeg.models.parts.shapes import RandomShape
from bayesdeg.models.parts.totals import Totals
from bayesdeg.processes import WienerProcess


@dataclass(frozen=True, kw_only=True, repr=False)
class WienerModel(GaussianModel):
    """X(t) = start + drift_i * L(t) + sigma * B(L(t)), with drift_i ~ Normal(drift, drift_spread).

    Attributes:
        time_scale: L is t ("linear"), t**exponent ("power"), expm1(growth t) / growth ("exponential"), or a
            smooth rising curve estimated from the fleet ("learned").
        random_start: The level at time zero is Normal(start, start_spread), so that a late first
            reading informs the drift. Otherwise a history without a known start is conditioned on it.
        diffusion: False, with noise, is the path model of Lu and Meeker (1993). It also takes `random_shape` and
            `paris_law`, under which the shape of a unit's path is a second random parameter.
    """

    time_scale: str = "linear"
    random_start: bool = False
    diffusion: bool = True

    family = "wiener"
    title = "Wiener"
    rate_name = "drift"
    integrates_rate = True
    takes_repairs = True
    process_type = WienerProcess
    own_parts = (RandomShape,)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.diffusion and not (self.noise and self.random_effects):
            raise UnsupportedError("diffusion=False needs noise=True and random_effects=True.")

    def start_kind(self, known: bool) -> str:
        return "random" if self.random_start or (self.survivors_only and not known) else super().start_kind(known)

    def parameters(self, frame: Frame) -> list[Parameter]:
        """Without diffusion, `variance_power` has nothing to act on. It is fixed where a saved fit may name it."""
        found = super().parameters(frame)
        if self.diffusion or "variance_power" in self.priors:
            return found
        if self.stress.ages_by_stress(frame):
            return self.own_parameters(frame)
        return [replace(p, prior=1.0, stated=True) if p.name == "variance_power" else p for p in found]

    def own_parameters(self, frame: Frame) -> list[Parameter]:
        sigma = spread("sigma", 0.5, factor=frame.scale.unit, per_clock=0.5)
        own = [replace(sigma, is_spread=self.noise)] if self.diffusion else []
        return super().own_parameters(frame) + own

    @property
    def has_totals(self) -> bool:
        return self.is_plain

    def summed(self, ops: Ops, theta: Theta, totals: Totals) -> list[Value]:
        """A unit's mean rate is Normal(drift, sigma**2 / span + drift_spread**2), independent of its scatter."""
        sums, variance, between = totals.sums, theta["sigma"] ** 2, theta.get("drift_spread", 0.0) ** 2
        span, units, first, second = totals.span_rule
        shift = theta["drift"] - totals.mean_rate
        within = sums["count"] * ops.xp.log(2 * np.pi * variance) + sums["log_span"] + sums["scatter"] / variance
        squares = (second - 2 * shift * first + shift**2 * units) / (variance / span + between)
        return [-within / 2, -(units * ops.xp.log1p(between * span / variance) + squares) / 2]

    def memory(self, ops: Ops, theta: Theta, stretch: Stretch) -> Value:
        return 1.0

    def regression(self, ops: Ops, theta: Theta, panel: Panel, history: History) -> Regression:
        return Regression(memory=1.0, intercept=0.0, slope=history.steps.exposure)

    def variance(self, ops: Ops, theta: Theta, rate: Value, stretch: Stretch) -> Value:
        return theta.get("sigma", 0.0) ** 2 * stretch.clock * stretch.variance_factor

    def process(self, theta: Theta, state: RateState, time: Value, clock: Clock, load: Load) -> WienerProcess:
        span = clock.span(ARRAYS, theta)
        return WienerProcess(
            drift=state.rate * load.mean_factor / span,
            sigma=theta.get("sigma", 0.0) * state.volatility * np.sqrt(load.variance_factor / span),
            time_scale=clock.time_scale(theta),
            drift_spread=state.rate_spread * load.mean_factor / span,
        )

    @property
    def has_exact_passage(self) -> bool:
        return not (self.random_volatility or self.random_start)

    def exact_records(self, view: Evaluation, unit: Posterior, distance: Value) -> Value:
        ops, theta, history, ahead = view.ops, view.theta, view.history, view.until_record
        rise, doubt = unit.rate * ahead.exposure, unit.rate_variance * ahead.exposure**2
        own = self.variance(ops, theta, unit.rate, ahead)
        log_density = log_normal_density(ops, distance, rise, own + doubt) + ops.xp.log(distance / ahead.clock)
        # Between two readings the Brownian bridge stayed below, with chance 1 - exp(-2 before after / variance).
        watched = view.panel.watched[view.panel.owner]
        before, after = (distance_left(view, level, watched) for level in (history.previous, history.level))
        bridges = ops.xp.log(-ops.xp.expm1(-2 * before * after / self.variance(ops, theta, None, history.steps)))
        return view.total(watched * bridges) + view.record_terms(
            log_density, log_below(ops, distance, rise, own, doubt)[0]
        )


def log_below(ops: Ops, distance: Value, rise: Value, variance: Value, doubt: Value) -> tuple[Value, Value]:
    """Log chances that a Wiener path has stayed below `distance`, and that it has not.

    Over the time in question the drift adds Normal(rise, doubt) and the diffusion has this variance.
    """
    xp = ops.xp
    total = xp.sqrt(variance + doubt)
    mirrored = 2 * distance * (rise + distance * doubt / variance) / variance
    mirrored = mirrored + ops.log_ndtr(-(distance + rise + 2 * distance * doubt / variance) / total)
    below, above = ops.log_ndtr((distance - rise) / total), ops.log_ndtr((rise - distance) / total)
    stayed = below + xp.log(-xp.expm1(xp.minimum(mirrored - below, np.float64(-1e-15))))
    return stayed, above + xp.log1p(xp.exp(xp.minimum(mirrored - above, 700.0)))
