"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from bayesdeg.data.columns.vocabulary import folded
from bayesdeg.data.files.headers import SEARCHED_ROWS, column_names, find_header, holds_figure, titled
from bayesdeg.data.files.opendocument import Corner, sheet_details
from bayesdeg.data.files.size_limits import check_size
from bayesdeg.data.phrases import quoted, setting
from bayesdeg.data.reading.read_options import ReadOptions
from bayesdeg.data.reading.table import Account, Column, Table, cell_text
from bayesdeg.errors import DataError


def read_workbook(content: bytes, source: object, options: ReadOptions, account: Account) -> Table:
    """The table on the chosen sheet, or on the only sheet that holds one."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_unpacked_size(content, source)
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(content)), source, options)
        grid = np.array(sheet.to_python(skip_empty_area=False), object)
        details = sheet_details(content, sheet.name)
    except (CalamineError, zipfile.BadZipFile, ParseError) as error:
        raise DataError(
            f"Cannot read {source} as a workbook: {error}. Save it again as .xlsx or CSV, without a password."
        ) from error
    if not grid.size:
        raise DataError(f'Sheet "{sheet.name}" of {source} is empty. Choose another with {setting("sheet")}.')
    account.facts["Sheet"] = sheet.name
    if details.durations:
        grid = np.frompyfunc(lambda cell: details.durations.get(cell, cell), 1, 1)(grid)
    head = _as_text(grid[: SEARCHED_ROWS + (options.header_row or 0)])
    lines = range(1, len(head) + 1)
    header = find_header(head, lines, options)
    body = header.position + 1
    for (top, left), (bottom, _) in details.merged or _merged_ranges(sheet):
        if top < len(grid) and left < grid.shape[1] and top >= body:
            grid[top : bottom + 1, left] = grid[top, left]
    names = titled(column_names(header, head, lines, options, account))
    columns = [Column.of_objects(name, cells) for name, cells in zip(names, grid[body:].T, strict=True)]
    return Table(columns, np.arange(body, len(grid)) + 1, account)


def sheet_names(content: bytes, source: object) -> list[str]:
    """Of the visible sheets that hold a table."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_unpacked_size(content, source)
        return [sheet.name for sheet in _tables(CalamineWorkbook.from_filelike(io.BytesIO(content)))]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise DataError(f"Cannot read {source} as a workbook: {error}. Save it again as .xlsx.") from error


def _sheet(book: Any, name: str) -> Any:
    """Later versions of Calamine load merged cells only on request, and refuse that for OpenDocument."""
    from python_calamine import CalamineError

    try:
        return book.get_sheet_by_name(name, load_merged_cells=True)
    except TypeError:  # the earlier ones have no such option
        return book.get_sheet_by_name(name)
    except CalamineError:
        return book.get_sheet_by_name(name, load_merged_cells=False)


def _merged_ranges(sheet: Any) -> list[tuple[Corner, Corner]]:
    """For a format whose merged cells Calamine cannot read, some of its versions give None and others raise."""
    from python_calamine import CalamineError

    try:
        return sheet.merged_cell_ranges or []
    except CalamineError:
        return []


def _as_text(rows: Any) -> list[list[str]]:
    return [[cell_text(cell) for cell in row] for row in rows]


def _check_unpacked_size(content: bytes, source: object) -> None:
    """A small workbook can unpack to a huge one, and one far-off cell makes a huge grid."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(f"Unpacked, {source}", bytes=sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                with archive.open(name) as member:
                    corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4000))
                if corner:
                    width = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
                    check_size(f"The used range of a sheet in {source}", cells=width * int(corner[2]))


def _choose_sheet(book: Any, source: object, options: ReadOptions) -> Any:
    from python_calamine import SheetTypeEnum

    option = setting("failures_sheet" if options.for_records else "sheet")
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if options.sheet is not None:
        by_number = {str(number): name for number, name in enumerate(names, 1)}
        name = (by_number | {folded(name): name for name in names}).get(folded(str(options.sheet)))
        if name is None:
            raise DataError(
                f'{source} has no sheet "{options.sheet}"; its sheets are {quoted(names)}. '
                f"Give {option} a name, or a position counted from 1."
            )
        return _sheet(book, name)
    if len(tables := _tables(book)) != 1:
        candidates = quoted([sheet.name for sheet in tables] or names)
        every = "" if options.for_records else ' If each holds a unit, give sheet="*" (--sheet "*").'
        raise DataError(
            f"The data in {source} could be on any of the sheets {candidates}. Choose one with {option}.{every}"
        )
    return tables[0]


def _tables(book: Any) -> list[Any]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    shown = [_sheet(book, sheet.name) for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    return [sheet for sheet in shown if _holds_table(sheet)] or [sheet for sheet in shown if sheet.height] or shown[:1]


def _holds_table(sheet: Any) -> bool:
    rows = _as_text(row[:50] for row in sheet.to_python(nrows=SEARCHED_ROWS))
    figures = [sum(map(holds_figure, row)) for row in rows if sum(map(bool, row)) > 1]
    return max(figures, default=0) > 1 or sum(figures) > 2
