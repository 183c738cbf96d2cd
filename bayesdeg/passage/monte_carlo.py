"""Laws from simulated paths, and plain Monte Carlo for a rising process."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from bayesdeg.passage.laws.grid_law import Ending, GridLaw, interpolate
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.solvers import choose, solver
from bayesdeg.processes import GammaConvolution, GammaProcess, InverseGaussianProcess, Process
from bayesdeg.processes.broadcasting import Array, Values, column

# Noise is expected of a simulation, so only an error above this brings a warning.
NOISY = 0.03


class MonteCarloLaw(GridLaw):
    """A simulated law. `error` is four standard errors plus the estimated bias."""

    def __init__(
        self, problem: Problem[Process], lives: Array, cdf: Array, ending: Ending, atom: Array, noise: Array, paths: int
    ) -> None:
        super().__init__(problem, lives, cdf, ending, atom)
        self.paths, self._noise = paths, np.where(self._failed, 0.0, noise)
        self.error = np.where(self._failed[..., 0], 0.0, 4 * noise.max(axis=-1) + 3 / paths + self.closing)

    def standard_error(self, t: Values) -> Array:
        """That of `cdf(t)`."""
        return self._outer(lambda time: interpolate(self.lives, self._noise, self._paired(time) - self._start), t)


@solver("monte-carlo", GammaProcess, preference=-1, error_floor=NOISY)
@solver("monte-carlo", InverseGaussianProcess, preference=-1, error_floor=NOISY)
@solver("monte-carlo", GammaConvolution, preference=-1, error_floor=NOISY)
def solve_rising(problem: Problem[Process]) -> MonteCarloLaw:
    """The share of exact paths that are past the threshold, which has no bias at the nodes.

    The best deterministic method only places the nodes.
    """
    start, failed = column(problem.start_time), np.broadcast_to(problem.distance <= 0, problem.shape)
    guide = choose(problem.process, "auto").solve(replace(problem, tol=1e-6))
    knots = guide.ppf_at(ndtr(np.linspace(-4.5, 4.5, 7)) * (1 - column(guide.p_never))) - start
    knots = np.log(np.where(np.isfinite(knots) & (knots > 0), knots, column(guide.typical_life())))
    steps = problem.steps_within(64)
    places = np.linspace(0, 6, steps) + np.zeros((*problem.shape, 1))
    lives = np.exp(interpolate(np.arange(7.0) + 0 * knots, np.maximum.accumulate(knots, axis=-1), places))
    lives = np.concatenate([0 * lives[..., :1], lives], axis=-1)

    paths, rng, past = problem.paths_within(steps), problem.generator(), np.zeros(lives.shape)
    at_once = max(1_000_000 // max(lives.size, 1), 1)
    for share in np.diff([*range(0, paths, at_once), paths]):
        with np.errstate(all="ignore"):
            rises = problem.process.simulate_paired(start + lives, np.zeros(problem.shape), (int(share),), rng)
        past[..., 1:] += (rises >= np.asarray(problem.distance)[..., None, None]).sum(axis=-2)
    cdf = past / paths
    noise = np.sqrt(cdf * (1 - cdf) / (paths - 1))
    ending = Ending(guide.p_never == 0, guide.p_never > 0)
    return MonteCarloLaw(problem, lives, cdf, ending, failed.astype(float), noise, paths)
