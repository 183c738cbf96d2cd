"""Maximise a log density that is cheap to evaluate in batches, and measure its curvature."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdeg.errors import ModelError

Objective = Callable[[NDArray], NDArray]
"""Points, a row each -> their log densities."""

_BATCH = 4000  # points; the likelihood holds a number for each point and unit


@dataclass(frozen=True)
class Optimum:
    """`shortfall` is the gain that one more Newton step promises; `is_peak` says the curvature is definite."""

    point: NDArray
    value: float
    root: NDArray
    shortfall: float
    is_peak: bool
    iterations: int

    @property
    def covariance(self) -> NDArray:
        return self.root @ self.root.T

    @property
    def converged(self) -> bool:
        return self.is_peak and self.shortfall < 1e-4


def maximise(objective: Objective, start: NDArray, tolerance: float = 1e-9) -> Optimum:
    """BFGS, then Newton steps with differences taken along the axes of the current covariance."""
    from scipy.optimize import minimize  # slow to import, and loading a fit comes through this file

    size = len(start)
    first = float(objective(start[None])[0])
    if not np.isfinite(first):
        raise ModelError(
            "The data have zero likelihood at the starting values. Check the fixed parameters, the priors "
            "and the failure records, or use noise=True."
        )
    probes = 1e-5 * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])

    def loss(point: NDArray) -> tuple[float, NDArray]:
        values = objective(point + probes)
        if not np.isfinite(values).all():
            return 1e6 * (abs(first) + 1), np.zeros(size)
        return -values[0], (values[1 + size :] - values[1 : 1 + size]) / 2e-5

    search = minimize(
        loss, start, jac=True, method="BFGS", options={"gtol": max(1e-2, 30 * tolerance), "maxiter": 60 * size}
    )
    point, iterations = search.x, search.nit
    # Where a rough peak will do, long differences keep rounding from passing for curvature.
    step = max(5e-3, 2 * tolerance**0.5)
    axes, settled = 5e-5 / step * np.eye(size), False
    for _ in range(40):
        value, gradient, curvature = _derivatives(objective, point, axes, step)
        if not np.isfinite(curvature).all():
            axes, shortfall, is_peak = axes / 10, np.inf, False
            continue
        strengths, directions = np.linalg.eigh(-curvature)
        # Differences are trusted once the axes are about one standard deviation long.
        is_peak, settled = (
            bool(strengths.min() > 1e-3),
            bool(np.abs(np.log(np.abs(strengths) + 1e-300)).max() < 2),
        )
        whiten = directions / np.sqrt(np.maximum(np.abs(strengths), 1e-4))
        axes, gradient = _capped(axes @ whiten), whiten.T @ gradient
        shortfall = float(gradient @ gradient) / 2
        trials = point + np.outer(0.5 ** np.arange(-1, 12), axes @ gradient)
        values = objective(trials)
        gain = values.max() - value
        if gain > 0:
            point, value, iterations = trials[values.argmax()], values.max(), iterations + 1
        if settled and gain < tolerance:
            break
    directions, lengths, _ = np.linalg.svd(axes)  # the symmetric root, which rounding cannot turn or mirror
    return Optimum(point, float(value), directions * lengths @ directions.T, shortfall, is_peak, iterations)


def _capped(axes: NDArray) -> NDArray:
    """Along a flat direction, stop at a standard deviation of 10: on a log scale that is all values."""
    directions, lengths, turn = np.linalg.svd(axes)
    return directions * np.minimum(lengths, 10.0) @ turn


def _derivatives(objective: Objective, point: NDArray, axes: NDArray, step: float) -> tuple[float, NDArray, NDArray]:
    """Value, gradient and Hessian in the coordinates whose unit vectors are the columns of `axes`."""
    size = len(point)
    rows, columns = np.triu_indices(size, 1)
    moves = step * np.concatenate([axes.T, axes.T[rows] + axes.T[columns]])
    points = np.concatenate([point[None], point + moves, point - moves])
    values = np.concatenate([objective(points[at : at + _BATCH]) for at in range(0, len(points), _BATCH)])
    ahead, behind = values[1:].reshape(2, -1)
    with np.errstate(invalid="ignore"):
        bends = (ahead + behind - 2 * values[0]) / step**2
        hessian = np.diag(bends[:size])
        hessian[rows, columns] = hessian[columns, rows] = (bends[size:] - bends[rows] - bends[columns]) / 2
        return values[0], (ahead - behind)[:size] / (2 * step), hessian
