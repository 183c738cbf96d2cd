"""The verdict on a fit's answers, which the command line and the report share."""

from __future__ import annotations

from enum import IntEnum

from bayesdeg.notes import Note, Severity


class Weight(IntEnum):
    """How grave a finding is. The names are those of the page's styles."""

    sound = 0
    unchecked = 1
    caution = 2
    serious = 3

    @classmethod
    def of_doubt(cls, note: Note) -> Weight:
        """Only a serious note says not to rely on a fit.

        The fit carries such notes with it, so that every command gives that verdict. What the report alone finds in the
        same fit, such as a failed predictive check, calls for care at most.
        """
        return cls.serious if note.severity is Severity.SERIOUS else cls.caution

    @property
    def verdict(self) -> str:
        return _VERDICTS[self]


_VERDICTS = {
    Weight.sound: "No check found a problem",
    Weight.unchecked: "No check found a problem, but not all could be made",
    Weight.caution: "Use these numbers with care",
    Weight.serious: "Do not rely on these numbers yet",
}
