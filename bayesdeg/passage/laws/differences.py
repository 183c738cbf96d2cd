"""The density of a law whose cdf has no convenient derivative."""

from collections.abc import Callable

import numpy as np

from bayesdeg.processes.broadcasting import Array, Values


def density_from_tails(tail: Callable[[Array, bool], Array], clock: Array, relative_width: Values) -> Array:
    """Differentiate `tail(clock, survival)`, for a law whose sd is about `relative_width` times its mean.

    The logarithm of the smaller tail is nearly quadratic in log clock, so its central difference keeps
    about eight digits far into both tails.
    """
    step = 2e-4 * np.minimum(relative_width, 1.0)
    earlier, later = clock * np.exp(-step), clock * np.exp(step)
    before, after = tail(earlier, False), tail(later, False)
    upper = before > 0.9999
    if upper.any():
        before = np.where(upper, tail(earlier, True), before)
        after = np.where(upper, tail(later, True), after)
    density = np.sqrt(before) * np.sqrt(after) * np.abs(np.log(after / before)) / (2 * step * clock)
    return np.where((before > 0) & (after > 0), density, 0.0)
