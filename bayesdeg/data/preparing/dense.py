"""Dense telemetry, as a hundred readings a unit."""

from dataclasses import replace

import numpy as np

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.phrases import number_of, setting
from bayesdeg.data.screening.margins import Margins

DENSE, BLOCKS = 1000, 100


def condensed(fleet: Fleet, margins: Margins, first_crossing: bool = False) -> Fleet:
    """Each history of more than `DENSE` readings is cut into `BLOCKS` blocks, of which the last readings stay.

    Each of those is replaced by the end of its block's least-squares line, which takes out most of the measurement
    error. A history that never turns back has none to take out. The first reading stays too, as the beginning of
    the first block's line unless the unit starts at exactly zero. No line is drawn through a block with a bound in it.

    A reading that decides whether its unit has failed stays as it was taken, if the line would decide otherwise.
    """
    dense = np.flatnonzero(fleet.counts > DENSE)
    if not dense.size:
        return fleet
    kept, value, is_bound = (fleet.counts <= DENSE)[fleet.owner], fleet.value.copy(), fleet._side != 0
    for unit in dense:
        first, end = fleet.offsets[unit : unit + 2]
        repairs = first + 1 + np.flatnonzero(np.diff(fleet.spell[first:end]))
        edges = np.union1d(np.linspace(first, end, BLOCKS + 1).round().astype(int), repairs)
        kept[edges[1:] - 1] = kept[first] = kept[repairs] = True
        steps = np.diff(fleet.value[first:end])
        if min(steps.max(), -steps.min()) <= 0:
            continue
        block, starts, counts = np.repeat(np.arange(len(edges) - 1), np.diff(edges)), edges[:-1] - first, np.diff(edges)
        time, level = fleet.time[first:end], fleet.value[first:end]
        time = time - (np.add.reduceat(time, starts) / counts)[block]
        slope = np.add.reduceat(time * level, starts) / np.maximum(np.add.reduceat(time**2, starts), 1e-300)
        line = (np.add.reduceat(level, starts) / counts)[block] + slope[block] * time
        value[first:end] = np.where(np.logical_or.reduceat(is_bound[first:end], starts)[block], level, line)
        value[first] *= fleet.value[first] != 0
    is_past = margins.at(fleet.value, fleet.owner) <= 0
    decides = np.roll(fleet.is_first | fleet.follows_repair, -1) | first_crossing
    if first_crossing:
        spell = np.cumsum(fleet.is_first | fleet.follows_repair)
        kept[np.flatnonzero(is_past)[np.unique(spell[is_past], return_index=True)[1]]] = True
    differs = is_past != (margins.at(value, fleet.owner) <= 0)
    return replace(fleet, value=np.where(decides & differs, fleet.value, value)).keep(kept)


def dense_notes(fleet: Fleet) -> list[str]:
    count = int((fleet.counts > DENSE).sum())
    note = (
        f"There are more than {DENSE} readings for {number_of(count, 'unit')}. "
        f"Each such history was cut into {BLOCKS} blocks, and each "
        "block was replaced by the end of the straight line through it. To use every reading, give "
        f"{setting('dense', 'keep')}."
    )
    return [note] if count else []
