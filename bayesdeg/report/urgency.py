"""Which units come first, and which have been seen to fail."""

from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.indices.worst import WorstShare
from bayesdeg.data.preparing.limits import ThresholdLike
from bayesdeg.data.preparing.worst_position import WorstPosition
from bayesdeg.prognosis import RUL, Lifetime
from bayesdeg.prognosis.intervals import tail_probability
from bayesdeg.prognosis.moments import When
from bayesdeg.prognosis.priority import RISK, by_deadline
from bayesdeg.results import Fit
from bayesdeg.results.self_checks.failures import LifeEnds

LEFT = ["left_lower", "left_median", "left_upper"]
_FEWEST_AT_RISK = 5


def on_calendar(table: pd.DataFrame) -> bool:
    """Whether a RUL table can place its running units by date."""
    if "date_lower" not in table:
        return False
    dated = table.loc[(table["status"] == "running") & (table["rul_lower"] < 1e6), "date_lower"]
    return len(dated) > 0 and bool(dated.notna().all())


def by_urgency(rul: RUL, level: float, horizon: When | None = None) -> pd.DataFrame:
    """The RUL table with the running units first, in the order of the work list, indexed by position in the fleet.

    RUL counts from the last reading, but a record may show that a unit has used up part of that since:
    `run_since`. What is left goes in the columns `LEFT`. They and `horizon` count from the age `left_from`.
    """
    table, outcomes = rul.table(level, horizon), rul.outcomes
    run_since = np.where(outcomes.running, np.fmax(rul.fleet.end_time - rul.now, 0.0), 0.0)
    table["run_since"], table["left_from"] = run_since, rul.now + run_since
    table[LEFT] = table[["rul_lower", "rul_median", "rul_upper"]].sub(run_since, axis=0).clip(lower=0)
    if isinstance(horizon, Real) and run_since.any():
        table["p_fail"] = rul.cdf_at(float(horizon) + run_since[:, None])[:, 0]
    wait = table["left_lower"].to_numpy() if tail_probability(level) == RISK else rul.ppf(RISK) - run_since
    running = by_deadline(rul.fleet, outcomes.running, rul.now + run_since, wait, table["left_median"].to_numpy())
    table = table.assign(failed=rul.failed, removed=outcomes.removed, to_replace=outcomes.to_replace)
    return table.iloc[np.concatenate([running, np.flatnonzero(outcomes.failed), np.flatnonzero(outcomes.removed)])]


def observed_lives(fit: Fit) -> NDArray:
    """Each unit's age at failure; inf if it has not been seen to fail."""
    return fit.ages_at_failure(fit.preparation.for_prediction(fit.fleet, doubtful=False))


def life_ends(fit: Fit) -> LifeEnds:
    """The lives against which the fit checks its lifetime."""
    with np.errstate(all="ignore"):
        return LifeEnds.of(fit, fit.preparation.for_prediction(fit.fleet))


def observed_survival(ends: LifeEnds, met: NDArray, lifetime: Lifetime) -> tuple[NDArray, NDArray]:
    """Kaplan and Meier's curve of these units, as ages and shares, from its beginning through each failure.

    The data say nothing of the ages before several units were watched, so the curve begins there, at the model's share.
    """
    units = np.flatnonzero(met & ends.watched)
    if not ends.failed[units].any():
        return np.empty(0), np.empty(0)
    entries = np.sort(ends.entry[units])
    at_risk = np.arange(1, len(units) + 1) - np.searchsorted(np.sort(ends.age[units]), entries, "right")
    since = float(entries[np.argmax(at_risk >= min(_FEWEST_AT_RISK, at_risk.max() / 2))])
    ages, shares = ends.survival(units, since=since)
    return np.append(since, ages), np.append(1, shares) * (float(lifetime.sf(since)) if since else 1.0)


def as_used(fit: Fit, doubtful: bool = True) -> Fleet:
    """The readings that the predictions rest on, in the user's own terms; without `doubtful`, the trusted ones."""
    return fit.preparation.sound(fit.fleet, predicting=doubtful)


def limits_of(fit: Fit, record: Fleet) -> list[float]:
    """The distinct limits of these units."""
    if fit.preparation.limits is not None:
        return np.unique(fit.preparation.limits.limits(record)).tolist()
    return [] if fit.threshold is None else np.ravel(np.asarray(fit.frame.limits)).tolist()


def stated_limits(fit: Fit) -> ThresholdLike:
    """As the user gave them. `Fit.limits` has a typical number for a measure's column, and a column for positions."""
    preparation = fit.preparation
    if isinstance(preparation.index, WorstShare):
        return preparation.index.limits | preparation.index.columns
    return preparation.by_name if isinstance(preparation, WorstPosition) and preparation.by_name else fit.limits
