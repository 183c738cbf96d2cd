"""What recorded repairs did to the readings."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from bayesdeg.data.fleet import REPAIR_COUNT, REPAIRED, REPAIRS, SPELL, Fleet
from bayesdeg.data.phrases import number_of
from bayesdeg.data.time_units import with_unit
from bayesdeg.notes import Note

SINCE_REPAIR = "since_repair"
"""The column that holds the time since a unit's last repair, where repairs go on."""


def as_routine(fleet: Fleet) -> Fleet:
    """The fleet with the time since the last repair as a column, and each history going on through its repairs."""
    places = np.arange(fleet.n_readings)
    latest = np.maximum.accumulate(np.where(fleet.begins_spell, places, 0))
    covariates = fleet.covariates.assign(**{SINCE_REPAIR: fleet.time - fleet.time[latest]})
    marks = {name: mark for name, mark in fleet.marks.items() if name not in (REPAIRED, REPAIR_COUNT, REPAIRS, SPELL)}
    return replace(fleet, covariates=covariates, marks=marks)


def repair_intervals(fleet: Fleet) -> tuple[float, ...]:
    """Equally likely times between repairs, in a fleet that `as_routine` has made. Empty if it has no repair."""
    if SINCE_REPAIR not in fleet.covariates:
        return ()
    since, steps = fleet.covariates[SINCE_REPAIR].to_numpy(float), np.diff(fleet.time)
    whole = (since[:-1] + steps)[(since[1:] == 0) & ~fleet.is_first[1:] & (steps > 0)]
    return tuple(np.quantile(whole, (np.arange(9) + 0.5) / 9, method="nearest").tolist()) if whole.size else ()


def restored_share(fleet: Fleet) -> tuple[float, float, float] | None:
    """The share of a unit's wear since its first reading that a repair takes away, with its 90 % interval.

    It is the ratio of the mean improvement across a repair to the mean wear before it. The repair is taken to lie
    midway between two readings, with wear going on at the fleet's mean rate. None with fewer than two such repairs.
    """
    repaired = np.diff(fleet.repairs_so_far, prepend=0) > 0
    after, plain = np.flatnonzero(repaired & ~fleet.is_first), np.flatnonzero(~(fleet.follows_repair | fleet.is_first))
    rise, span = np.diff(fleet.value, prepend=0), np.diff(fleet.time, prepend=0)
    expected = span[after] * rise[plain].sum() / (span[plain].sum() or np.inf)
    wear = fleet.value[after - 1] + expected / 2 - fleet.first(fleet.value)[fleet.owner[after]]
    if len(after) < 2 or not wear.sum():
        return None
    gain = expected - rise[after]
    share = gain.sum() / wear.sum()
    error = stdtrit(len(after) - 1, 0.95) * np.std(gain - share * wear, ddof=1) / np.sqrt(len(after)) / abs(wear.mean())
    return float(share), float(share - error), float(share + error)


def repair_notes(fleet: Fleet) -> list[Note]:
    if intervals := repair_intervals(fleet):
        return [
            Note(
                "repairs-go-on",
                f"Repairs are taken to go on as they have, about every {with_unit(np.median(intervals), fleet, 3)}. A "
                "unit fails when what they leave behind, together with what builds up between them, reaches the "
                "threshold.",
            )
        ]
    if not (count := int(fleet.last(fleet.repairs_so_far, 0).sum())):
        return []
    note = f"The data hold {number_of(count, 'repair')}. A unit goes on from its first reading after each."
    if (share := restored_share(fleet)) and share[1] <= 0:
        note += " On average they did not clearly improve the readings."
    elif share:
        note += " A repair took away {:.0%} of the wear on average (90 % interval: {:.0%} to {:.0%}).".format(*share)
    return [
        Note(
            "repairs",
            f"{note} Lives assume no further repair. If they go on, give repairs_go_on=True (--repairs-go-on).",
        )
    ]
