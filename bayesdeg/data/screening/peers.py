"""Whole units, and whole surveys, that do not fit the rest of the fleet."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening.causes import Cause
from bayesdeg.data.screening.norms import FEWEST_PEERS, SAMPLED_UNITS, Norms, magnitudes, paces, residuals, robust_sd
from bayesdeg.data.screening.verdicts import Verdicts

# Powers of ten; millimetres an inch, and mils a millimetre; kilopascals a psi, and psi a bar.
_FACTORS = np.log([100, 1e3, 1e6, 25.4, 39.37, 10, 6.895, 14.5])
_RARITY = (1, 0, 1, 0, 4, 1, 4, 4)  # minus the log of how often each is to be expected
_APART = 6.0


def other_units(found: Verdicts, norms: Norms) -> None:
    """A unit whose readings differ from the fleet's by a usual factor, in their size or rate and in their scatter."""
    fleet, places = found.standing()
    if not fleet.n_readings:
        return
    with np.errstate(all="ignore"):
        middle = np.abs(fleet.value[np.minimum(fleet.offsets[:-1] + fleet.counts // 2, fleet.n_readings - 1)])
        apart = (np.abs(np.log(middle) - norms.size[0]) > np.log(4)) | (
            np.abs(np.log(paces(fleet)) - norms.pace[0]) > np.log(12)
        )
    apart &= (min(norms.size[1], norms.pace[1]) < 1) & (fleet.counts > 0)
    units = np.flatnonzero(apart)
    if not units.size:
        return
    odd = fleet.take(units)
    factors = _factors(odd, norms)
    for unit, factor in zip(units[factors != 0], factors[factors != 0], strict=True):
        own = slice(*fleet.offsets[unit : unit + 2])
        found.name(places[own], Cause.SCALE)
        found.value_change[places[own]] = fleet.value[own] * np.expm1(-factor)


def _factors(fleet: Fleet, norms: Norms) -> NDArray:
    """The log of each unit's factor; zero if it has none."""
    from_zero = abs(norms.start) < norms.span / 2
    # From zero, a real unit may be ten times as fast as the rest, and a young one may have hardly begun.
    usual = _FACTORS[:5] if from_zero else _FACTORS
    rarity = np.tile(_RARITY[: len(usual)], 2)
    usual, is_young = np.concatenate([usual, -usual]), from_zero & (fleet.last(fleet.time) < 0.7 * norms.age)
    with np.errstate(all="ignore"):
        logs = {name: np.log(values) - getattr(norms, name)[0] for name, values in magnitudes(fleet).items()}
    found = np.zeros(fleet.n_units)
    for name in ("size", "pace")[: 1 + from_zero]:
        sd, own = getattr(norms, name)[1], np.nan_to_num(logs[name], posinf=0, neginf=0)
        factor = usual[np.argmin(((usual - own[:, None]) / min(max(sd, 0.05), 9)) ** 2 / 2 + rarity, axis=1)]
        fits = (np.abs(own) > _APART * sd) & (np.abs(own - factor) < max(3 * sd, 0.15)) & (fleet.counts > 2 * from_zero)
        # A sudden failure changes the rate, but not the size of most readings.
        seconds = [logs["roughness"], logs["pace"]] if name == "size" else [logs["size"]]
        fits &= ~(np.fmin.reduce(np.abs(np.array(seconds) - factor)) > np.abs(factor) / 2) & ~(is_young & (factor < 0))
        if from_zero:
            fits &= np.abs(logs["roughness"] - factor) < np.abs(factor) / 2
            # Where wear comes in rare jumps, a unit that has had none looks the same as one in smaller units.
            fits &= (factor > 0) | (norms.leap < norms.span / 2)
        found = np.where(fits & (found == 0), factor, found)
    return found


def offset_surveys(found: Verdicts, norms: Norms) -> None:
    """A time or date at which all units leave their paths by about the same amount."""
    if not norms.sign:
        return
    fleet, places = found.standing()
    for begin, end, offset, cause in _odd_surveys(fleet.spread_sample(SAMPLED_UNITS), norms):
        when = _calendar(fleet)
        own = places[(when >= begin) & (when <= end)]
        found.name(own, cause)
        found.value_change[own] -= offset * (cause is Cause.SURVEY)


def _odd_surveys(fleet: Fleet, norms: Norms) -> Iterator[tuple[float, float, float, Cause]]:
    when, rank = _calendar(fleet), np.arange(fleet.n_readings) - fleet.offsets[fleet.owner]
    # A run-in bends every unit's first steps alike.
    order = np.flatnonzero(rank > 1)[np.argsort(when[rank > 1], kind="stable")]
    surveys = np.split(order, np.flatnonzero(np.diff(when[order]) > 0.2 * norms.spacing) + 1)
    surveys = [at for at in surveys if len(at) >= FEWEST_PEERS and np.ptp(when[at]) < 0.5 * norms.spacing]
    if len(surveys) < 3:
        return
    inside, steps, gaps = residuals(fleet), np.diff(fleet.value, prepend=0.0), np.diff(fleet.time, prepend=0.0)
    with np.errstate(all="ignore"):
        before = np.arange(fleet.n_readings) - np.minimum(rank, 1)
        base = before - np.clip((rank - 1) // 2, 1, 5) * (rank > 1)  # the trend is that of the unit's latest steps
        ahead = steps - gaps * (fleet.value[before] - fleet.value[base]) / (fleet.time[before] - fleet.time[base])
    is_last = [np.isnan(inside[at]).mean() > 0.5 for at in surveys]
    errors = [(ahead if last else inside)[at] for at, last in zip(surveys, is_last, strict=True)]
    errors = [part[np.isfinite(part)] if np.isfinite(part).any() else np.zeros(1) for part in errors]
    offsets = np.array([np.median(part) for part in errors])
    explained = -np.inf  # an offset also spoils the trend from which a last survey is predicted
    for k in np.sort(np.argsort(-np.abs(offsets))[: 2 + len(surveys) // 20]):
        at, offset, others = surveys[k], offsets[k], np.delete(offsets, np.s_[max(k - 1, 0) : k + 2])
        usual = max(1.48 * np.median(np.abs(others)) if others.size else 0.0, 1.25 * norms.scatter / np.sqrt(len(at)))
        least = max(_APART * usual * (1 + is_last[k] / 2), 2 * robust_sd(errors[k]), 0.03 * norms.span)
        if abs(offset) < least or k <= explained + (6 if is_last[k] else 1):
            continue
        if is_last[k]:
            turns_back = np.median(steps[at]) * norms.sign < -usual and offset * norms.sign < 0
            yield when[at].min(), when[at].max(), offset, Cause.SURVEY if turns_back else Cause.ODD_SURVEY
            continue
        # An offset pushes both neighbours' residuals the other way, which a knee or a lasting change does not.
        sides = [np.append(inside, np.nan)[at + shift] for shift in (-1, 1)]
        beside = [float(np.nanmedian(side)) for side in sides if np.isfinite(side).any()]
        if all(-0.8 < side / offset < -0.25 for side in beside):
            explained = k
            # A bend of the paths adds to all three residuals alike, and drops out of their difference.
            yield when[at].min(), when[at].max(), (offset - np.mean(beside or [-offset / 2])) / 1.5, Cause.SURVEY


def _calendar(fleet: Fleet) -> NDArray:
    """Days on the calendar if the fleet has one, and otherwise ages."""
    return (
        fleet.time
        if fleet.origin is None
        else fleet.time + fleet.origin.astype("M8[s]").astype(float)[fleet.owner] / 86400
    )
