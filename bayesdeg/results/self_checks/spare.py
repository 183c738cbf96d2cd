"""The columns that a fit has not used and that could be causes, rather than the wear or the time in other words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.columns import vocabulary
from bayesdeg.data.fleet import as_numbers
from bayesdeg.data.preparing.repairs import SINCE_REPAIR
from bayesdeg.models.parts.covariates import as_labels
from bayesdeg.results.basis import Basis

FEW_LEVELS = 6
_MOST_COLUMNS = 60
_TREND = 0.8  # from the first half of a history to the second, in standard deviations; a straight line has 1.7
_SURGE = 3.0  # the same from its first reading to its last; a wave has 2.8 at most

# What became of a unit goes with its rate, but does not cause it.
_OUTCOME_NAMES = vocabulary._set(
    "status state failed failure fail censored censoring event outcome result verdict out runout alarm flag removed "
    "replaced rul remaining life lifetime ttf eol final last end slope grade rating severity priority"
)
_OUTCOME_CELLS = vocabulary._set(
    "failed failure fail running ok pass passed censored suspended survived alive dead broken worn scrapped "
    "removed replaced warning alarm critical"
)
_TIME_NAMES = vocabulary.DATE_WORDS | vocabulary.SPAN_WORDS | {"time", "age"}
_TEMPERATURES = frozenset(["temperature", "temp", "celsius", "kelvin"])


@dataclass(frozen=True)
class SpareColumn:
    """Its cells for each reading: as `numbers`, with NaN for a blank, or else as `codes` of its labels, with -1."""

    name: str
    fleet: Fleet
    numbers: NDArray | None
    codes: NDArray
    labels: NDArray

    @classmethod
    def of(cls, fleet: Fleet, name: str) -> SpareColumn:
        """A blank takes the unit's next entry, or else its last one."""
        cells = fleet.covariates[name]
        if cells.dtype.kind not in "iuf":
            cells = pd.Series(as_labels(cells)).replace("", None)
        codes, labels = pd.factorize(cells, sort=True)
        if (codes < 0).any():
            filled = pd.Series(codes).where(codes >= 0).groupby(fleet.owner).bfill().groupby(fleet.owner).ffill()
            codes = filled.fillna(-1).to_numpy(int)
        values = as_numbers(labels)
        is_numeric = np.isfinite(values).all() and not vocabulary.is_identifier(name)
        return cls(name, fleet, np.append(values, np.nan)[codes] if is_numeric else None, codes, np.asarray(labels))

    @cached_property
    def changes(self) -> bool:
        """Between the readings of a unit."""
        return bool((self.codes != self.fleet.first(self.codes, -1)[self.fleet.owner]).any())

    @property
    def is_condition(self) -> bool:
        """By its name."""
        return vocabulary.is_condition(self.name)

    @property
    def features(self) -> list[NDArray]:
        """Its numbers, or an indicator of each of a few labels."""
        if self.numbers is not None:
            return [self.numbers]
        count = len(self.labels)
        codes = range(count == 2, count) if count <= FEW_LEVELS else ()
        return [np.where(self.codes < 0, np.nan, self.codes == code) for code in codes]

    @property
    def link(self) -> str:
        """The one that suits it as a covariate."""
        if self.numbers is None:
            return "categorical"
        words, measure = set(vocabulary.words_of(self.name)), vocabulary.measure_of(self.name)
        is_fahrenheit = "°f" in self.name.lower() or "f" in {*words, measure}
        if (words & _TEMPERATURES or "°c" in self.name.lower()) and not is_fahrenheit:
            return "arrhenius-kelvin" if {"kelvin", "k"} & {*words, measure} else "arrhenius"
        return "power" if np.nanmin(self.numbers) > 0 and not is_fahrenheit else "log-linear"

    def option(self, link: str | None = None) -> str:
        """As Python and the command line spell the option that uses it."""
        word = self.name if self.name.replace("_", "").isalnum() else f'"{self.name}"'
        is_group = len(self.labels) > FEW_LEVELS or vocabulary.is_identifier(self.name)
        if link is None and self.numbers is None and is_group and not self.changes:
            return f'groups=["{self.name}"] (--group {word})'
        return f'covariates={{"{self.name}": "{link or self.link}"}} (--covariate {word}={link or self.link})'

    @property
    def is_named_an_effect(self) -> bool:
        words = set(vocabulary.words_of(self.name))
        if words & (_OUTCOME_NAMES | vocabulary.LIMIT_WORDS) or (words & _TIME_NAMES and "per" not in words):
            return True
        if self.numbers is None:
            return any(str(label).lower() in _OUTCOME_CELLS for label in self.labels[:FEW_LEVELS])
        return self.changes and not self.is_condition and vocabulary.role_of(self.name) == "value"

    @property
    def follows_the_wear(self) -> bool:
        """Whether it climbs or falls along most histories, as a counter or a second measure of the wear does.

        A stress that is stepped through a few levels may do so, and so may a column that is named as a condition.
        """
        if not self.changes or self.is_condition or (self.numbers is not None and len(self.labels) <= FEW_LEVELS):
            return False
        fleet, trends = self.fleet, []
        late = fleet.rank >= fleet.counts[fleet.owner] / 2
        way = np.sign(fleet.last(fleet.value) - fleet.first(fleet.value))
        for feature in self.features:
            cells = pd.Series(feature)
            after, before = (cells.where(half).groupby(fleet.owner).mean() for half in (late, ~late))
            own = cells.groupby(fleet.owner)
            for change in ((after - before) / _TREND, (own.last() - own.first()) / _SURGE):
                trend = (change / own.std(ddof=0)).replace([np.inf, -np.inf], np.nan).dropna()
                trends += [trend.median(), (trend * way[trend.index]).median()] if len(trend) else []
        return bool(np.abs(trends).max(initial=0) > 1)


def spare_columns(fit: Basis, fleet: Fleet) -> Iterator[SpareColumn]:
    labels, model = fit.fleet.labels, fit.members[0][1].bound.model
    used = {*getattr(model, "covariates", ()), *fit._groups, *labels.sensors}
    used |= {
        labels.value,
        labels.repairs,
        labels.date,
        labels.start_date,
        labels.position,
        str(fit.limits),
        SINCE_REPAIR,
    }
    names = [name for name in fleet.covariates if name not in used and fleet.covariates[name].dtype.kind not in "mM"]
    for name in sorted(names, key=lambda name: (not vocabulary.is_condition(name), name))[:_MOST_COLUMNS]:
        column = SpareColumn.of(fleet, name)
        if len(column.labels) > 1 and not (column.is_named_an_effect or column.follows_the_wear):
            yield column
