"""Which units come first, and which have been seen to fail."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.prognosis import Fit
from bayesdeg.report.conditions import model_option


def on_calendar(table: pd.DataFrame) -> bool:
    """Whether a RUL table can place its running units by date."""
    if "date_lower" not in table:
        return False
    dated = table.loc[(table["status"] == "running") & (table["rul_lower"] < 1e6), "date_lower"]
    return len(dated) > 0 and bool(dated.notna().all())


def by_urgency(table: pd.DataFrame) -> pd.DataFrame:
    """A RUL table by the early end of each interval, failed units last.

    Dates go before lives, because units may have been read last on different days.
    """
    keys = [*(["date_lower"] if on_calendar(table) else []), "rul_lower", "rul_median"]
    ordered = table.sort_values(keys, kind="stable")
    return ordered.iloc[np.argsort((ordered["status"] == "failed").to_numpy(), kind="stable")]


def observed_lives(fit: Fit) -> NDArray:
    """Each unit's age at failure, by its record or else its first crossing; inf if neither shows one."""
    fleet = fit.fleet
    if fit.threshold is None or model_option(fit, "random_threshold", False):
        return np.where(fleet.failed, fleet.end_time, np.inf)
    return np.where(fleet.failed, fleet.end_time, fleet.crossing_times(fit.threshold, fit.direction))
