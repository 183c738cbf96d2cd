"""Closed forms by the method of images (Deng 2015, 2.3.3 and 2.3.5)."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from bayesdeg.errors import UnsupportedError
from bayesdeg.passage.diffusions.gap import Gap, State, random_start
from bayesdeg.passage.diffusions.window import Window, find_window, place_lives
from bayesdeg.passage.laws.clock_law import ClockLaw
from bayesdeg.passage.laws.grid_law import interpolate
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.solvers import solver
from bayesdeg.passage.thresholds import QuasiDanielsThreshold
from bayesdeg.processes import Diffusion, LinearDiffusion, LinearTime
from bayesdeg.processes.broadcasting import Array, Values


def image_scores(state: State, position: Values) -> tuple[Array, Array]:
    """For a path that starts `position` ahead of the real one: that lead in sd, and the log of its density
    on the threshold over the real path's."""
    lead = position * np.exp(-state.memory)
    return lead, lead * (state.score - lead / 2)


class ImageLaw(ClockLaw):
    """Sources of weight w at positions x beyond the threshold cancel the density on it. With z the score,
    r the Brownian clock and l = x / sqrt(r),

        cdf = Phi(-z) + the sum of w Phi(z - l),    pdf = r' / (2 r) * the sum of w l phi(z - l).

    One image at twice the distance serves a quasi-linear threshold, and with that any time-changed Brownian
    motion. `error` bounds the error by how far the densities fail to cancel (Lerche 1986).
    """

    def __init__(self, problem: Problem[Diffusion], gap: Gap, window: Window) -> None:
        self._gap, self._window, self._endless = gap, window, window.endless[..., 0]
        self._lives = lives = place_lives(gap, window, 64)[..., 1:]
        with np.errstate(all="ignore"):
            state = gap.at(lives)
            self._images = self._find_images(state)
            cancelled = sum(np.exp(weight + image_scores(state, place)[1]) for place, weight in self._images)
            miss = np.where(gap.failed | ~(np.abs(state.score) < 8), 0.0, np.abs(cancelled - 1)).max(axis=-1)
        if not np.all(miss < max(problem.tol, 1e-6)):
            raise UnsupportedError(
                'Method "exact" needs a threshold that is quasi-linear or quasi-Daniels for this process and '
                'start, and this one is neither. Use method="volterra".'
            )
        super().__init__(problem, LinearTime(), gap.atom)
        self.error = miss + np.where((window.undecided & ~gap.failed)[..., 0], self.p_never, 0.0)

    def _find_images(self, state: State) -> list[tuple[Array, Array]]:
        """Positions and log weights."""
        threshold, distance = self._gap.problem.threshold, self._gap.distance
        if isinstance(threshold, QuasiDanielsThreshold):
            return [(2 * distance, np.log(threshold.near)), (4 * distance, np.log(threshold.far))]
        nearest = np.argmin(np.abs(state.score), axis=-1, keepdims=True)
        return [(2 * distance, -np.take_along_axis(image_scores(state, 2 * distance)[1], nearest, -1))]

    def _tail(self, clock: Array, survival: bool) -> Array:
        state = self._gap.at(np.minimum(clock, self._window.horizon))
        reflected = sum(
            np.exp(weight + log_ndtr(state.score - image_scores(state, place)[0])) for place, weight in self._images
        )
        tail = np.nan_to_num(ndtr(state.score) - reflected if survival else ndtr(-state.score) + reflected)
        return np.where(self._window.proper & (clock > self._window.horizon), float(not survival), tail)

    def _density(self, clock: Array) -> Array:
        life = np.minimum(clock, self._window.horizon)
        state, total = self._gap.at(life), np.zeros(())
        for place, weight in self._images:
            lead = image_scores(state, place)[0]
            total = total + lead * np.exp(weight - 0.5 * (state.score - lead) ** 2)
        density = total * self._gap.variance_rate(life) / (np.sqrt(8 * np.pi) * state.variance)
        return np.where(clock > life, 0.0, np.nan_to_num(density))

    def _typical_clock(self) -> Array:
        cdf = np.maximum.accumulate(self._tail(self._lives, False), axis=-1)
        return interpolate(cdf, self._lives, cdf[..., -1:] / 2)


@solver("exact", LinearDiffusion, objection=random_start)
@solver("exact", Diffusion, objection=random_start, thresholds=("moving",))
def solve(problem: Problem[Diffusion]) -> ImageLaw:
    gap = Gap(problem)
    return ImageLaw(problem, gap, find_window(gap))
