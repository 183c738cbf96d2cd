"""Simulated forecasts of a fleet's own later readings from its earlier ones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.models.arrays import split_by_cost
from bayesdeg.models.drawing.replication import walk
from bayesdeg.progress import counted
from bayesdeg.results import Fit

_CELLS = 2_000_000


def forecasts(
    fit: Fit, fleet: Fleet, origins: NDArray, steps: int | None, draws: int, rng: np.random.Generator
) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
    """From each origin (a reading of `fleet`), the unit's next `steps` readings, or all of them.

    Yields, piece by piece, the readings forecast, how many steps ahead each lies, and draws x readings. A bound has no
    value to hold a forecast against, so it is not among them.
    """
    cost = draws * (20 + fleet.counts[fleet.owner[origins]])
    for part in counted(split_by_cost(origins, cost, _CELLS), "Forecasting"):
        copies = fleet.take(fleet.owner[part]).without_records()
        readings = _source_readings(fleet, fleet.owner[part], copies)
        ahead = readings - part[copies.owner]
        known, later = copies.keep(ahead <= 0), (ahead > 0) & (ahead <= (steps or np.inf))
        values = []
        for predictor, count in fit.shares(draws):
            bound = predictor.bound
            view = bound.evaluate(predictor.for_paths(count), bound.panel(known, events=False))
            values.append(walk(bound, view, copies, np.flatnonzero(later), rng))
        measured = copies._side[later] == 0
        yield readings[later][measured], ahead[later][measured], np.concatenate(values)[:, measured]


def origins_of(fleet: Fleet) -> NDArray:
    """The readings that have a later one, with no repair before that."""
    return np.flatnonzero(~fleet.is_first & ~fleet.follows_repair) - 1


def _source_readings(fleet: Fleet, units: NDArray, copies: Fleet) -> NDArray:
    return np.arange(copies.n_readings) + (fleet.offsets[units] - copies.offsets[:-1])[copies.owner]
