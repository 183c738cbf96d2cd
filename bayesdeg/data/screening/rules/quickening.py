"""Units that have lately worn much faster than before. They are named and flagged, and nothing is set aside."""

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening import criteria
from bayesdeg.data.screening.causes import Cause
from bayesdeg.data.screening.margins import Margins
from bayesdeg.data.screening.norms import Norms, earlier_and_recent
from bayesdeg.data.screening.shared import levelled
from bayesdeg.data.screening.statistics import surprises
from bayesdeg.data.screening.verdicts import Verdicts


def sudden_steps(found: Verdicts, norms: Norms, margins: Margins) -> None:
    """A running unit whose last step is far worse than its history, of which one step is enough."""
    fleet, places = found.standing()
    if not (units := np.flatnonzero((fleet.counts > 2) & ~fleet.failed)).size:
        return
    repaired = (np.diff(found.record.repairs_so_far[places], prepend=0) > 0) | (found.cause[places] == Cause.REPAIR)
    last = fleet.offsets[units + 1] - 1
    sudden = (places[last] == found.record.offsets[units + 1] - 1) & (found.cause[places[last]] == 0)
    sudden &= margins.at(fleet.value[last], units) > 0
    for view in (fleet, levelled(fleet)):
        if sudden.any():
            sudden &= _leaps(view, last, repaired, norms)
    found.name(places[last[sudden]], Cause.SUDDEN, acts=False)


def sped_up(fleet: Fleet, norms: Norms) -> NDArray:
    """The units whose last steps are at twice their earlier rate, beyond the scatter and beyond what others do."""
    return np.intersect1d(_faster(fleet, norms), _faster(levelled(fleet), norms))


def _leaps(fleet: Fleet, last: NDArray, repaired: NDArray, norms: Norms) -> NDArray:
    step, gap = fleet.value[last] - fleet.value[last - 1], fleet.time[last] - fleet.time[last - 1]
    way = norms.sign or np.sign(step)
    if not (large := way * step > criteria.LEAST_STEP * norms.span).any():
        return large
    errors = surprises(fleet, repaired)
    surprise, earlier = way * errors[last], np.nan_to_num(np.abs(errors))
    earlier[last] = 0.0
    own = np.maximum.reduceat(earlier, np.column_stack([fleet.offsets[fleet.owner[last]], last]).ravel())[::2]
    usual = np.maximum(norms.surprise * np.sqrt(np.maximum(gap / norms.spacing, 1)), own)
    # Where single jumps are much of a unit's whole path, far larger ones are to be expected too.
    usual *= 1 + min(norms.surprise / norms.span, 1.0)
    expected = way * step - surprise
    return large & (way * step > criteria.SUDDEN_RATE * expected) & (surprise > criteria.SUDDEN_SURPRISE * usual)


def _faster(fleet: Fleet, norms: Norms) -> NDArray:
    units, rise, span = earlier_and_recent(fleet)
    rise = rise * (norms.sign or np.sign(rise[1]))
    with np.errstate(all="ignore"):
        expected = np.maximum(rise[0], 0) * span[1] / span[0] * norms.quickening
    least = max(criteria.FASTER_SCATTERS * norms.scatter, criteria.SUDDEN_SURPRISE * norms.surprise)
    return units[(rise[1] > criteria.FASTER * expected) & (rise[1] - expected > least)]
