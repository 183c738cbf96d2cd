"""What recorded repairs did to the readings."""

import numpy as np
from scipy.special import stdtrit

from bayesdeg.data.fleet import Fleet

SINCE_REPAIR = "since_repair"
"""The column that holds the time since a unit's last repair, where repairs go on."""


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


def repair_notes(fleet: Fleet) -> list[str]:
    if not (count := int(fleet.last(fleet.repairs_so_far, 0).sum())):
        return []
    note = f"The data hold {count} repair(s). A unit goes on from its first reading after each."
    if (share := restored_share(fleet)) and share[1] <= 0:
        note += " On average they did not clearly improve the readings."
    elif share:
        note += " A repair took away {:.0%} of the wear on average (90 % interval: {:.0%} to {:.0%}).".format(*share)
    return [note]
