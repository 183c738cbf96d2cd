"""All the rules, in the order in which they apply."""

from dataclasses import replace

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening import clocks, histories, peers
from bayesdeg.data.screening.norms import Norms
from bayesdeg.data.screening.verdicts import VERDICT_MARKS, Verdicts


def judged(fleet: Fleet, norms: Norms | None, sizes_differ: bool = False) -> Fleet:
    """The fleet, whole, with marks that say which readings are suspect. Each rule sees what earlier ones have left.

    `sizes_differ` says that units may rightly be of very different sizes.
    """
    found = Verdicts.of(replace(fleet, marks={k: v for k, v in fleet.marks.items() if k not in VERDICT_MARKS}))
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
        peers.offset_surveys(found, norms)
        histories.odd_readings(found, norms)
        clocks.place_last_times(found, norms)
        histories.estimate_last_values(found, norms)
    return found.marked()
