"""Several positions on one part. A fleet's units are the parts, and a covariate names each reading's position."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.log import Log

# The mark on the readings of the position that decides its part's life.
DECIDES = "decides"


@dataclass(frozen=True)
class Tracks:
    """A fleet taken apart: each position of each part is a unit, under the part's name and with its record.

    A part without readings has one track, which has no name.

    Attributes:
        parts: The fleet as it was.
        part, name: For each track, the place of its part and the name of its position.
        order: For each of the tracks' readings, its place among the parts' readings.
    """

    parts: Fleet
    fleet: Fleet
    part: NDArray
    name: NDArray
    order: NDArray

    @classmethod
    def of(cls, parts: Fleet) -> Tracks:
        column = parts.labels.position
        codes, names = pd.factorize(parts.covariates[column] if parts.n_readings else np.empty(0, object), sort=True)
        size, names = len(names) + 1, np.append(np.asarray(names, object), "")
        own = parts.owner * size + codes
        keys = np.union1d(own, np.flatnonzero(parts.counts == 0) * size + size - 1)
        part, name = keys // size, names[keys % size]
        order = np.argsort(own, kind="stable")
        fleet = replace(
            parts.with_readings(order, np.append(np.searchsorted(own[order], keys), parts.n_readings)),
            units=parts.units[part],
            end_time=parts.end_time[part],
            failed=parts.failed[part],
            removed=parts.removed[part],
            origin=None if parts.origin is None else parts.origin[part],
            labels=replace(parts.labels, position=""),
            _log=parts._log and _log_of_tracks(parts._log, column, part, name),
        )
        fleet.marks.pop(DECIDES, None)
        return cls(parts, fleet, part, name, order)

    @property
    def named(self) -> Fleet:
        """With names such as "A / inner", for messages."""
        return replace(self.fleet, units=self.fleet.units + np.where(self.name == "", "", " / " + self.name))

    @property
    def chosen(self) -> NDArray:
        """For each part, the track that bears the mark `DECIDES`."""
        return self.least(-self.fleet.last(self.parts.marks[DECIDES][self.order], 0.0))

    def least(self, *keys: NDArray) -> NDArray:
        """For each part, the track that comes first by these keys."""
        ranked = np.lexsort((*keys[::-1], self.part))
        return ranked[np.searchsorted(self.part, np.arange(self.parts.n_units))]

    def put_together(self, marks: dict[str, NDArray]) -> Fleet:
        """The parts, with these marks of the tracks' readings in the place of their own."""
        back = np.argsort(self.order)
        return replace(self.parts, marks={name: values[back] for name, values in marks.items()})


def deciding(record: Fleet) -> Fleet:
    """Each part with the readings of its deciding position alone, if one has been chosen."""
    if DECIDES not in record.marks:
        return record
    tracks = Tracks.of(record)
    return replace(tracks.fleet.take(tracks.chosen), labels=record.labels)


def deciding_names(record: Fleet) -> NDArray:
    """For each part, the name of that position."""
    if DECIDES not in record.marks:
        return np.full(record.n_units, "", object)
    tracks = Tracks.of(record)
    return tracks.name[tracks.chosen]


def _log_of_tracks(log: Log, column: str, part: NDArray, name: NDArray) -> Log | None:
    """A row that names no position holds for all of its part's."""
    stated = log.covariates[column].to_numpy(object) if column in log.covariates else None
    rows = pd.DataFrame({"part": log.owner, "row": np.arange(len(log)), "stated": stated})
    pairs = pd.DataFrame({"part": part, "track": np.arange(len(part)), "name": name}).merge(rows, on="part")
    pairs = pairs[pairs["stated"].isna() | (pairs["stated"] == pairs["name"])].sort_values(["track", "row"])
    return replace(log.at(pairs["row"].to_numpy()), owner=pairs["track"].to_numpy()) or None
