"""Posterior draws without a compiler: sequential Monte Carlo from the Laplace approximation.

With the unit effects integrated out the posterior has few dimensions, and a heavy-tailed law around its
mode is close to it. Tempering from that law, with Metropolis moves, removes the difference.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from bayesdeg.data import Fleet
from bayesdeg.inference.draws import Draws, user_draws
from bayesdeg.inference.optimise import LogDensity, Maximum, rough_maximum
from bayesdeg.inference.settings import Settings
from bayesdeg.models import BoundModel
from bayesdeg.models.space import ParameterSpace

_MOST_STAGES, _MOST_MOVES, _MOST_ROUNDS, _TAILS = 30, 12, 6, 6


def fit_smc(bound: BoundModel, fleet: Fleet, settings: Settings) -> Draws:
    space, rng = ParameterSpace.for_posterior(bound, fleet), settings.rng()
    points, converged = sample_points(space, max(settings.total_draws, 100), rng)
    return as_draws(space, fleet, points, converged, rng)


def as_draws(space: ParameterSpace, fleet: Fleet, points: NDArray, converged: bool, rng: np.random.Generator) -> Draws:
    return Draws("smc", user_draws(space.bound, space.theta(points), fleet, 1, rng), info={"converged": converged})


def posterior_mode(space: ParameterSpace, near: Maximum | None = None) -> Maximum:
    """Only as exactly as a first law needs it. `near` is the mode for a part of the same fleet."""
    if near is None or not np.isfinite(space.log_posterior(near.point[None])[0]):
        return rough_maximum(space.log_posterior, space.start())
    return rough_maximum(space.log_posterior, near.point, near.covariance / 2)


def sample_points(
    space: ParameterSpace, count: int, rng: np.random.Generator, visits: int = 1, mode: Maximum | None = None
) -> tuple[NDArray, bool]:
    """Posterior points, and whether the tempering arrived with well mixed particles.

    Each of the `count` particles gives `visits` points, with a few moves between them. That costs less than
    tempering as many particles.
    """
    mode = mode or posterior_mode(space)
    base = _Student(mode.point, 1.2 * mode.covariance)
    points = base.draw(count, rng)
    target, heat, mixed = space.log_posterior(points), 0.0, False
    for _ in range(_MOST_STAGES):
        gain = target - base.log_density(points)
        step = _next_step(gain, 1 - heat)
        heat += step
        chosen = np.searchsorted(np.cumsum(softmax(step * gain)), (np.arange(count) + rng.random()) / count)
        chosen = rng.permutation(np.minimum(chosen, count - 1))
        points, target = points[chosen], target[chosen]
        has_arrived = heat > 1 - 1e-9
        # Later stages make up for an early one that has mixed less well.
        mixed = _move(space.log_posterior, base, heat, points, target, rng, staying=0.15 if has_arrived else 0.3)
        if has_arrived:
            break
    # A long tail that the first law missed fills slowly, so go on while the particles are still spreading.
    for _ in range(_MOST_ROUNDS):
        visited = [points.copy()]
        _move(space.log_posterior, base, heat, points, target, rng, 3)
        visited.append(points.copy())
        if (points.std(axis=0) < visited[0].std(axis=0) * (1 + 2 / np.sqrt(count))).all():
            break
    for _ in range(visits - 2):
        _move(space.log_posterior, base, heat, points, target, rng, 3)
        visited.append(points.copy())
    return np.concatenate(visited[-visits:]), mixed and heat > 1 - 1e-9


class _Student:
    def __init__(self, centre: NDArray, shape: NDArray) -> None:
        self.centre, self.root = centre, np.linalg.cholesky(shape + 1e-9 * np.diag(np.diag(shape) + 1e-12))

    def draw(self, count: int, rng: np.random.Generator) -> NDArray:
        standard = rng.standard_normal((count, len(self.centre))) / np.sqrt(rng.chisquare(_TAILS, (count, 1)) / _TAILS)
        return self.centre + standard @ self.root.T

    def log_density(self, points: NDArray) -> NDArray:
        """Up to a constant."""
        squares = (((points - self.centre) @ np.linalg.inv(self.root).T) ** 2).sum(axis=1)
        return -(_TAILS + len(self.centre)) / 2 * np.log1p(squares / _TAILS)


def _next_step(gain: NDArray, most: float) -> float:
    """The longest step that keeps 40 % of the living particles effective."""

    def surplus(step: float) -> float:
        return 1 / np.sum(softmax(step * gain) ** 2) - 0.4 * np.isfinite(gain).sum()

    if surplus(most) > 0:
        return most
    from scipy.optimize import brentq  # slow to import, and many fits arrive in one step

    return brentq(surplus, 1e-12, most, rtol=1e-3) if surplus(1e-12) > 0 else 1e-12


def _move(
    log_posterior: LogDensity,
    base: _Student,
    heat: float,
    points: NDArray,
    target: NDArray,
    rng: np.random.Generator,
    most: int = _MOST_MOVES,
    staying: float = 0.15,
) -> bool:
    """Metropolis steps, in place, until only the share `staying` has not moved: independent and random-walk in turn."""
    count, size = points.shape
    stayed = 1.0
    for turn in range(most):
        near = _Student(points.mean(axis=0), np.atleast_2d(np.cov(points.T)))
        if turn % 3 < 2:
            proposal = near.draw(count, rng)
            ratio = near.log_density(points) - near.log_density(proposal)
        else:
            proposal = points + 1.5 / np.sqrt(size) * rng.standard_normal(points.shape) @ near.root.T
            ratio = np.zeros(count)
        value = log_posterior(proposal)
        ratio += heat * (value - target) + (1 - heat) * (base.log_density(proposal) - base.log_density(points))
        accept = np.log(rng.random(count)) < ratio
        points[accept], target[accept] = proposal[accept], value[accept]
        stayed *= 1 - accept.mean()
        if stayed < staying:
            break
    return bool(stayed < 0.5)
