"""Numbers, dates and users' text, as a reader should see them."""

import math
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesdeg.data import Fleet
from bayesdeg.data.grades import Grades
from bayesdeg.data.time_units import DAYS_IN, time_unit_of
from bayesdeg.prognosis.moments import DAY_FORM

# Control characters are not valid in SVG, and a direction override would reorder the text around a name.
_UNSAFE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")

LONG_IN_DAYS = 1000.0


@dataclass(frozen=True)
class Timing:
    """The unit in which some lives are shown, and its length in the fleet's own. Long lives in days become years."""

    unit: str
    length: float = 1.0

    @classmethod
    def of(cls, fleet: Fleet, typical: float) -> "Timing":
        unit = time_unit_of(fleet)
        return cls("years", DAYS_IN["years"]) if unit == "days" and typical >= LONG_IN_DAYS else cls(unit)

    def texts(self, *values: float) -> list[str]:
        return lives(*(value / self.length for value in values))

    def after(self, text: str) -> str:
        return f"{text} {self.unit}".strip()

    def words(self, value: float) -> str:
        return self.after(life(value / self.length, 4))

    def heading(self, quantity: str) -> str:
        return f"{quantity} ({self.unit})" if self.unit else quantity


def visible(text: object) -> str:
    """The text, with what would act rather than show spelled out."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def shortened(text: object, most: int = 24) -> str:
    """One line of at most this length. The middle goes, because serial numbers differ at the end."""
    line = " ".join(visible(text).split())
    return line if len(line) <= most else f"{line[: most // 2 - 1]}…{line[-(most // 2) :]}"


def number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0 or not 1e-5 <= abs(value) < 1e10:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def reading(value: float) -> str:
    """A number that the user gave, with its own digits."""
    return "-" if math.isnan(value) else f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:,.6g}"


def as_read(value: float, fleet: Fleet) -> str:
    """One of this fleet's readings, or its threshold: the grade, if it has grades."""
    return grades.word(value) if (grades := Grades.of(fleet)) else reading(value)


def life(value: float, digits: int = 3) -> str:
    return "never" if value == math.inf else number(value, digits)


def lives(*values: float) -> list[str]:
    """With enough digits to tell them apart."""
    for digits in range(3, 7):
        texts = [life(value, digits) for value in values]
        if len(set(texts)) == len(set(values)):
            break
    return texts


def percent(share: float) -> str:
    """A stated level, such as 90 %."""
    return f"{100 * share:.6g}\u00a0%"


def chance(share: float) -> str:
    """An estimated probability. Rounding never makes it look impossible or certain."""
    if 0 < share < 0.001:
        return "<0.1\u00a0%"
    if 0.99 < share < 1:
        return ">99\u00a0%"
    return f"{100 * share:.{1 if 0 < share < 0.1 else 0}f}\u00a0%"


def date(value: Any, form: str = DAY_FORM) -> str:
    return "-" if pd.isna(value) else pd.Timestamp(value).strftime(form)


def due(value: Any, remaining: float, form: str = DAY_FORM) -> str:
    """The date of a predicted failure, which an endless or absurdly long life does not have."""
    if pd.isna(value) and remaining > 1e6:
        return "never" if math.isinf(remaining) else "far later"
    return date(value, form)


def age_label(fleet: Fleet) -> str:
    if fleet.origin is not None or fleet.labels.time_unit:
        return f"age ({time_unit_of(fleet)})"
    return fleet.labels.time


def timed(quantity: str, fleet: Fleet) -> str:
    """A heading for a quantity that is a time: "remaining life (hours)"."""
    measure = time_unit_of(fleet) or age_label(fleet)
    return quantity if measure.lower() in ("time", "age", "t") else f"{quantity} ({measure})"
