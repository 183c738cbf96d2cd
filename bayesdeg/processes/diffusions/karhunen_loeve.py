"""Simulating a diffusion from the leading terms of its Karhunen-Loeve expansion."""

from dataclasses import dataclass

import numpy as np

from bayesdeg.errors import ModelError
from bayesdeg.processes.broadcasting import Array, Seed, Size, Values, checked, column, size_shape
from bayesdeg.processes.diffusions.diffusion import require_diffusion
from bayesdeg.processes.process import Process, TimeAndLevel


@dataclass(frozen=True, eq=False)
class Expansion:
    """X(t) = mean(t) + the sum of sqrt(eigenvalue) * mode(t) * N(0, 1).

    The paths are smoother than the process's own, so they cross a threshold too late.

    Attributes:
        mean: Of shape batch + (times,).
        eigenvalues: Of shape batch + (terms,), largest first.
        modes: Of shape batch + (terms, times), orthonormal over the span of the times.
        explained: The share of the integrated variance that the terms hold.
    """

    mean: Array
    eigenvalues: Array
    modes: Array
    explained: Array

    def simulate(self, size: Size = None, seed: Seed = None) -> Array:
        """Paths of shape batch + size + (times,)."""
        batch, paths = self.mean.shape[:-1], size_shape(size)
        scores = np.random.default_rng(seed).standard_normal((*batch, int(np.prod(paths)), self.modes.shape[-2]))
        levels = self.mean[..., None, :] + (scores * np.sqrt(self.eigenvalues)[..., None, :]) @ self.modes
        return levels.reshape(batch + paths + self.mean.shape[-1:])


def karhunen_loeve(process: Process, times: Values, terms: int, start: TimeAndLevel | None = None) -> Expansion:
    """Expand a diffusion in the eigenfunctions of its covariance, which are found by the trapezoid rule.

    Args:
        process: A diffusion.
        times: The grid of times.
        terms: The number of eigenfunctions to keep.
        start: The pair (time, level) from which the process starts, as for `first_passage`.

    Returns:
        The `mean`, `eigenvalues` and `modes`, and the share of the variance that they have `explained`.
    """
    diffusion = require_diffusion(process, "The Karhunen-Loeve expansion")
    times, (start_time, level) = np.atleast_1d(checked("times", times)), process.resolve_start(start)
    if times.ndim != 1 or len(times) < 2 or np.any(np.diff(times) <= 0) or np.any(times[0] < start_time):
        raise ModelError("times must be two or more strictly increasing times, none of them before the start.")
    if not (isinstance(terms, int | np.integer) and 1 <= terms <= len(times)):
        raise ModelError(f"terms must be a whole number from 1 to the number of times, {len(times)}, not {terms!r}.")
    batch = np.broadcast_shapes(process.batch_shape, np.shape(start_time), np.shape(level))
    duration = np.broadcast_to(times - column(start_time), batch + times.shape)
    shift, variance, log_gain, _ = np.broadcast_arrays(*diffusion.flow(start_time, level)(duration), duration)
    variance = variance + (column(diffusion.start_sd) * np.exp(log_gain)) ** 2
    index = np.arange(len(times))
    earlier, later = np.minimum.outer(index, index), np.maximum.outer(index, index)
    covariance = variance[..., earlier] * np.exp(log_gain[..., later] - log_gain[..., earlier])
    roots = np.sqrt(np.convolve(np.diff(times), [0.5, 0.5]))
    values, vectors = np.linalg.eigh(covariance * np.outer(roots, roots))
    kept = np.maximum(values[..., : -terms - 1 : -1], 0)
    modes = np.swapaxes(vectors[..., : -terms - 1 : -1], -1, -2) / roots
    return Expansion(column(level) + shift, kept, modes, kept.sum(axis=-1) / values.sum(axis=-1))
