"""A fleet as a plain table that reads back to the same fleet."""

import pandas as pd

from bayesdeg.data.columns.vocabulary import ORIGIN_COLUMN
from bayesdeg.data.fleet import Fleet


def tidy_table(fleet: Fleet) -> pd.DataFrame:
    """Unit, time, value and the covariates; for dated readings, also each unit's date at age zero."""
    table = fleet.to_frame()
    if (below := fleet.is_below_limit).any():
        table["value"] = table["value"].astype(object).mask(below, "<" + table["value"].astype(str))
    if fleet.origin is not None:
        table[ORIGIN_COLUMN] = fleet.origin[fleet.owner]
    return table
