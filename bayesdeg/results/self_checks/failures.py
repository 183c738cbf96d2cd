"""Does the lifetime of a new unit agree with the failures that the fit was given?

It is the one-sample log-rank test, up to each of B10, B50 and B90: the failures seen against the hazard that the units
ran through, each from its first reading to its end. That allows for censoring and for late entry. The reliability
plot draws the same lives.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.data.phrases import number_of, setting
from bayesdeg.data.time_units import day_numbers
from bayesdeg.models.parts.covariates import as_labels
from bayesdeg.parallel import in_threads
from bayesdeg.prognosis import Lifetime
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.sampling.simulation import Sampling
from bayesdeg.results.abilities import Ability
from bayesdeg.results.self_checks.outcome import FALSE_ALARM, Outcome, SelfCheck, Topic, rounded

if TYPE_CHECKING:
    from bayesdeg.results.fit import Fit

_PERCENTILES = (10, 50, 90)
_TOLERANCE = 1.1  # a lifetime that is off by less than this factor passes, in a fleet of any size
_GROSS = 2.0  # a lifetime passes only if one that is longer or shorter by this factor would fail
_FEWEST = 3  # failures, seen or expected; one or two may be freaks
_WORN = 0.5  # of the way to the limit
_LATELY = 1.5  # times between readings

STATE_WHICH_RUN = (
    "Worn units whose histories stop may have been taken out to forestall a failure. The check can tell if "
    f"you give the dates of the readings, or say which units are still running with {setting('failures')}."
)

SHARES = np.array([0.005, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95])
_DRAWS, _MOST_SOLVED, _MOST_STRATA, _LEAST_STRATUM = 8, 3, 8, 3

Quantiles = Callable[["Fit", dict[str, Any]], NDArray]
"""A way to find a new unit's life at SHARES, under one condition."""


@dataclass(frozen=True)
class LifeEnds:
    """What is known of each unit's life up to its first repair, with the doubt about it.

    Attributes:
        entry: The age from which the unit was watched.
        age: When it failed, or up to when it is known to have run.
        earliest: The first age at which it may have failed; inf if it did not. A worn unit whose history stops
            before the last survey, with no record that it runs, counts: it may have been taken out to forestall its
            failure.
        latest: The age by which it had surely failed; inf if it had not.
        worn: It has gone much of the way to its limit.
    """

    entry: NDArray
    age: NDArray
    failed: NDArray
    earliest: NDArray
    latest: NDArray
    worn: NDArray | bool = False

    @classmethod
    def of(cls, fit: Fit, fleet: Fleet) -> LifeEnds:
        frame, whole = fit.frame, fleet.last(fleet.spell, 0) == 0
        recorded = np.where(whole & fleet.failed, fleet.end_time, np.inf)
        goes_on = whole & (_in_last_survey(fleet) | (np.isfinite(fleet.end_time) & ~fleet.failed & ~fleet.removed))
        record, fleet = np.where(whole, fleet.end_time, np.nan), fleet.with_columns(()).keep(fleet.spell == 0)
        if frame.threshold is not None:  # at the end of a gauge that stops short of the limit, a unit is lost to view
            sign = frame.scale.sign
            fleet = fleet.keep((fleet.side * sign <= 0) | ((fleet.value - frame.threshold) * sign >= 0))
        last, crossing = np.fmax(fleet.last(fleet.time, 0.0), record), fit.criterion.crossings(fleet)
        new = fleet.first(fleet.value) if frame.start.level is None else frame.start.level
        limits = [limit for limit in (frame.threshold, frame.behind) if limit is not None] or [frame.farthest]
        worn = np.fmax.reduce([(fleet.last(fleet.value) - new) / (limit - new) for limit in limits]) > _WORN
        age = np.where(np.isfinite(life := np.minimum(recorded, crossing)), life, last)
        before, after = np.zeros(fleet.n_units), np.full(fleet.n_units, np.inf)
        np.maximum.at(before, fleet.owner, np.where(fleet.time < crossing[fleet.owner], fleet.time, 0.0))
        surely = (fleet.time >= crossing[fleet.owner]) & _is_surely_beyond(fit, fleet)
        np.minimum.at(after, fleet.owner[surely], fleet.time[surely])
        earliest = np.where(np.isfinite(crossing), before, np.where(worn & ~goes_on, last, recorded))
        # A unit without readings has a record, and was watched from new.
        entry = np.where(whole | (fleet.counts > 0), fleet.first(fleet.time, 0.0), np.inf)
        return cls(entry, age, np.isfinite(life), earliest, np.minimum(recorded, after), worn)

    @property
    def watched(self) -> NDArray:
        """The units that were seen running. One that had failed by its first reading shows no life."""
        return self.entry < self.age

    @property
    def at_face_value(self) -> LifeEnds:
        """The same, with no unit suspected of having failed unseen."""
        return replace(self, earliest=np.where(self.failed, self.earliest, np.inf))

    def survival(self, units: NDArray, scale: NDArray | float = 1.0, since: float = 0.0) -> tuple[NDArray, NDArray]:
        """The ages of these watched units' failures, over `scale`, and Kaplan and Meier's estimate after each.

        A unit is at risk only from its entry. The estimate is of the share of those that ran at `since`.
        """
        entry, age = self.entry[units] / scale, self.age[units] / scale
        moments, counts = np.unique(age[self.failed[units] & (age > since)], return_counts=True)
        at_risk = np.searchsorted(np.sort(entry), moments) - np.searchsorted(np.sort(age), moments)
        return moments, np.cumprod(1 - counts / at_risk)

    def share_failed(self, units: NDArray, by: NDArray) -> float:
        """The Kaplan-Meier share of these units that fail by an age that is stated for each."""
        moments, shares = self.survival(units, by)
        return float(1 - shares[moments <= 1].min(initial=1.0))


def check_failures(fit: Fit, fleet: Fleet) -> SelfCheck | None:
    """Where the fleet's own lives shape the lifetime, the models' alone is checked too: remaining lives rest on it."""
    if fit.is_destructive:
        return None
    if fit.threshold_varies and not fleet.failed.any():
        return _unchecked("Each unit has a failure level of its own, and no failure is on record.")
    ends = LifeEnds.of(fit, fleet)
    if (np.isfinite(ends.earliest) | ends.worn)[ends.watched].sum() < _FEWEST:  # all is still far from failure
        return _unchecked(f"Only {_failures_seen(ends)}, and few others are near failure.")

    def tables(rough: Quantiles, fine: Quantiles) -> LifeTables:
        found = LifeTables.of(fit, fleet, ends.watched, rough)
        is_rejected = _rejection(ends, found) or _rejection(ends.at_face_value, found)  # the roughness may be to blame
        return LifeTables.of(fit, fleet, ends.watched, fine) if is_rejected else found

    of_models = tables(_rough_quantiles, _fine_quantiles)
    if not fit.predictor.follows_own_lives(fit.fleet, fit.preparation):
        return _judged(fit, ends, of_models)
    caveat = (
        "The remaining lives come from that blend, so do not rely on them. B10 and the other percentiles differ from "
        "the blend's, because they follow the fleet's own lives."
    )
    if (first := _judged(fit, ends, of_models, "the blend of models", caveat)).finding:
        return first
    reported = tables(partial(_reported_quantiles, draws=_DRAWS), _reported_quantiles)
    return max(first, _judged(fit, ends, reported), key=lambda check: check.gravity)


def _judged(
    fit: Fit,
    ends: LifeEnds,
    tables: LifeTables,
    subject: str = "the fit",
    caveat: str = "Do not rely on its percentiles or remaining lives.",
) -> SelfCheck:
    if not any(own.any() for own in tables.strata.values()):
        return _unchecked("Too few units were watched under a steady condition.")
    if rejection := _rejection(ends, tables):
        evidence = _evidence(subject, ends, tables, *rejection)
        return SelfCheck(Topic.FAILURES, Outcome.FAILED, f"{evidence} {caveat} {advice_on_lives(fit)}")
    if rejection := _rejection(ends.at_face_value, tables):
        evidence = _evidence(subject, ends, tables, *rejection)
        return SelfCheck.in_doubt(Topic.FAILURES, f"{evidence} {STATE_WHICH_RUN}")
    seen, are_enough = _failures_seen(ends), ends.failed[ends.watched].sum() >= _FEWEST
    for factor, words in ((_GROSS, "twice"), (1 / _GROSS, "half")):
        if not (are_enough and _rejection(ends, tables, factor)):
            could_tell = are_enough and _rejection(ends.at_face_value, tables, factor)
            reason = f"{seen}, which does not rule out lives {words} as long."
            return _unchecked(f"{reason} {STATE_WHICH_RUN}" if could_tell else reason)
    return SelfCheck(Topic.FAILURES, Outcome.PASSED, f"{seen}, which rules out lives twice or half as long.")


def _failures_seen(ends: LifeEnds) -> str:
    return f"{number_of(int(ends.failed[ends.watched].sum()), 'unit')} failed while being watched"


def advice_on_lives(fit: Fit) -> str:
    """What can mend lives that the failures contradict. Another transform or time scale seldom does."""
    ways = ["fit the default model, which learns how wear bends"] * (not fit.can(Ability.CHOICE))
    if not fit.fleet.labels.repairs:
        ways.append(f"if units are repaired, record that with {setting('repairs')}")
    ways.append("if units are of several kinds, name the column in covariates= or groups=")
    return (
        f"To mend it: {'; '.join(ways)}. A new fit is better only if this check then passes, and not if it merely "
        'becomes "not checked".'
    )


def _unchecked(reason: str) -> SelfCheck:
    return SelfCheck(Topic.FAILURES, Outcome.UNCHECKED, reason)


def _rejection(ends: LifeEnds, tables: LifeTables, factor: float = 1.0) -> tuple[int, str, NDArray] | None:
    """The percentile, the condition and the units that best show lives `factor` times the fit's to be wrong."""
    strata = [(name, np.flatnonzero(own)) for name, own in tables.strata.items()]
    tests = [
        (_chance(ends, units, factor * tables.ages[units], percentile / 100), percentile, name, units)
        for (name, units), percentile in product(strata, _PERCENTILES)
    ]
    failing = [test for test in tests if test[0] * len(tests) < 2 * FALSE_ALARM]
    # One condition says more than all together, and an early percentile more than a late one.
    return min(failing, key=lambda test: (not test[2], test[1], test[0]))[1:] if failing else None


def _evidence(subject: str, ends: LifeEnds, tables: LifeTables, percentile: int, name: str, units: NDArray) -> str:
    """It gives shares and counts, but no age: those of the check are not quite the percentiles that the fit reports."""
    ages = tables.ages[units, np.argmin(np.abs(SHARES - percentile / 100))]
    failures = ends.failed[units].sum()
    if np.isinf(np.median(ages)):
        claim = f"expects fewer than {percentile}% ever to fail, but {failures} of them have failed"
    elif (ends.age[units] < ages).all():
        # No unit has reached that age, so the failures speak only against what should have happened before it.
        expected = np.diff(_hazards(tables.ages[units], np.column_stack([ends.entry[units], ends.age[units]]))).sum()
        claim = f"expects about {rounded(expected, 2)} failures while they were watched, and {failures} came"
    else:
        share = ends.share_failed(units, np.minimum(ages, 1e300))
        claim = f"expects {percentile}% to have failed at an age by which {share:.0%} had (Kaplan-Meier)"
    return f"For the {len(units)} units{name or ' checked'}, {subject} {claim}."


def _in_last_survey(fleet: Fleet) -> NDArray:
    """The units that were read, within their range, at about the date on which the data end."""
    if fleet.origin is None or fleet.is_first.all():
        return np.zeros(fleet.n_units, bool)
    days = day_numbers(fleet.origin) + fleet.last(fleet.time)
    spacing = np.median(np.diff(fleet.time)[~fleet.is_first[1:]])
    return (days > np.nanquantile(days, 0.95) - _LATELY * spacing) & (fleet.last(fleet.side, 0) == 0) & ~fleet.failed


def _chance(ends: LifeEnds, units: NDArray, ages: NDArray, share: float) -> float:
    """The two-sided p-value up to a percentile. Each side gets the benefit of the tolerance and of every doubt."""
    most, scores = -np.log1p(-share), [0.0]
    for side, failure in ((1, ends.latest[units]), (-1, ends.earliest[units])):
        until = np.where(np.isfinite(failure), failure, ends.age[units])
        begin, end = _hazards(ages / _TOLERANCE**side, np.column_stack([ends.entry[units], until])).T
        seen = (np.isfinite(failure) & (begin < most) & (end <= most)).sum()
        expected = np.maximum(np.minimum(end, most) - begin, 0).sum() + 1e-9
        if side * (seen - expected) > 0 and max(seen, expected) >= _FEWEST:
            scores.append(np.sqrt(2 * special.kl_div(seen, expected)))  # the root of the Poisson deviance
    return float(2 * special.ndtr(-max(scores)))


def _hazards(ages: NDArray, times: NDArray) -> NDArray:
    """Each unit's cumulative hazard at its times, interpolated between its ages at SHARES."""
    hazard, knots = np.append(0, -np.log1p(-SHARES)), np.pad(np.minimum(ages, 1e300), ((0, 0), (1, 0)))
    cell = np.clip((knots[:, None] <= times[..., None]).sum(axis=-1) - 1, 0, len(SHARES) - 1)
    low, high = (np.take_along_axis(knots, cell + step, axis=1) for step in (0, 1))
    with np.errstate(all="ignore"):
        share = np.where(times >= high, 1.0, np.maximum((times - low) / (high - low), 0))
    return hazard[cell] + share * np.diff(hazard)[cell]


def _is_surely_beyond(fit: Fit, fleet: Fleet) -> NDArray:
    """Where the true level decides a failure, a reading must pass the limit by twice its error."""
    member, frame = fit.members[0][1], fit.frame
    margin = member.bound.failure_margin(member.forecaster.theta) if fit.has_likelihood else None
    if frame.threshold is None or margin is None:
        return np.ones(fleet.n_readings, bool)
    position = frame.scale.position(np, fleet.value)
    behind = -np.inf if frame.behind is None else frame.scale.position(np, frame.behind)
    beyond = (position - margin >= frame.scale.position(np, frame.threshold)) | (position + margin <= behind)
    return beyond | (fleet.side != 0)


@dataclass(frozen=True)
class LifeTables:
    """Lifetimes are found at a few conditions, and interpolated in the factor that a condition has on the rate.

    Attributes:
        ages: Units x SHARES: the ages by which those shares fail.
        strata: Masks of the units that have a table: all of them, and then those of each condition by its words.
    """

    ages: NDArray
    strata: dict[str, NDArray]

    @classmethod
    def of(cls, fit: Fit, fleet: Fleet, wanted: NDArray, quantiles: Quantiles) -> LifeTables:
        columns = list(dict.fromkeys([*fit.links, *fit.groups]))
        if not columns:
            return cls(np.tile(quantiles(fit, {}), (fleet.n_units, 1)), {"": wanted})
        if not (wanted := wanted & (fleet.counts > 0)).any():
            return cls(np.empty((0, len(SHARES))), {})
        cells = fleet.covariates[columns].iloc[np.maximum(fleet.offsets[1:] - 1, 0)]
        texts = pd.DataFrame({name: f"{name}=" + as_labels(cells[name]) for name in columns})
        words = np.array([" at " + ", ".join(row) for row in texts.to_numpy()])
        is_one_factor = fit.has_likelihood and not fit.frame.hazard_terms
        last, lived = _log_factors(fit, fleet) if is_one_factor else (None, None)
        steady = wanted & (_has_one_condition(fleet, columns) if last is None else np.abs(last - lived) < 1e-6)
        counts = pd.Series(words[steady]).value_counts().sort_index().nlargest(_MOST_STRATA)
        strata = {name: steady & (words == name) for name in counts.index[counts >= _LEAST_STRATUM]}
        if last is None or lived is None:
            ages = np.full((fleet.n_units, len(SHARES)), np.nan)
            for own in strata.values():
                ages[own] = quantiles(fit, cells.iloc[np.argmax(own)].to_dict())
            return cls(ages, strata)
        factors, units = np.unique(last[wanted].round(6), return_index=True)
        solved = np.unique(np.linspace(0, len(factors) - 1, _MOST_SOLVED).round().astype(int))
        found = np.array([quantiles(fit, cells[wanted].iloc[unit].to_dict()) for unit in units[solved]])
        logs = np.log(np.clip(found, 1e-300, 1e300))
        ages = np.exp([np.interp(lived, factors[solved], column) for column in logs.T]).T
        wanted &= (factors[0] - 1e-5 <= lived) & (lived <= factors[-1] + 1e-5)
        return cls(np.where(ages < 1e100, ages, np.inf), {"": wanted} | strata)


def _has_one_condition(fleet: Fleet, columns: list[str]) -> NDArray:
    rows = fleet.all_rows
    kinds = rows.covariates[columns].groupby(rows.owner).nunique().max(axis=1)
    return kinds.reindex(range(fleet.n_units), fill_value=1).to_numpy() <= 1


def _log_factors(fit: Fit, fleet: Fleet) -> tuple[NDArray, NDArray]:
    """The log factor on each unit's rate: under its last condition, and on average over its history."""
    member = fit.members[0][1]
    bound = member.bound.with_every_reading()
    view = bound.evaluate(member.forecaster.median_draw, bound.panel(fleet, events=False))
    panel = view.panel
    last = np.ravel(view.load(panel.last_design, panel.group).mean_factor)
    each = view.load(panel.design, panel.group[:, panel.owner], panel.duty).mean_factor
    used, span = (np.ravel(view.total((panel.time - panel.previous_time) * factor)) for factor in (each, 1.0))
    return np.log(last), np.log(np.where(span > 0, used / span, last))


def _reported_quantiles(fit: Fit, at: dict[str, Any], draws: int | None = None) -> NDArray:
    return fit.lifetime(at=at, draws=draws).ppf(SHARES)


def _fine_quantiles(fit: Fit, at: dict[str, Any]) -> NDArray:
    """By the models alone, without the fleet's own lives."""
    return Lifetime(fit.predictor.forecasters, Options(at)).ppf(SHARES)


def _rough_quantiles(fit: Fit, at: dict[str, Any]) -> NDArray:
    """By the models alone, from a hundredth of the paths that `Fit.lifetime` follows."""
    if not fit.has_likelihood:
        return _reported_quantiles(fit, at, 2 * _DRAWS)

    def sampled(weighted: tuple[float, Fit]) -> tuple[NDArray, NDArray]:
        weight, member = weighted
        query = member.forecaster.population_query(Options(at, "simulation"), max(round(weight * _DRAWS), 2))
        sample = member.forecaster.lives(query._replace(sampling=Sampling(1, is_sketch=True)))
        logs = np.log(np.clip(sample.real[0].ravel(), 1e-300, 1e300))
        return logs, weight * sample.shares.ravel() / sample.shares.sum()

    lives, shares = map(list, zip(*in_threads(sampled, fit.members), strict=True))
    if fit.predictor.aligns_new_units:
        medians = np.array([_weighted(own, share, 0.5) for own, share in zip(lives, shares, strict=True)])
        centre = medians @ [weight for weight, _ in fit.members]
        lives = [own + centre - median for own, median in zip(lives, medians, strict=True)]
    ages = np.exp(_weighted(np.concatenate(lives), np.concatenate(shares), SHARES))
    return np.where(ages < 1e100, ages, np.inf)


def _weighted(values: NDArray, weights: NDArray, shares: NDArray | float) -> NDArray:
    return np.quantile(values, shares, weights=weights, method="inverted_cdf")
