"""The stresses under which a plot or a report predicts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.fleet import as_numbers
from bayesdeg.models.parts.covariates import as_labels
from bayesdeg.prognosis.conditions import At
from bayesdeg.report.wording import reading
from bayesdeg.results import Fit


@dataclass(frozen=True)
class UseCondition:
    """`stated` is the user's `at`; `assumed` holds a typical value for each covariate that it leaves out."""

    stated: dict[str, Any]
    assumed: dict[str, Any]
    links: Mapping[str, str]
    groups: tuple[str, ...]

    @classmethod
    def of(cls, fit: Fit, at: At) -> UseCondition:
        stated, links = dict(at or {}), fit._links
        assumed = {name: _typical(fit.fleet, name, link) for name, link in links.items() if name not in stated}
        return cls(stated, assumed, links, fit._groups)

    @property
    def new_unit(self) -> At:
        return self.stated | self.assumed or None

    @property
    def running_units(self) -> At:
        """A running unit keeps its group, and its last stress where none is stated."""
        return {name: value for name, value in self.stated.items() if name not in self.groups} or None

    def met_by(self, fleet: Fleet) -> NDArray:
        """Which units lived wholly under the condition of a new unit."""
        met = np.ones(fleet.n_units, bool)
        for name, value in (self.new_unit or {}).items():
            cells = fleet.covariates[name]
            if isinstance(value, Mapping):
                return ~np.ones_like(met)
            same = (as_labels(cells) == as_labels([value])[0]) | (as_numbers(cells) == as_numbers([value])[0])
            met &= (fleet.counts > 0) & (np.bincount(fleet.owner, ~same, fleet.n_units) == 0)
        return met

    def untested(self, fleet: Fleet) -> dict[str, tuple[float, float]]:
        """The stated stresses that lie outside the data, with the range that the data cover."""
        found = {}
        for name, value in self.stated.items():
            if self.links.get(name, "categorical") != "categorical":
                seen = as_numbers(fleet.covariates[name])
                wanted = as_numbers(list(value.values()) if isinstance(value, Mapping) else [value])
                if wanted.min() < seen.min() or wanted.max() > seen.max():
                    found[name] = (seen.min(), seen.max())
        return found


def in_words(at: At) -> str:
    def word(value: Any) -> str:
        if isinstance(value, Mapping):
            return " and ".join(f"{word(level)} from time {reading(float(time))}" for time, level in value.items())
        return reading(value) if isinstance(value, float) else str(value)

    return ", ".join(f"{name} = {word(value)}" for name, value in (at or {}).items())


def _typical(fleet: Fleet, column: str, link: str) -> Any:
    """Of the units' last values, the commonest category or the middle stress: always one that was tested."""
    cells = fleet.covariates[column].iloc[fleet.offsets[1:][fleet.counts > 0] - 1]
    if link == "categorical":
        return str(pd.Series(as_labels(cells)).mode()[0])
    return float(np.quantile(as_numbers(cells), 0.5, method="lower"))
