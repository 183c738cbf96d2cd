"""The conditions of a test, from columns that give them on any scale, and as they were set or as they were measured."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.columns.vocabulary import measure_of, words_of
from bayesdeg.data.fleet import as_numbers
from bayesdeg.errors import DataError

KELVIN = 273.15
SAME_DEGREES = 1.5  # PNNL's calculator takes temperatures that are closer than this for one
SAME_SHARE = 0.015  # the same for other columns, as a share of their size: its 5 mA at a usual 350 mA
_FEWEST_SHARING = 3  # fewer units that stand apart in a measured column are its scatter, and no condition
_TEMPERATURE_WORDS = {"temp", "temperature", "tcase", "ts", "tc"}
# Each scale's names, and its letter, which counts only in brackets or beside a word for temperature.
_SCALES = {
    "celsius": ({"celsius", "degc"}, "c"),
    "kelvin": ({"kelvin", "degk"}, "k"),
    "fahrenheit": ({"fahrenheit", "degf"}, "f"),
}


def scale_of(column: str) -> str | None:
    """The scale of temperature that a column's name gives, if it gives one."""
    words = {*words_of(column), *words_of(measure_of(column))}
    letters_count = "°" in column or bool(words & {*_TEMPERATURE_WORDS, "t", "deg", "degrees"})
    named = (
        scale for scale, (names, letter) in _SCALES.items() if words & names or (letters_count and letter in words)
    )
    return next(named, None)


def is_temperature(column: str) -> bool:
    return scale_of(column) is not None or not _TEMPERATURE_WORDS.isdisjoint(words_of(column))


def in_celsius(column: str, cells: ArrayLike) -> NDArray:
    """Temperatures on the scale that their column names, or else in Celsius unless they may as well be kelvin."""
    degrees, scale = as_numbers(cells), scale_of(column)
    if scale == "kelvin":
        return degrees - KELVIN
    if scale == "fahrenheit":
        return (degrees - 32) / 1.8
    known = degrees[np.isfinite(degrees)]
    if known.size and known.min() > KELVIN and (scale is None or np.allclose((known - KELVIN + 0.5) % 1, 0.5)):
        raise DataError(
            f'The temperatures in column "{column}" are all {known.min():g} or more, so they may be in kelvin. Say '
            'which in the column\'s name, as in "temperature (K)" or "temperature (°C)".'
        )
    return degrees


def levels(values: NDArray, tolerance: float) -> NDArray:
    """Each value as the mean of its group. A gap of `tolerance` or more lies between any two groups."""
    order = np.argsort(values)
    group = np.empty(len(values), int)
    group[order] = np.cumsum(~(np.diff(values[order], prepend=-np.inf) < tolerance))
    own = pd.Series(values).groupby(group)
    # A mean of measurements is given to a tenth of the tolerance or so, and a set value as it was.
    means = own.transform("mean").round(1 - int(np.floor(np.log10(tolerance))))
    return np.where(own.transform("nunique") > 1, means, values)


def unit_conditions(fleet: Fleet, grouped: bool) -> pd.DataFrame:
    """A row for each unit, with the columns that hold still through its test, exactly or but for measurement error.

    With `grouped`, units whose measurements nearly agree get the same value.
    """
    found = {}
    for name, cells in fleet.covariates.items():
        own = cells.groupby(fleet.owner)
        is_steady = own.nunique().max() == 1
        is_heat = is_temperature(str(name))
        if is_steady:
            found[name] = own.first()
        if cells.dtype.kind not in "iuf" or cells.isna().all():
            continue
        middle = own.median().astype(float)
        if is_steady and not (grouped and (is_heat or (middle.dropna() % 1).any())):
            continue
        tolerance = SAME_DEGREES if is_heat else SAME_SHARE * middle.abs().median()
        if not tolerance > 0 or (not is_heat and own.std().median() > tolerance):
            continue
        level = pd.Series(levels(middle.to_numpy(), tolerance), middle.index) if grouped else middle
        is_tight = (middle - level).abs().max() <= tolerance and level.value_counts().min() >= _FEWEST_SHARING
        if is_heat or is_tight or not grouped:
            found[name] = level
    return pd.DataFrame(found, index=range(fleet.n_units))
