"""Units that follow one learned curve to failure, each at its own pace."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.models.arrays import ARRAYS, Ops, Theta, Value, distinct_draws
from bayesdeg.models.drawing.scores import Chance
from bayesdeg.models.evaluation import Evaluation
from bayesdeg.models.families.filtered import Belief, FilteredModel, log_student, volatility_at
from bayesdeg.models.filters.kalman import running_exposure
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.clock import Curve, Load, Stretch
from bayesdeg.models.parts.priors import Parameter, Prior, positive, real
from bayesdeg.notes import Note, Severity

CURVE = Curve((0.003, 0.025, 0.1, 0.25, 0.45, 0.65, 0.85, 1.0))
RUN_IN = 0.05  # the share of a life over which a run-in fades
LIFE_TAILS = 8
CURVE_UNSEEN = Note(
    "curve-unseen",
    "Fewer than three units have failed, so the own-clock curve near failure rests on its prior.",
    Severity.CAUTION,
)
_REACH, _FIT_NODES, _STATE_NODES = 6.0, 20, 48


class ClockState(NamedTuple):
    """`used` and `life` are exposures, and `end` is the unit's own failure level."""

    level: Value
    used: Value
    life: Value
    size: Value
    tilt: Value
    end: Value
    gap: Value
    volatility: Value


@dataclass(frozen=True, kw_only=True, repr=False)
class OwnClockModel(FilteredModel):
    """Every unit runs through the same curve, so a knee comes early for a short-lived one.

    A unit's log life is log `life` + `life_spread` z, with z Student on 8 degrees of freedom. At the share u of its
    life it stands at

        threshold - (threshold - start) h(u) D(u),     D(u) = size + tilt u + sigma B(u).

    The curve h falls from 1 to 0. It is learned (``bend_1`` to ``bend_7``), and `run_in` lets it move the wrong way
    at first. `size` follows from the unit's start, and `tilt` is Normal(0, `tilt_spread`); each shifts with z, by
    `start_coupling` and `tilt_coupling`. Under a random threshold, the unit's own takes the place of the tilt.

    A unit whose readings cross the threshold has that life, and its later readings are not used. For a running
    unit, the life is integrated out. The curve near failure can be learned only from units that have failed.
    """

    family = "own-clock"
    title = "own clock"
    nodes = _FIT_NODES
    reads_lives = True

    @property
    def in_words(self) -> str:
        return "units follow one curve to failure, each at its own pace"

    @property
    def effect_name(self) -> str:
        return "life"

    def unit_effect(self, theta: Theta, state: ClockState) -> NDArray:
        return state.life

    def parameters(self, frame: Frame) -> list[Parameter]:
        found = [positive("life", 1, 1.5, factor=frame.time_unit), positive("life_spread", 0.3, 1)]
        found += [*CURVE.parameters(), Parameter("run_in", Prior("StudentT", 3, 0, 0.05), lower=-np.inf)]
        found.append(positive("sigma", 0.05, 1.5))
        if not self.failure_rule.varies(frame.threshold):
            found += [positive("tilt_spread", 0.14, 1), real("tilt_coupling", 0, 0.06)]
        return found + ([real("start_coupling", 0, 0.03)] if frame.start.kind != "known" else [])

    def guess(self, rate: float, variance: float) -> dict[str, float]:
        return {"life_spread": 0.5, "sigma": 0.1, "noise": 0.05, "start_spread": 0.1, "threshold": 1.0}

    def notes(self, frame: Frame, fleet: Fleet) -> list[str]:
        crossed = frame.threshold is not None and np.isfinite(fleet.crossing_times(frame.threshold, frame.direction))
        if (crossed | fleet.failed).sum() >= 3:
            return []
        return [CURVE_UNSEEN]

    def log_likelihood(self, view: Evaluation) -> Value:
        ops, xp, panel, ahead = view.ops, view.ops.xp, view.panel, view.until_record
        used, last = _used(view)
        least = last + (panel.failed + panel.survived) * ahead.exposure
        failed, total = ops.known(panel.failed) > 0, 0.0
        if (units := np.flatnonzero(failed)).size:
            log_life = xp.log(least[..., units] + 1e-12)
            terms = self._filter(view, used, units, log_life)[0] - log_life
            total = ops.unit_sum(terms, units, panel.count) + view.record_terms(xp.log(ahead.mean_factor), 0.0)
        if (units := np.flatnonzero(~failed)).size:
            first, width = _range(ops, view.theta, least[..., units])
            roots = ops.nodes((np.arange(_FIT_NODES) + 0.5) / _FIT_NODES)
            terms = self._filter(view, used, units, first + width * roots**2)[0]
            terms = terms + xp.log(2 * width * roots / _FIT_NODES)
            total = total + ops.unit_sum(ops.log_sum_nodes(terms), units, panel.count)
        return total

    def draw_units(
        self, view: Evaluation, scores: NDArray, load: Load | None, integrate: bool
    ) -> tuple[ClockState, Value]:
        state = self.draw_state(view, scores)
        return state, state.end

    def draw_state(self, view: Evaluation, scores: NDArray) -> ClockState:
        """The life from a grid, which is the same for draws that repeat; then the rest, given the life."""
        units, (few, which) = np.arange(len(view.panel.count)), distinct_draws(view.theta)

        def repeated(values: NDArray) -> NDArray:
            return values[which] if values.ndim == 2 and len(values) > 1 else values

        used, last = _used(grid := view.at(few))
        roots = ARRAYS.nodes((np.arange(_STATE_NODES) + 0.5) / _STATE_NODES)
        first, width = _range(ARRAYS, few, last)
        mass = special.softmax(self._filter(grid, used, units, first + width * roots**2)[0] + np.log(roots), axis=0)
        edges = np.concatenate([0 * mass[:1], np.cumsum(mass, axis=0)])
        share, cell = special.ndtr(-scores[0]) * (1 - 1e-9), np.zeros((len(which), len(units)), int)
        for power in range(_STATE_NODES.bit_length() - 1, -1, -1):
            trial = np.minimum(cell + (1 << power), _STATE_NODES - 1)
            cell = np.where(edges[trial, which[:, None], units] <= share, trial, cell)
        below, inside = edges[cell, which[:, None], units], mass[cell, which[:, None], units]
        root = (cell + np.clip((share - below) / (inside + 1e-300), 1e-3, 1)) / _STATE_NODES
        log_life = first[which] + width[which] * root**2
        if "tilt_spread" in view.theta:
            log_life = np.fmin(log_life, repeated(np.log(_crossings(grid))))

        now = self._filter(view, repeated(used), units, log_life)[1]
        volatility = volatility_at(self.tails, view.panel.count, now.squares, scores[3])
        size, second = (mean + volatility * d for mean, d in zip(now[:2], now.deviations(scores[1:]), strict=True))
        tilt, end = (second, view.threshold) if "tilt_spread" in view.theta else (0.0, view.threshold + second)
        state = ClockState(0.0, repeated(last), np.exp(log_life), size, tilt, end, _gap(view), volatility)
        return _placed(view.theta, state)

    def advance(self, theta: Theta, state: ClockState, stretch: Stretch, chance: Chance) -> ClockState:
        share = stretch.exposure / state.life
        size = chance.normal(state.size + state.tilt * share, state.volatility * theta["sigma"] * np.sqrt(share))
        return _placed(theta, state._replace(used=state.used + stretch.exposure, size=size))

    def time_left(self, state: ClockState, load: Load) -> NDArray:
        return (state.life - state.used) / load.mean_factor

    def _filter(self, view: Evaluation, used: Value, units: NDArray, log_life: Value) -> tuple[Value, Belief]:
        """The joint log density of these units' log lives and readings, and their size and tilt afterwards.

        `used` is the exposure at the end of each of the view's steps.
        """
        ops, xp, theta, panel = view.ops, view.ops.xp, view.theta, view.panel
        owner = ops.known(panel.owner)
        steps = np.flatnonzero(np.bincount(units, minlength=owner.max(initial=0) + 1)[owner])
        score = (log_life - xp.log(theta["life"])) / theta["life_spread"]
        pull = 6 / (1 + xp.exp(xp.minimum(score / -1.5, 50.0))) - 3  # 3 tanh(score / 3)
        gap, tilted, drift = _gap(view), "tilt_spread" in theta, theta["sigma"] ** 2
        remaining, noise = _curve(ops, theta), self.noise_variance(theta)

        def step(*values: Value) -> tuple[Value, ...]:
            size, second, xx, xs, ss, log_determinant, squares, pace, used, span, reading = values
            share, lever = span * pace, gap * remaining(used * pace)
            if tilted:
                size, xx, xs = size + share * second, xx + share * (2 * xs + share * ss), xs + share * ss
            xx = xx + drift * share
            # How the size and the second state covary with the reading.
            with_size, with_second = (-lever * xx, -lever * xs) if tilted else (xs - lever * xx, ss - lever * xs)
            variance = noise - lever * with_size + (0.0 if tilted else with_second)
            surprise = reading - view.threshold + lever * size - (0.0 if tilted else second)
            precision = 1 / variance
            gain, other = with_size * precision, with_second * precision
            moments = (xx - gain * with_size, xs - gain * with_second, ss - other * with_second)
            sums = (log_determinant + xp.log(variance), squares + surprise**2 * precision)
            return size + gain * surprise, second + other * surprise, *moments, *sums, pace

        first = Belief(
            first=1 + theta.get("start_coupling", 0.0) * pull,
            second=theta.get("tilt_coupling", 0.0) * pull,
            first_variance=self.start_variance(theta) / gap**2,
            covariance=0.0,
            second_variance=theta["tilt_spread"] ** 2 if tilted else view.threshold_variance,
        )
        inputs = [part[..., steps] for part in (used, view.history.steps.exposure, view.history.level)]
        state = (*first, xp.exp(-log_life))
        now = Belief(*ops.fold(step, state, inputs, np.searchsorted(units, owner[steps]), len(units))[:-1])
        constant = (
            special.gammaln((LIFE_TAILS + 1) / 2) - special.gammaln(LIFE_TAILS / 2) - np.log(np.pi * LIFE_TAILS) / 2
        )
        prior = constant - xp.log(theta["life_spread"]) - (LIFE_TAILS + 1) / 2 * xp.log1p(score**2 / LIFE_TAILS)
        return prior + log_student(ops, self.tails, panel.count[units], now.log_determinant, now.squares), now


def _curve(ops: Ops, theta: Theta) -> Callable[[Value], Value]:
    """h."""
    slopes = CURVE.slopes(ops, theta, through=1.0)
    return lambda u: (1 - CURVE.rise(ops, slopes, u)) * ops.xp.exp(theta["run_in"] * u / (u + RUN_IN))


def _placed(theta: Theta, state: ClockState) -> ClockState:
    """With its level. The floor on the size keeps the path from crossing before the life is up."""
    remaining = _curve(ARRAYS, theta)(np.minimum(state.used / state.life, 1e6))
    return state._replace(level=state.end - state.gap * remaining * np.maximum(state.size, 0.02))


def _crossings(view: Evaluation) -> NDArray:
    """The exposure at which each unit's readings first reached the threshold; inf if they have not."""
    history, used = view.history, _used(view)[0]
    with np.errstate(all="ignore"):
        beyond = np.clip((history.level - view.threshold) / (history.level - history.previous), 0, 1)
    at = np.where(history.level >= view.threshold, np.fmax(used - beyond * history.steps.exposure, 1e-9), np.inf)
    found, owners = (
        np.full((*at.shape[:-1], len(view.panel.count)), np.inf),
        np.unique(view.panel.owner, return_index=True),
    )
    if len(owners[0]):
        found[..., owners[0]] = np.minimum.reduceat(at, owners[1], axis=-1)
    return found


def _gap(view: Evaluation) -> Value:
    return view.ops.xp.maximum(view.threshold - view.start, np.float64(1e-3))


def _used(view: Evaluation) -> tuple[Value, Value]:
    return running_exposure(view.ops, view.panel, view.history.steps)


def _range(ops: Ops, theta: Theta, least: Value) -> tuple[Value, Value]:
    """Where the log life of a running unit may lie. Nodes crowd at its lower end, where a knee makes it sharp."""
    centre, reach = ops.xp.log(theta["life"]), _REACH * theta["life_spread"]
    first = ops.xp.maximum(ops.xp.log(least + 1e-12), centre - reach)
    return first, ops.xp.maximum(centre - first, 0.0) + reach
