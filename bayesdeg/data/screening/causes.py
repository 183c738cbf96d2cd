"""Why a reading is suspect, and what follows from that."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Cause(IntEnum):
    """Saved fits hold these numbers, so none may change, and none of those in `_FORMER` may be used again."""

    NONE = 0
    STAND_IN = 1
    SPIKE = 3
    FALL = 4
    SUDDEN = 5
    TIME = 6
    RESET = 9
    SCALE = 10
    HOST = 12
    REPAIR = 13
    APART = 19
    STUCK = 20
    SENSOR = 21


class Meaning(NamedTuple):
    """What follows from a cause, unless the reading is only named.

    Attributes:
        set_aside: The reading does not serve the estimate, nor its own unit's prediction unless it is mended.
        may_be_real: It serves its own unit as it was given.
        mends_well: The mending rests on many readings, so the mended ones serve the estimate too.
        mistimed: Its time is in doubt.
    """

    reason: str
    flag: str
    advice: str
    set_aside: bool = True
    may_be_real: bool = False
    mends_well: bool = False
    mistimed: bool = False


_KEEP = 'give suspects="keep" (--suspects keep).'
_ASIDE = "a reading was set aside"
_SUDDEN = "sudden change: measure again"

_PRESENT = {
    Cause.STAND_IN: Meaning("looks like a stand-in for a blank", _ASIDE, "Leave the cell blank."),
    Cause.SPIKE: Meaning(
        "is far from the readings beside it, like a lone spike or a slip of the decimal point",
        _ASIDE,
        "If it is wrong, correct it or leave it blank.",
    ),
    Cause.FALL: Meaning(
        "is a last reading far better than the one before",
        _ASIDE,
        "Measure it again. If the unit was repaired, mark that with repairs= (--repairs).",
    ),
    Cause.SUDDEN: Meaning(
        "is a last reading that leaps towards failure, by a slip or by a sudden change",
        _SUDDEN,
        "The unit's own answer takes it as real. Measure it again.",
        may_be_real=True,
    ),
    Cause.TIME: Meaning(
        "looks like a mistyped time or year, or a placeholder for an unknown date",
        "a time looks mistyped",
        "Check the time.",
        mistimed=True,
    ),
    Cause.RESET: Meaning(
        "follows what looks like a reset of the meter",
        "meter reset: its age is estimated",
        "Estimated ages are used instead. Add the time that the old meter had run to these readings.",
        mends_well=True,
    ),
    Cause.SCALE: Meaning(
        "looks like one of a unit recorded in other units of measurement",
        "other units of measurement: check",
        "Converted values are used instead. Convert them in the file, or if they are right, " + _KEEP,
        mends_well=True,
    ),
    Cause.APART: Meaning(
        "belongs to a unit that wears at a very different pace, or that is recorded in other units of measurement",
        "far from the fleet's pace, or other units of measurement: measure again",
        "The unit's own answer takes its readings as real. Convert them in the file, or if they are right, " + _KEEP,
        may_be_real=True,
    ),
    Cause.HOST: Meaning(
        "shows a new unit at a great age, as when time is a host machine's meter or a running counter",
        "age counts from its first reading",
        "Its age now counts from about that reading. Subtract the meter's reading at installation from the times, or "
        "if they are true ages, " + _KEEP,
        set_aside=False,
    ),
    Cause.REPAIR: Meaning(
        "follows a lasting improvement, as after an unrecorded repair or replacement",
        "unrecorded repair?",
        "That step is not used, and the unit goes on from this reading. Mark repairs with repairs= (--repairs).",
        set_aside=False,
    ),
    Cause.STUCK: Meaning(
        "looks like the end of the gauge's range, since readings stop there",
        "at the end of the gauge's range, and may have failed: measure again",
        "Such a reading says only that the level has reached that value or passed it. If the gauge ends before the "
        "threshold, give its end as the threshold; if the readings are exact, " + _KEEP,
        set_aside=False,
    ),
    Cause.SENSOR: Meaning(
        "comes from a sensor that is stuck or holds a stand-in for a blank",
        "faulty sensor: measure again",
        "The index rests on the other sensors where they suffice. Check the sensor, or leave its cells blank.",
    ),
}

# Kinds of those that a note can name more exactly.
CODED = _PRESENT[Cause.STUCK]._replace(
    reason="looks like a code for a level beyond the gauge's range",
    advice="Such a reading says only that the level has passed {edge:g}, where the measured ones end, so it is not "
    "taken for a level of {code:g}. If it is a real reading, " + _KEEP,
)
COUNTER = _PRESENT[Cause.HOST]._replace(
    reason="looks like a time on a running counter, since units begin like new at the time where another ends",
    advice="Each unit's age now counts from its first reading. Count each unit's times from zero in the file, or if "
    "they are true ages, " + _KEEP,
)

# The causes that only fits saved by earlier versions hold.
_FORMER = {
    2: _PRESENT[Cause.SPIKE]._replace(reason="looks like a slip of the decimal point"),
    7: _PRESENT[Cause.TIME]._replace(reason="looks like a placeholder for an unknown date", flag=_ASIDE),
    8: _PRESENT[Cause.TIME]._replace(reason="has a date in the future", flag="a date is in the future"),
    11: Meaning(
        "belongs to a survey that is offset on every unit",
        "offset survey",
        "They are used without the offset. Check that survey's gauge.",
        mends_well=True,
    ),
    14: Meaning("stands apart from the readings beside it", "", "Check it.", set_aside=False),
    15: Meaning("is a last reading that has moved unusually fast", _SUDDEN, "Measure it again.", set_aside=False),
    16: Meaning("is out of order in time, or in the future", "", "Check the time.", set_aside=False),
    17: Meaning(
        "belongs to a last survey that departs from the trend on every unit", "", "Check the gauge.", set_aside=False
    ),
    18: _PRESENT[Cause.APART]._replace(mends_well=True),
}

MEANINGS: dict[int, Meaning] = {Cause.NONE: Meaning("", "", "", set_aside=False), **_FORMER, **_PRESENT}  # type: ignore[dict-item]


def having(trait: str, causes: NDArray) -> NDArray:
    """For each cause, that field of its meaning."""
    return np.array([getattr(MEANINGS[cause], trait) for cause in range(len(MEANINGS))])[causes]
