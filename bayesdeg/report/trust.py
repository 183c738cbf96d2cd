"""How far to trust a report: every known reason for doubt, and a verdict that follows from them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtr

from bayesdeg.assessment import PredictiveCheck
from bayesdeg.data.outcomes import last_seen
from bayesdeg.data.phrases import in_a_row, number_of
from bayesdeg.data.timing import time_in_words
from bayesdeg.errors import BayesdegWarning, ConvergenceWarning, DataNote, ExtrapolationWarning, SelfCheckWarning
from bayesdeg.notes import Note, Severity
from bayesdeg.prognosis.intervals import tail_probability
from bayesdeg.prognosis.priority import stale_readings
from bayesdeg.report.findings import PREDICTIVE_CHECKS, Findings
from bayesdeg.report.urgency import as_used, life_ends
from bayesdeg.report.use_condition import compared_column, in_words
from bayesdeg.report.verdict import Weight
from bayesdeg.report.wording import STATISTICS, as_read, chance, percent, reading, without_code
from bayesdeg.results import Fit
from bayesdeg.results.abilities import Ability
from bayesdeg.results.self_checks.outcome import Outcome
from bayesdeg.results.tables import narrowing

FEW_UNITS, FEW_FAILURES, NOTABLE_NEVER = 10, 3, 0.01
NOTABLE_EXTRAPOLATION, _MOST_COMPARED, _ROUGH_DRAWS = 0.25, 50, 64
_FAR_AGE, _FAR_AHEAD = 2, 3  # times the age that the fleet has shown, and the time for which a unit was watched
_FEW_NOTES = 3
_FEWEST_REPLICAS = 100  # with fewer, no p-value is small enough to fail a check
_NARROW, _FAR_TOO_NARROW = 0.1, 0.01  # p-values of a backtest's coverage


@dataclass(frozen=True)
class Point:
    """One finding. `detail` is for the analyst alone."""

    weight: Weight
    topic: str
    text: str
    detail: str = ""


@dataclass(frozen=True)
class Trust:
    """`points` are the gravest first. `notes` say what was assumed or left out of the data."""

    points: list[Point]
    notes: list[Note]

    @classmethod
    def of(cls, found: Findings, caught: Sequence[Warning]) -> Trust:
        fit = found.fit
        far = [warning for warning in caught if isinstance(warning, ExtrapolationWarning)]
        told_elsewhere = DataNote | SelfCheckWarning | ExtrapolationWarning
        ours = [warning for warning in (*fit.problems, *caught) if isinstance(warning, BayesdegWarning)]
        warned = [warning for warning in ours if not isinstance(warning, told_elsewhere)]
        points = [*map(_warned, warned), *_self_checks(found), *_extrapolation(found, far)]
        for judge in (_suspects, _checks, _backtest, _evidence, _never, _conditions, _parameters, _out_of_date):
            points.extend(judge(found))
        notes = [*fit.fleet.notes, *fit.notes, *(own.note for own in caught if isinstance(own, DataNote))]
        distinct = list(dict.fromkeys(map(Note.of, notes)))
        grave = [note for note in distinct if Weight.of_doubt(note) is Weight.serious]
        points += [Point(Weight.serious, "The data do not suit the fit", note) for note in grave]
        rest = [note for note in distinct if note not in grave]
        return cls(sorted(_merged(points), key=lambda point: -point.weight), rest)

    @property
    def weight(self) -> Weight:
        return max((point.weight for point in self.points), default=Weight.sound)

    @property
    def verdict(self) -> str:
        return self.weight.verdict

    @property
    def has_doubts(self) -> bool:
        return self.weight >= Weight.caution

    @property
    def lesser_notes(self) -> list[Note]:
        """Those that call for no action, or for one that a point names. A few are not worth folding away."""
        lesser = [note for note in self.notes if note.severity in (Severity.INFO, Severity.SUSPECT)]
        return lesser if len(lesser) > _FEW_NOTES else []

    @property
    def remedies(self) -> list[str]:
        """The points and notes that name options, in full, and the points' details."""
        texts = [*(f"{point.topic}. {point.text}" for point in self.points), *self.notes]
        return [text for text in texts if without_code(text) != text] + [p.detail for p in self.points if p.detail]

    @property
    def doubts(self) -> str:
        return " ".join(f"{point.topic}." for point in self.points if point.weight == self.weight)


def _merged(points: list[Point]) -> list[Point]:
    """One point a topic."""
    topics: dict[Point, dict[str, None]] = {}
    for point in points:
        topics.setdefault(replace(point, text=""), {})[point.text] = None
    return [replace(point, text=" ".join(texts)) for point, texts in topics.items()]


def _warned(warning: BayesdegWarning) -> Point:
    is_of_sampling = isinstance(warning, ConvergenceWarning)
    topic = "The fit has not converged" if is_of_sampling else "Some answers are less sure than they look"
    return Point(Weight.of_doubt(warning.note), topic, str(warning))


def _self_checks(found: Findings) -> Iterator[Point]:
    for check in found.fit.self_checks:
        if check.finding or check.is_in_doubt:
            weight = Weight.of_doubt(check.note)
        else:
            weight = Weight.sound if check.outcome is Outcome.PASSED else Weight.unchecked
        yield Point(weight, check.headline, check.text)


def _suspects(found: Findings) -> Iterator[Point]:
    suspects = found.fit.suspects
    if len(suspects):
        aside = suspects["set_aside"].sum()
        text = f"Of {number_of(len(suspects), 'suspect reading')}, the fit set aside {aside:,}. They are listed below."
        yield Point(Weight.caution, "Some readings are suspect", text)
    flagged = found.units if found.rul is None else found.units[found.rul.needs_reading[found.units.index]]
    if len(flagged):
        names = "; ".join(f"{row.unit} ({row.flag})" for row in flagged.head(5).itertuples())
        text = f"{number_of(len(flagged), 'unit')}{', of which the first are' * (len(flagged) > 5)}: {names}."
        yield Point(Weight.caution, "Some units need a new reading", text)


def _checks(found: Findings) -> Iterator[Point]:
    if PREDICTIVE_CHECKS in found.left_out:
        text = f"No predictive check could be run. {found.left_out[PREDICTIVE_CHECKS]}"
        yield Point(Weight.caution, "The model is unchecked", text)
    for words, check in found.checks.items():
        yield _check(f"The model{words}", check, ended=len(found.running) < len(found.units))


def _check(subject: str, check: PredictiveCheck, ended: bool) -> Point:
    table = check.table()
    failed, unchecked = (table[table["outcome"] == outcome] for outcome in (Outcome.FAILED, Outcome.UNCHECKED))
    if failed.empty and (table.empty or len(unchecked)):
        text = f"It passes {len(table) - len(unchecked)} of {len(table)} predictive checks. " * (len(table) > 0)
        text += _why_unchecked(check, unchecked)
        return Point(Weight.unchecked, f"{subject} is not fully checked against the readings", text)
    if failed.empty:
        return Point(Weight.sound, f"{subject} fits the readings", f"It passes all {len(table)} predictive checks.")
    names = _statistics(failed)
    text = (
        f"It fails {len(failed)} of {len(table)} predictive checks ({names}), so the forecasts may be off by more "
        "than their intervals say."
    )
    if ended:
        text += " Simulated units are read on past their failure, which can by itself upset a check."
    return Point(Weight.caution, f"{subject} misses something", text)


def _why_unchecked(check: PredictiveCheck, unchecked: pd.DataFrame) -> str:
    if unchecked.empty:
        return "No unit took a step before it failed, so there is nothing to check."
    is_rare = unchecked["statistic"].map(check.statistics.count()) < _FEWEST_REPLICAS
    reasons = {
        "Fleets simulated from the fit differ so widely in {} that even a gross fault would not show.": ~is_rare,
        "Too few of the simulated fleets run long enough to show their {}.": is_rare,
    }
    return " ".join(words.format(_statistics(unchecked[own])) for words, own in reasons.items() if own.any())


def _statistics(table: pd.DataFrame) -> str:
    return ", ".join(STATISTICS.get(name, name) for name in table["statistic"])


def _backtest(found: Findings) -> Iterator[Point]:
    """A backtest is evidence beyond the fit, which the user has asked for. So it alone can make the verdict graver."""
    if found.backtest is None:
        return
    cases, level = found.backtest.cases, found.backtest.level
    held, units = cases["covered"].mean(), cases["unit"].nunique()
    text = f"On {number_of(units, 'held-out unit')}, {chance(held)} of {percent(level)} intervals held the true life."
    # A unit's cuts are far from independent, so each unit counts once.
    luck = bdtr(round(held * units), units, level)
    # Only a unit that failed is sure to show a miss. Would the check fail if half of those had?
    ended = cases.loc[~cases["censored"], "unit"].nunique()
    if luck < _NARROW:
        yield Point(Weight.serious if luck < _FAR_TOO_NARROW else Weight.caution, "The intervals were too narrow", text)
    elif bdtr(round(level * (units - ended / 2)), units, level) >= _NARROW:
        text += f" With {number_of(ended, 'failure')} among them, even intervals that miss half the time could pass."
        yield Point(Weight.unchecked, "The backtest could not check the intervals", text)
    else:
        yield Point(Weight.sound, "The backtest found no clear fault", text)


def _evidence(found: Findings) -> Iterator[Point]:
    fit, fleet = found.fit, found.fit.fleet
    if fleet.n_units < FEW_UNITS:
        text = f"{number_of(fleet.n_units, 'unit')} can say little about how units differ, and B10 depends on that."
        if fit.draws.point is not None:
            text += " With so few, the intervals of a classical fit tend to be too narrow."
        yield Point(Weight.caution, "Few units", text)
    if fit.can(Ability.STRENGTH):
        past = int(np.isfinite(fit.frame.crossing_times(fit.fitted)).sum())
        text = f"{number_of(past, 'specimen')} had passed the threshold when read."
        yield Point(Weight.sound if past >= FEW_FAILURES else Weight.caution, "Specimens past the threshold", text)
        return
    ends = life_ends(fit)
    failures = int((ends.failed & ends.watched).sum())
    if failures >= FEW_FAILURES:
        yield Point(Weight.sound, "Failures have been seen", f"{failures:,} units were seen to run and then to fail.")
        return
    text = "The forecasts assume that wear goes on as the model says, all the way to failure."
    if not failures and isinstance(fit.limits, float) and fleet.n_readings:
        farthest, limit = (as_read(level, fleet) for level in (fit.frame.farthest, fit.limits))
        text += f" The farthest reading is {farthest}, against a threshold of {limit}."
    topic = f"Only {number_of(failures, 'failure')} seen" if failures else "No failure has been seen"
    yield Point(Weight.caution, topic, text)


def _extrapolation(found: Findings, warned: Sequence[Warning]) -> Iterator[Point]:
    """The times that the report quotes, against the ages, the spans and the levels that several units have shown."""
    fit, running = found.fit, found.running
    fleet, percentiles = as_used(fit, doubtful=False), found.percentiles
    if running.empty and percentiles is None:
        return
    ends = last_seen(fleet)
    oldest, watched = _shown(ends), _shown(ends - fleet.first(fleet.time, 0.0))
    in_time = partial(time_in_words, fleet=fit.fleet)
    far: list[str] = []
    far_ends: list[str] = []
    quoted = [] if percentiles is None else percentiles["upper"].tolist()
    for row in () if percentiles is None else percentiles.itertuples():
        if row.upper > _FAR_AGE * oldest:
            (far if row.time > _FAR_AGE * oldest else far_ends).append(f"B{row.percentile:g}")
    is_central = "B10" in far
    if len(running):
        middle, late = (running["time"] + running[name] for name in ("rul_median", "rul_upper"))
        quoted += late.tolist()
        is_far = middle > _FAR_AGE * oldest
        far += [f"the median life of {number_of(int(is_far.sum()), 'running unit')}"] if is_far.any() else []
        if count := int((~is_far & (late > _FAR_AGE * oldest)).sum()):
            far_ends.append(number_of(count, "running unit"))
        is_central |= is_far.mean() > 0.5
    shown, reasons = f"The data show ages up to {in_time(oldest)}", []
    if far or far_ends:
        reasons.append(f"{shown}.")
    if far:
        reasons.append(f"More than twice that age is predicted for {in_a_row(far)}.")
    if far_ends:
        reasons.append(f"The intervals of {in_a_row(far_ends)} reach past twice that age.")
    if len(running) and watched and (ahead := running["rul_median"].median()) > _FAR_AHEAD * watched:
        left = f"is given {in_time(ahead)} more" if ahead < np.inf else "may never fail"
        reasons.append(f"Units were watched for up to {in_time(watched)}, but the typical one {left}.")
        is_central = True
    if (reached := _way_shown(fit)) < 1 - NOTABLE_EXTRAPOLATION:
        reasons.append(
            f"The most worn units have gone only {chance(round(max(reached, 0.0), 2))} of the way to the limit."
        )
        is_central = True
    if (share := _share_of_a_knee(found)) >= NOTABLE_EXTRAPOLATION:
        reasons.append(
            f"For the typical running unit, {chance(round(share, 2))} of the interval's width allows for a change of "
            "pace that the data do not show."
        )
        is_central = True
    if reasons := reasons or [str(warning) for warning in warned]:
        reasons.append("No option mends that: plan by the early ends, and fit again as later readings come in.")
        yield Point(
            Weight.caution, f"{'Much rests' if is_central else 'Some times rest'} on extrapolation", " ".join(reasons)
        )
    else:
        text = f"{shown}, and the latest age quoted is {in_time(max(quoted))}."
        yield Point(Weight.sound, "Little rests on extrapolation", text)


def _shown(reaches: NDArray) -> float:
    """How far several units have gone. In a small fleet, one will do."""
    ordered = np.sort(reaches[~np.isnan(reaches)])
    return float(ordered[-FEW_FAILURES if len(ordered) >= FEW_UNITS else -1]) if len(ordered) else 0.0


def _way_shown(fit: Fit) -> float:
    """The share of the way from new to the limit that the data show. A recorded failure shows all of it."""
    frame, fleet = fit.frame, fit.fitted
    if frame.threshold is None or frame.is_failed_when_new or fleet.failed.any() or not fleet.n_readings:
        return 1.0
    new = fleet.new_level if frame.start.level is None else frame.start.level
    ways = np.zeros(fleet.n_units)
    for limit in (limit for limit in (frame.threshold, frame.behind) if limit is not None):
        np.maximum.at(ways, fleet.owner, (fleet.value - new) / (limit - new) if limit != new else 1.0)
    return _shown(ways)


def _share_of_a_knee(found: Findings) -> float:
    if not found.fit.allows_for_a_knee or found.running.empty:
        return 0.0
    units = found.fit.fleet.take(found.running.index).spread_sample(_MOST_COMPARED)
    asked: dict[str, Any] = {"at": found.condition.running_units, "draws": _ROUGH_DRAWS}
    whole, steady = (fit.rul(units, **asked) for fit in (found.fit, found.fit.without_a_knee()))
    return float(narrowing(whole, steady, tail_probability(found.level)).median())


def _never(found: Findings) -> Iterator[Point]:
    own, parts = found.running["p_never"], []
    new = 0.0 if found.lifetime is None else float(found.lifetime.p_never)
    if new >= NOTABLE_NEVER:
        parts.append(f"a new unit a {chance(new)} chance")
    if lasting := int((own >= NOTABLE_NEVER).sum()):
        parts.append(f"{number_of(lasting, 'running unit')} at least a {percent(NOTABLE_NEVER)} chance")
    if parts:
        text = f"The model gives {' and '.join(parts)} of never failing. "
        text += (
            "Check the threshold and its direction."
            if new > 0.5
            else "If all units do wear out, distrust the late ends."
        )
        yield Point(Weight.caution, "Some units may never fail", text)


def _conditions(found: Findings) -> Iterator[Point]:
    condition = found.condition
    if condition.assumed.keys() - {compared_column(found.fit)}:  # the page gives the life of each design
        text = (
            f"A new unit's life is for {in_words(condition.assumed)}: the middle of a stress in the data, and the "
            "shortest-lived of categories. Running units keep their last values. After an accelerated test that is "
            "not the life in service. State it with at= (--at)."
        )
        yield Point(Weight.caution, "The use condition is assumed", text)
    for name, (low, high) in condition.untested(found.fit.fleet).items():
        text = (
            f"The data cover {name} from {reading(low)} to {reading(high)}. At "
            f"{in_words({name: condition.stated[name]})} the forecasts rest on the {condition.links[name]} law."
        )
        yield Point(Weight.caution, "An untested condition", text)


def _parameters(found: Findings) -> Iterator[Point]:
    for words, fit in found.fit.by_measure.items():
        if (p_value := fit.draws.info.get("j_p_value", 1.0)) < 0.02:
            text = f"It fails the J test (p = {p_value:.2g})."
            yield Point(Weight.caution, f"The model{words} misses something", text)
    if disagreements := found.fit.disagreements:
        text = "The blended models give clearly different estimates of a quantity that they share."
        yield Point(Weight.caution, "The models disagree", text, detail=" ".join(disagreements))
    if found.fit.draws.shape == (1, 1):
        text = "The fit holds a single set of parameters, so every interval leaves out the doubt about them."
        yield Point(Weight.caution, "The intervals are too narrow", text)


def _out_of_date(found: Findings) -> Iterator[Point]:
    if advice := found.fit.refit_advice:
        yield Point(Weight.caution, "A new fit is due", advice)
    if found.rul is not None and (text := stale_readings(found.rul.fleet, found.rul.outcomes.running, found.as_of)):
        yield Point(Weight.caution, "Some readings are old", text)
