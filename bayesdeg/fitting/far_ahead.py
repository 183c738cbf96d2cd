"""How well a model predicts far ahead on a unit that it has not seen."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from bayesdeg.data import Fleet
from bayesdeg.prognosis.predictor import Predictor

CUTS = (0.25, 0.5, 0.75)


@dataclass(frozen=True)
class Trials:
    """Each unit's history cut short (`before`), and the same with its outcome (`after`).

    The outcome is the recorded failure; or else the first reading past the threshold, or the last one.
    """

    before: Fleet
    after: Fleet
    unit: NDArray

    @classmethod
    def of(cls, fleet: Fleet, threshold: float | None, direction: str) -> Trials:
        ends, first = fleet.last(fleet.time), fleet.first(fleet.time)
        if threshold is not None:
            past = fleet.keep(fleet.time >= fleet.crossing_times(threshold, direction)[fleet.owner])
            ends = np.fmin(ends, past.first(past.time))
        recorded = fleet.failed | (fleet.counts == 0)
        ends = np.where(recorded, fleet.end_time, ends)
        usable = ~(ends <= first)
        if not usable.any():  # single readings, which a known start lets us predict from nothing
            usable, first = np.ones_like(usable), np.full_like(first, -1.0)
        unit = np.repeat(np.flatnonzero(usable), len(CUTS))
        copies, ends, recorded = fleet.take(unit), ends[unit], recorded[unit]
        early = copies.time <= np.fmax(ends * np.tile(CUTS, usable.sum()), first[unit])[copies.owner]
        outcome = (copies.time == ends[copies.owner]) & ~recorded[copies.owner]
        after = replace(copies.keep(early | outcome), end_time=np.where(recorded, ends, np.nan))
        return cls(copies.keep(early).without_records(), after, unit)


def far_ahead_scores(predictor: Predictor, fleet: Fleet, trials: Trials) -> NDArray:
    """For each unit, the mean log density of its outcome given its early readings and the other units.

    The unit is taken out of the posterior by importance weights, cut at sqrt(draws) times their mean.
    """
    bound = predictor.bound
    whole, before, after = (
        bound.log_likelihood(predictor.theta, bound.panel(part)) for part in (fleet, trials.before, trials.after)
    )
    with np.errstate(invalid="ignore"):
        log_weight = before - whole[:, trials.unit]
        log_weight = np.minimum(log_weight, logsumexp(log_weight, axis=0) - 0.5 * np.log(predictor.count))
        scores = logsumexp(log_weight + after - before, axis=0) - logsumexp(log_weight, axis=0)
    return scores.reshape(-1, len(CUTS)).mean(axis=1)
