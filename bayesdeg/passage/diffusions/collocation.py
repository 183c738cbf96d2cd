"""The adaptive Volterra solver, for any diffusion and any continuous threshold.

The errors of the approximations are measured against it.

With v the variance that the noise causes, A the log gain and any k > 0, the deviation from the mean path
divided by h = sqrt(exp(2 A) + 2 k v) is an OU process of reversion k and unit noise on the clock

    u = log(1 + 2 k v exp(-2 A)) / (2 k).

Its threshold, gap / h, is fitted by polynomials in u and handed to the compiled solver. Taking 1 / (2 k) as the
largest v keeps both h and u tame, where the Brownian clock (k = 0) would overflow after 350 relaxation times.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtr

from bayesdeg.errors import UnsupportedError
from bayesdeg.passage.diffusions.gap import Gap, State, without_noise
from bayesdeg.passage.diffusions.window import Window, break_lives, find_window, least_failure_rate
from bayesdeg.passage.laws.clock_law import ClockLaw
from bayesdeg.passage.laws.grid_law import GridLaw, interpolate
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.solvers import choose, solver
from bayesdeg.passage.volterra.law import Coefficients, VolterraLaw
from bayesdeg.passage.volterra.panels import CURVE_DEGREE
from bayesdeg.processes import Diffusion, LinearTime
from bayesdeg.processes.broadcasting import Array, column

_NODES = chebyshev.chebpts2(CURVE_DEGREE + 1)
_MOST_PIECES = 1500


class CurveLaw(ClockLaw):
    """A Volterra law on the clock u. See `VolterraLaw` for what its error means."""

    def __init__(self, problem: Problem[Diffusion], gap: Gap, window: Window) -> None:
        self._gap, self._window, self._endless = gap, window, window.endless[..., 0]
        self._reversion = 0.5 / np.maximum(window.variance, 1e-280)
        with np.errstate(all="ignore"):
            self._lives, curves, misfit = self._tabulate(problem.tol)
            self._clocks = curves[..., 0]
            self._last_pace = self._pace(window.horizon)
        coefficients = Coefficients(
            np.where(gap.failed, 0.0, gap.distance)[..., 0],
            0.0,
            reversion=self._reversion[..., 0],
            spread=gap.spread[..., 0],
            curves=curves.reshape(-1, *curves.shape[-2:]),
            ends=window.proper[..., 0],
        )
        self._law = VolterraLaw(problem.from_zero(), LinearTime(), coefficients)
        super().__init__(problem, LinearTime(), gap.atom)
        unplaced = np.where(window.undecided[..., 0], self.p_never, 0.0)
        self.error = np.where(gap.failed[..., 0], 0.0, self._law.error + misfit + unplaced)

    def _standard(self, state: State) -> tuple[Array, Array]:
        """u and h."""
        log_variance = np.log(2 * self._reversion * state.variance)
        clock = np.logaddexp(0, log_variance - 2 * state.log_gain) / (2 * self._reversion)
        return clock, np.exp(0.5 * np.logaddexp(2 * state.log_gain, log_variance))

    def _pace(self, life: Array) -> Array:
        return self._gap.variance_rate(life) / self._standard(self._gap.at(life))[1] ** 2

    def _on_clock(self, life: Array) -> Array:
        beyond = np.where(self._window.proper, np.maximum(life - self._window.horizon, 0) * self._last_pace, 0.0)
        clock = self._standard(self._gap.at(np.minimum(life, self._window.horizon)))[0] + beyond
        return np.where(np.isinf(life), np.inf, clock)

    def _tail(self, clock: Array, survival: bool) -> Array:
        return (self._law.sf_at if survival else self._law.cdf_at)(self._on_clock(clock))

    def _density(self, clock: Array) -> Array:
        pace = self._pace(np.minimum(clock, self._window.horizon))
        return self._law.pdf_at(self._on_clock(clock)) * pace * (self._window.proper | (clock < self._window.horizon))

    def _typical_clock(self) -> Array:
        return interpolate(self._clocks, self._lives, self._law.typical_life()[..., None])

    def _tabulate(self, tol: float) -> tuple[Array, Array, Array]:
        """The edges of the pieces, the curves, and the cdf error that the fit may cause. Pieces are halved."""
        gap, window = self._gap, self._window
        ratio = window.horizon / window.onset
        count = int(np.log2(ratio.max(initial=2.0))) + 2
        parts = [0 * ratio, window.onset * ratio ** np.linspace(0, 1, count), break_lives(gap, window, 0.0)]
        edges = np.sort(np.concatenate(parts, axis=-1), axis=-1)
        while True:
            curves, misfit, stalled = self._fit(edges)
            narrowest = np.diff(edges) < 1e-12 * edges[..., 1:] + 1e-14 * np.abs(gap.start)
            wanting = np.where(narrowest, 0.0, misfit)
            splits = int((wanting > 0.01 * tol).sum(axis=-1).max(initial=0))
            if splits == 0 or edges.shape[-1] + splits > _MOST_PIECES:
                break
            worst = np.argsort(-wanting, axis=-1)[..., :splits]
            middles = np.take_along_axis(edges[..., 1:] + edges[..., :-1], worst, -1) / 2
            edges = np.sort(np.concatenate([edges, middles], axis=-1), axis=-1)
        jumps = narrowest & (misfit > 1e-5)
        if jumps.any():
            time = (gap.start + edges[..., 1:])[jumps].min()
            raise UnsupportedError(
                f'Method "volterra" needs a continuous threshold, but this one jumps at time {time:.6g}. '
                f"Say so with Threshold(function, breaks=[{time:.6g}]), which selects a method that allows jumps."
            )
        return edges, curves, np.minimum(misfit.max(axis=-1) + stalled, 1.0)

    def _fit(self, edges: Array) -> tuple[Array, Array, Array]:
        """The curves, each piece's error in standard deviations, and the mass that fails while u stands still."""
        gap = self._gap
        lives = edges[..., :-1, None] + np.diff(edges)[..., None] * (1 + _NODES) / 2
        flat = lives.reshape(*gap.shape, lives.shape[-2] * len(_NODES))
        state = gap.checked(flat)
        clock, divisor = self._standard(state)
        rounding = (gap.rounding(flat) + 3e-15 * np.abs(state.mean)) / divisor
        scale = np.maximum(state.sd, np.abs(state.mean) / 20) / divisor
        clock, rise, rounding, scale, score = (
            part.reshape(lives.shape)
            for part in (clock, gap.distance - state.mean / divisor, rounding, scale, state.score)
        )
        width = clock[..., -1:] - clock[..., :1]
        places = 2 * (clock - clock[..., :1]) / width - 1
        still = ~(width > 1e-13 * clock[..., -1:]) | ~(np.diff(places) > 0).all(axis=-1, keepdims=True)
        # A piece in which the noise sets in or dies away is halved until that hardly matters.
        swept = np.where(still[..., 0], np.ptp(ndtr(np.nan_to_num(score)), axis=-1), 0.0)
        series = _through(np.where(still, _NODES, places), rise)
        tail = np.abs(series[..., -1]) / 2 ** (CURVE_DEGREE - 1) + np.abs(series[..., -2]) / 2 ** (CURVE_DEGREE - 2)
        misfit = np.nan_to_num(np.maximum(tail - 10 * rounding.max(axis=-1), 0) / scale.min(axis=-1), posinf=1.0)
        # A piece matters only to the paths that can still be running.
        exposure = np.cumsum(least_failure_rate(state.part(slice(None, None, len(_NODES))))[..., 1:], axis=-1)
        running = np.minimum.accumulate(ndtr(score[..., 2:, 0]), axis=-1)
        misfit[..., 2:] *= np.minimum(100 * np.minimum(running, np.exp(-0.5 * exposure)), 1)
        misfit[..., 0] = 0.0
        misfit = np.where((score.min(axis=-1) > 30) & (np.ptp(score, axis=-1) < 0.5 * score.min(axis=-1)), 0, misfit)

        left = np.maximum.accumulate(np.concatenate([clock[..., 0], clock[..., -1:, -1]], axis=-1), axis=-1)
        stretch = 2 / np.maximum(np.diff(left), 1e-15 * left[..., 1:] + 1e-300)
        # Past the horizon the curve goes on as a line.
        line, slope = np.zeros_like(series[..., -1:, :]), series[..., -1:, :] @ np.arange(CURVE_DEGREE + 1.0)
        line[..., 0], line[..., 1] = rise[..., -1:, -1] + slope, slope
        heads = np.stack([left, np.concatenate([stretch, stretch[..., -1:]], axis=-1)], axis=-1)
        return np.concatenate([heads, np.concatenate([series, line], axis=-2)], axis=-1), misfit, swept.sum(axis=-1)


def _through(x: Array, y: Array) -> Array:
    """The coefficients of the polynomials through points on the last axis (Bjorck and Pereyra 1970)."""
    x, series = np.moveaxis(x, -1, 0).copy(), np.moveaxis(y, -1, 0).copy()
    for order in range(1, len(x)):
        series[order:] = (series[order:] - series[order - 1 : -1]) / (x[order:] - x[:-order])
    for order in range(len(x) - 2, -1, -1):
        series[order:-1] -= x[order] * series[order + 1 :]
    return np.moveaxis(series, 0, -1)


@solver("volterra", Diffusion, preference=1, objection=without_noise, thresholds=("fixed", "moving"), fallback=True)
def solve(problem: Problem[Diffusion]) -> CurveLaw:
    gap = Gap(problem)
    return CurveLaw(problem, gap, find_window(gap))


def measured_law(gap: Gap, window: Window, lives: Array, cdf: Array) -> GridLaw:
    """An approximate cdf is made monotone and cut at the chance of ever failing. It is never rescaled."""
    problem = gap.problem
    best = choose(problem.process, "auto", problem.kind).solve(replace(problem, tol=1e-6))
    ceiling = np.where(window.proper | window.undecided, 1.0, 1 - column(best.p_never))
    law = GridLaw(problem, lives, np.minimum(cdf, ceiling), window.ending, gap.atom)
    # A cubic's error can vanish in the middle of a cell, so the probes lie off it.
    places = np.array([0.25, 0.5, 0.75, 1.0]) if lives.size < 100_000 else np.array([0.7])
    probes = column(problem.start_time) + np.concatenate([lives[..., :-1] + u * np.diff(lives) for u in places], -1)
    miss = np.abs(law.cdf_at(probes) - best.cdf_at(probes)).max(axis=-1)
    # The largest error may lie between the probes.
    law.error = np.where(gap.failed[..., 0], 0.0, 1.2 * np.maximum(miss, law.closing) + best.error)
    return law
