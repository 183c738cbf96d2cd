"""Weights for the members of a blend, from their predictions of held-out units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.fitting.automatic.trials import LEVELS

SCORES = special.ndtri(LEVELS)
_BLENDS = 2000
_TRUST = 5.0  # the power of the loss that one failed unit is worth, as in a likelihood


@dataclass(frozen=True)
class Evidence:
    """Each member's quantiles of log remaining life (members x cases x LEVELS), and what became of the units.

    `age` and `unit` have an entry for each case, and `ends` and `failed` one for each unit. See `Trials`.
    """

    quantiles: NDArray
    age: NDArray
    unit: NDArray
    ends: NDArray
    failed: NDArray

    @cached_property
    def weight(self) -> NDArray:
        """A unit's cases share one outcome, so together they count once."""
        return 1 / np.bincount(self.unit)[self.unit]

    def loss(self, quantiles: NDArray) -> NDArray:
        """The quantile score of log life for each case, with the levels weighted alike in probits.

        A running unit is charged only for the time by which it has outlived a quantile. So that this does not favour
        early predictions, a failed unit is charged only for the time for which it would still have been watched.
        """
        logs, levels = np.log(self.age[:, None] + np.exp(quantiles)), np.array(LEVELS)
        ages, watched, shares = self._watching
        ends = np.log(self.ends[self.unit])
        overshoot = np.maximum(np.interp(logs, ages, watched) - np.interp(ends, ages, watched)[:, None], 0.0)
        overshoot *= (self.failed[self.unit] / shares[np.searchsorted(ages, ends) - 1])[:, None]
        charged = levels * np.maximum(ends[:, None] - logs, 0.0) + (1 - levels) * overshoot
        return charged @ (np.sqrt(2 * np.pi) * np.exp(SCORES**2 / 2)) / len(levels)

    def log_support(self, quantiles: NDArray) -> NDArray:
        """For a batch of predictions. Only the ratio of losses matters, so no scale is assumed."""
        return -_TRUST * (self.weight @ self.failed[self.unit]) * np.log(self.loss(quantiles) @ self.weight + 1e-12)

    def blended(self, weights: NDArray) -> NDArray:
        """Members that are aligned on one median mix much as their quantiles average."""
        return np.tensordot(weights, self.quantiles, 1)

    @cached_property
    def _watching(self) -> tuple[NDArray, NDArray, NDArray]:
        """Log ages; the integral up to each of the chance of still being watched; and that chance just after each.

        It is the Kaplan-Meier estimate with the roles of failed and running units exchanged.
        """
        order = np.lexsort((~self.failed, self.ends))
        shares = np.append(1.0, np.cumprod(1 - ~self.failed[order] / np.arange(len(order), 0, -1)))
        logs = np.log(np.maximum(self.ends[order], 1e-12 * self.ends.max()))
        ages = np.concatenate([logs[:1] - 30, logs, logs[-1:] + 30])
        return ages, np.append(0.0, np.cumsum(shares * np.diff(ages))), shares


def stacked_weights(prior: NDArray, alone: NDArray, evidence: Evidence | None) -> tuple[NDArray, NDArray]:
    """The posterior mean of the weights, and for each member the chance that it is by itself the true model.

    Beforehand, `alone` gives those chances. Otherwise the weights are Dirichlet, with the concentrations `prior`.
    """
    if evidence is None or len(prior) == 1:
        return alone + (1 - alone.sum()) * prior / prior.sum(), alone
    blends = np.vstack([np.eye(len(prior)), np.random.default_rng(0).dirichlet(prior, _BLENDS)])
    with np.errstate(divide="ignore"):
        log_prior = np.log(np.append(alone, np.full(_BLENDS, (1 - alone.sum()) / _BLENDS)))
    posterior = special.softmax(log_prior + evidence.log_support(evidence.blended(blends)))
    return posterior @ blends, posterior[: len(prior)]
