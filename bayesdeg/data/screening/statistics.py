"""Figures of a fleet's readings that a few bad cells cannot move."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet


def residuals(fleet: Fleet) -> NDArray:
    """Each reading less the line through its neighbours; NaN at a unit's first and last."""
    found = np.full(fleet.n_readings, np.nan)
    found[1:-1] = np.where(fleet.is_first[1:-1] | fleet.is_first[2:], np.nan, off_line(fleet.time, fleet.value))
    return found


def off_line(time: NDArray, value: NDArray) -> NDArray:
    """The same for all but the ends of one history."""
    width = time[2:] - time[:-2]
    share = np.divide(time[1:-1] - time[:-2], width, out=np.full(len(width), 0.5), where=width > 0)
    return value[1:-1] - value[:-2] - share * (value[2:] - value[:-2])


def by_unit(values: NDArray, owner: NDArray, share: float) -> NDArray:
    """A quantile for each unit that owns any of the values."""
    return pd.Series(values).groupby(owner).quantile(share).to_numpy()


def robust_sd(values: NDArray) -> float:
    return float(1.48 * np.median(np.abs(values - np.median(values))))


def surprises(fleet: Fleet, repaired: NDArray) -> NDArray:
    """The step to each reading, less what its unit's mean rate until then would have brought.

    It is NaN for a unit's first two readings. Steps to the `repaired` readings are left out.
    """
    skipped = fleet.is_first | repaired
    rise, gap = (np.where(skipped, 0.0, np.diff(part, prepend=0.0)) for part in (fleet.value, fleet.time))
    totals = pd.DataFrame({"rise": rise, "gap": gap}).groupby(fleet.owner).cumsum().to_numpy()
    risen, elapsed = np.roll(totals, 1, axis=0).T
    return rise - gap * risen / np.where(skipped | (elapsed <= 0), np.nan, elapsed)


def usual_scatter(fleet: Fleet) -> float:
    """The sd of the `residuals`, from their median size, which a step or a bad cell cannot move; 0 without any."""
    errors = np.abs(residuals(fleet))
    return float(np.nanmedian(errors)) / 0.675 if np.isfinite(errors).any() else 0.0
