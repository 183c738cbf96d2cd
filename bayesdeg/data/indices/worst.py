"""Several measures with a limit each, as the share of the way to its limit that the worst has gone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesdeg.data.fleet import REPAIR_COUNT, REPAIRED, REPAIRS, Fleet
from bayesdeg.data.indices.sensors import sensor_matrix
from bayesdeg.data.screening.verdicts import VERDICT_MARKS
from bayesdeg.errors import DataError, ModelError

NAME = "worst share of a limit"


@dataclass(frozen=True)
class WorstShare:
    """0 is a typical new unit's reading of a measure, and 1 its limit."""

    limits: dict[str, float]
    new: list[float]

    @classmethod
    def of(cls, fleet: Fleet, limits: dict[str, float]) -> WorstShare:
        new = []
        for name, limit in limits.items():
            if not (own := one_measure(fleet, name)).n_readings:
                raise DataError(f'Column "{name}" holds no readings. Leave its limit out.')
            if own.new_level == limit:
                raise ModelError(f'The limit {limit:g} of "{name}" is the level at which units start. Correct it.')
            new.append(own.new_level)
        return cls(limits, new)

    def applied(self, fleet: Fleet) -> Fleet:
        """A blank cell counts with the unit's latest reading of that measure."""
        if not fleet.n_readings:
            return fleet
        shares = (sensor_matrix(fleet, list(self.limits)) - self.new) / (
            np.array(list(self.limits.values())) - self.new
        )
        worst = pd.DataFrame(shares).groupby([fleet.owner, fleet.spell]).ffill().max(axis=1).fillna(0.0).to_numpy()
        return replace(fleet, value=worst, labels=replace(fleet.labels, value=NAME))


def one_measure(fleet: Fleet, name: str) -> Fleet:
    """The same units, with that measure's readings as their value."""
    value = sensor_matrix(fleet, [name])[:, 0] if fleet.n_readings else fleet.value
    marks = {key: marks for key, marks in fleet.marks.items() if key not in (*VERDICT_MARKS, REPAIRED, REPAIR_COUNT)}
    marks |= {REPAIRS: fleet.repairs_so_far} if fleet.repairs_so_far.any() else {}
    labels = replace(fleet.labels, value=name, sensors=())
    return replace(fleet, value=value, marks=marks, labels=labels, notes=())._without_readings(~np.isfinite(value))
