"""Numbers, dates and users' text, as a reader should see them."""

import math
import re
from typing import Any

import pandas as pd

from bayesdeg.data import Fleet

# Control characters are not valid in SVG, and a direction override would reorder the text around a name.
_UNSAFE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]+)[)\]]\s*$")
_MEASURE = re.compile(r"\w*(seconds|minutes|hours|days|weeks|months|years|cycles|miles)|km|h|hrs", re.IGNORECASE)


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


def date(value: Any) -> str:
    return "-" if pd.isna(value) else str(value)[:10]


def due(value: Any, remaining: float) -> str:
    """The date of a predicted failure, which an endless or absurdly long life does not have."""
    if pd.isna(value) and remaining > 1e6:
        return "never" if math.isinf(remaining) else "far later"
    return date(value)


def age_label(fleet: Fleet) -> str:
    return fleet.labels.time if fleet.origin is None else "age (days)"


def time_measure(fleet: Fleet) -> str:
    """What times are counted in, such as "hours"; empty if the column's name does not say."""
    label = age_label(fleet)
    if bracketed := _BRACKETED.search(label):
        return bracketed[1]
    return label.lower() if _MEASURE.fullmatch(label) else ""


def timed(quantity: str, fleet: Fleet) -> str:
    """A heading for a quantity that is a time: "remaining life (hours)"."""
    measure = time_measure(fleet) or age_label(fleet)
    return quantity if measure.lower() in ("time", "age", "t") else f"{quantity} ({measure})"
