"""Several rows for one unit and time: copies, second readings, or positions on a part."""

import numpy as np
import pandas as pd

from bayesdeg.data.columns.vocabulary import is_condition
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.phrases import counted, setting
from bayesdeg.data.reading.table import Account


def without_copies(fleet: Fleet, account: Account) -> Fleet:
    """Without the rows that equal an earlier one in every column, and with notes on the other repeated times."""
    repeated = np.flatnonzero(~fleet.is_first[1:] & (fleet.time[1:] == fleet.time[:-1])) + 1
    if not repeated.size:
        return fleet
    at = np.union1d(repeated - 1, repeated)
    moment = pd.Series(np.cumsum(~np.isin(at, repeated)), at)
    further = fleet.covariates.iloc[at]
    readings = pd.DataFrame({"value": fleet.value[at], "side": fleet._side[at]}, at)
    is_copy = pd.concat([moment, readings, further], axis=1, ignore_index=True).duplicated().to_numpy()
    if is_copy.any():
        account.notes.append(f"Left out {counted(fleet.rows[at[is_copy]], 'exact duplicate')}.")
    moment, further, position = moment[~is_copy], further[~is_copy], fleet.labels.position
    position = position or (fleet.labels.measure if fleet.labels.sensors else "")
    is_second = _again(moment, further[position]) if position else moment.duplicated()
    if is_second.any():
        note = (
            f"Kept {counted(fleet.rows[moment.index[is_second]], 'second reading')} for one unit and time; "
            "only a model with noise=True takes those."
        )
        others = further.drop(columns=list(fleet.labels.sensors))
        if not position and (name := _telling_column(moment, others)):
            note += (
                f' They differ in "{name}". If it names positions on a part, of which the worst decides, give '
                f"{setting('position', name)}."
            )
        account.notes.append(note)
    return fleet.with_readings(np.setdiff1d(np.arange(fleet.n_readings), at[is_copy])) if is_copy.any() else fleet


def _again(moment: pd.Series, cells: pd.Series) -> pd.Series:
    return pd.concat([moment, cells], axis=1, ignore_index=True).duplicated()


def _telling_column(moment: pd.Series, further: pd.DataFrame) -> str | None:
    """The one that tells most of the rows of a moment apart. Names come before measures, and few before many."""
    ranks = {
        name: (_again(moment, cells).sum(), cells.dtype.kind == "f", cells.nunique(), is_condition(name))
        for name, cells in further.items()
    }
    best = min(ranks, key=ranks.__getitem__, default=None)
    return best if best is not None and ranks[best][0] < moment.duplicated().sum() else None
