"""Readings that drop back to new, as when a part is replaced."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.errors import DataError

_WINDOW = 5


def find_replacements(fleet: Fleet) -> NDArray:
    """Positions of the readings that begin a new life.

    A replacement is a lasting drop that undoes most of the unit's wear, and is large beside both the noise
    and the fleet's usual range.
    """
    sharp, noisy = _in_single_steps(fleet), _in_windows(fleet)
    return np.union1d(sharp, noisy) if noisy.size else sharp


def _in_single_steps(fleet: Fleet) -> NDArray:
    """Steps against the direction of most steps that are neither the end of a spike nor a lone dip."""
    follows = ~fleet.is_first
    step = np.where(follows, np.diff(fleet.value, prepend=0.0), 0.0)
    direction = np.sign(np.sign(step).sum())
    level, step = direction * fleet.value, direction * step
    at = np.flatnonzero((step[1:] < 0) & follows[:-1]) + 1
    drop, wear = -step[at], level[at - 1] - level[fleet.offsets[fleet.owner[at]]]
    undone = (wear > 0) & (drop >= 0.6 * wear)
    at, drop, wear = at[undone], drop[undone], wear[undone]
    if not at.size:
        return at
    usual = np.median(step[step > 0])
    large = (drop >= 0.3 * _usual_range(fleet)) & (drop > 1.5 * usual) & (drop >= 0.75 * wear - usual)
    neighbour = np.maximum(step[at - 1], np.append(step, 0.0)[at + 1])
    lasting = neighbour < np.maximum(0.7 * drop, np.minimum(2 * usual, 0.9 * drop))
    at, drop = at[large & lasting], drop[large & lasting]
    others = np.delete(step, at)
    setbacks, steps = others[others < 0], step[follows]
    noise = np.sqrt(np.mean(setbacks**2)) if setbacks.size else 0.0
    scatter = _scatter(steps)
    # The median keeps one misread reading from hiding every replacement.
    noise = min(noise, 2 * np.median(-setbacks), 2 * scatter) if setbacks.size else noise
    return at[drop > max(6 * noise, 3 * scatter)]


def _in_windows(fleet: Fleet) -> NDArray:
    """Drops that noise hides in a single step, but not between the means of the readings on either side."""
    at = np.flatnonzero(fleet.owner[2 * _WINDOW - 1 :] == fleet.owner[: 1 - 2 * _WINDOW]) + _WINDOW
    # Fewer windows say too little of their own scatter.
    if at.size < 10 * _WINDOW:
        return at[:0]
    means = np.convolve(fleet.value, np.full(_WINDOW, 1 / _WINDOW), "valid")
    shift = means[at] - means[at - _WINDOW]
    direction = np.sign(np.sign(shift).sum())
    at = at[-direction * shift > max(6 * _scatter(shift), 0.3 * _usual_range(fleet))]
    before, after = (direction * fleet.value[at[:, None] + np.arange(_WINDOW) + lag] for lag in (-_WINDOW, 0))
    drop = before.mean(axis=1) - after.mean(axis=1)
    wear = before.mean(axis=1) - direction * means[fleet.offsets[fleet.owner[at]]]
    sudden = before.min(axis=1) - after.max(axis=1) > 0.3 * drop
    return at[sudden & (wear > 0) & (drop >= 0.7 * wear)]


def _usual_range(fleet: Fleet) -> float:
    starts = fleet.offsets[:-1][fleet.counts > 0]
    return float(np.median(np.maximum.reduceat(fleet.value, starts) - np.minimum.reduceat(fleet.value, starts)))


def _scatter(numbers: NDArray) -> float:
    """A standard deviation that outliers do not move."""
    return float(1.48 * np.median(np.abs(numbers - np.median(numbers))))


def handle_replacements(fleet: Fleet, split: bool) -> Fleet:
    """The fleet with a note on its replacements, split at them if that is wanted."""
    at = find_replacements(fleet)
    if not split:  # screening speaks of recorded repairs, and of a last reading, which may be a slip
        at = at[~fleet.follows_repair[at] & (at + 1 < fleet.offsets[fleet.owner[at] + 1])]
    if not at.size:
        return fleet
    unit, where = fleet.place(at[0])
    more = f" There are {len(at)} such drops in all." if len(at) > 1 else ""
    note = (
        f"{unit} goes from {fleet.value[at[0] - 1]:g} back to {fleet.value[at[0]]:g} {where}, "
        f"as after a replacement.{more} "
    )
    if split:
        fleet = _split(fleet, at)
        note += 'Each begins a new unit, named with "(2)" and so on, whose age counts from that reading.'
    else:
        note += "To begin a new unit there, give split_replacements=True (--split-replacements)."
    return replace(fleet, notes=(*fleet.notes, note))


def _split(fleet: Fleet, at: NDArray) -> Fleet:
    """A unit's failure record goes to its last life."""
    parent = np.concatenate([np.arange(fleet.n_units), fleet.owner[at]])
    begin = np.concatenate([fleet.offsets[:-1], at])
    shift = np.concatenate([np.zeros(fleet.n_units), fleet.time[at]])
    order = np.lexsort((begin, parent))
    parent, offsets, shift = parent[order], np.append(begin[order], fleet.n_readings), shift[order]
    life = np.arange(len(parent)) - np.searchsorted(parent, parent) + 1
    units = fleet.units[parent]
    units[life > 1] = [f"{name} ({number})" for name, number in zip(units[life > 1], life[life > 1], strict=True)]
    if (taken := pd.Index(units).duplicated()).any():
        raise DataError(f'Splitting would make a second unit "{units[taken][0]}". Rename the one in the data.')
    is_last = np.append(parent[1:] != parent[:-1], True)
    return replace(
        fleet,
        units=units,
        offsets=offsets,
        time=fleet.time - np.repeat(shift, np.diff(offsets)),
        end_time=np.where(is_last, fleet.end_time[parent] - shift, np.nan),
        failed=is_last & fleet.failed[parent],
        origin=None if fleet.origin is None else fleet.origin[parent] + np.round(86400 * shift).astype("m8[s]"),
    )
