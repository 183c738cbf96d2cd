"""The two ends of a range of dates, such as "1-5 Mar 2020", each written out in full."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_BETWEEN = re.compile(r" *(?:--|\.\.+|[-/\u2013\u2014]|\b(?:to|until|bis)\b) *", re.IGNORECASE)
_DAY = r"\d\d?(?:st|nd|rd|th)?"


class Ends(NamedTuple):
    """With `shares_year`, the first took its year from the last, and may really lie in the year before."""

    first: str
    last: str
    shares_year: bool = False


def possible_ends(cell: str) -> Iterator[Ends]:
    """Every way to cut the cell in two, with what one end leaves out taken from the other. Most are no dates."""
    for cut in _BETWEEN.finditer(cell):
        first, last = cell[: cut.start()], cell[cut.end() :]
        yield Ends(first, last)
        if re.fullmatch(rf"{_DAY}\.?", first) and (day := re.match(rf"{_DAY}(?=\D)", last)):
            yield Ends(first.removesuffix(".") + last[day.end() :], last)
        elif (year := re.search(r"(?<=\D)\d{4}$", last)) and not re.search(r"\d{4}", first):
            if re.fullmatch(rf"{_DAY},? \d{{4}}", last):
                last = f"{first.partition(' ')[0]} {last}"
            yield Ends(first + ("" if first.endswith(".") else " ") + year[0], last, shares_year=True)
        elif re.fullmatch(r"\d{4}-\d\d-\d\d", first) and re.fullmatch(r"(?:\d\d-)?\d\d", last):
            yield Ends(first, first[: -len(last)] + last)


def years_of(cell: str) -> Ends | None:
    """Of "2018-19" or "2018/2019". Two digits stand only for the very next year."""
    if not (found := re.fullmatch(rf"((?:19|20)\d\d){_BETWEEN.pattern}(\d\d|\d{{4}})", cell)):
        return None
    first, last = int(found[1]), found[2]
    if len(last) == 2:
        return Ends(str(first), str(first + 1)) if int(last) == (first + 1) % 100 else None
    return Ends(str(first), last) if first <= int(last) <= first + 20 else None
