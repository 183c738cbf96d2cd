"""The reversion that gives a diffusion a wanted variance function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesdeg.errors import ModelError
from bayesdeg.processes.broadcasting import Array
from bayesdeg.processes.diffusions.diffusion import values_at

_STEP = 1e-3
_STENCIL = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60


def matching_coefficient(variance: Callable[..., Any], sigma: Any) -> Callable[[Array], Array]:
    """a(t) = (V' - sigma**2) / (2 V).

    If V(0) = 0 that is 0 / 0 at first, and a formula such as 1 - exp(-t) has lost its digits there. Before
    the time at which V becomes smooth, a is therefore continued as a line.
    """

    def direct(t: Array) -> Array:
        around = values_at("variance", variance, t[..., None] * (1 + _STEP * np.arange(-3, 4)))
        slope = (around - around[..., 3:4]) @ _STENCIL / (_STEP * t)
        noise = values_at("sigma", sigma, t) if callable(sigma) else sigma
        return (slope - noise**2) / (2 * around[..., 3])

    with np.errstate(all="ignore"):
        first = np.array(_first_smooth_time(variance))
        early, later = direct(first), direct(2 * first)
    if not abs(early * first) < 0.02:
        raise ModelError(
            "LinearDiffusion.from_moments: a variance that starts at 0 must at first rise at the rate sigma**2, "
            "and stay positive. Change sigma, or let the variance start above 0."
        )

    def coefficient(t: Array) -> Array:
        return np.where(t < first, early + (later - early) * (t / first - 1), direct(np.maximum(t, first)))

    return coefficient


def _first_smooth_time(variance: Callable[..., Any]) -> float:
    times = 2.0 ** np.arange(-140, 100)
    if values_at("variance", variance, np.zeros(())) > 0:
        return times[0]
    values = values_at("variance", variance, times[:, None] * (1 + 1e-4 * np.arange(16)))
    rough = np.abs(np.diff(values, 4)).max(axis=-1) / values[:, 0]
    return times[np.argmax((rough < 1e-11) & (np.diff(values) > 0).all(axis=-1))]
