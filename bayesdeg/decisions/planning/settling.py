"""How much more testing would settle a requirement that a test has left open.

Take the posterior of the margin over the requirement as normal, so that the margin is z = ndtri(probability) standard
deviations. More testing multiplies the information by some gain g. The new margin, in its own standard deviations, is
then normal with mean z sqrt(g) and variance g - 1, and the requirement is settled if that lies beyond
ndtri(confidence) on either side. Units add information in proportion to their number. What time adds comes from the
Fisher information of the fit's own model.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import ndtr, ndtri

from bayesdeg.data.timing import usual_wait
from bayesdeg.decisions.planning.information import quadratic_form
from bayesdeg.decisions.planning.objectives import plannable
from bayesdeg.decisions.planning.pilot import Pilot
from bayesdeg.decisions.sources.fitted import FitSource
from bayesdeg.errors import BayesdegError, BayesdegWarning, silenced
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.predictor import allocate_draws
from bayesdeg.results import Fit

LONGEST = 4
"""A test is not prolonged to more than this many times its length."""

_LENGTHS = (1.25, 1.5, 2, 3, LONGEST)
_DRAWS, _MOST_READINGS, _MOST_CONDITIONS = 4, 8, 12
_MUCH = 0.25  # the share of an interval's width that a knee must account for
_FROM_NEW = 0.25  # of the test's length; a unit that is first read later was not watched from new


@dataclass(frozen=True)
class MoreTesting:
    """What would settle a requirement, one way or the other.

    Attributes:
        units: How many more, tested as the others were, give an even chance of that.
        time: How much longer the same units must run for an even chance. It is inf if `LONGEST` times the test is too
            short, and NaN if the model or the test does not let us tell.
        time_to_reach: Where much of the uncertainty is about a knee past the ages tested, which more units cannot
            show: how much longer the test must run to reach the required age. Otherwise it is zero.
    """

    units: int
    time: float
    time_to_reach: float

    @classmethod
    def of(cls, fit: Fit, at: At, age: float, reliability: float, confidence: float, probability: float) -> MoreTesting:
        """`probability` is that of the requirement now, from `Lifetime.demonstrate`."""
        gain = gain_needed(probability, confidence)
        with silenced(BayesdegWarning):
            to_reach = _time_to_reach(fit, at, age, 1 - reliability)
            try:
                time = np.nan if to_reach else _time_for(gain, fit, at, 1 - reliability)
            except BayesdegError:  # no test can be planned under this model
                time = np.nan
        return cls(max(int(np.ceil(fit.fleet.n_units * (gain - 1))), 1), time, to_reach)


def gain_needed(probability: float, confidence: float) -> float:
    """The factor on the information that settles the requirement with an even chance."""
    margin, bar = ndtri(probability), ndtri(confidence)

    def excess(gain: float) -> float:
        mean, sd = margin * np.sqrt(gain), np.sqrt(gain - 1)
        return float(ndtr((mean - bar) / sd) + ndtr((-mean - bar) / sd) - 0.5)

    return 1.0 if excess(1 + 1e-9) >= 0 else float(optimize.brentq(excess, 1 + 1e-9, 1e9))


def _conditions(fit: Fit) -> list[tuple[dict[str, Any], int]]:
    """Each one under which units ended the test, and their number."""
    fleet, columns = fit.fleet, list(fit.links)
    if not columns:
        return [({}, fleet.n_units)]
    counts = fleet.covariates[columns].iloc[fleet.offsets[1:][fleet.counts > 0] - 1].value_counts()
    return [(dict(zip(columns, key, strict=True)), int(count)) for key, count in counts.items()]


def _time_to_reach(fit: Fit, at: At, age: float, share: float) -> float:
    if not fit.allows_for_a_knee:
        return 0.0
    steady = fit.without_a_knee()
    whole, without = (own.lifetime(at=at).percentiles(100 * share).iloc[0] for own in (fit, steady))
    if not np.log(without["upper"] / without["lower"]) < (1 - _MUCH) * np.log(whole["upper"] / whole["lower"]):
        return 0.0
    # The harshest condition reaches the required age soonest.
    stated, tested = dict(at or {}), _conditions(fit)[:_MOST_CONDITIONS]
    lives = [float(steady.lifetime(at=stated | own, draws=16).ppf(0.5)) for own in ({}, *(own for own, _ in tested))]
    return float(np.fmax(age * min(lives[1:]) / lives[0] - fit.fleet.time.max(initial=0.0), 0.0))


def _time_for(gain: float, fit: Fit, at: At, share: float) -> float:
    fleet, tested = fit.fleet, _conditions(fit)
    if np.isnan(wait := usual_wait(fleet)) or len(tested) > _MOST_CONDITIONS:
        return np.nan
    length = float(np.nanquantile(fleet.last(fleet.time), 0.9))
    if np.nanmedian(fleet.first(fleet.time)) > _FROM_NEW * length:
        return np.nan
    readings = int(np.clip(round(length / wait), 2, _MOST_READINGS))
    before = 1.0, 1.0
    for longer, reached in _gains(fit, at, share, length / readings, readings):
        if np.isnan(reached):
            return np.nan
        if reached >= gain:
            return length * float(np.exp(np.interp(np.log(gain), *np.log([before, (reached, longer)]).T)) - 1)
        before = reached, longer
    return np.inf


def _gains(fit: Fit, at: At, share: float, spacing: float, readings: int) -> Iterator[tuple[float, float]]:
    """Ever longer tests of the same units: each one's length and its information, over those of the present one."""
    tested, terms = _conditions(fit), fit.frame.terms
    varied = [term for term in terms if len({own.get(term.column) for own, _ in tested}) > 1]
    pilots = [
        Pilot(FitSource(fit, at), predictor, count, share, seed, varied)
        for seed, (predictor, count) in enumerate(allocate_draws(plannable(fit), _DRAWS))
    ]

    def precision(count: int) -> float:
        """Of the log of the percentile, from the test alone."""
        found = [np.sum([n * pilot.information(spacing, count, own) for own, n in tested], axis=0) for pilot in pilots]
        each = [pilot.life**2 / quadratic_form(own, pilot.gradient) for own, pilot in zip(found, pilots, strict=True)]
        return float(np.median(np.concatenate(each)))

    # The posterior may know more than a short test alone tells, and then what time adds counts for less.
    alone, band = precision(readings), fit.lifetime(at=at).percentiles(100 * share, level=0.9).iloc[0]
    with np.errstate(all="ignore"):
        now = np.fmax(alone, (2 * ndtri(0.95) / np.log(band["upper"] / band["lower"])) ** 2)
    for count in np.unique(np.ceil(np.multiply(readings, _LENGTHS)).astype(int)):
        yield count / readings, float(1 + (precision(count) - alone) / now) if now else np.nan
