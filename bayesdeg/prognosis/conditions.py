"""The stresses and groups under which a prediction is made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.errors import ModelError
from bayesdeg.models.covariates import as_labels, stated_feature
from bayesdeg.models.frame import Frame

At = Mapping[str, Any] | None
"""Column -> a value, or steps as {time from now: value}."""


@dataclass(frozen=True)
class Conditions:
    """`features[k]` holds from `begins[k]` (user time from now) on; NaN keeps the unit's last stress."""

    begins: NDArray
    features: NDArray
    groups: dict[str, int]

    @classmethod
    def of(cls, frame: Frame, at: At, *, new_unit: bool) -> Conditions:
        at = dict(at or {})
        stresses = list(dict.fromkeys(term.column for term in frame.terms))
        allowed = stresses + [group.column for group in frame.groups] * new_unit
        for column in at.keys() - allowed:
            raise ModelError(
                f'The condition names "{column}", but the model\'s covariates are: {", ".join(allowed) or "none"}. '
                "Fit with covariates= (--covariate) to predict at a condition."
            )
        steps = {column: _steps(column, at[column]) for column in stresses if column in at}
        begins = np.unique([0.0, *(time for schedule in steps.values() for time in schedule)])
        features = np.full((len(begins), len(frame.terms)), np.nan)
        for index, term in enumerate(frame.terms):
            for time, value in sorted(steps.get(term.column, {}).items()):
                features[begins >= time, index] = stated_feature(term, value)
            if new_unit and np.isnan(features[0, index]):
                raise ModelError(
                    f'Life depends on "{term.column}". State the use condition from time 0: '
                    f'at={{"{term.column}": ...}} (--at {term.column}=...).'
                )
        groups = {}
        for group in (group for group in frame.groups if group.column in at):
            if (label := as_labels([at[group.column]])[0]) not in group.labels:
                raise ModelError(
                    f'There is no {group.column} "{label}". Choose from {", ".join(group.labels)}, or leave '
                    "it out for a new one."
                )
            groups[group.column] = group.labels.index(label)
        return cls(begins, features, groups)

    def design(self, segment: int, last: NDArray) -> NDArray:
        """The features of a segment for each unit, given the units' last ones."""
        stated = self.features[segment][:, None]
        return np.where(np.isnan(stated), last, stated)


def _steps(column: str, given: Any) -> dict[float, Any]:
    steps = {float(time): value for time, value in given.items()} if isinstance(given, Mapping) else {0.0: given}
    if not all(0 <= time < np.inf for time in steps):
        raise ModelError(f'The steps of "{column}" have a time below zero. Count from now.')
    return steps
