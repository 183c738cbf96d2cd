"""The numbers of a blend, from its forecasts of held-out units: the members' weights, the widths, and the knee."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.data.grades import Grades
from bayesdeg.fitting.automatic.trials import LEVELS, Forecasts, Trials
from bayesdeg.models import BoundModel
from bayesdeg.models.parts.pace import Knee
from bayesdeg.prognosis.blending.correction import Correction, centre_and_scatter

SCORES = special.ndtri(LEVELS)
_LEVEL_WEIGHTS = np.sqrt(2 * np.pi) * np.exp(SCORES**2 / 2) / len(LEVELS)  # so that the levels count alike in probits
_BLENDS, _CONCENTRATION = 1000, 0.5  # Jeffreys' prior
_CELLS = 100_000  # quantiles that are scored at once, which then stay in the cache
_TRUST = 5.0  # the readings of so many units that one failure is worth

# These were set from real fleets. docs/figures.md lists them with what each gains.
_WIDTH = 0.6  # the prior sd of the log of the factor on each side of an interval
_HALF_FAILURES = 6.0  # with so many failures that sd counts half, because a few units are often alike by chance
_FEW_UNITS = 3.0  # both sides are wider by this over the squared number of units, which hide how much a fleet varies
_DISAGREEMENT, _MODEL_WORTH = 0.65, 5.0  # see `Correction`


@dataclass(frozen=True)
class Evidence:
    """The members' forecasts, with the members on the first axis, and the trials that say what followed."""

    forecasts: Forecasts
    trials: Trials

    @cached_property
    def units(self) -> NDArray:
        """The units that have a forecast to score."""
        trials = self.trials
        return np.unique(trials.unit if trials.has_failures else trials.unit[trials.read])

    def blended(self, weights: NDArray) -> Forecasts:
        """Members that are aligned on one median mix much as their quantiles average."""
        return Forecasts(*(np.tensordot(weights, own, 1) for own in self.forecasts))

    def log_support(self, forecasts: Forecasts, readings: bool = True) -> NDArray:
        """The log-likelihood of each of a batch of forecasts, under an asymmetric Laplace error of unknown scale."""
        terms = [
            worth * np.log(losses @ self._shares(unit) + 1e-300)
            for worth, unit, losses in self._losses(forecasts, readings)
        ]
        return -np.sum(terms, axis=0)

    def unit_scores(self) -> NDArray:
        """Members x `units`: each unit's share in the log support, to first order about the mean loss."""
        terms = []
        for worth, unit, losses in self._losses(self.forecasts):
            by_unit = losses * self._shares(unit) @ (unit[:, None] == self.units)
            terms.append(worth * by_unit / (by_unit.sum(axis=-1).mean() + 1e-300))
        return -np.sum(terms, axis=0)

    def _losses(self, forecasts: Forecasts, readings: bool = True) -> list[tuple[float, NDArray, NDArray]]:
        """For the readings and for the lives: the units that they are worth, and the unit and the loss of each case."""
        trials, found = self.trials, []
        if len(read := trials.unit[trials.read]) and readings:
            miss = trials.shown(trials.reading)[:, None] - forecasts.readings
            losses = miss @ (_LEVEL_WEIGHTS * LEVELS) - np.minimum(miss, 0) @ _LEVEL_WEIGHTS
            found.append((float(np.count_nonzero(np.bincount(read))), read, losses))
        if trials.has_failures:
            worth = _TRUST * np.count_nonzero(trials.failed[self.units])
            found.append((worth, trials.unit, self._life_losses(forecasts.lives)))
        return found

    def _shares(self, unit: NDArray) -> NDArray:
        """Of each case. A unit's cases share one outcome, so together they count once."""
        return self.trials.weight[unit] / np.bincount(unit)[unit]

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
        losses = np.maximum(ends[:, None] - logs, 0.0) @ (levels * _LEVEL_WEIGHTS)
        failed = np.flatnonzero(trials.failed[trials.unit])
        logs, ends = logs[..., failed, :], ends[failed]
        overshoot = np.maximum(np.interp(logs, ages, watched) - np.interp(ends, ages, watched)[:, None], 0.0)
        losses[..., failed] += overshoot @ ((1 - levels) * _LEVEL_WEIGHTS) / shares[np.searchsorted(ages, ends) - 1]
        return losses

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


def stacked_weights(
    alone: NDArray, evidence: Evidence | None, unseen: float = 0.0, fitted: float = 1.0
) -> tuple[NDArray, NDArray]:
    """The posterior mean of the weights, and for each member the chance that it is by itself the true model.

    Beforehand, `alone` gives those chances. Otherwise the weights are Dirichlet, and favour no member. The trials
    say nothing of the share of the way to failure that is still `unseen`, so for that share the weights stay equal.

    Where the members were `fitted` to only a share of as many units as are scored, the true one may lose by the luck of
    its estimate. So the trials count only by that share for or against a member alone.
    """
    count = len(alone)
    if evidence is None or count == 1:
        return alone + (1 - alone.sum()) / count, alone
    mixed = np.random.default_rng(0).dirichlet(np.full(count, _CONCENTRATION), _BLENDS)
    # So few draws never come near a corner, where the weight lies if one member is far the best.
    blends = np.vstack([np.eye(count), np.eye(count), mixed])
    with np.errstate(divide="ignore"):
        log_prior = np.log(np.append(alone, np.full(len(blends) - count, (1 - alone.sum()) / (len(blends) - count))))
    batches = np.array_split(blends, 1 + len(blends) * evidence.forecasts.lives[0].size // _CELLS)
    support = np.concatenate([evidence.log_support(evidence.blended(batch)) for batch in batches])
    alone = special.softmax(log_prior + fitted * support)[:count]
    shares = (1 - unseen) * special.softmax(support[count:]) @ blends[count:] + unseen / count
    return alone + (1 - alone.sum()) * shares, alone


def unseen_share(bound: BoundModel, fleet: Fleet, failed: NDArray) -> float:
    """The share of the way from new to failed that lies beyond what several units have covered.

    Those are a quarter of the units, or the square root of their number if that is less. A unit has covered as much
    as its last reading shows, or its last before a repair.
    """
    frame, fleet = bound.frame, fleet.bare()
    end = frame.farthest if frame.threshold is None else frame.threshold
    new = end - frame.span
    # A grade is shown from halfway to it, so that is as far as a unit has to go.
    grades = Grades.of(fleet) or Grades.found_in(fleet, frame.threshold, frame.scale.sign)
    way = frame.span * (1 if grades is None else max(1 - abs(grades.step / frame.span) / 2, 0.5))
    shares = (fleet.value - new) / way
    if frame.behind is not None and frame.behind != new:
        shares = np.maximum(shares, (fleet.value - new) / (frame.behind - new))
    covered, ends_a_spell = failed.astype(float), np.roll(fleet.begins_spell, -1)
    np.maximum.at(covered, fleet.owner[ends_a_spell], shares[ends_a_spell])
    return 1 - float(np.quantile(np.minimum(covered, 1), 1 - min(0.25, fleet.n_units**-0.5)))


def expected_knee(unseen: float, failed: float, is_true: float, by_level: bool) -> Knee:
    """A knee is expected over the share of the way that is `unseen`, and past the oldest ages as far as the share that
    has `failed` shows that units wear out. The usual prior holds once the two make up a half, and fades below that.

    `is_true` is the chance that one plain process made the data, which have then shown no change of regime. A model
    that goes `by_level` has nothing else to doubt. The others extrapolate in age even then, and keep their
    sds, since a few straight readings often come before a knee.
    """
    usual, share = Knee(), min(2 * (unseen + failed), 1.0)
    centre, doubt = usual.centre * share * (1 - float(is_true)), share if by_level else 1.0
    # An unchanged pace stays inside the 90 % interval.
    return Knee(centre, usual.above * doubt, max(usual.below * doubt, centre / -float(SCORES[0])))


def calibrated(units: int, weights: NDArray, evidence: Evidence | None, is_true: float = 0.0) -> Correction:
    """`is_true` is the chance that one member made the data, in which case the held-out units could show only noise."""
    is_real = 1 - float(is_true)
    logs = _log_factors(weights, evidence) if evidence and evidence.trials.has_failures else np.zeros(2)
    early, late = ((1 + _FEW_UNITS / max(units, 3) ** 2) * np.exp(is_real * logs)).tolist()
    return Correction(early, late, model_worth=_MODEL_WORTH / max(is_real, 0.01) ** 2, disagreement=_DISAGREEMENT)


def _log_factors(weights: NDArray, evidence: Evidence) -> NDArray:
    """Their posterior mean for the early and the late side.

    Only the lives count. The factors change a unit's pace, which cannot mend the scatter of its readings.
    """
    (lives, readings), median = evidence.blended(weights), LEVELS.index(0.5)
    centre, scatter = centre_and_scatter(evidence.forecasts.lives[..., median], weights[:, None])
    scores = np.stack(np.meshgrid(*[np.linspace(-3, 3, 19)] * 2), axis=-1).reshape(-1, 2)
    failures = np.count_nonzero(evidence.trials.failed)
    logs = _WIDTH * scores * failures / (failures + _HALF_FAILURES)
    factors = np.exp(logs[:, None, (SCORES > 0).astype(int)])
    sides = factors * (lives - lives[:, median, None])
    lives = centre[:, None] + np.sign(SCORES) * np.hypot(sides, _DISAGREEMENT * np.outer(scatter, SCORES))
    support = evidence.log_support(Forecasts(lives, readings), readings=False)
    # The factors turn about the median life, so they count in full only once half of the units have failed.
    seen = min(2 * np.average(evidence.trials.failed, weights=evidence.trials.weight), 1.0)
    return seen * special.softmax(support - (scores**2).sum(axis=1) / 2) @ logs
