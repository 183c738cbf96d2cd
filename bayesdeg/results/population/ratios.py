"""One life over another, taken draw by draw."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.time_units import conversion
from bayesdeg.errors import DataNote, ModelError, warn
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.intervals import mixed_band
from bayesdeg.prognosis.lifetime import Lifetime
from bayesdeg.results.predictions import Predictions

_PAIRS = 4000


def checked_share(percentile: float) -> float:
    if not 0 < percentile < 100:
        raise ModelError(f"The percentile is {percentile}. Give a number between 0 and 100, such as 10.")
    return percentile / 100


def within_one_fit(fit: Predictions, at: At, versus: At, share: float, level: float) -> pd.Series:
    """A covariate that only `at` states holds on both sides."""
    shared = {name: value for name, value in (at or {}).items() if name in fit._links}
    own, other = (fit._fine_lifetime(stated) for stated in (at, shared | dict(versus or {})))
    pairs = zip(own._by_draw("ppf", [share]), other._by_draw("ppf", [share]), strict=True)
    return _summed_up([(weight, _over(a, b)) for (weight, a), (_, b) in pairs], own, other, share, level)


def between_fits(fit: Predictions, versus: Predictions, at: At, share: float, level: float) -> pd.Series:
    """The two fits' draws are independent."""
    factor, note = conversion(versus.fleet, fit.fleet, ("the other fit", "this one"))
    if note:
        warn(note, DataNote)
    own, other = fit._fine_lifetime(at), versus._fine_lifetime(at)
    ours, theirs = (life.quantiles_by_draw(np.array([share]), _PAIRS, seed) for seed, life in enumerate((own, other)))
    return _summed_up([(1.0, _over(ours, factor * theirs))], own, other, share, level, factor)


def _over(own: NDArray, other: NDArray) -> NDArray:
    """Two lives that are both endless, or both zero, are alike."""
    with np.errstate(all="ignore"):
        return np.where(own == other, 1.0, own / other).ravel()


def _summed_up(
    ratios: list[tuple[float, NDArray]], own: Lifetime, other: Lifetime, share: float, level: float, factor: float = 1.0
) -> pd.Series:
    """`factor` turns the other's unit of time into this one's."""
    lower, middle, upper = mixed_band(ratios, level)
    if own._point is not None and other._point is not None:
        middle = _over(own._point.ppf([share]), factor * other._point.ppf([share]))[0]
    longer = sum(weight * np.mean((1 + np.sign(values - 1)) / 2) for weight, values in ratios)
    return pd.Series({"ratio": middle, "lower": lower, "upper": upper, "p_longer": longer}, dtype=float)
