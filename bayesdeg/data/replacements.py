"""Readings that drop back to new, as when a part is replaced."""

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.labels import Yardstick

WINDOW = 5


def find_replacements(fleet: Fleet, known: Yardstick | None = None) -> NDArray:
    """Positions of the readings that begin a new life.

    A replacement is a lasting drop that undoes most of the unit's wear, and is large beside both the noise
    and the fleet's usual range. A few readings cannot show those, so an earlier fleet's may be `known`.
    """
    sharp, noisy = _in_single_steps(fleet, known), _in_windows(fleet, known)
    return np.union1d(sharp, noisy) if noisy.size else sharp


def yardstick_of(fleet: Fleet) -> Yardstick | None:
    """None for a fleet whose readings go no way."""
    direction = _direction(fleet)
    step, at, wear = _setbacks(fleet, direction)
    if not (step > 0).any():
        return None
    usual, span = float(np.median(step[step > 0])), _usual_range(fleet)
    others = np.delete(step, _large_and_lasting(step, at, wear, usual, span))
    setbacks, scatter = others[others < 0], _scatter(step[~fleet.is_first])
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
    """Those setbacks that are neither small, nor the end of a spike, nor a lone dip."""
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
    return 6 * _scatter(shifts) if len(shifts) >= 10 * WINDOW else None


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


def _scatter(numbers: NDArray) -> float:
    """A standard deviation that outliers do not move."""
    return float(1.48 * np.median(np.abs(numbers - np.median(numbers))))


def drop_note(fleet: Fleet, at: NDArray) -> str:
    """On the replacements at these places."""
    unit, where = fleet.place(at[0])
    more = f" There are {len(at)} such drops in all." if len(at) > 1 else ""
    before, after = fleet.value[at[0] - 1 : at[0] + 1]
    return f"{unit} goes from {before:g} back to {after:g} {where}, as after a replacement.{more}"


def unsplit_notes(fleet: Fleet) -> list[str]:
    """Screening speaks of recorded repairs, and of a last reading, which may be a slip, so those are not named."""
    at = find_replacements(fleet)
    at = at[~fleet.follows_repair[at] & (at + 1 < fleet.offsets[fleet.owner[at] + 1])]
    remedy = "To begin a new unit there, give split_replacements=True (--split-replacements)."
    return [f"{drop_note(fleet, at)} {remedy}"] if at.size else []
