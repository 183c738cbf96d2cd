"""Which units come first, and which have been seen to fail."""

from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.prognosis import RUL
from bayesdeg.prognosis.moments import When
from bayesdeg.results import Fit

LEFT = ["left_lower", "left_median", "left_upper"]


def on_calendar(table: pd.DataFrame) -> bool:
    """Whether a RUL table can place its running units by date."""
    if "date_lower" not in table:
        return False
    dated = table.loc[(table["status"] == "running") & (table["rul_lower"] < 1e6), "date_lower"]
    return len(dated) > 0 and bool(dated.notna().all())


def by_urgency(rul: RUL, level: float, horizon: When | None = None) -> pd.DataFrame:
    """The RUL table by the early end of each interval, with the running units first, indexed by position in the fleet.

    RUL counts from the last reading, but a record may show that a unit has used up part of that since:
    `run_since`. What is left goes in the columns `LEFT`, and `horizon` counts from then. Dates rank before
    lives, because units may have been seen last on different days.
    """
    table = rul.table(level, horizon)
    ended = ~rul.outcomes.running
    table["run_since"] = pd.Series(rul.fleet.end_time - rul._now).clip(lower=0).fillna(0.0).mask(ended, 0.0)
    table[LEFT] = table[["rul_lower", "rul_median", "rul_upper"]].sub(table["run_since"], axis=0).clip(lower=0)
    if isinstance(horizon, Real) and table["run_since"].any():
        table["p_fail"] = rul.cdf_at(float(horizon) + table[["run_since"]].to_numpy())[:, 0]
    keys = ["removed", "failed", *(["date_lower"] if on_calendar(table) else []), *LEFT, "p_never"]
    return table.assign(
        failed=rul.failed, removed=rul.outcomes.removed, to_replace=rul.outcomes.to_replace
    ).sort_values(keys)


def observed_lives(fit: Fit) -> NDArray:
    """Each unit's age at failure; inf if it has not been seen to fail."""
    return fit._ages_at_failure(fit.preparation.for_prediction(fit.fleet, doubtful=False))


def as_used(fit: Fit, doubtful: bool = True) -> Fleet:
    """The readings that the predictions rest on, in the user's own terms; without `doubtful`, the trusted ones."""
    return fit.preparation.sound(fit.fleet, predicting=doubtful)


def limits_of(fit: Fit, record: Fleet) -> list[float]:
    """The distinct limits of these units."""
    if fit.preparation.limits is not None:
        return np.unique(fit.preparation.limits.limits(record)).tolist()
    return [] if fit.threshold is None else np.ravel(np.asarray(fit.bound.frame.limits)).tolist()
