"""The warning that solvers share."""

import warnings

import numpy as np

from bayesdeg.errors import AccuracyWarning
from bayesdeg.processes.parameters import Array


def warn_if_missed(method: str, error: Array, limit: float, remedy: str) -> None:
    """Warn once for a whole batch, at the caller of `first_passage`."""
    missed = ~(error <= limit)
    if missed.any():
        warnings.warn(
            f'Method "{method}" has an estimated cdf error of up to {np.max(error):.2g}, above {limit:g}, '
            f"for {missed.sum()} of {missed.size} laws (see law.error). {remedy}",
            AccuracyWarning,
            stacklevel=4,
        )
