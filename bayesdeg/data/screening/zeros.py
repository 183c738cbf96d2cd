"""Zeros that stand for blanks."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening import criteria


def zero_gap(fleet: Fleet) -> float:
    """In a file that has zeros for blanks, the size of a reading from which no unit reaches zero in a step; else 0.

    Such a file shows itself by a unit that reads zero and then, with no repair, far from it, where units start far from
    zero too.
    """
    is_zero = fleet.value == 0
    if not is_zero.any() or np.median(np.abs(fleet.value[fleet.is_first])) == 0:
        return 0.0
    steps = np.abs(np.diff(fleet.value))[~(is_zero[1:] | is_zero[:-1] | fleet.is_first[1:])]
    if not steps.any():
        return 0.0
    gap = criteria.ZERO_GAP * float(np.quantile(steps[steps > 0], 0.75))
    returns = is_zero[:-1] & (np.abs(fleet.value[1:]) > gap) & ~(fleet.is_first | fleet.follows_repair)[1:]
    return gap if returns.any() and np.median(np.abs(fleet.value[fleet.is_first])) > gap else 0.0


def blank_zeros(fleet: Fleet, gap: float) -> NDArray:
    """The zeros whose unit read more than `gap` before them; failing that, after them; or nothing else at all."""
    sizes = pd.Series(np.where(fleet.value == 0, np.nan, np.abs(fleet.value))).groupby(fleet.owner)
    return (fleet.value == 0) & (sizes.ffill().fillna(sizes.bfill()).fillna(np.inf).to_numpy() > gap)
