"""Why a reading is suspect, and what follows from that."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Cause(IntEnum):
    """Saved fits hold these numbers, so none may change."""

    NONE = 0
    STAND_IN = 1
    SLIP = 2
    SPIKE = 3
    FALL = 4
    SUDDEN = 5
    TIME = 6
    PLACEHOLDER = 7
    FUTURE = 8
    RESET = 9
    SCALE = 10
    SURVEY = 11
    HOST = 12
    REPAIR = 13
    ODD = 14
    ODD_STEP = 15
    ODD_TIME = 16
    ODD_SURVEY = 17
    LIKELY_SCALE = 18


MISTIMED = (Cause.TIME, Cause.FUTURE, Cause.PLACEHOLDER)


class Meaning(NamedTuple):
    """A reading that is `set_aside` serves its own unit's prediction only if it is mended or `may_be_real`.

    Where the mending rests on many readings, `mends_well`, the mended ones serve the estimate too. One that
    `may_be_real` serves its own unit as it was given.
    """

    reason: str
    flag: str
    advice: str
    set_aside: bool = True
    may_be_real: bool = False
    mends_well: bool = False


_CORRECT = "Correct it, or leave it blank."
_KEEP = 'give suspects="keep" (--suspects keep).'
_ASIDE = "a reading was set aside"

MEANINGS = {
    Cause.STAND_IN: Meaning("looks like a stand-in for a blank", _ASIDE, "Leave the cell blank."),
    Cause.SLIP: Meaning("looks like a slip of the decimal point", _ASIDE, _CORRECT),
    Cause.SPIKE: Meaning("is a lone spike, far from the readings beside it", _ASIDE, _CORRECT),
    Cause.FALL: Meaning(
        "is a last reading far better than the one before",
        _ASIDE,
        "Measure it again. If the unit was repaired, mark that with repairs= (--repairs).",
    ),
    Cause.SUDDEN: Meaning(
        "is a last reading that leaps towards failure, by a slip or by a sudden failure",
        "sudden change: measure again",
        "The unit's own answer takes it as real. Measure it again.",
        may_be_real=True,
    ),
    Cause.TIME: Meaning("looks like a mistyped time or year", "a time looks mistyped", "Correct the time."),
    Cause.PLACEHOLDER: Meaning("looks like a placeholder for an unknown date", _ASIDE, "Correct the date."),
    Cause.FUTURE: Meaning("has a date in the future", "a date is in the future", "Correct the date."),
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
    Cause.LIKELY_SCALE: Meaning(
        "belongs to a unit that is recorded in other units of measurement, or that wears far faster than the rest",
        "other units of measurement, or failing fast: measure again",
        "The fleet's parameters take the unit as converted, and its own answer takes it as real. Convert the values "
        "in the file, or if they are right, " + _KEEP,
        may_be_real=True,
        mends_well=True,
    ),
    Cause.SURVEY: Meaning(
        "belongs to a survey that is offset on every unit",
        "offset survey",
        "They are used without the offset. Check that survey's gauge.",
        mends_well=True,
    ),
    Cause.HOST: Meaning(
        "shows a new unit at a great age, as when time is a host machine's meter",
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
    Cause.ODD: Meaning("stands apart from the readings beside it", "", "Check it.", set_aside=False),
    Cause.ODD_STEP: Meaning(
        "is a last reading that has moved unusually fast",
        "sudden change: measure again",
        "Measure it again.",
        set_aside=False,
    ),
    Cause.ODD_TIME: Meaning("is out of order in time, or in the future", "", "Check the time.", set_aside=False),
    Cause.ODD_SURVEY: Meaning(
        "belongs to a last survey that departs from the trend on every unit",
        "",
        "The fleet may have changed pace, or the gauge may be offset: check it.",
        set_aside=False,
    ),
}


def is_set_aside(causes: NDArray) -> NDArray:
    return having("set_aside", causes)


def having(trait: str, causes: NDArray) -> NDArray:
    """For each cause, that field of its meaning."""
    return np.array([False, *(getattr(MEANINGS[cause], trait) for cause in list(Cause)[1:])])[causes]
