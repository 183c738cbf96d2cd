"""The lifetime law that the inverse problem is to reproduce."""

from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr

from bayesdeg.errors import DataError
from bayesdeg.processes.broadcasting import Array, Values, checked

_FEWEST = 5
_MOST_KERNELS = 400


class Distribution(Protocol):
    def cdf(self, t: Array) -> Array: ...

    def ppf(self, p: Array) -> Array: ...


class SmoothedSample:
    """A normal kernel estimate in log life, shrunk so that it keeps the sample's mean and variance there.

    A step cdf has no continuous failure level. The bandwidth is Silverman's. With `replicates`, `cdf` has a
    leading axis of Bayesian bootstrap replicates, while `ppf` stays that of the sample itself.
    """

    def __init__(self, times: Values, start_time: float, replicates: int = 0, seed: int | None = 0) -> None:
        lives = np.sort(np.ravel(checked("The failure times", times))) - start_time
        if len(np.unique(lives)) < _FEWEST:
            raise DataError(
                f"There are {len(np.unique(lives))} different failure times, too few to show a lifetime law. "
                f"Give at least {_FEWEST}, or a distribution."
            )
        if lives[0] <= 0:
            raise DataError(f"A failure time, {lives[0] + start_time:g}, is not after the start at {start_time:g}.")
        logs, self._start = np.log(lives), start_time
        # Neighbours in a large sample share a kernel. The groups are smallest in the tails.
        ends = np.unique(np.round(len(logs) * np.sin(np.linspace(0, np.pi / 2, _MOST_KERNELS + 1)) ** 2).astype(int))
        ends = np.arange(len(logs) + 1) if len(logs) <= _MOST_KERNELS else ends
        counts = np.diff(ends)
        self._centres = np.add.reduceat(logs, ends[:-1]) / counts
        self._relative_width = 1.06 * len(logs) ** -0.2
        self._own = counts / len(logs)
        self._weights = np.random.default_rng(seed).dirichlet(counts, replicates) if replicates else self._own

    def cdf(self, t: Array) -> Array:
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(np.ravel(t) - self._start, 0))
        return self._mixture(logs, self._weights).reshape(self._weights.shape[:-1] + np.shape(t))

    def ppf(self, p: Array) -> Array:
        margin = 6 * self._relative_width * np.ptp(self._centres)
        low, high = np.full(len(p), self._centres[0] - margin), np.full(len(p), self._centres[-1] + margin)
        for _ in range(45):
            middle = (low + high) / 2
            reached = self._mixture(middle, self._own) >= p
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return self._start + np.exp(high)

    def _mixture(self, logs: Array, weights: Array) -> Array:
        mean = (weights @ self._centres)[..., None, None]
        width = self._relative_width * np.sqrt(self._own @ (self._centres - self._own @ self._centres) ** 2)
        stretched = mean + (logs[:, None] - mean) * np.hypot(1, self._relative_width)
        return np.einsum("...tk,...k->...t", ndtr((stretched - self._centres) / width), weights)


def as_distribution(lifetime: Any, start_time: float) -> Distribution:
    """`lifetime` itself if it is a distribution; otherwise it is a sample."""
    return lifetime if hasattr(lifetime, "cdf") and hasattr(lifetime, "ppf") else SmoothedSample(lifetime, start_time)
