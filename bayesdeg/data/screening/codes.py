"""Numbers that a device repeats in place of a reading, such as a printer's -3 for "nearly empty"."""

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening import criteria

Code = list[float]
"""The code, and the level beyond which it is given; or the code alone, if it stands for a blank."""


def repeated_codes(fleet: Fleet) -> list[Code]:
    """Those of a fleet without bounds.

    A code is one of the outermost values, no unit can have worn its way to it, and no gauge would read it: it is a
    negative whole number among readings that are not negative, or a row of nines. Any other value that units leap to
    may be a real failure.
    """
    numbers, counts = np.unique(fleet.value, return_counts=True)
    is_odd = np.isin(np.abs(numbers), criteria.NINES)
    if np.count_nonzero(numbers < 0) <= criteria.MOST_CODES:
        is_odd |= (numbers < 0) & (numbers == np.round(numbers))
    measured = numbers[~is_odd]
    if not (is_odd & (counts > 1)).any() or len(measured) < 3:
        return []
    is_odd &= (numbers < measured[0]) | (numbers > measured[-1])
    is_measured = ~np.isin(fleet.value, numbers[is_odd])
    steps = np.abs(np.diff(fleet.value))[is_measured[1:] & is_measured[:-1] & ~fleet.is_first[1:]]
    if not steps.any():
        return []
    step, found = float(np.quantile(steps[steps > 0], 0.9)), []
    for code in numbers[is_odd & (counts > 1)].tolist():
        edge = float(measured[0] if code < measured[0] else measured[-1])
        if abs(code - edge) > criteria.CODE_GAP * step:
            found += _meaning(fleet, code, edge, step, is_measured)
    return found


def _meaning(fleet: Fleet, code: float, edge: float, step: float, is_measured: NDArray) -> list[Code]:
    """By where the units stand before and after each run of it; nothing if that does not tell."""
    is_code = fleet.value == code
    begins = np.flatnonzero(is_code & (fleet.is_first | ~np.roll(is_code, 1)))
    ends = np.flatnonzero(is_code & np.roll(fleet.is_first | ~is_code, -1))
    entered = ~fleet.is_first[begins] & is_measured[begins - 1]
    begins, ends = begins[entered], ends[entered]
    if not begins.size:
        return []
    before, after = fleet.value[begins - 1], np.roll(fleet.value, -1)[ends]
    is_ahead = (code - edge) * (edge - np.median(fleet.value[fleet.is_first & is_measured].tolist() or edge)) > 0
    # One or two units are at the edge of the readings by chance, so their code must be a usual one for a state.
    is_shown = len(np.unique(fleet.owner[begins])) >= criteria.FEWEST_SHARING or -10 < code < 0
    if is_ahead and is_shown and np.mean(np.abs(before - edge) <= criteria.CODE_EDGE * step) >= criteria.NEARLY_ALL:
        return [[code, edge]]
    resumes = ~np.roll(fleet.is_first, -1)[ends] & (np.abs(after - before) <= step * (ends - begins + 2))
    return [[code]] if resumes.mean() >= 0.5 else []


def are_coded(fleet: Fleet, codes: list[Code]) -> NDArray:
    return np.isin(fleet.value, [code[0] for code in codes])
