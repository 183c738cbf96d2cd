"""Heavy tails, by a factor that all of a unit's variances share.

The factor is 1 / w with w ~ Gamma(tails / 2, tails / 2), so a unit's readings are multivariate Student. A filter
need only add up the log determinant and the sum of squares of its innovations.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.models.arrays import Ops, Value


def log_student(ops: Ops, tails: float | None, count: Value, log_determinant: Value, squares: Value) -> Value:
    """The log density of `count` readings; normal if `tails` is None."""
    constant = -(count * np.log(2 * np.pi) + log_determinant) / 2
    if tails is None:
        return constant - squares / 2
    shape = np.float64(tails / 2)
    ratio = ops.gammaln(shape + count / 2) - special.gammaln(shape) - count / 2 * np.log(shape)
    return constant + ratio - (shape + count / 2) * ops.xp.log1p(squares / np.float64(tails))


def volatility_at(tails: float | None, count: Value, squares: Value, score: NDArray) -> Value:
    """The square root of the factor, given the readings, at a normal score."""
    if tails is None:
        return 1.0
    if np.shape(score)[-1] > 1:
        return np.sqrt((tails + squares) / (2 * special.gammaincinv((tails + count) / 2, special.ndtr(score))))
    counts, which = np.unique(count, return_inverse=True)  # the inverse is costly, and units share their scores
    return np.sqrt((tails + squares) / (2 * special.gammaincinv((tails + counts) / 2, special.ndtr(score))[..., which]))
