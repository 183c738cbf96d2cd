"""Draws of a unit's hidden state (rate, true level, own threshold) given its readings.

They are made from fixed normal scores, the same for every unit, so that a unit's prediction depends
neither on a seed nor on the other units in the table.
"""

from __future__ import annotations

from dataclasses import fields, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.models.arrays import ARRAYS
from bayesdeg.models.likelihood import Evaluation
from bayesdeg.models.state import Stretch, UnitDraw, UnitState

RATE, GAP, VOLATILITY, LEVEL, BASE, GROUP = range(6)
"""What each row of the scores decides; further groupings follow GROUP."""

_GENERATOR = (1, 433, 229, 283, 317, 179, 395, 109, 157, 463)  # odd, so each row is a permutation
_STRETCH = 1.5


@cache
def lattice(count: int) -> tuple[NDArray, NDArray]:
    """Normal scores (rows x count) on a rank-1 lattice, and their weights; `count` is a power of two.

    Every row is stratified. The first is stretched and reweighted, so that the rare slow or fast rates
    that decide the tails of a life are there.
    """
    if count == 1:
        return np.zeros((len(_GENERATOR), 1)), np.ones(1)
    cells = np.outer(_GENERATOR, np.arange(count)) + (count * 0.618034 * np.arange(len(_GENERATOR)))[:, None] // 1
    scores = special.ndtri((cells % count + 0.5) / count)
    scores[RATE] *= _STRETCH
    weights = np.exp(scores[RATE] ** 2 * (1 / _STRETCH**2 - 1) / 2)
    weights /= weights.sum()
    # Take out what is left of the mean and variance that such a short lattice misses.
    scores[1:] -= (scores[1:] @ weights)[:, None]
    return scores / np.sqrt(scores**2 @ weights)[:, None], weights


def draw_units(view: Evaluation, scores: NDArray, *, integrate: bool = False, load: Stretch | None = None) -> UnitDraw:
    """One state for each draw and unit. `scores` is rows x draws x (1 or units).

    With `integrate`, a rate that the process can integrate out is left as a mean and a spread. With
    `load`, the future stress, each unit is taken to be running: its threshold lies ahead of it.
    """
    model, theta = view.model, view.theta
    state = view.state()
    on_nodes = state.on_nodes
    if on_nodes:
        state = _between_nodes(state, scores[RATE])
    scale = 1.0
    if "sigma_spread" in theta:
        scale = state.precision_rate / special.gammaincinv(state.precision_shape, special.ndtr(scores[VOLATILITY]))
    rate_variance, own = scale * state.rate_variance, scale * np.maximum(state.level_variance, 0)

    threshold, threshold_variance = view.threshold, theta.get("threshold_spread", 0.0) ** 2
    if load is not None and model.noise and model.failure == "reading":
        lead, scatter = _reading_lead(view, state, load)
        noise = theta["noise"] * np.sqrt(scale)
        threshold, threshold_variance = threshold - noise * lead, threshold_variance + (noise * scatter) ** 2
    if load is None:
        threshold_variance = 0.0

    # The gap to the threshold first, then the rate given the gap, then the level given both.
    expected = threshold - state.level
    shared = state.level_slope * rate_variance
    variance = state.level_slope * shared + own + threshold_variance + 1e-300
    score = scores[GAP]
    if load is not None and np.any(variance > 1e-200):
        ahead = np.clip(expected / np.sqrt(variance), -1e4, 1e4)
        cut = -special.ndtri_exp(special.log_ndtr(-score) + special.log_ndtr(ahead))
        score = np.where(variance > 1e-200, cut, 0.0)
    surprise = np.sqrt(variance) * score
    rate = state.rate - shared * surprise / variance
    rate_variance = np.maximum(rate_variance - shared**2 / variance, 0.0)
    spread = np.sqrt(rate_variance)
    if on_nodes and not ("sigma" in theta or model.rises_only):
        spread = state.rate * state.node_blur  # a path without diffusion would give a staircase
    elif model.random_effects and not on_nodes and not (integrate and model.integrates_rate):
        rate, spread = (
            model.rate_at(replace(state, rate=rate, rate_variance=rate_variance), scores[RATE]),
            0.0,
        )
    deviation = rate - state.rate
    share = own / (own + threshold_variance + 1e-300)
    error = -(surprise + state.level_slope * deviation) * share + np.sqrt(own * (1 - share)) * scores[LEVEL]
    level = state.level + state.level_slope * deviation + error
    base = state.base + state.base_slope * deviation + state.base_on_level * error
    base = base + np.sqrt(scale * np.maximum(state.base_variance, 0)) * scores[BASE]
    shape = np.broadcast_shapes(np.shape(level), np.shape(state.log_weight))
    parts = (view.last_time, level, level + expected + surprise, rate, spread, base, np.sqrt(scale))
    return UnitDraw(*(np.broadcast_to(part, shape) for part in parts))


def _between_nodes(state: UnitState, score: NDArray) -> UnitState:
    """The state at a quantile of the rate: the nodes' cdf is inverted on the normal scale."""
    log_mass = np.maximum(state.log_weight - ARRAYS.log_sum_nodes(state.log_weight), -600)
    mass = np.exp(log_mass)
    # The mass between two nodes, with the log density taken as a parabola there.
    slope = np.diff(log_mass, axis=0)
    bend = np.clip(np.gradient(slope, axis=0), -8, 1) / np.sqrt(36 + 1.2 * slope**2)
    cells = np.maximum(mass[1:], mass[:-1]) * special.exprel(-np.abs(slope)) * np.exp(-bend / 2)
    cells, none = cells / cells.sum(axis=0), np.zeros_like(mass[:1])
    below = np.concatenate([none, np.cumsum(cells, axis=0)])
    above = np.concatenate([np.cumsum(cells[::-1], axis=0)[::-1], none])
    tail = special.ndtri(np.maximum(np.minimum(below, above), 0.01 * mass))
    knots = np.maximum.accumulate(np.where(below < above, tail, -tail), axis=0)
    knots = knots + 1e-6 * np.arange(len(mass))[:, None, None]  # no ties
    left = np.clip((knots < score).sum(axis=0, keepdims=True) - 1, 1, len(mass) - 3)
    around = left + np.arange(-1, 3)[:, None, None]
    near = np.take_along_axis(knots, around, 0)
    lagrange = np.array(
        [np.prod([(score - near[j]) / (near[i] - near[j]) for j in range(4) if j != i], axis=0) for i in range(4)]
    )

    def between(values: NDArray) -> NDArray:
        values = np.take_along_axis(np.broadcast_to(values, mass.shape), around, 0)
        return np.clip((lagrange * values).sum(axis=0), values.min(axis=0), values.max(axis=0))

    log_rate = np.log(state.rate)
    log_sd = np.sqrt((mass * (log_rate - (mass * log_rate).sum(axis=0)) ** 2).sum(axis=0))
    varying = {f.name: between(v) for f in fields(state) if np.ndim(v := getattr(state, f.name)) == mass.ndim}
    varying |= {"rate": np.exp(between(log_rate)), "node_blur": np.minimum(0.1 * log_sd, 0.08)}
    return replace(state, **varying, on_nodes=False)


def _reading_lead(view: Evaluation, state: UnitState, load: Stretch) -> tuple[NDArray, NDArray]:
    """Mean and sd, in noise sds, of how far short the true level is when the readings first cross."""
    spacing = view.frame.spacing / view.frame.time_unit
    pace = view.clock.slope(ARRAYS, view.theta, np.maximum(view.last_time, 1.0))
    step = replace(load, time=spacing, clock=pace * spacing)
    move = np.hypot(state.rate * step.exposure, np.sqrt(view.model.variance(ARRAYS, view.theta, state.rate, step)))
    ratios, means, sds = _lead_table()
    ratio = np.log(move / (view.theta["noise"] + 1e-12) + 1e-12)
    return np.interp(ratio, ratios, means), np.interp(ratio, ratios, sds)


@cache
def _lead_table() -> tuple[NDArray, NDArray, NDArray]:
    """Simulate a line read with unit noise, for a range of rises per reading."""
    rng, ratios, paths = np.random.default_rng(0), 0.02 * 2.0 ** np.arange(11), np.arange(2000)
    leads = []
    for ratio in ratios:
        true = ratio * (np.arange(-np.ceil(5 / ratio) - 2, np.ceil(5 / ratio) + 2) + rng.random((len(paths), 1)))
        read = true + rng.standard_normal(true.shape)
        first = np.maximum(np.argmax(read > 0, axis=1), 1)
        after, before = read[paths, first], read[paths, first - 1]
        leads.append(ratio * after / (after - before) - true[paths, first])
    return np.log(ratios), np.mean(leads, axis=1), np.std(leads, axis=1)
