"""How far to trust a report: every known reason for doubt, and a verdict that follows from them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd
from scipy import stats

from bayesdeg.data.phrases import number_of
from bayesdeg.errors import ConvergenceWarning, DataNote, ExtrapolationWarning, SelfCheckWarning
from bayesdeg.report.findings import Findings
from bayesdeg.report.plots.check_plots import STATISTICS
from bayesdeg.report.urgency import as_used, observed_lives, on_calendar
from bayesdeg.report.use_condition import in_words
from bayesdeg.report.wording import chance, date, percent, reading
from bayesdeg.results.abilities import Ability
from bayesdeg.results.self_checks.outcome import Topic

FEW_UNITS, FEW_FAILURES, NOTABLE_NEVER = 10, 3, 0.01
NOTABLE_EXTRAPOLATION, _MOST_COMPARED = 0.25, 100
_FAR, _NEAR = "Far beyond the data", "Little rests on extrapolation"


class Weight(IntEnum):
    sound = 0
    caution = 1
    serious = 2


_VERDICTS = {
    Weight.sound: "No check found a problem",
    Weight.caution: "Use these numbers with care",
    Weight.serious: "Do not rely on these numbers yet",
}


@dataclass(frozen=True)
class Point:
    weight: Weight
    topic: str
    text: str


@dataclass(frozen=True)
class Trust:
    """`points` are the gravest first. `notes` say what was assumed or left out of the data."""

    points: list[Point]
    notes: list[str]

    @classmethod
    def of(cls, found: Findings, caught: Sequence[Warning]) -> Trust:
        fit = found.fit
        warned = [
            warning for warning in (*fit.problems, *caught) if not isinstance(warning, DataNote | SelfCheckWarning)
        ]
        points = [*map(_warned, warned), *_self_checks(found)]
        for judge in (_suspects, _checks, _backtest, _evidence, _knee, _never, _conditions, _parameters, _stale):
            points.extend(judge(found))
        if any(point.topic == _FAR for point in points):
            # A knee can be a small part of an interval that is wide for the very reason that it lies so far out.
            points = [point for point in points if point.topic != _NEAR]
        notes = [*fit.fleet.notes, *fit.notes, *(str(note) for note in caught if isinstance(note, DataNote))]
        return cls(sorted(_merged(points), key=lambda point: -point.weight), list(dict.fromkeys(notes)))

    @property
    def weight(self) -> Weight:
        return max((point.weight for point in self.points), default=Weight.sound)

    @property
    def verdict(self) -> str:
        return _VERDICTS[self.weight]

    @property
    def doubts(self) -> str:
        return " ".join(f"{point.topic}." for point in self.points if point.weight == self.weight)


def _merged(points: list[Point]) -> list[Point]:
    """One point a topic, without the sentences that repeat."""
    topics: dict[tuple[Weight, str], list[str]] = {}
    for point in points:
        topics.setdefault((point.weight, point.topic), []).extend(re.split(r"(?<=\.) (?=[A-Z0-9])", point.text))
    # Keeping each sentence's last place leaves the advice after all that it applies to.
    return [Point(*key, " ".join(reversed(dict.fromkeys(reversed(said))))) for key, said in topics.items()]


def _warned(warning: Warning) -> Point:
    if isinstance(warning, ConvergenceWarning):
        return Point(Weight.serious, "The fit has not converged", str(warning))
    topic = _FAR if isinstance(warning, ExtrapolationWarning) else "Numerical accuracy"
    return Point(Weight.caution, topic, str(warning))


def _self_checks(found: Findings) -> Iterator[Point]:
    checks = found.fit._self_checks
    for check in checks:
        if check.finding:
            is_serious = check.topic in (Topic.FAILURES, Topic.REMAINING_LIVES)
            yield Point(Weight.serious if is_serious else Weight.caution, check.headline, check.finding)
    if passed := [str(check) for check in checks if not check.finding]:
        topic = "The fit passes its self-checks" if len(passed) == len(checks) else "Other self-checks pass"
        yield Point(Weight.sound, topic, " ".join(passed))


def _suspects(found: Findings) -> Iterator[Point]:
    suspects = found.fit.suspects
    if len(suspects):
        aside = suspects["set_aside"].sum()
        text = f"Of {number_of(len(suspects), 'suspect reading')}, the fit set aside {aside:,}. They are listed below."
        yield Point(Weight.caution, "Some readings are suspect", text)
    flagged = found.units[found.units["flag"].str.contains("measure again|sped up")]
    if len(flagged):
        names = "; ".join(f"{row.unit} ({row.flag})" for row in flagged.head(5).itertuples())
        yield Point(Weight.caution, "Some units need a new reading", f"{number_of(len(flagged), 'unit')}: {names}.")


def _checks(found: Findings) -> Iterator[Point]:
    if "Predictive checks" in found.left_out:
        text = f"No predictive check could be run. {found.left_out['Predictive checks']}"
        yield Point(Weight.caution, "The model is unchecked", text)
    for words, check in found.checks.items():
        yield _check(f"The model{words}", check.table(), ended=len(found.running) < len(found.units))


def _check(subject: str, table: pd.DataFrame, ended: bool) -> Point:
    failed = table[table["advice"] != ""]
    if failed.empty:
        return Point(Weight.sound, f"{subject} fits the readings", f"It passes all {len(table)} predictive checks.")
    names = ", ".join(STATISTICS.get(name, name) for name in failed["statistic"])
    text = (
        f"It fails {len(failed)} of {len(table)} predictive checks ({names}), so the forecasts may be off by more "
        "than their intervals say. The diagnostics below give remedies."
    )
    if ended:
        text += " Simulated units are read on past their failure, which can by itself upset a check."
    excusable = failed["statistic"].isin(["rate_spread", "curvature"]) & ended  # the two that this upsets most
    return Point(Weight.serious if (~excusable).sum() >= 3 else Weight.caution, f"{subject} misses something", text)


def _backtest(found: Findings) -> Iterator[Point]:
    if found.backtest is None:
        return
    cases, level = found.backtest.cases, found.backtest.level
    held, units = cases["covered"].mean(), cases["unit"].nunique()
    text = f"On {number_of(units, 'held-out unit')}, {chance(held)} of {percent(level)} intervals held the true life."
    # A unit's cuts are far from independent, so each unit counts once.
    luck = stats.binom.cdf(round(held * units), units, level)
    if luck < 0.1:
        yield Point(Weight.serious if luck < 0.01 else Weight.caution, "The intervals were too narrow", text)
    else:
        yield Point(Weight.sound, "The backtest found no clear fault", text)


def _evidence(found: Findings) -> Iterator[Point]:
    fit, fleet = found.fit, found.fit.fleet
    if fleet.n_units < FEW_UNITS:
        text = f"{number_of(fleet.n_units, 'unit')} can say little about how units differ, and B10 depends on that."
        if fit.draws.point is not None:
            text += " With so few, the intervals of a classical fit tend to be too narrow."
        yield Point(Weight.caution, "Few units", text)
    if fit._can(Ability.STRENGTH):
        past = int(np.isfinite(fit.bound.frame.crossing_times(fit.fitted)).sum())
        text = f"{number_of(past, 'specimen')} had passed the threshold when read."
        yield Point(Weight.sound if past >= FEW_FAILURES else Weight.caution, "Specimens past the threshold", text)
        return
    failures = int(np.isfinite(observed_lives(fit)).sum())
    if failures >= FEW_FAILURES:
        yield Point(
            Weight.sound, "Failures have been seen", f"{failures:,} units were followed all the way to failure."
        )
        return
    text = "The forecasts assume that wear goes on as the model says, all the way to failure."
    if not failures and isinstance(fit.limits, float) and fleet.n_readings:
        farthest = fit.bound.frame.farthest
        text += f" The farthest reading is {reading(farthest)}, against a threshold of {reading(fit.limits)}."
    topic = f"Only {number_of(failures, 'failure')} seen" if failures else "No failure has been seen"
    yield Point(Weight.caution, topic, text)


def _knee(found: Findings) -> Iterator[Point]:
    fit = found.fit
    if not fit._allows_for_a_knee or found.running.empty:
        return
    units = fit.fleet.take(found.running.index).spread_sample(_MOST_COMPARED)
    share = float(fit.extrapolation(units, level=found.level, at=found.condition.running_units).median())
    text = (
        f"For the typical running unit, {chance(round(share, 2))} of the interval's width allows for a change of pace "
        "at ages that the data do not show."
    )
    if share < NOTABLE_EXTRAPOLATION:
        yield Point(Weight.sound, _NEAR, text)
    else:
        text += " If you know that no knee comes before some age, state it with no_knee_before= (--no-knee-before)."
        yield Point(Weight.caution, "Much rests on extrapolation", text)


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
        yield Point(Weight.serious if new > 0.5 else Weight.caution, "Some units may never fail", text)


def _conditions(found: Findings) -> Iterator[Point]:
    condition = found.condition
    if condition.assumed:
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
    for words, fit in found.fit._by_measure.items():
        if (p_value := fit.draws.info.get("j_p_value", 1.0)) < 0.02:
            text = f"It fails the J test (p = {p_value:.2g})."
            yield Point(Weight.caution, f"The model{words} misses something", text)
    if disagreements := found.fit._disagreements:
        yield Point(Weight.caution, "The models disagree", " ".join(disagreements))
    if found.fit.draws.shape == (1, 1):
        text = "The fit holds a single set of parameters, so every interval leaves out the doubt about them."
        yield Point(Weight.caution, "The intervals are too narrow", text)


def _stale(found: Findings) -> Iterator[Point]:
    if on_calendar(found.units):
        fleet = as_used(found.fit)
        read = fleet.dates(fleet.last(fleet.time))
        latest = read[~np.isnat(read)].max() if fleet.n_readings else np.datetime64("NaT")
        if overdue := int((found.running["date_median"] < latest).sum()):
            text = (
                f"For {number_of(overdue, 'running unit')} the likely date of failure is before the fleet's latest "
                f"reading ({date(latest)}). Take new readings."
            )
            yield Point(Weight.caution, "Some readings are old", text)
