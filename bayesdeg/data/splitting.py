"""A new unit, "A (2)", from each replacement on: in one table, and in the batches that continue it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.labels import Splits
from bayesdeg.data.log import Log
from bayesdeg.data.replacements import WINDOW, drop_note, find_replacements, yardstick_of
from bayesdeg.errors import DataError

Cuts = dict[str, list[list[float]]]
Ageing = Callable[[NDArray, NDArray, NDArray], NDArray]
_ROUNDING = 1e-12


def split(fleet: Fleet, earlier: Splits | None) -> Fleet:
    """Readings go to the part that was fitted at their age, given the `earlier` replacements and any new ones."""
    own, earlier = fleet.labels._memory.splits, earlier or Splits()
    if own and own.yardstick == earlier.yardstick:  # it was split on the same terms, and may have seen more
        earlier = joined(earlier, own)
    cuts = dict(earlier.cuts)
    for name, found in own.cuts.items() if own else ():
        last = earlier.seen[name][-1][0] if name in earlier.seen else -np.inf
        cuts[name] = cuts.get(name, []) + [cut for cut in found if cut[0] > last]
    fleet = _regrouped(fleet, own.cuts if own else cuts, cuts)
    history, is_new = _history(fleet, cuts, earlier)
    yardstick = earlier.yardstick or yardstick_of(history)
    at = find_replacements(history, earlier.yardstick)
    if (at := at[is_new[at]]).size:
        more = dict(cuts)
        for place in at:
            name, cut = history.units[history.owner[place]], [history.time[place], *history.value[[place - 1, place]]]
            more[name] = [*more.get(name, []), list(map(float, cut))]
        if taken := set(split_parts(more)).difference(split_parts(cuts)).intersection(fleet.units):
            raise DataError(f'Splitting would make a second unit "{min(taken)}". Rename the one in the data.')
        outcome = 'Each begins a new unit, named with "(2)" and so on, whose age counts from that reading.'
        fleet = replace(_regrouped(fleet, cuts, more), notes=(*fleet.notes, f"{drop_note(history, at)} {outcome}"))
        cuts = more
    splits = Splits(yardstick, cuts, earlier.seen | _seen(history, at))
    return replace(fleet, labels=fleet.labels._remembering(splits=splits))


def joined(first: Splits, second: Splits) -> Splits:
    """For each unit, what the one that has seen it later knows."""
    later = [
        name for name, seen in second.seen.items() if name not in first.seen or seen[-1][0] >= first.seen[name][-1][0]
    ]
    return Splits(
        first.yardstick or second.yardstick,
        first.cuts | {name: second.cuts[name] for name in later if name in second.cuts},
        first.seen | {name: second.seen[name] for name in later},
    )


def part_name(name: str, earlier: int) -> str:
    """Of the part that has had this many predecessors under a name."""
    return f"{name} ({earlier + 1})" if earlier else name


def split_parts(cuts: Cuts) -> dict[str, tuple[str, float]]:
    """By each later part's name, its unit's name and age when it was fitted."""
    return {part_name(name, at): (name, cut[0]) for name, own in cuts.items() for at, cut in enumerate(own, 1)}


def _hosts(fleet: Fleet, cuts: Cuts) -> tuple[NDArray, NDArray]:
    """For each unit, its name in the table, and the age there at which its own is zero."""
    parts = split_parts(cuts)
    found = [parts.get(name, (name, 0.0)) for name in fleet.units]
    return np.array([name for name, _ in found], object), np.array([age for _, age in found], float)


def _regrouped(fleet: Fleet, made: Cuts, cuts: Cuts) -> Fleet:
    """A fleet whose names stem from the cuts that were `made`, split at these. A record goes to the part at its age."""
    if not (made or cuts) or not fleet.n_units:
        return fleet
    hosts, began = _hosts(fleet, made)
    host, names = pd.factorize(hosts)
    # A row for each part that there may be: its age when fitted, and the readings before and after that.
    lives = [[[0.0, np.nan, np.nan], *cuts.get(name, [])] for name in names]
    start, before, after = np.concatenate(lives).T
    of_host = np.repeat(np.arange(len(names)), list(map(len, lives)))
    number = np.arange(len(start)) - np.searchsorted(of_host, of_host)
    keys = of_host + 1j * np.where(number > 0, start, -1e300)  # NumPy sorts complex numbers by their real part first

    def placed(owner: NDArray, time: NDArray, value: NDArray | None = None) -> NDArray:
        """Each row's part. At the very age of a replacement, only a reading like the new part's is that part's."""
        age = time + began[owner]
        early, late = (
            np.searchsorted(keys, host[owner] + 1j * age * (1 + s * _ROUNDING), "right") - 1 for s in (-1, 1)
        )
        is_new = (time == 0) if value is None else ~(np.abs(value - before[late]) < np.abs(value - after[late]))
        return np.where(is_new, late, early)

    def aged(owner: NDArray, time: NDArray, part: NDArray) -> NDArray:
        age = time - (start[part] - began[owner])
        return np.where(np.abs(age) <= _ROUNDING * start[part], 0.0, age)

    part = placed(fleet.owner, fleet.time, fleet.value)
    log = fleet._log or Log(fleet.owner[:0], fleet.time[:0], fleet.rows[:0], fleet.covariates[:0])
    logged, every = placed(log.owner, log.time), np.arange(fleet.n_units)
    final = placed(every, np.nan_to_num(fleet.end_time))
    np.maximum.at(final, np.r_[fleet.owner, log.owner], np.r_[part, np.where(fleet.counts[log.owner], 0, logged)])
    units = np.array([part_name(names[at], own) for at, own in zip(of_host, number, strict=True)], object)
    return rearranged(fleet, units, part, logged, final, aged)


def rearranged(fleet: Fleet, names: NDArray, part: NDArray, logged: NDArray, final: NDArray, aged: Ageing) -> Fleet:
    """The fleet's rows as those of other units.

    Args:
        fleet: The fleet as it is.
        names: Of every unit that there may be. Those that get no row are left out.
        part, logged: For each reading, and for each row of the log, the place of its new unit.
        final: For each of the fleet's units, the place of the one that takes its record.
        aged: From rows' present units, their ages and their new units, the ages in those.
    """
    every, log = np.arange(fleet.n_units), fleet._log
    used, sources = np.unique(np.r_[part, logged, final], return_index=True)
    source = np.r_[fleet.owner, log.owner if log else every[:0], every][sources]
    position, recorded = np.searchsorted(used, np.arange(len(names))), np.isfinite(fleet.end_time)
    end_time, failed = np.full(len(used), np.nan), np.zeros(len(used), bool)
    end_time[position[final[recorded]]] = aged(every, fleet.end_time, final)[recorded]
    failed[position[final[recorded]]] = fleet.failed[recorded]
    time = aged(fleet.owner, fleet.time, part)
    offsets = np.r_[0, np.cumsum(np.bincount(position[part], minlength=len(used)))]
    later = np.round(-86400 * aged(source, np.zeros(len(used)), used)).astype("m8[s]")
    return replace(
        replace(fleet, time=time).with_readings(np.lexsort((time, part)), offsets),
        units=names[used],
        end_time=end_time,
        failed=failed,
        removed=np.isin(used, final[fleet.removed]),
        origin=None if fleet.origin is None else fleet.origin[source] + later,
        _log=log and Log.joined([replace(log, owner=position[logged], time=aged(log.owner, log.time, logged))]),
    )


def _history(fleet: Fleet, cuts: Cuts, earlier: Splits) -> tuple[Fleet, NDArray]:
    """The present parts under their names and ages in the table: what was seen of them, and the readings since.

    Also returns which readings are those.
    """
    hosts, began = _hosts(fleet, cuts)
    seen = {name: earlier.seen[name] for name in dict.fromkeys(hosts) if name in earlier.seen}
    since = np.array([seen[name][-1][0] * (1 + _ROUNDING) if name in seen else -np.inf for name in hosts], float)
    fitted = np.array([_last_cut(cuts, name) for name in hosts], float)
    age = fleet.time + began[fleet.owner]
    new = (age > since[fleet.owner]) & (began == fitted)[fleet.owner] & (age >= 0)
    old = [(name, *reading) for name, own in seen.items() for reading in own if reading[0] >= _last_cut(cuts, name)]
    names, times, values = zip(*old, strict=True) if old else ((), (), ())
    history = Fleet.from_arrays(
        np.append(np.array(names, object), hosts[fleet.owner[new]]),
        np.append(times, age[new]),
        np.append(values, fleet.value[new]),
        rows=np.append(np.zeros(len(old), int), fleet.rows[new]),
        marks={"new": np.arange(len(old) + new.sum()) >= len(old)},
    )
    return history, history.marks["new"]


def _last_cut(cuts: Cuts, name: str) -> float:
    return cuts[name][-1][0] if cuts.get(name) else 0.0


def _seen(history: Fleet, at: NDArray) -> dict[str, list[list[float]]]:
    """Of each unit's readings from its last replacement on, the first and the last few."""
    begins, place = history.offsets[:-1].copy(), np.arange(history.n_readings)
    np.maximum.at(begins, history.owner[at], at)
    after, left = place - begins[history.owner], history.offsets[1:][history.owner] - place
    seen: dict[str, list[list[float]]] = {}
    for kept in np.flatnonzero((after >= 0) & ((after < WINDOW) | (left <= WINDOW))):
        reading = [float(history.time[kept]), float(history.value[kept])]
        seen.setdefault(history.units[history.owner[kept]], []).append(reading)
    return seen
