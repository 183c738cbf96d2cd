"""What the lifetime of a new unit assumes, where the file does not show units from new."""

import numpy as np

from bayesdeg.data import Fleet
from bayesdeg.data.phrases import number_of, quoted
from bayesdeg.data.preparing.unknown_ages import AGE_ESTIMATED
from bayesdeg.data.screening.statistics import usual_scatter
from bayesdeg.models import BoundModel

_YOUNG = 0.25  # of a typical life
# The sd of the first readings, as a share of the way to failure, from which units do not look alike new. It is less
# where ages are only known to count from the first reading.
_UNLIKE, _UNLIKE_BY_DATE = 0.15, 0.05


def arrival_notes(bound: BoundModel, fleet: Fleet) -> list[str]:
    return _failed_when_new(bound, fleet) + _not_seen_new(bound, fleet)


def _failed_when_new(bound: BoundModel, fleet: Fleet) -> list[str]:
    if bound.frame.is_failed_when_new:
        return [
            "Every unit is past the limit at its first reading, so a new unit has no life. Check the threshold and the "
            "direction. If units were already worn then, give the level of a new one with start= (--start)."
        ]
    if not (failed := bound.frame.crossing_times(fleet._with_columns(())) == 0).any():
        return []
    return [
        f"The readings at age zero are already past the limit for {number_of(int(failed.sum()), 'unit')} of "
        f"{fleet.n_units}: {quoted(fleet.units[failed], 3)}. B10 and the other percentiles are those of units that "
        "are sound when new."
    ]


def _not_seen_new(bound: BoundModel, fleet: Fleet) -> list[str]:
    model, frame = bound.model, bound.frame
    fleet = fleet._bare()
    fleet = fleet.take(np.flatnonzero(fleet.counts > 1))
    if frame.threshold is None or fleet.n_units < 3 or AGE_ESTIMATED in fleet.marks:
        return []
    ages, levels = fleet.first(fleet.time), fleet.first(fleet.value)
    entry = float(np.quantile(ages, 0.1, method="lower"))
    if model.survivors_only:
        return [
            "Units that failed before their first reading are allowed for. Percentiles before age "
            f"{entry:.3g}, where hardly any unit was watched, rest on the shape of the model's spread between units."
        ]
    with np.errstate(all="ignore"):
        rates = (fleet.last(fleet.value) - levels) / (fleet.last(fleet.time) - ages)
        left = np.where(rates * frame.scale.sign > 0, (frame.threshold - levels) / rates, np.inf)
    if entry > _YOUNG * np.quantile(ages + np.maximum(left, 0), 0.5, method="lower"):
        return [
            f"Hardly any unit was read before age {entry:.3g}. B10 and the other percentiles assume that none is "
            "missing from the file for having failed before then. If such units are missing, give "
            "survivors_only=True (--survivors-only)."
        ]
    if model.start is not None or ages.any():
        return []
    share = _UNLIKE_BY_DATE if fleet.origin is not None and not fleet.labels.start_date else _UNLIKE
    low, high = np.quantile(levels, [0.16, 0.84])
    if (high - low) / 2 < max(share * abs(frame.span), 3 * usual_scatter(fleet)):
        return []
    return [
        f"The first readings range from {levels.min():g} to {levels.max():g}, as if units were part worn by then. B10 "
        "and the other percentiles count from such a reading, not from new. For the life of a new unit, give its "
        "level with start= (--start)."
    ]
