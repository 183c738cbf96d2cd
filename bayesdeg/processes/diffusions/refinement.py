"""Filling in a diffusion's paths between the times at which they are known."""

import numpy as np

from bayesdeg.errors import ModelError
from bayesdeg.processes.broadcasting import Array, Seed, Values, checked
from bayesdeg.processes.diffusions.diffusion import require_diffusion
from bayesdeg.processes.process import Process, TimeAndLevel


def refine_paths(
    process: Process,
    times: Values,
    paths: Values,
    new_times: Values,
    start: TimeAndLevel | None = None,
    seed: Seed = None,
) -> Array:
    """Draw the levels at `new_times` given `paths` at `times`: the Brownian bridge and its generalisation.

    `paths` has shape batch + size + (len(times),), as from `simulate` with the same start. New times may lie
    anywhere from the start on, and the result keeps the given level at a time that is among `times`.

    A free path Y becomes a conditional one by adding the regression of Y(t) on its misses at the two known
    times l < t < r. With gains g and the variances V of the transitions, that is

        miss(l) g(l, t) + (miss(r) - miss(l) g(l, r)) g(t, r) V(l, t) / V(l, r).

    Args:
        process: A diffusion.
        times: The times at which the paths are known.
        paths: The levels at those times.
        new_times: The times at which to draw.
        start: The pair (time, level) from which the process starts, as for `first_passage`.
        seed: The seed of the random numbers. The same seed gives the same result.

    Returns:
        The levels, with the shape of `paths` except for a last axis of `new_times`.
    """
    diffusion = require_diffusion(process, "Bridge refinement")
    times, new_times = np.atleast_1d(checked("times", times)), np.atleast_1d(checked("new_times", new_times))
    paths, (start_time, level) = np.atleast_1d(checked("paths", paths)), process.resolve_start(start)
    batch = np.broadcast_shapes(process.batch_shape, np.shape(start_time), np.shape(level))
    if times.ndim != 1 or new_times.ndim != 1 or not times.size or np.any(np.diff(times) <= 0):
        raise ModelError("times and new_times must be one-dimensional, and times strictly increasing.")
    if paths.shape[: len(batch)] != batch or paths.shape[len(batch) :][-1:] != times.shape:
        raise ModelError(f"paths has shape {paths.shape}, but needs {batch} + size + {times.shape}, as from simulate.")
    size, grid = paths.shape[len(batch) : -1], np.union1d(times, new_times)
    free = process.simulate(grid, size, start, seed)
    duration = np.broadcast_to(grid - np.asarray(start_time)[..., None], batch + grid.shape)
    _, variance, log_gain = diffusion.flow(start_time, level)(duration)
    variance = variance + (np.asarray(diffusion.start_sd)[..., None] * np.exp(log_gain)) ** 2
    variance, log_gain = (
        np.broadcast_to(part, duration.shape).reshape(batch + (1,) * len(size) + grid.shape)
        for part in (variance, log_gain)
    )

    known: Values = np.searchsorted(grid, times)
    new: Values = np.searchsorted(grid, new_times)
    following: Values = np.searchsorted(times, new_times, side="right")
    misses = paths - free[..., known]
    before, after = np.maximum(following - 1, 0), np.minimum(following, len(times) - 1)

    def from_left(index: Values) -> tuple[Array, Array]:
        gain = np.exp(np.where(following > 0, log_gain[..., index] - log_gain[..., known[before]], -np.inf))
        return gain * misses[..., before], variance[..., index] - gain**2 * variance[..., known[before]]

    (carried, partial), (carried_right, whole) = from_left(new), from_left(known[after])
    with np.errstate(all="ignore"):
        pull = np.exp(log_gain[..., known[after]] - log_gain[..., new]) * partial / whole
    pull = np.where((following < len(times)) & (whole > 0), pull, 0.0)
    return free[..., new] + carried + pull * (misses[..., after] - carried_right)
