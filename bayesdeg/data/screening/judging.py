"""All the rules, in the order in which they apply."""

from dataclasses import replace

import numpy as np

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening import clocks, histories, peers
from bayesdeg.data.screening.norms import Norms
from bayesdeg.data.screening.shared import SHARED, shared_change, shared_steps
from bayesdeg.data.screening.verdicts import VERDICT_MARKS, Verdicts


def judged(fleet: Fleet, norms: Norms | None, sizes_differ: bool = False) -> Fleet:
    """The fleet, whole, with marks that say which readings are suspect. Each rule sees what earlier ones have left.

    `sizes_differ` says that units may rightly be of very different sizes.
    """
    earlier = (*VERDICT_MARKS, SHARED)
    found = Verdicts.of(replace(fleet, marks={k: v for k, v in fleet.marks.items() if k not in earlier}))
    if fleet.n_readings:
        clocks.impossible_dates(found)
    if fleet.is_destructive:
        histories.odd_specimens(found)
    elif norms is not None and fleet.n_readings:
        histories.stand_ins(found, norms)
        clocks.out_of_order(found, norms)
        clocks.long_gaps(found, norms)
        clocks.host_meter(found, norms)
        if not sizes_differ:
            peers.other_units(found, norms)
        found = _with_shared_change(found, norms)
        histories.odd_readings(found, norms)
        clocks.place_last_times(found, norms)
        histories.estimate_last_values(found, norms)
    return found.marked()


def _with_shared_change(found: Verdicts, norms: Norms) -> Verdicts:
    """Of the steps that the fitted fleet shared, and of those that these units share."""
    fleet, places = found.standing()
    change = np.zeros(found.record.n_readings)
    change[places] = shared_change(fleet, norms.shared + shared_steps(fleet, norms.scatter))
    if not change.any():
        return found
    return replace(found, record=replace(found.record, marks=found.record.marks | {SHARED: change}))
