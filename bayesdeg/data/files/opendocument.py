"""What Calamine does not tell of an OpenDocument sheet: its merged cells, and its durations of a day or more."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TIME_VALUE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}time-value"
_ISO_DURATION = re.compile(r"(-?)P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?")

Corner = tuple[int, int]


@dataclass
class SheetDetails:
    """`merged` has each range's first and last (row, column). `durations` is keyed by the text that Calamine gives."""

    merged: list[tuple[Corner, Corner]] = field(default_factory=list)
    durations: dict[str, datetime.timedelta] = field(default_factory=dict)


def sheet_details(content: bytes, sheet: str) -> SheetDetails:
    """Empty for a workbook of any other kind."""
    details, top = SheetDetails(), 0
    for row in _rows(content, sheet):
        left = 0
        for cell in row:
            if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                width = int(cell.get(f"{_TABLE}number-columns-spanned", 1))
                details.merged.append(((top, left), (top + height - 1, left + width - 1)))
            if written := _ISO_DURATION.fullmatch(cell.get(_TIME_VALUE, "")):
                days, hours, minutes, seconds = map(float, written.groups("0")[1:])
                span = datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
                details.durations[written[0]] = -span if written[1] else span
            left += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        top += int(row.get(f"{_TABLE}number-rows-repeated", 1))
    return details


def _rows(content: bytes, sheet: str) -> Iterator[ElementTree.Element]:
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" not in archive.namelist():
            return
        with archive.open("content.xml") as member:
            current = None
            for event, element in ElementTree.iterparse(member, ("start", "end")):
                if event == "start" and element.tag == f"{_TABLE}table":
                    current = element.get(f"{_TABLE}name")
                elif event == "end" and element.tag == f"{_TABLE}table-row":
                    if current == sheet:
                        yield element
                    element.clear()
