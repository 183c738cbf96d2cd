"""The level at which a running unit will fail."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.models.arrays import Value


class Limit(NamedTuple):
    """The normal distribution of a unit's own failure level."""

    mean: Value
    variance: Value

    def for_readings(self, move: Value, noise: Value) -> "Limit":
        """The true level at which noisy readings first cross, if it moves by this much from one to the next."""
        ratios, means, sds = _lead_table()
        ratio = np.log(move / (noise + 1e-12) + 1e-12)
        lead, scatter = np.interp(ratio, ratios, means), np.interp(ratio, ratios, sds)
        return Limit(self.mean - noise * lead, self.variance + (noise * scatter) ** 2)


def still_ahead(expected: Value, variance: Value, score: NDArray) -> NDArray:
    """How far a normal gap lies above its mean, at a normal score, given that the gap is positive."""
    if not np.any(variance > 1e-200):
        return np.zeros_like(score)
    sd = np.sqrt(variance + 1e-300)
    ahead, score, log_tail = np.broadcast_arrays(np.clip(expected / sd, -1e4, 1e4), score, special.log_ndtr(-score))
    # Eight standard deviations ahead, the condition changes nothing, and most units are farther.
    cut, near = score.astype(float), ~(ahead > 8)
    cut[near] = -special.ndtri_exp(log_tail[near] + special.log_ndtr(ahead[near]))
    return np.where(variance > 1e-200, sd * cut, 0.0)


@cache
def _lead_table() -> tuple[NDArray, NDArray, NDArray]:
    """Simulate a line read with unit noise, for a range of rises per reading."""
    rng, ratios, paths = np.random.default_rng(0), 0.02 * 2.0 ** np.arange(11), np.arange(2000)
    leads = []
    for ratio in ratios:
        true = ratio * (np.arange(-np.ceil(5 / ratio) - 2, np.ceil(5 / ratio) + 2) + rng.random((len(paths), 1)))
        read = true + rng.standard_normal(true.shape)
        first = np.maximum(np.argmax(read > 0, axis=1), 1)
        after, before = read[paths, first], read[paths, first - 1]
        leads.append(ratio * after / (after - before) - true[paths, first])
    return np.log(ratios), np.mean(leads, axis=1), np.std(leads, axis=1)
