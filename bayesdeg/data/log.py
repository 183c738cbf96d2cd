"""Rows that hold no reading, but still say what a unit ran under."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Log:
    """Rows of a fleet's table without their values, sorted by unit and time.

    A row's stress holds for the time since the unit's row before, whether or not either has a reading.

    Attributes:
        owner: The position of each row's unit in its fleet.
        time: The unit's age.
        rows: Each row's number in its source, for messages.
        covariates: The source's further columns.
    """

    owner: NDArray
    time: NDArray
    rows: NDArray
    covariates: pd.DataFrame

    def __len__(self) -> int:
        return len(self.time)

    @classmethod
    def joined(cls, parts: Sequence[Log | None]) -> Log | None:
        """All their rows in order; None if there are none. Of two rows at one time, the earlier part's comes first."""
        if not (logs := [part for part in parts if part]):
            return None
        owner, time, rows = (np.concatenate([getattr(log, name) for log in logs]) for name in ("owner", "time", "rows"))
        covariates = pd.concat([log.covariates for log in logs], ignore_index=True)
        return cls(owner, time, rows, covariates).at(np.lexsort((time, owner)))

    def at(self, places: NDArray) -> Log:
        """The rows at these places."""
        covariates = self.covariates.iloc[places].reset_index(drop=True)
        return Log(self.owner[places], self.time[places], self.rows[places], covariates)

    def until(self, ages: NDArray) -> Log | None:
        """The rows up to an age for each unit."""
        kept = self.time <= ages[self.owner]
        return self if kept.all() else self.at(np.flatnonzero(kept)) or None

    def of_units(self, positions: NDArray) -> Log | None:
        """The rows of the units at these positions, which may repeat, as those of a fleet of just them."""
        begins, ends = (np.searchsorted(self.owner, positions, side) for side in ("left", "right"))  # type: ignore[call-overload]
        log = self.at(runs(begins, ends - begins))
        return Log(np.repeat(np.arange(len(positions)), ends - begins), log.time, log.rows, log.covariates) or None

    def beside(self, owner: NDArray, time: NDArray) -> NDArray:
        """For each row, the place of its unit's next reading, or else of its last; -1 if the unit has none.

        The arguments are those of a fleet's readings.
        """
        after, owners = places_among(owner, time, self.owner, self.time), np.append(owner, -1)
        return np.select([owners[after] == self.owner, owners[after - 1] == self.owner], [after, after - 1], -1)


def runs(begins: NDArray, counts: NDArray) -> NDArray:
    """The places in runs of these lengths, end to end."""
    return np.arange(counts.sum()) + np.repeat(begins - (np.cumsum(counts) - counts), counts)


def places_among(owner: NDArray, time: NDArray, units: NDArray, ages: NDArray, after: bool = False) -> NDArray:
    """Where pairs of a unit and an age belong among sorted ones: before any that are equal, or `after` them."""
    # NumPy sorts complex numbers by their real part first.
    return np.searchsorted(owner + 1j * time, units + 1j * ages, "right" if after else "left")
