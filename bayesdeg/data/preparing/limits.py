"""The failure level as the user states it: one number, a pair, or a column with each unit's own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.columns.vocabulary import folded
from bayesdeg.data.fleet import Fleet, as_numbers
from bayesdeg.data.log import Log
from bayesdeg.data.phrases import quoted, setting
from bayesdeg.data.positions import deciding
from bayesdeg.data.reading.table import as_float
from bayesdeg.errors import DataError, ModelError, UnsupportedError

Limits = float | tuple[float, float] | None
"""A failure level, or a lower and an upper one; None where it is to be learned."""

ThresholdLike = Limits | str | dict[str, Any]
"""That, the name of a column, or a limit for each of several measures or positions."""


def checked_threshold(given: Any, fleet: Fleet) -> ThresholdLike:
    if fleet.labels.measure and (fleet.labels.sensors or (isinstance(given, Mapping) and not fleet.labels.position)):
        limits = _by_named_measure(given, fleet)
        return limits if fleet.labels.sensors else limits[fleet.labels.value]
    if isinstance(given, str) and given in fleet.covariates:
        return given
    if isinstance(given, Mapping) and fleet.labels.sensors:
        return _by_measure(given, fleet.labels.sensors)
    if isinstance(given, Mapping) and fleet.labels.position and given:
        limits = _finite({str(name): limit for name, limit in given.items()})
        return limits if len(set(limits.values())) > 1 else _same_for_all(limits, fleet)
    is_pair = isinstance(given, tuple | list | np.ndarray) and np.shape(np.array(given, object)) == (2,)
    try:
        if given is None or not (is_pair or np.ndim(given) or isinstance(given, bool | np.bool_)):
            return None if given is None else as_float(given)
    except (TypeError, ValueError):
        if isinstance(given, str):
            raise ModelError(
                f'The threshold is "{given}", but there is no such column; the further columns are '
                f"{quoted(fleet.covariates) or 'none'}. Give a number, or the column of each unit's limit."
            ) from None
    if is_pair and all(isinstance(end, Real) and np.isfinite(float(end)) for end in given) and given[0] < given[1]:
        return as_float(given[0]), as_float(given[1])
    raise ModelError(
        f"The threshold is {given!r}. Give a number, a pair of a lower and an upper limit, or the name of the "
        "column that holds each unit's limit. A mapping from measures to limits needs several value columns, "
        f"a column that names the measures, given with {setting('measure')}, or positions."
    )


def _by_named_measure(given: Any, fleet: Fleet) -> dict[str, Any]:
    """Where a column names the measures, those without a limit are left out. A limit may be a pair or a column."""
    labels = fleet.labels
    measures = labels.sensors or (labels.value,)
    if isinstance(given, str) and given in fleet.covariates and given not in measures:
        rows = fleet.all_rows.covariates
        limited = set(rows[labels.measure][rows[given].notna()])
        given = {name: given for name in measures if name in limited}
    if not isinstance(given, Mapping) or not given:
        raise ModelError(
            f'Column "{labels.measure}" names several measures: {quoted(measures)}. Give a limit for each that '
            f'matters, as in threshold={{"{measures[0]}": ...}} (--threshold "{measures[0]}=..."), or choose one '
            f"when reading with {setting('value')}."
        )
    limits, plain = {}, replace(fleet, labels=replace(labels, measure="", sensors=()))
    for key, limit in given.items():
        alike = [name for name in measures if folded(name) == folded(str(key))]
        if (name := alike[0] if len(alike) == 1 else str(key)) not in measures:
            raise ModelError(f'There is a limit for "{name}", but the measures are {quoted(measures)}. Name those.')
        is_number = limit is None or isinstance(limit, Real)
        limits[name] = _finite({name: limit})[name] if is_number else checked_threshold(limit, plain)
    return limits


def _by_measure(given: Mapping[Any, Any], measures: tuple[str, ...]) -> dict[str, float]:
    limits = {str(name): limit for name, limit in given.items()}
    if set(limits) != set(measures):
        raise ModelError(
            f"There are limits for {quoted(limits) or 'nothing'}, but the value columns are {quoted(measures)}. Give "
            "one for each of them."
        )
    return _finite({name: limits[name] for name in measures})


def _same_for_all(limits: dict[str, float], fleet: Fleet) -> ThresholdLike:
    """One number, unless a position lacks a limit, which is refused later with its place."""
    return next(iter(limits.values())) if fleet.covariates[fleet.labels.position].isin(limits).all() else limits


def _finite(limits: dict[str, Any]) -> dict[str, float]:
    for name, limit in limits.items():
        if not (isinstance(limit, Real) and np.isfinite(float(limit))):
            raise ModelError(f'The limit of "{name}" is {limit!r}. Give a finite number.')
    return {name: as_float(limit) for name, limit in limits.items()}


def number_only(threshold: Any) -> float:
    """The threshold as one number, for a model that takes neither two limits nor a column of them."""
    if not isinstance(found := checked_threshold(threshold, Fleet.unread([])), float):
        raise UnsupportedError(f"The threshold is {threshold!r}, but this model takes one number. Give that.")
    return found


def limits_on(fleet: Fleet, rows: Fleet | Log, column: str, positive: bool = False) -> NDArray:
    """The limits on the fleet's readings or on its log, with NaN for a blank. Any other cell is refused."""
    cells = rows.covariates[column]
    numbers = as_numbers(cells)
    valid = np.isfinite(numbers) & ((numbers > 0) | (not positive))
    if (wrong := np.flatnonzero(cells.notna().to_numpy() & ~valid)).size:
        unit, where = fleet.place(wrong[0], rows)
        raise DataError(
            f'{unit} has "{cells.iloc[wrong[0]]}" in column "{column}" {where}. Give its limit as a '
            f"{'positive ' if positive else ''}number."
        )
    return numbers


@dataclass(frozen=True)
class OwnLimits:
    """Each unit's readings are moved so that its own limit falls on the `common` one, and its margin is unchanged.

    They are shifted, or for a model of their logarithm, scaled.
    """

    column: str
    common: float
    scaled: bool = False

    @classmethod
    def of(cls, fleet: Fleet, column: str, scaled: bool) -> OwnLimits:
        limits = cls(column, 0.0, scaled).limits(fleet)
        return cls(column, float(np.quantile(limits, 0.5, method="lower")), scaled)

    def limits(self, fleet: Fleet) -> NDArray:
        """Each unit's latest stated limit."""
        fleet = deciding(fleet)
        if self.column not in fleet.covariates:
            raise DataError(f'The fit takes each unit\'s limit from a column "{self.column}". Add it to these data.')
        limits, stated_at = np.full(fleet.n_units, np.nan), np.full(fleet.n_units, -np.inf)
        # At one age, a reading's row overrules a row without one.
        for rows in (fleet,) if fleet.log is None or self.column not in fleet.log.covariates else (fleet.log, fleet):
            numbers = limits_on(fleet, rows, self.column, positive=self.scaled)
            stated = np.isfinite(numbers) & (rows.time >= stated_at[rows.owner])
            limits[rows.owner[stated]], stated_at[rows.owner[stated]] = numbers[stated], rows.time[stated]
        if np.isnan(limits).any():
            raise DataError(
                f'Unit "{fleet.units[np.isnan(limits)][0]}" has no limit in column "{self.column}". Give one on any '
                "of its rows."
            )
        return limits

    def moved(self, fleet: Fleet, limits: NDArray) -> Fleet:
        own = limits[fleet.owner]
        return replace(
            fleet, value=fleet.value * (self.common / own) if self.scaled else fleet.value + (self.common - own)
        )

    def restored(self, values: NDArray, limits: NDArray) -> NDArray:
        return values * (limits / self.common) if self.scaled else values + (limits - self.common)
