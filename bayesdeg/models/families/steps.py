"""A future load in steps, as one constant load on a warped clock.

The mean path is exact. So is the variance where it is proportional to the mean (variance_power 1); otherwise it
is matched at the mean path's failure.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import ARRAYS, Theta
from bayesdeg.models.parts.clock import Clock, Load, Warp


def as_one_load(
    theta: Theta, clock: Clock, needed: NDArray, loads: Sequence[Load], begins: Sequence[NDArray]
) -> tuple[Load, Warp]:
    """`needed` is the exposure that brings the mean path to failure, and `begins[0]` is now."""
    scale = clock.time_scale({name: value[..., None] for name, value in theta.items()})
    shape, start = needed.shape, np.broadcast_to(begins[0], needed.shape)[..., None]
    edges = [scale(np.broadcast_to(begin, shape)[..., None]) for begin in begins] + [np.inf]
    factors = [np.broadcast_to(load.mean_factor, shape)[..., None] for load in loads]
    left = needed = (clock.span(ARRAYS, theta) * needed)[..., None]
    ratio = 0.0
    for segment, load in enumerate(loads):
        used = np.minimum(left, factors[segment] * (edges[segment + 1] - edges[segment]))
        ratio, left = ratio + (used / needed)[..., 0] * load.variance_factor / load.mean_factor, left - used

    def warp(time: NDArray) -> tuple[NDArray, NDArray]:
        with np.errstate(all="ignore"):
            shown, exposure, factor = scale(np.maximum(time, start)), edges[0], factors[0]
            for segment, own in enumerate(factors):
                exposure = exposure + own / factors[-1] * (
                    np.clip(shown, *edges[segment : segment + 2]) - edges[segment]
                )
                factor = np.where(shown >= edges[segment], own, factor)
            warped = np.where(time <= start, time, np.maximum(scale.inverse(exposure), start))
            slope = factor / factors[-1] * scale.derivative(time) / scale.derivative(warped)
        return warped, np.where(np.isfinite(slope), slope, 0.0)

    return Load(loads[-1].mean_factor, ratio * loads[-1].mean_factor), warp
