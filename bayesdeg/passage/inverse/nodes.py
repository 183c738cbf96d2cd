"""Solving the master equation or Fortet's for the level, node after node."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bayesdeg.passage.exact import normal_pdf
from bayesdeg.processes.broadcasting import Array, Values, column

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_ROOTS = (1 + _NODES) / 2
_FRACTIONS = 1 - _ROOTS**2


@dataclass(frozen=True)
class Free:
    """The moments of paths that are not stopped, with failure upward; of shape batch + (units, k)."""

    mean: Array
    variance: Array
    log_gain: Array


def march(
    free: Callable[[Array], Free], cdf: Callable[[Array], Array], lives: Array, shares: Array, fortet: bool
) -> Array:
    """The level at each life. The unknowns of a step are the level and each unit's mass of failures in it.

    A cell is integrated at Gauss points in sqrt(its end - s), which removes the kernel's singularity in the
    newest cell. The mass before the first node is put on it.
    """
    widths: Values = np.diff(lives)
    points = lives[:-1, None] + widths[:, None] * _FRACTIONS
    nodes, inner, total = free(lives), free(np.r_[lives[0], points.ravel()]), cdf(lives)
    # The density's shape within a cell comes from the cdf's central differences.
    nudge = 0.01 * widths[:, None]
    shape: Values = np.maximum(cdf(points + nudge) - cdf(points - nudge), 1e-300) * _ROOTS * _WEIGHTS
    shape = (shape / shape.sum(axis=-1, keepdims=True))[..., None, :, :]
    wanted, sd = np.maximum(np.diff(total), 1e-300), np.sqrt(nodes.variance)
    levels: Values = np.zeros(nodes.mean.shape[:-2] + lives.shape)
    masses: Values = np.zeros(inner.mean.shape)
    boundary = np.zeros((*levels.shape[:-1], 1, masses.shape[-1]))

    def kernel(gap: Array, spread: Array) -> Array:
        return normal_pdf(gap / spread) / spread if fortet else ndtr(-gap / spread)

    def early(level: Array) -> Array:
        """At first, half of the paths that have crossed are still beyond the level."""
        return 2 * ndtr((nodes.mean[..., 0] - column(level)) / sd[..., 0])

    def advance(node: int) -> None:
        end = 1 + len(_ROOTS) * node
        past, own = slice(end - len(_ROOTS)), slice(end - len(_ROOTS), end)
        previous, weights = levels[..., node - 1], shape[..., node - 1, :]
        gain = np.exp(nodes.log_gain[..., node, None] - inner.log_gain[..., :end])
        spread = np.sqrt(np.maximum(nodes.variance[..., node, None] - gain**2 * inner.variance[..., :end], 1e-300))

        def failing(level: Array) -> Array:
            boundary[..., 0, own] = column(previous) + column(level - previous) * _FRACTIONS
            ahead = column(level) - nodes.mean[..., node]
            values = kernel(column(ahead) - gain * (boundary[..., :end] - inner.mean[..., :end]), spread)
            left = kernel(ahead, sd[..., node]) - np.einsum("...k,...k->...", values[..., past], masses[..., past])
            # The level may be running away from a unit, of which none then fails.
            newest = (values[..., own] * weights).sum(axis=-1)
            return left / np.maximum(newest, 0.0 if len(shares) == 1 else 0.05 * kernel(0 * left, spread[..., -2]))

        trend = (previous - levels[..., max(node - 2, 0)]) * widths[node - 1] / widths[max(node - 2, 0)]
        step = 0.02 * spread[..., -1].min(axis=-1)
        levels[..., node] = _root(
            lambda level: failing(level) @ shares / wanted[..., node - 1] - 1, previous + trend, step
        )
        masses[..., own] = column(failing(levels[..., node])) * weights

    guess = (nodes.mean[..., 0] - sd[..., 0] * ndtri(total[..., :1] / 2)).max(axis=-1)
    levels[..., 0] = _root(lambda level: early(level) @ shares / total[..., 0] - 1, guess, 0.1 * sd[..., 0].max(-1))
    boundary[..., 0, 0], masses[..., 0] = levels[..., 0], early(levels[..., 0])
    for node in range(1, len(lives)):
        advance(node)
    return levels


def _root(excess: Callable[[Array], Array], guess: Array, step: Array) -> Array:
    """Where a falling function crosses 0 next to `guess`; NaN if it does not.

    Secant steps, which grow at most threefold until the root is bracketed and then stay in the bracket.
    """
    low, high = np.full_like(guess, -np.inf), np.full_like(guess, np.inf)
    x, last, last_value, reach = guess, guess, np.full_like(guess, np.nan), step / 3
    for count in range(100):
        value = np.arcsinh(excess(x))
        low, high = np.where(value > 0, x, low), np.where(value > 0, high, x)
        done = (np.abs(value) < 1e-6) | (high - low < 1e-6 * step)
        if done.all():
            break
        secant, bracketed, reach = x - value * (x - last) / (value - last_value), np.isfinite(high - low), 3 * reach
        usable = (
            (secant > low) & (secant < high) & np.where(bracketed, count < 10 or count % 2, np.abs(secant - x) < reach)
        )
        fallback = np.where(bracketed, (low + high) / 2, x + np.where(value > 0, reach, -reach))
        last, last_value, x = x, value, np.where(done, x, np.where(usable, secant, fallback))
    return np.where(done, x, np.nan)
