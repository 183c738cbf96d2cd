"""The shapes that a season can have."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.calendar.events import refined
from bayesdeg.models.calendar.increments import LeastSquares
from bayesdeg.models.calendar.patterns import SEASON, Pattern

_KNOTS, _MONTHS = 48, 12
_OTHER_PERIODS, _STANDS_OUT = (0.75, 1.4), 8.0  # as multiples of the period; in variances
_DEEPEST = 0.99  # of a season in the rate, which must leave some
# Where the record cannot tell: the sd and the limit of each of the rate's two waves, as shares of its mean.
_USUAL_SWING, _MOST_SWING = 0.3, 0.7


def waves(period: float, on_rate: bool, peak: float = 0.0, harmonic: int = 1) -> list[Pattern]:
    """A cosine that is highest on the day `peak`, and the sine that goes with it."""
    days = peak + np.linspace(0, period, _KNOTS + 1)
    angle = 2 * np.pi * harmonic * (days - peak) / period
    shapes = (
        np.array([np.sin(angle), -np.cos(angle)]) * period / (2 * np.pi) if on_rate else (np.cos(angle), np.sin(angle))
    )
    return [Pattern("", SEASON, on_rate, tuple(days.tolist()), tuple(shape.tolist()), 0.0, 0.0) for shape in shapes]


def likely_seasons(found: LeastSquares, period: float, has: set[bool]) -> Iterator[list[Pattern]]:
    """`has` says of each season that is in the fit already whether it is on the rate."""
    if True not in has:
        yield waves(period, True)
        yield [_slack_months(found, period)]
    if False not in has:
        yield waves(period, False)
        yield waves(period, False) + waves(period, False, harmonic=2)


def keeps_time(season: list[Pattern], before: LeastSquares, after: LeastSquares) -> bool:
    """Whether it explains clearly more than waves of a shorter or a longer period, which suit a bend just as well."""
    steps, gains = before.steps, []
    for period in (season[0].length * other for other in _OTHER_PERIODS):
        others = [wave for k in range(max(len(season) // 2, 1)) for wave in waves(period, False, harmonic=k + 1)]
        columns = steps.within(np.array([steps.column(wave) for wave in others]))
        columns -= columns @ before.basis.T @ before.basis
        gains.append(np.sum((columns.T @ np.linalg.lstsq(columns.T, before.residuals, rcond=1e-6)[0]) ** 2))
    return bool(before.squares - after.squares - max(gains) > _STANDS_OUT * after.between_dates[0])


def bounded(patterns: list[Pattern], period: float) -> list[Pattern] | None:
    """A season with its estimates, within the limits that keep a rate positive; None if it lies far outside them."""
    if not patterns[0].on_rate:
        return patterns
    if len(patterns) == 1:
        depth = patterns[0].estimate
        limited = replace(patterns[0], estimate=min(depth, 0.98 * _DEEPEST), limits=(0.0, _DEEPEST))
        return [limited] if 0 < depth < 1.3 else None
    cosine, sine = (pattern.estimate for pattern in patterns)
    if (swing := float(np.hypot(cosine, sine))) > 1.1:
        return None
    along, across = waves(period, True, float(np.arctan2(sine, cosine)) * period / (2 * np.pi))
    error = max(pattern.error for pattern in patterns)
    return [
        replace(along, estimate=min(swing, 0.93), error=error, limits=(-0.95, 0.95)),
        replace(across, error=error, limits=(-0.28, 0.28)),
    ]


def unknown_season(period: float) -> list[Pattern]:
    """A season in the rate of which only the prior speaks."""
    return [replace(wave, error=_USUAL_SWING, limits=(-_MOST_SWING, _MOST_SWING)) for wave in waves(period, True)]


def _slack_months(found: LeastSquares, period: float) -> Pattern:
    """The part of each period in which the rate is lower than in the rest. At a weight of 1, units stand idle then."""
    steps = found.steps

    def gains(begins: NDArray, ends: NDArray) -> NDArray:
        whole, rest = np.divmod(steps.days[:, None] - begins[:, None], period)
        inside = whole * (length := (ends - begins)[:, None]) + np.minimum(rest, length)
        return found.gains((inside[1] - inside[0]) * steps.daily)

    month = period / _MONTHS
    begins, lengths = (month * part.ravel() for part in np.mgrid[:_MONTHS, 2 : _MONTHS // 2 + 1])
    best = np.argmax(gains(begins, begins + lengths))
    begin, end = refined(gains, begins[best], begins[best] + lengths[best], month)
    pattern = _slack(begin, end, period)
    is_slower = steps.within(steps.column(pattern)) @ found.residuals > 0
    return pattern if is_slower else _slack(end, begin + period, period)


def _slack(begin: float, end: float, period: float) -> Pattern:
    return Pattern("", SEASON, True, (begin, end, begin + period), (0.0, begin - end, 0.0), 0.0, 0.0)
