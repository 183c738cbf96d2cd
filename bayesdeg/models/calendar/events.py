"""Steps and rough periods that hit all units at once: where they might be, and whether they are no mere bend."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.calendar.increments import Increments, LeastSquares
from bayesdeg.models.calendar.patterns import OFFSET, PERIOD, STEP, Pattern

FEWEST_UNITS = 4
_MOST_DATES, _MOST_EDGES, _TRIED = 120, 30, 3
_AGREEING = 0.75  # the share of units that must have moved the same way
_STANDS_OUT = 0.5  # the share of an event's size by which it must exceed the pace on either side of it
_CANCELS = 0.4  # two steps are one passing offset if no more than this share of the larger is left
_FLANK = 3  # steps; so few that a smooth bend does not stand out from them
_SHORTEST = 1.5  # times between readings; a shorter period is a step


def likely_events(found: LeastSquares) -> Iterator[Pattern]:
    """The few steps, and the few periods, that would explain most."""
    steps = found.steps
    days = np.unique(steps.days)

    def gains_at(dates: NDArray) -> NDArray:
        return found.gains((steps.days[0] < dates[:, None]) & (dates[:, None] < steps.days[1]))

    dates = _between(days, _MOST_DATES)
    for date in _best_apart(dates, gains_at(dates), steps.spacing / 2):
        place, reach = np.searchsorted(days, date), len(days) // _MOST_DATES + 1
        near = _between(days[max(place - reach - 1, 0) : place + reach + 1], _MOST_DATES)
        yield _step(steps, near[np.argmax(gains_at(near))])
    edges = np.unique(np.quantile(days, np.linspace(0, 1, _MOST_EDGES), method="nearest"))[1:-1]
    first, last = (edges[index] for index in np.triu_indices(len(edges), 1))
    usable = (last - first >= _SHORTEST * steps.spacing) & (last - first <= np.ptp(steps.days) / 3)
    if not usable.any():
        return

    def gains_of(begins: NDArray, ends: NDArray) -> NDArray:
        inside = np.clip(steps.days[:, None], begins[:, None], ends[:, None])
        return found.gains((inside[1] - inside[0]) * steps.daily)

    best = np.argmax(gains_of(first[usable], last[usable]))
    begin, end = refined(gains_of, first[usable][best], last[usable][best], np.ptp(steps.days) / len(edges))
    if end - begin >= _SHORTEST * steps.spacing:
        yield Pattern("", PERIOD, True, (begin, end), (0.0, end - begin), 0.0, 0.0)


def refined(
    gains: Callable[[NDArray, NDArray], NDArray], begin: float, end: float, reach: float
) -> tuple[float, float]:
    """The ends of a window, each moved in turn to where it gains most."""
    for moves in (reach * np.linspace(-1, 1, 9), reach * np.linspace(-0.2, 0.2, 9)):
        tried = (begin + moves)[begin + moves < end - reach / 10]
        begin = float(tried[np.argmax(gains(tried, end + 0 * tried))])
        tried = (end + moves)[end + moves > begin + reach / 10]
        end = float(tried[np.argmax(gains(begin + 0 * tried, tried))])
    return begin, end


def judged_event(pattern: Pattern, found: LeastSquares, weight: float, fewest: int) -> Pattern | None:
    """With its `rise`, if it hit the units alike and stands out from the pace on both sides; None otherwise.

    A run-in has no pace before it, and a bend none that is slower after it. In the last survey, a bend is told by
    being in proportion to each unit's own rate.
    """
    steps = found.steps
    effect = weight * steps.column(pattern)
    own, inside, places = found.own + effect, effect != 0, np.arange(len(effect))
    size, length = steps.by_unit(effect), steps.by_unit(inside * steps.span)
    if (hit := size != 0).sum() < fewest:
        return None
    first, last = np.full(len(hit), len(effect)), np.full(len(hit), -1)
    np.minimum.at(first, steps.owner[inside], places[inside])
    np.maximum.at(last, steps.owner[inside], places[inside])
    reach, shares = np.maximum((last - first + 1) // 4, _FLANK)[steps.owner], []
    for distance in (first[steps.owner] - places, places - last[steps.owner]):
        flank = (distance > 0) & (distance <= reach)
        with np.errstate(all="ignore"):
            usual = length * steps.by_unit(flank * own) / steps.by_unit(flank * steps.span)
            shares.append(((steps.by_unit(inside * own) - usual) / size)[hit])
    has_before, has_after = (np.isfinite(share).sum() >= max(FEWEST_UNITS, hit.sum() / 3) for share in shares)
    is_open = not has_after and pattern.kind == STEP and pattern.days[-1] > steps.days.max() - 1.5 * steps.spacing
    if not (has_before and (has_after or is_open)):
        return None
    shares = [share[np.isfinite(share)] for share in shares[: 1 + has_after]]
    if min(map(np.median, shares)) < _STANDS_OUT or np.mean(np.concatenate(shares) > 0) < _AGREEING:
        return None
    return replace(pattern, rise=float(np.mean(size[hit])) / weight, is_open=bool(is_open))


def is_proportional(pattern: Pattern, before: LeastSquares, after: LeastSquares) -> bool:
    """Whether a step fits clearly better as a multiple of each unit's rate, given the fits without and with it."""
    steps = before.steps
    rates = (steps.by_unit(after.own) / steps.by_unit(steps.span))[steps.owner]
    alike, scaled = before.gains(np.array([1 + 0 * rates, rates]) * steps.column(pattern))
    return bool(scaled - alike > 4 * after.variance)


def sharpened(pattern: Pattern, every: Increments, weight: float) -> Pattern:
    """A step that was found among thinned readings, between the two dates that all the readings put it."""
    dates = np.unique(every.days)
    dates = _between(dates[(dates >= pattern.days[0]) & (dates <= pattern.days[-1])], 4 * _MOST_DATES)
    if len(dates) < 2:
        return pattern
    excess = (every.rise - every.rate * every.span) * np.sign(weight) - abs(weight) / 2
    totals = [excess[(every.days[0] < date) & (date < every.days[1])].sum() for date in dates]
    return replace(pattern, days=_step(every, dates[np.argmax(totals)]).days)


def paired(patterns: list[Pattern], steps: Increments) -> list[Pattern]:
    """Steps that come close together are one that took a while, and two that cancel are an offset that passed.

    So is a step away from failure in the last survey, until a later one shows that it lasts.
    """
    found = [pattern for pattern in patterns if pattern.kind != STEP]
    for step in _merged([pattern for pattern in patterns if pattern.kind == STEP], steps.spacing):
        if earlier := [k for k, other in enumerate(found) if other.kind == STEP and _cancel(other, step)]:
            first = found.pop(earlier[-1])
            days = (first.days[0], first.days[-1], step.days[0], step.days[-1])
            step = _offset(replace(first, estimate=(first.estimate - step.estimate) / 2), days)
        elif step.is_open and step.estimate < 0:
            end = steps.days.max() + steps.spacing * np.array([0.25, 0.5])
            step = _offset(step, (step.days[0], step.days[-1], *end.tolist()))
        found.append(step)
    return found


def _merged(patterns: list[Pattern], spacing: float) -> list[Pattern]:
    found: list[Pattern] = []
    for step in sorted(patterns, key=lambda pattern: pattern.days):
        is_close = found and step.days[-1] - found[-1].days[0] < _SHORTEST * spacing
        if is_close and step.estimate * found[-1].estimate > 0:
            first = found.pop()
            size, days = first.estimate + step.estimate, np.union1d(first.days, step.days)
            values = (first.estimate * first.at(days) + step.estimate * step.at(days)) / size
            step = replace(step, days=tuple(days.tolist()), values=tuple(values.tolist()), estimate=size)
        found.append(step)
    return found


def _offset(step: Pattern, days: tuple[float, ...]) -> Pattern:
    return replace(step, kind=OFFSET, days=days, values=(0.0, 1.0, 1.0, 0.0), rise=0.0)


def _cancel(first: Pattern, second: Pattern) -> bool:
    return abs(first.estimate + second.estimate) < _CANCELS * max(abs(first.estimate), abs(second.estimate))


def _step(steps: Increments, date: float) -> Pattern:
    """It took place between the last reading before this date and the first after it."""
    days = float(steps.days[steps.days < date].max()), float(steps.days[steps.days > date].min())
    return Pattern("", STEP, False, days, (0.0, 1.0), 0.0, 0.0)


def _between(dates: NDArray, most: int) -> NDArray:
    middles = (dates[1:] + dates[:-1]) / 2
    return middles[np.unique(np.linspace(0, len(middles) - 1, min(most, len(middles))).round().astype(int))]


def _best_apart(dates: NDArray, gains: NDArray, apart: float) -> Iterator[float]:
    for _ in range(_TRIED):
        if gains.max(initial=0.0) <= 0:
            return
        yield (best := float(dates[np.argmax(gains)]))
        gains = np.where(np.abs(dates - best) < apart, 0.0, gains)
