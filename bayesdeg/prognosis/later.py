"""Remaining lives that count from a moment after the last reading."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from bayesdeg.passage import Law
from bayesdeg.processes.broadcasting import Values
from bayesdeg.prognosis.mixture import Mixture


class CountedLater(Law):
    """`lives` are known to exceed `since`, and these are what is left of them then."""

    def __init__(self, lives: Mixture, since: NDArray) -> None:
        self._lives, self._since = lives, since.reshape(lives.shape)[..., None]
        self.shape, self.start_time, self.p_never, self.error = (
            lives.shape,
            lives.start_time,
            lives.p_never,
            lives.error,
        )

    def cdf_at(self, t: Values) -> NDArray:
        return self._lives.cdf_at(self._paired(t) + self._since)

    def sf_at(self, t: Values) -> NDArray:
        return self._lives.sf_at(self._paired(t) + self._since)

    def pdf_at(self, t: Values) -> NDArray:
        return self._lives.pdf_at(self._paired(t) + self._since)

    def ppf_at(self, p: Values) -> NDArray:
        return np.maximum(self._lives.ppf_at(p) - self._since, 0.0)

    @property
    def landmarks(self) -> NDArray:
        return np.maximum(self._lives.landmarks - self._since, 0.0)

    def mean(self) -> NDArray:
        return np.maximum(self._lives.mean() - self._since[..., 0], 0.0)

    def typical_life(self) -> NDArray:
        return np.maximum(self._lives.typical_life() - self._since[..., 0], 1e-12)

    def monte_carlo_error(self, quantiles: NDArray) -> NDArray:
        with np.errstate(all="ignore"):
            growth = np.where(quantiles > 0, 1 + self._since / quantiles, 0.0)
        return self._lives.monte_carlo_error(quantiles + self._since) * growth
