"""Readings that drop back to new, as when a part is replaced, and the new unit, "A (2)", that may begin there.

Units are split alike in one table and in the batches that continue it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.labels import Splits, Yardstick
from bayesdeg.data.log import Log
from bayesdeg.data.screening.statistics import robust_sd
from bayesdeg.errors import DataError
from bayesdeg.notes import Note, Severity

WINDOW = 5

Cuts = dict[str, list[list[float]]]
Ageing = Callable[[NDArray, NDArray, NDArray], NDArray]
_ROUNDING = 1e-12


def find_replacements(fleet: Fleet, known: Yardstick | None = None) -> NDArray:
    """Positions of the readings that begin a new life.

    A replacement is a lasting drop that undoes most of the unit's wear, and is large beside both the noise
    and the fleet's usual range. A few readings cannot show those, so an earlier fleet's may be `known`.
    """
    sharp, noisy = _in_single_steps(fleet, known), _in_windows(fleet, known)
    return np.union1d(sharp, noisy) if noisy.size else sharp


def yardstick_of(fleet: Fleet) -> Yardstick | None:
    """What a drop must exceed in this fleet to be a replacement. None if its readings neither rise nor fall."""
    direction = _direction(fleet)
    step, at, wear = _setbacks(fleet, direction)
    if not (step > 0).any():
        return None
    usual, span = float(np.median(step[step > 0])), _usual_range(fleet)
    others = np.delete(step, _large_and_lasting(step, at, wear, usual, span))
    setbacks, scatter = others[others < 0], robust_sd(step[~fleet.is_first])
    # The median keeps one misread reading from hiding every replacement.
    noise = min(np.sqrt(np.mean(setbacks**2)), 2 * np.median(-setbacks), 2 * scatter) if setbacks.size else 0.0
    return Yardstick(direction, usual, span, float(max(6 * noise, 3 * scatter)), _least_shift(_windows(fleet)[1]))


def _direction(fleet: Fleet) -> float:
    return float(np.sign(np.sign(np.diff(fleet.value)[~fleet.is_first[1:]]).sum()))


def _setbacks(fleet: Fleet, direction: float) -> tuple[NDArray, NDArray, NDArray]:
    """Each reading's step in that direction; the places of those that undo most of the wear; and that wear."""
    follows, level = ~fleet.is_first, direction * fleet.value
    step = np.where(follows, np.diff(level, prepend=0.0), 0.0)
    at = np.flatnonzero((step[1:] < 0) & follows[:-1]) + 1
    wear = level[at - 1] - level[fleet.offsets[fleet.owner[at]]]
    undone = (wear > 0) & (-step[at] >= 0.6 * wear)
    return step, at[undone], wear[undone]


def _large_and_lasting(step: NDArray, at: NDArray, wear: NDArray, usual: float, span: float) -> NDArray:
    """The setbacks that are neither small, nor the end of a spike, nor a lone dip."""
    drop = -step[at]
    large = (drop >= 0.3 * span) & (drop > 1.5 * usual) & (drop >= 0.75 * wear - usual)
    neighbour = np.maximum(step[at - 1], np.append(step, 0.0)[at + 1])
    return at[large & (neighbour < np.maximum(0.7 * drop, np.minimum(2 * usual, 0.9 * drop)))]


def _in_single_steps(fleet: Fleet, known: Yardstick | None) -> NDArray:
    step, at, wear = _setbacks(fleet, known.direction if known else _direction(fleet))
    if not at.size or (yardstick := known or yardstick_of(fleet)) is None:
        return at[:0]
    at = _large_and_lasting(step, at, wear, yardstick.step, yardstick.span)
    return at[-step[at] > yardstick.least_drop]


def _windows(fleet: Fleet) -> tuple[NDArray, NDArray, NDArray]:
    """The places with a window of readings on either side, the shift between those two, and every window's mean."""
    at = np.flatnonzero(fleet.owner[2 * WINDOW - 1 :] == fleet.owner[: 1 - 2 * WINDOW]) + WINDOW
    means = np.convolve(fleet.value, np.full(WINDOW, 1 / WINDOW), "valid") if at.size else np.empty(0)
    return at, means[at] - means[at - WINDOW], means


def _least_shift(shifts: NDArray) -> float | None:
    # Fewer windows say too little of their own scatter.
    return 6 * robust_sd(shifts) if len(shifts) >= 10 * WINDOW else None


def _in_windows(fleet: Fleet, known: Yardstick | None) -> NDArray:
    """Drops that noise hides in a single step, but not between the means of the readings on either side."""
    at, shift, means = _windows(fleet)
    if (least := known.least_shift if known else _least_shift(shift)) is None:
        return at[:0]
    direction = known.direction if known else np.sign(np.sign(shift).sum())
    at = at[-direction * shift > max(least, 0.3 * (known.span if known else _usual_range(fleet)))]
    before, after = (direction * fleet.value[at[:, None] + np.arange(WINDOW) + lag] for lag in (-WINDOW, 0))
    drop = before.mean(axis=1) - after.mean(axis=1)
    wear = before.mean(axis=1) - direction * means[fleet.offsets[fleet.owner[at]]]
    sudden = before.min(axis=1) - after.max(axis=1) > 0.3 * drop
    return at[sudden & (wear > 0) & (drop >= 0.7 * wear)]


def _usual_range(fleet: Fleet) -> float:
    starts = fleet.offsets[:-1][fleet.counts > 0]
    return float(np.median(np.maximum.reduceat(fleet.value, starts) - np.minimum.reduceat(fleet.value, starts)))


def drop_note(fleet: Fleet, at: NDArray) -> str:
    """A sentence on the replacements at these places."""
    unit, where = fleet.place(at[0])
    more = f" There are {len(at)} such drops in all." if len(at) > 1 else ""
    before, after = fleet.value[at[0] - 1 : at[0] + 1]
    return f"{unit} goes from {before:g} back to {after:g} {where}, as after a replacement.{more}"


def unsplit_notes(fleet: Fleet) -> list[Note]:
    """Screening speaks of recorded repairs, and of a last reading, which may be a slip, so those are not named."""
    at = find_replacements(fleet)
    at = at[~fleet.follows_repair[at] & (at + 1 < fleet.offsets[fleet.owner[at] + 1])]
    remedy = "To begin a new unit there, give split_replacements=True (--split-replacements)."
    return (
        [Note("replacements-unsplit", f"{drop_note(fleet, at)} {remedy}", Severity.CAUTION, **fleet.located(at[0]))]
        if at.size
        else []
    )


def split(fleet: Fleet, earlier: Splits | None) -> Fleet:
    """Readings go to the part that was fitted at their age, given the `earlier` replacements and any new ones."""
    own, earlier = fleet.labels.memory.splits, earlier or Splits()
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
        fleet = replace(
            _regrouped(fleet, cuts, more),
            notes=(
                *fleet.notes,
                Note("replacements-split", f"{drop_note(history, at)} {outcome}", **history.located(at[0])),
            ),
        )
        cuts = more
    splits = Splits(yardstick, cuts, earlier.seen | _seen(history, at))
    return replace(fleet, labels=fleet.labels.remembering(splits=splits))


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
    """The name, such as "A (2)", of the part that has had this many predecessors under one name."""
    return f"{name} ({earlier + 1})" if earlier else name


def split_parts(cuts: Cuts) -> dict[str, tuple[str, float]]:
    """For each later part's name: the name of its unit, and that unit's age when the part was installed."""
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
    log = fleet.log or Log(fleet.owner[:0], fleet.time[:0], fleet.rows[:0], fleet.covariates[:0])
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
    every, log = np.arange(fleet.n_units), fleet.log
    used, sources = np.unique(np.r_[part, logged, final], return_index=True)
    source = np.r_[fleet.owner, log.owner if log else every[:0], every][sources]
    position, recorded = np.searchsorted(used, np.arange(len(names))), np.isfinite(fleet.end_time)
    end_time, failed = np.full(len(used), np.nan), np.zeros(len(used), bool)
    end_time[position[final[recorded]]] = aged(every, fleet.end_time, final)[recorded]
    failed[position[final[recorded]]] = fleet.failed[recorded]
    details = np.full((len(used), 3), np.nan)
    details[position[final[recorded]]] = fleet.details[recorded]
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
        log=log and Log.joined([replace(log, owner=position[logged], time=aged(log.owner, log.time, logged))]),
    ).with_details(details)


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
    """The first and the last few of each unit's readings since its last replacement."""
    begins, place = history.offsets[:-1].copy(), np.arange(history.n_readings)
    np.maximum.at(begins, history.owner[at], at)
    after, left = place - begins[history.owner], history.offsets[1:][history.owner] - place
    seen: dict[str, list[list[float]]] = {}
    for kept in np.flatnonzero((after >= 0) & ((after < WINDOW) | (left <= WINDOW))):
        reading = [float(history.time[kept]), float(history.value[kept])]
        seen.setdefault(history.units[history.owner[kept]], []).append(reading)
    return seen
