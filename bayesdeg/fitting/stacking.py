"""Weights for the members of a blend, and its correction, from their predictions of held-out units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.fitting.trials import LEVELS

_SCORES = special.ndtri(LEVELS)
_BLENDS, _CONCENTRATION = 2000, 0.5
_BIAS_PRIOR, _SCATTER_PRIOR = 0.2, 0.3  # as shares of the blend's own sd of log remaining life


@dataclass(frozen=True)
class Evidence:
    """Cut histories, their outcomes, and each member's quantiles of log remaining life (members x cases x LEVELS).

    `trust` is the power of the loss that one failed unit is worth, as in a likelihood.
    """

    quantiles: NDArray
    age: NDArray
    end: NDArray
    failed: NDArray
    weight: NDArray
    trust: float

    def loss(self, quantiles: NDArray) -> NDArray:
        """The quantile score of log life for each case, with the levels weighted alike in probits.

        A running unit is charged only for the quantiles that it has outlived. Since nobody has seen a life longer
        than the longest history, a prediction past that is charged only up to it.
        """
        longest = np.inf if self.failed.all() else self.end.max()
        miss = np.log(self.end[:, None] / np.minimum(self.age[:, None] + np.exp(quantiles), longest))
        levels = np.array(LEVELS)
        charged = np.where(miss > 0, levels * miss, (levels - 1) * miss * self.failed[:, None])
        return charged @ (np.sqrt(2 * np.pi) * np.exp(_SCORES**2 / 2)) / len(levels)

    def log_support(self, quantiles: NDArray) -> NDArray:
        """For a batch of predictions. Only the ratio of losses matters, so no scale is assumed."""
        return -self.trust * (self.weight @ self.failed) * np.log(self.loss(quantiles) @ self.weight + 1e-12)

    def blended(self, weights: NDArray) -> NDArray:
        """Members that are aligned on one median mix much as their quantiles average."""
        return np.tensordot(weights, self.quantiles, 1)


def stacked_weights(members: int, evidence: Sequence[Evidence]) -> NDArray:
    """The mean of random blends, each counted by its support. With little evidence the weights stay near even."""
    if not evidence or members == 1:
        return np.full(members, 1 / members)
    blends = np.random.default_rng(0).dirichlet(np.full(members, _CONCENTRATION), _BLENDS)
    return special.softmax(sum(part.log_support(part.blended(blends)) for part in evidence)) @ blends


def corrected(evidence: Evidence, weights: NDArray) -> tuple[float, float]:
    """The bias of the blend's log remaining life and the sd that it lacks, both shrunk towards zero."""
    quantiles = evidence.blended(weights)
    middle, sd = quantiles[:, 2:3], np.median(quantiles[:, 3] - quantiles[:, 1]) / (_SCORES[3] - _SCORES[1])
    shift, widening = (grid.ravel() for grid in np.meshgrid(np.linspace(-4, 4, 17), np.linspace(0, 4, 13)))
    bias, scatter = shift * _BIAS_PRIOR * sd, widening * _SCATTER_PRIOR * sd
    reach = np.sign(_SCORES) * np.hypot(quantiles - middle, scatter[:, None, None] * _SCORES)
    support = special.softmax(evidence.log_support(middle + bias[:, None, None] + reach) - (shift**2 + widening**2) / 2)
    return float(support @ bias), float(support @ scatter)
