"""Text files: their encoding, and their fields between commas, semicolons, tabs, bars or spaces."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayesdeg.data.files.headers import SEARCHED_ROWS, Header, column_names, find_header, titled
from bayesdeg.data.phrases import counted, excerpt, setting
from bayesdeg.data.reading.options import ReadOptions
from bayesdeg.data.reading.table import Account, Column, Table, cell_text, check_size
from bayesdeg.errors import DataError

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# A table has few words to judge by, so each further candidate causes mistakes in the others. With the Thai code page
# among them, for example, a third of Western tables are misread: "µm" and "°C" are taken for Thai.
_CODE_PAGES = ("cp1251", "cp1252", "cp1253", "cp1254", "cp1256", "cp932", "euc-kr", "gb18030")

# "spaces" and "tabs" are as many as it takes to line the columns up.
_SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " ", "spaces": "  ", "tabs": "\t\t"}
_SPACED_FIELD = {
    " ": re.compile(r'"([^"]*)"|([^ \t\n]+(?: No\.| [(\[][^)\]]*[)\]])?)'),
    "  ": re.compile(r'"([^"]*)"|([^ \t\n]+(?: [^ \t\n]+)*)'),
    "\t\t": re.compile(r'"([^"]*)"|([^ \t\n][^\t\n]*)'),
}
# What a spreadsheet would run as a formula; CSV output puts an apostrophe before it.
FORMULA_START = r"'*[-=+@\t\r]"
_BATCH, _LONGEST_CELL = 50_000, 10_000_000


def as_utf8(content: bytes, source: object, encoding: str | None, account: Account) -> bytes:
    """The same text in UTF-8, with no byte-order mark and with plain line ends."""
    chosen = encoding or _detected(content, source)
    try:
        text = content.decode(chosen)
    except LookupError:
        raise DataError(f'There is no encoding "{chosen}". Give {setting("encoding")} a name such as cp1252.') from None
    except UnicodeError as error:
        line = getattr(error, "object", content).count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"Line {line} of {source} is not valid {chosen.removesuffix('-sig')}. Retype that line, save the file as "
            f"UTF-8, or name its encoding with {setting('encoding')}."
        ) from None
    if not encoding and chosen not in _UNICODE and (letters := re.search(r"[^\0-\x7f]+\w*", text)):
        word = re.split(r"\W", text[max(letters.start() - 20, 0) : letters.start()])[-1] + letters[0]
        account.note(
            "encoding",
            f'The file is not UTF-8, so it was read as {chosen}, giving "{excerpt(word)}". '
            f"If that is garbled, name the encoding with {setting('encoding')}.",
        )
    account.facts["Encoding"] = chosen.replace("-sig", " with a byte-order mark")
    return text.encode().replace(b"\r\n", b"\n").replace(b"\r", b"\n").removeprefix(codecs.BOM_UTF8)


def _detected(content: bytes, source: object) -> str:
    import chardet

    # By default only the start is examined, and a file's first accent may be on its last line.
    found = chardet.detect(
        content, max_bytes=len(content) + 1, include_encodings=_UNICODE + _CODE_PAGES, compat_names=False
    )
    if found["encoding"] is None:
        raise DataError(
            f"{source} is not a text table, a workbook or a Parquet file. Save it as CSV, or if it is text, name its "
            f"encoding with {setting('encoding')}."
        )
    return found["encoding"]


@dataclass(frozen=True)
class _Head:
    """The first rows, as one separator splits them."""

    separator: str
    rows: list[list[str]]
    lines: list[int]
    header: Header

    @property
    def is_padded(self) -> bool:
        """Whether runs of tabs give every row the same width. Otherwise two tabs enclose a blank."""
        return self.separator == "\t\t" and len({len(row) for row in self.rows[self.header.position :] if row}) == 1

    @property
    def rank(self) -> tuple[bool, int, bool, float]:
        """Higher for the likelier separator. Titles and names hold spaces, so those come last."""
        width = len(self.rows[max(self.header.position, 0)]) if self.rows else 0
        widths = [len(row) for row in self.rows[self.header.position + 1 :] if any(row)] or [width]
        splits = width > 1 and np.mean(np.array(widths) > 1) >= 0.5
        agreement = float(np.mean(np.array(widths) == width))
        marked = self.separator not in _SPACED_FIELD or self.is_padded
        return bool(splits), self.header.known_names * marked, self.header.known_names > 0, agreement


def read_delimited(content: bytes, source: object, options: ReadOptions, account: Account) -> Table:
    """The table in UTF-8 text."""
    if not content or content.isspace():
        raise DataError(f"{source} is empty. Give a file with a row of column names and the readings.")
    check_size(source, rows=content.count(b"\n") - 1)
    # The parser's own limit on a cell is 128 kB. It is global, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    head = max((_head(content, each, options) for each in _candidates(content, options)), key=lambda head: head.rank)
    separator = head.separator
    account.facts["Separator"] = next((name for name, mark in _SEPARATORS.items() if mark == separator), separator)
    names = column_names(head.header, head.rows, head.lines, options, account)
    check_size(source, columns=len(names), cells=len(names) * content.count(b"\n"))
    body = head.header.position + 1
    skipped = head.lines[body] - 1 if body < len(head.lines) else content.count(b"\n") + 1
    if separator != "," and _has_row_numbers(head.rows[body:], len(names)):
        names = ["", *names]
    cells, rows = _regular(content, separator, skipped, len(names)) or _irregular(
        content, separator, skipped, len(names), account
    )
    if b"'" in content:
        guard = f"^'({FORMULA_START})"
        names = [re.sub(guard, r"\1", name) for name in names]
        cells = [pc.replace_substring_regex(column, guard, r"\1") for column in cells]
    # Popping frees each raw column once it is trimmed.
    return Table([Column.of_text(name, cells.pop(0)) for name in titled(names)], rows, account, separator)


def _candidates(content: bytes, options: ReadOptions) -> list[str]:
    if options.separator is None:
        declared = re.match(rb'"?sep=([ -~\t])"?\n', content, re.IGNORECASE)
        present = [mark for mark in _SEPARATORS.values() if mark.encode() in content[:1_000_000]]
        return [declared[1].decode()] if declared else present or [","]
    separator = _SEPARATORS.get(options.separator, options.separator.replace("\\t", "\t"))
    if separator not in _SPACED_FIELD and not re.fullmatch(r"[\t!#-~]", separator):
        raise DataError(f'{setting("separator")} is "{separator}". Give one character, "tab" or "space".')
    return [separator]


def _head(content: bytes, separator: str, options: ReadOptions) -> _Head:
    rows, lines = [], []
    # A wrong separator may trip over quotes; the right one reports them when the body is read.
    with suppress(DataError):
        for line, fields in islice(
            _records(content, separator, strict=False), SEARCHED_ROWS + (options.header_row or 0)
        ):
            rows.append([cell_text(field) for field in fields])
            lines.append(line)
    if not rows:
        rows, lines = [[]], [1]
    return _Head(separator, rows, lines, find_header(rows, lines, options))


def _records(content: bytes, separator: str, skipped: int = 0, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line, and its fields."""
    lines = islice(io.TextIOWrapper(io.BytesIO(content), "utf-8"), skipped, None)
    if separator in _SPACED_FIELD:
        for number, line in enumerate(lines, skipped + 1):
            yield number, [inside or bare for inside, bare in _SPACED_FIELD[separator].findall(line)]
        return
    after_quote = re.compile(f'(?<=[^"{re.escape(separator)}])" +(?={re.escape(separator)}|$)')
    tidy = (after_quote.sub('"', line) if '" ' in line else line for line in lines)
    reader, number = csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=strict), skipped + 1
    try:
        for fields in reader:
            yield number, fields
            number = skipped + reader.line_num + 1
    except csv.Error as error:
        cause = "a quotation mark that is not closed where its field ends"
        if "limit" in str(error):
            cause = f"a cell of more than {_LONGEST_CELL:,} characters, which is the limit, or {cause}"
        raise DataError(f"Row {number} has {cause}. Mend it.") from None


def _has_row_numbers(rows: list[list[str]], width: int) -> bool:
    """R and printed DataFrames number their rows in a column that has no place in the header."""
    rows = [row for row in rows if any(row)]
    numbered = [row[0] for row in rows if len(row) == width + 1 and row[0].isdigit() and row[-1]]
    return len(set(numbered)) == len(rows) > 1


def _regular(content: bytes, separator: str, skipped: int, width: int) -> tuple[list[Any], NDArray] | None:
    """Arrow's fast parser, for a file in which every line is one full record."""
    from pyarrow import csv as arrow_csv

    if separator in _SPACED_FIELD or f'{separator} "'.encode() in content or b'\n "' in content:
        return None
    stream = io.BytesIO(content)
    start = sum(map(len, islice(stream, skipped)))
    names = [str(number) for number in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != content.count(b"\n", start) + (not content.endswith(b"\n")):
        return None
    return table.columns, np.arange(len(table)) + skipped + 1


def _irregular(content: bytes, separator: str, skipped: int, width: int, account: Account) -> tuple[list[Any], NDArray]:
    """Record by record, for ragged rows, line breaks within quotes, and runs of spaces."""
    records = (record for record in _records(content, separator, skipped) if any(map(str.strip, record[1])))
    chunks: list[list[Any]] = [[] for _ in range(width)]
    rows, short, swallowing = [], [], []
    while batch := list(islice(records, _BATCH)):
        for line, fields in batch:
            rows.append(line)
            if any("\n" in field and field.count(separator) >= width - 1 for field in fields):
                swallowing.append(line)
            if len(fields) == width:
                continue
            # Between spaces, nothing shows which field is the missing one.
            shifted = separator in _SPACED_FIELD and len(fields) > 1
            if shifted or any(map(str.strip, fields[width:])):
                raise DataError(
                    f"Row {line} has {len(fields)} fields, but the header has {width}. Put quotes around a cell that "
                    f"holds the separator, write NA for a blank, or name another separator with {setting('separator')}."
                )
            if 1 < len(fields) < width:
                short.append(line)
            fields[:] = (fields + [""] * width)[:width]
        for chunk, cells in zip(chunks, zip(*(fields for _, fields in batch), strict=True), strict=True):
            chunk.append(pa.array(cells, pa.large_string()))
    if swallowing:
        account.caution(
            "stray-quotes",
            f"Found {counted(np.array(swallowing), 'quoted cell')} running over lines that look like rows. "
            "If they are rows, remove the stray quotation marks.",
            row=int(swallowing[0]),
        )
    if short:
        account.note(
            "short-lines",
            f"Took the last cells of {counted(np.array(short), 'short line')} as blank.",
            row=int(short[0]),
        )
    return [pa.chunked_array(chunk, pa.large_string()) for chunk in chunks], np.array(rows, int)
