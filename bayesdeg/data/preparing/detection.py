"""Zeros that may stand for readings below a detection limit."""

import numpy as np

from bayesdeg.data.fleet import Fleet


def zero_notes(fleet: Fleet) -> list[str]:
    """Several units that stay at exactly zero and then appear well above it."""
    zero, steps = fleet.value == 0, np.diff(fleet.value)[~fleet.is_first[1:]]
    waiting = np.unique(fleet.owner[zero & ~fleet.is_first])
    if len(waiting) < max(3, 0.3 * fleet.n_units) or fleet.value.min() < 0 or not (steps > 0).any():
        return []
    least = fleet.value[~zero].min()
    note = (
        f"{len(waiting)} units read exactly 0 and then at least {least:g}. If zeros stand for readings below a "
        "detection limit, give it with detection_limit= (--detection-limit); taken as levels, they bias the lives."
    )
    return [note] if least > 2 * np.median(steps[steps > 0]) else []
