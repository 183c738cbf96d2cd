"""Weights for the members of a blend, from their forecasts of held-out units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.fitting.automatic.trials import LEVELS, Forecasts, Trials

SCORES = special.ndtri(LEVELS)
_LEVEL_WEIGHTS = np.sqrt(2 * np.pi) * np.exp(SCORES**2 / 2) / len(LEVELS)  # so that the levels count alike in probits
_BLENDS, _CONCENTRATION = 1000, 0.5  # Jeffreys' prior
_TRUST = 5.0  # the readings of so many units that one failure is worth


@dataclass(frozen=True)
class Evidence:
    """The members' forecasts, with the members on the first axis, and the trials that say what followed."""

    forecasts: Forecasts
    trials: Trials

    @cached_property
    def units(self) -> NDArray:
        """Those that have a forecast to score."""
        trials = self.trials
        return np.unique(trials.unit if trials.has_failures else trials.unit[trials.read])

    def blended(self, weights: NDArray) -> Forecasts:
        """Members that are aligned on one median mix much as their quantiles average."""
        return Forecasts(*(np.tensordot(weights, own, 1) for own in self.forecasts))

    def log_support(self, forecasts: Forecasts, readings: bool = True) -> NDArray:
        """For a batch of forecasts. It is the likelihood of an asymmetric Laplace error whose scale is unknown."""
        terms = [worth * np.log(losses.sum(axis=-1) + 1e-300) for worth, losses in self._losses(forecasts, readings)]
        return -np.sum(terms, axis=0)

    def unit_scores(self) -> NDArray:
        """Members x `units`: each unit's share in the log support, to first order about the mean loss."""
        terms = [
            worth * losses / (losses.sum(axis=-1).mean() + 1e-300) for worth, losses in self._losses(self.forecasts)
        ]
        return -np.sum(terms, axis=0)

    def _losses(self, forecasts: Forecasts, readings: bool = True) -> list[tuple[float, NDArray]]:
        """For the readings and for the lives: the units that they are worth, and the loss for each of `units`."""
        trials, found = self.trials, []
        if len(read := trials.unit[trials.read]) and readings:
            miss = trials.shown(trials.reading)[:, None] - forecasts.readings
            losses = (miss * LEVELS - np.minimum(miss, 0)) @ _LEVEL_WEIGHTS
            found.append((float(len(np.unique(read))), losses @ self._shares(read)))
        if trials.has_failures:
            worth = _TRUST * np.count_nonzero(trials.failed[self.units])
            found.append((worth, self._life_losses(forecasts.lives) @ self._shares(trials.unit)))
        return found

    def _shares(self, unit: NDArray) -> NDArray:
        """Cases x `units`. A unit's cases share one outcome, so together they count once."""
        return (unit[:, None] == self.units) * (self.trials.weight[unit] / np.bincount(unit)[unit])[:, None]

    def _life_losses(self, quantiles: NDArray) -> NDArray:
        """The quantile score of log life for each case.

        A running unit is charged only for the time by which it has outlived a quantile. So that this does not favour
        early predictions, a failed unit is charged only for the time for which it would still have been watched.
        """
        trials, levels = self.trials, np.array(LEVELS)
        logs, ends = (
            np.log((trials.age - self._entry[trials.unit])[:, None] + np.exp(quantiles)),
            np.log(self._ends[trials.unit]),
        )
        ages, watched, shares = self._watching
        overshoot = np.maximum(np.interp(logs, ages, watched) - np.interp(ends, ages, watched)[:, None], 0.0)
        overshoot *= (trials.failed[trials.unit] / shares[np.searchsorted(ages, ends) - 1])[:, None]
        return (levels * np.maximum(ends[:, None] - logs, 0.0) + (1 - levels) * overshoot) @ _LEVEL_WEIGHTS

    @cached_property
    def _entry(self) -> NDArray:
        """Each unit's age at its first reading. A life is scored from there, since it was not watched before."""
        entry, histories = np.array(self.trials.ends), self.trials.histories
        entry[self.trials.unit] = histories.first(histories.time)
        return entry

    @cached_property
    def _ends(self) -> NDArray:
        return self.trials.ends - self._entry

    @cached_property
    def _watching(self) -> tuple[NDArray, NDArray, NDArray]:
        """Log times; the integral up to each of the chance of still being watched; and that chance just after each.

        It is the Kaplan-Meier estimate with the roles of failed and running units exchanged. Far past the record
        it is at least the share that has failed less the share that has not. Otherwise one survivor would excuse any
        upper bound, however absurd.
        """
        failed, ends, weight = (own[self.units] for own in (self.trials.failed, self._ends, self.trials.weight))
        order = np.lexsort((~failed, ends))
        left = np.cumsum(weight[order][::-1])[::-1]
        shares = np.append(1.0, np.cumprod(1 - (~failed * weight)[order] / left))
        logs = np.log(ends[order])
        ages = np.concatenate([logs[:1] - 30, logs, logs[-1] + [1, 30]])
        shares = np.append(shares, max(shares[-1], 2 * np.average(failed, weights=weight) - 1))
        return ages, np.append(0.0, np.cumsum(shares * np.diff(ages))), shares


def stacked_weights(alone: NDArray, evidence: Evidence | None, unseen: float = 0.0) -> tuple[NDArray, NDArray]:
    """The posterior mean of the weights, and for each member the chance that it is by itself the true model.

    Beforehand, `alone` gives those chances. Otherwise the weights are Dirichlet, and favour no member. The trials
    say nothing of the share of the way to failure that is still `unseen`, so for that share the weights stay equal.
    """
    count = len(alone)
    if evidence is None or count == 1:
        return alone + (1 - alone.sum()) / count, alone
    mixed = np.random.default_rng(0).dirichlet(np.full(count, _CONCENTRATION), _BLENDS)
    # So few draws never come near a corner, where the weight lies if one member is far the best.
    blends = np.vstack([np.eye(count), np.eye(count), mixed])
    with np.errstate(divide="ignore"):
        log_prior = np.log(np.append(alone, np.full(len(blends) - count, (1 - alone.sum()) / (len(blends) - count))))
    posterior = special.softmax(log_prior + evidence.log_support(evidence.blended(blends)))
    alone = posterior[:count]
    return (1 - unseen) * (posterior @ blends) + unseen * (alone + (1 - alone.sum()) / count), alone
