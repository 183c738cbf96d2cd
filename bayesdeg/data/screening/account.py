"""What screening found, as a table, as messages, and as a flag on each unit."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening.causes import MEANINGS, Cause, is_set_aside
from bayesdeg.data.screening.norms import Norms, earlier_and_recent
from bayesdeg.data.screening.shared import levelled
from bayesdeg.data.screening.verdicts import Verdicts
from bayesdeg.data.wording import counted

SPED_UP = "has sped up lately"
_FASTER = 2.0
# The flags that a unit can have, the least pressing first.
_RANKED = (Cause.HOST, Cause.SURVEY, Cause.SPIKE, Cause.SLIP, Cause.STAND_IN, Cause.PLACEHOLDER, Cause.TIME)
_RANKED_HIGHER = (
    Cause.FUTURE,
    Cause.REPAIR,
    Cause.RESET,
    Cause.SCALE,
    Cause.LIKELY_SCALE,
    Cause.ODD_STEP,
    Cause.SUDDEN,
)


def suspect_table(record: Fleet, acted: bool = True) -> pd.DataFrame:
    causes = Verdicts.of(record).cause
    at = np.flatnonzero(causes)
    return pd.DataFrame(
        {
            "unit": record.units[record.owner[at]],
            "time": record.time[at],
            "value": record.value[at],
            "row": record.rows[at],
            "reason": np.array([MEANINGS[cause].reason for cause in causes[at]], object),
            "set_aside": is_set_aside(causes[at]) & acted,
        }
    )


def suspect_notes(record: Fleet, acted: bool = True, verb: str | None = None) -> list[str]:
    """One for each cause, those that set readings aside first."""
    causes, notes = Verdicts.of(record).cause, []
    for cause in np.unique(causes[causes > 0]):
        meaning, at = MEANINGS[cause], np.flatnonzero(causes == cause)
        unit, where = record.place(at[0])
        text = f"{unit} reads {record.value[at[0]]:g} {where}, which {meaning.reason}."
        if len(at) > 1:
            text += f" The same holds for {counted(record.rows[at[1:]], 'more reading')}."
        subject = f"It {verb or 'was'}" if len(at) == 1 else f"They {verb or 'were'}"
        if not acted:
            notes.append(f"{text} {subject} kept as given.")
        else:
            notes.append(
                f"{text} {subject} {'set aside from the estimate' if meaning.set_aside else 'kept'}. {meaning.advice}"
            )
    return notes


def unit_flags(record: Fleet, current: Fleet, norms: Norms | None, acted: bool = True) -> NDArray:
    """For each unit, the most pressing reason to look at it; "" if there is none."""
    causes, flags = Verdicts.of(record).cause, np.full(record.n_units, "", object)
    flags[record.last(record.is_below_limit, 0) > 0] = "below the detection limit"
    flags[record.last(record._side, 0) > 0] = "above the gauge's range"
    present = set(np.unique(causes[causes > 0]).tolist())
    for cause in (cause for cause in _RANKED if cause in present):
        flags[record.owner[causes == cause]] = MEANINGS[cause].flag if acted else "a suspect reading was kept"
    if norms is not None:
        current = current._with_columns(())._measured()
        flags[np.intersect1d(_sped_up(current, norms), _sped_up(levelled(current), norms))] = SPED_UP
    doubtful = np.isin(record.last(causes, 0), (Cause.STAND_IN, Cause.SLIP, Cause.FALL))
    flags[doubtful] = "doubtful last reading: measure again"
    for cause in (cause for cause in _RANKED_HIGHER if cause in present):
        flags[record.owner[causes == cause]] = MEANINGS[cause].flag
    return flags


def _sped_up(fleet: Fleet, norms: Norms) -> NDArray:
    """The units whose last steps are at twice their earlier rate, beyond the scatter and beyond what others do."""
    units, rise, span = earlier_and_recent(fleet)
    rise = rise * (norms.sign or np.sign(rise[1]))
    with np.errstate(all="ignore"):
        expected = np.maximum(rise[0], 0) * span[1] / span[0] * norms.quickening
    return units[(rise[1] > _FASTER * expected) & (rise[1] - expected > 10 * norms.scatter)]
