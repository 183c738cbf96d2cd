"""Readings that do not fit their own unit's path."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening.causes import Cause, is_set_aside
from bayesdeg.data.screening.norms import Norms
from bayesdeg.data.screening.shared import levelled
from bayesdeg.data.screening.statistics import off_line
from bayesdeg.data.screening.verdicts import Verdicts

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 9999999, 32767, 32768, 65535)
_POWERS = 10.0 ** np.array([-3, -2, -1, 1, 2, 3])
# In standard deviations: a bare spike, one that has an explanation, one that is only named, and a run of readings.
_SPIKE, _EXPLAINED, _NAMED, _RUN = 8.0, 5.0, 5.5, 15.0
_NEIGHBOURS = 7


def stand_ins(found: Verdicts, norms: Norms) -> None:
    """Numbers such as -999 that lie far outside the fleet's range, however many there are."""
    value, reach = found.record.value, 3 * norms.span
    far = np.flatnonzero((value < norms.low - reach) | (value > norms.high + reach))
    far = far[np.isin(np.abs(value[far]), _NINES) & (found.record._side[far] == 0)]
    if far.size:
        others = np.delete(value, far)
        # A fast unit may pass through 99 on its way.
        alone = [not (np.abs(others - number) < 0.2 * abs(number)).any() for number in np.unique(value[far])]
        found.name(far[np.isin(value[far], np.unique(value[far])[alone])], Cause.STAND_IN)


def odd_specimens(found: Verdicts) -> None:
    """Where each unit has one reading: a stand-in or a slip that lies far outside the range of the others."""
    fleet = found.record
    low, high = np.quantile(fleet.value, [0.1, 0.9])
    reach = 3 * (high - low)
    far = ((fleet.value < low - reach) | (fleet.value > high + reach)) & (fleet._side == 0)
    for at in np.flatnonzero(far).tolist():
        peers = np.delete(fleet.value, at)[np.delete(fleet.time, at) == fleet.time[at]]
        if len(peers) > 1 and (cause := _explained(fleet.value[at], float(np.median(peers)), (high - low) / 3)):
            found.name(at, cause)


def odd_readings(found: Verdicts, norms: Norms) -> None:
    """Each stretch between recorded repairs is judged on its own. What the fleet's shared steps explain is not odd."""
    fleet, places = found.standing()
    begins = fleet.is_first | (np.diff(found.record.repairs_so_far[places], prepend=0) > 0)
    edges = np.append(np.flatnonzero(begins), fleet.n_readings)
    hidden, level = found.record.first(found.record._side != 0, 0), levelled(fleet).value
    for spell in _worth_a_look(fleet, begins, norms):
        own, unit = slice(*edges[spell : spell + 2]), fleet.owner[edges[spell]]
        is_new = fleet.is_first[own.start] and not (found.record.repairs_so_far[places[own.start]] or hidden[unit])
        is_open = own.stop == fleet.offsets[unit + 1] and not fleet.failed[unit]
        odd = dict(_judged(fleet.time[own], fleet.value[own], norms, is_new, is_open))
        if odd and (level[own] != fleet.value[own]).any():
            still = dict(_judged(fleet.time[own], level[own], norms, is_new, is_open))
            odd = {at: cause for at, cause in odd.items() if at in still or cause is Cause.STAND_IN}
        for at, cause in odd.items():
            found.name(places[own][at], cause)


def estimate_last_values(found: Verdicts, norms: Norms) -> None:
    """A last reading whose value is set aside goes on at its unit's recent rate, so that RUL still counts from it."""
    record = found.record
    last = record.offsets[1:][record.counts > 0] - 1
    last = last[np.isin(found.cause[last], (Cause.STAND_IN, Cause.SLIP, Cause.FALL))]
    if not last.size:
        return
    fleet = found.mended(~is_set_aside(found.cause), bare=True)[0]
    for at in last[fleet.counts[record.owner[last]] > 1]:
        own = slice(*fleet.offsets[record.owner[at] : record.owner[at] + 2])
        time, value = fleet.time[own], fleet.value[own]
        since = min(len(time) // 2, len(time) - 2)
        rate = (value[-1] - value[since]) / (time[-1] - time[since] or np.inf)
        rate = rate if rate * norms.sign >= 0 else 0.0
        found.value_change[at] = (
            value[-1] + rate * (record.time[at] + found.time_change[at] - time[-1]) - record.value[at]
        )


def _worth_a_look(fleet: Fleet, begins: NDArray, norms: Norms) -> NDArray:
    """The stretches with a step back, or a large step at either end: every fault shows as one of those."""
    step = np.where(begins, 0.0, np.diff(fleet.value, prepend=0.0))
    size, least = np.abs(step), 2.5 * norms.scatter_at(fleet.time)
    odd = (size if norms.sign == 0 else -norms.sign * step) > np.maximum(least, 0.02 * norms.span)
    odd[:-1] |= begins[1:] & (size[:-1] > 2 * norms.leap)
    odd[-1:] |= size[-1:] > 2 * norms.leap
    odd[1:] |= begins[:-1] & (size[1:] > np.maximum(3 * min(norms.opening, norms.leap), least[1:]))
    return np.unique((np.cumsum(begins) - 1)[odd])


def _judged(time: NDArray, value: NDArray, norms: Norms, is_new: bool, is_open: bool) -> Iterator[tuple[int, Cause]]:
    """`is_new` says that the history begins with the unit, and `is_open` that nothing is known after it."""
    left = np.arange(len(time))
    for _ in range(1 + len(time) // 4):
        spikes = dict(_spikes(time[left], value[left], norms))
        gone = [at for at, cause in spikes.items() if cause is not Cause.ODD]
        yield from ((left[at], spikes[at]) for at in gone or spikes)
        if not gone:
            break
        left = np.delete(left, gone)
    if is_new and len(left) > 1 and (cause := _first(time[left], value[left], norms)):
        yield left[0], cause
        left = left[1:]
    if is_open and len(left) > 1 and (cause := _last(time[left], value[left], norms)):
        yield left[-1], cause
        left = left[:-1]
    if norms.sign and len(left) > 2:
        time, value = time[left], value[left]
        back = -norms.sign * np.diff(value)
        for at in np.flatnonzero(back > max(2.5 * norms.setback, 0.1 * norms.span)).tolist():
            # The wear that the step should have brought is missing too.
            rate = max(norms.sign * (value[at] - value[0]) / (time[at] - time[0] or np.inf), 0)
            missing = min(rate * (time[at + 1] - time[at]), back[at])
            scatter = _scatter(time, value, at + 1, at + 1, norms, lower=True)
            if at and back[at] + missing > _SPIKE * scatter and _is_setback(value, at + 1, norms):
                yield left[at + 1], Cause.REPAIR


def _spikes(time: NDArray, value: NDArray, norms: Norms) -> Iterator[tuple[int, Cause]]:
    """Runs of one to three readings that lie outside the range of the two around them. The worst go first."""
    runs = []
    for width in range(1, min(3, len(time) - 2) + 1):
        inside = np.lib.stride_tricks.sliding_window_view(value[1:-1], width)
        around = np.array([value[: -width - 1], value[width + 1 :]])
        outside = np.maximum(inside.min(axis=1) - around.max(axis=0), around.min(axis=0) - inside.max(axis=1))
        least = np.maximum(2.5 * norms.scatter_at(time[1:-1]), 0.02 * norms.span)
        least = least if width == 1 else np.maximum(_RUN * norms.scatter, norms.span / 2)
        runs += [
            (outside[at] / np.sqrt(width), outside[at], at + 1, width)
            for at in np.flatnonzero(outside > least).tolist()
        ]
    taken = np.zeros(len(time), bool)
    for _, outside, at, width in sorted(runs, reverse=True):
        end = at + width
        if taken[at - 1 : end + 1].any():
            continue
        expected = np.interp(time[at], time[[at - 1, end]], value[[at - 1, end]])
        off, rest = abs(value[at] - expected), np.r_[max(at - 2, 0) : at, end : min(end + 2, len(time))]
        # Where the readings on either side disagree among themselves, as in a unit's last throes, so may this one.
        unrest = np.abs(off_line(time[rest], value[rest])).max(initial=0.0)
        scatter = max(_scatter(time, value, at, end, norms), unrest / (2 if end + 1 < len(time) else 0.7))
        across = (value[end] - value[at - 1]) * (norms.sign or np.sign(value[at - 1] - value[max(at - 2, 0)]))
        if outside < 0.7 * off and across < -3 * scatter:  # the path does not come back: the fault is further on
            continue
        explanation = _explained(value[at], expected, scatter)
        if width > 1:
            cause = explanation or Cause.SPIKE if outside > _RUN * scatter else None
        elif explanation and off > _EXPLAINED * scatter and outside > 2.5 * scatter:
            cause = explanation
        elif off > _SPIKE * scatter and outside > max(_EXPLAINED * scatter, 0.05 * norms.span):
            cause = Cause.SPIKE
        else:
            cause = Cause.ODD if outside > _NAMED * scatter else None
        if cause:
            taken[at:end] = True
            yield from ((place, cause) for place in range(at, end))


def _first(time: NDArray, value: NDArray, norms: Norms) -> Cause | None:
    step, scatter = abs(value[1] - value[0]), _scatter(time, value, 0, 1, norms)
    usual = norms.opening if np.isfinite(norms.opening) else np.abs(np.diff(value[1:])).max(initial=norms.leap)
    usual *= max((time[1] - time[0]) / max(norms.longest_gap, norms.spacing), 1)
    if step < max(3 * usual, _SPIKE * scatter, 0.1 * norms.span):
        return None
    if norms.units > 2 and abs(value[0] - norms.start) < max(abs(value[1] - norms.start), step / 2):
        return None
    if norms.units <= 2 and (value[1] - value[0]) * norms.sign > 0 and step < 10 * usual:  # a run-in
        return None
    return _explained(value[0], value[1], scatter + usual) or Cause.SPIKE


def _last(time: NDArray, value: NDArray, norms: Norms) -> Cause | None:
    step, scatter = value[-1] - value[-2], _scatter(time, value, len(time) - 1, len(time), norms)
    explanation = _explained(value[-1], value[-2], scatter + norms.leap / 2)
    if step * norms.sign < 0:
        least = max((_EXPLAINED if explanation else _SPIKE) * scatter, 2.5 * norms.setback, 0.05 * norms.span)
        odd = abs(step) > least and _is_setback(value, len(value) - 1, norms)
        return (Cause.FALL if value[-1] == 0 else explanation or Cause.FALL) if odd else None
    gaps = np.diff(time)
    usual = np.abs(np.diff(value[:-1])).max(initial=norms.leap)
    usual *= max(gaps[-1] / gaps[:-1].max(initial=norms.spacing), 1)
    # Where single steps are much of a unit's whole path, far larger ones are to be expected too.
    usual *= 1 + min(norms.leap / norms.span, 1.0)
    if abs(step) > max((2 if explanation else 3) * usual, _SPIKE * scatter, 0.3 * norms.span):
        return Cause.STAND_IN if abs(value[-1]) in _NINES and abs(step) > abs(value[-1]) / 2 else Cause.SUDDEN
    return Cause.ODD_STEP if abs(step) > max(2 * usual, _SPIKE * scatter, 0.2 * norms.span) else None


def _is_setback(value: NDArray, at: int, norms: Norms) -> bool:
    """A reading that gives back only a part of the step before it is no improvement."""
    return at < 2 or (value[at] - value[at - 2]) * norms.sign < 0


def _explained(value: float, expected: float, scatter: float) -> Cause | None:
    if value == 0 or abs(value) in _NINES:
        return Cause.STAND_IN
    fits = np.abs(value * _POWERS - expected) < min(3 * scatter + 0.03 * abs(expected), 0.6 * abs(expected))
    return Cause.SLIP if fits.any() else None


def _scatter(time: NDArray, value: NDArray, begin: int, end: int, norms: Norms, lower: bool = False) -> float:
    """The fleet's scatter over such gaps, or the unit's own on either side of these readings if that is clearly larger.

    With `lower`, a quiet unit's own counts too, for half on a log scale.
    """
    sides = slice(max(begin - _NEIGHBOURS, 0), begin), slice(end, end + _NEIGHBOURS)
    errors = np.abs(np.concatenate([off_line(time[side], value[side]) for side in sides]))
    gap = np.diff(time[max(begin - 1, 0) : end + 1]).min()
    fleet = float(norms.scatter_at(time[begin]) * np.sqrt(np.clip(gap / norms.spacing, 1, 4)))
    if len(errors) < 3:
        return fleet
    own, doubt = float(np.median(errors)) / 0.675, 1 + 1.2 / len(errors) ** 0.5
    return max(own / doubt, min(fleet, (fleet * own * doubt) ** 0.5) if lower and own else fleet)
