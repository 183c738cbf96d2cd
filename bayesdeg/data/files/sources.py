"""From a path or a DataFrame to a Table. A file's kind is told by its content, whatever its extension."""

import gzip
import io
import os
import zlib
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesdeg.data.columns.vocabulary import folded
from bayesdeg.data.files.delimited import as_utf8, read_delimited
from bayesdeg.data.files.frames import read_frame, table_of, whole_number_dtype
from bayesdeg.data.files.headers import holds_figure, without_trimmings
from bayesdeg.data.files.workbooks import read_workbook, sheet_names
from bayesdeg.data.phrases import setting
from bayesdeg.data.reading.options import ReadOptions
from bayesdeg.data.reading.table import LIMITS, Account, Table, check_size
from bayesdeg.errors import DataError

_WORKBOOK, _PARQUET, _GZIP = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), b"PAR1", b"\x1f\x8b"


def load_table(source: Any, options: ReadOptions) -> Table:
    """Rows are numbered as the file's lines or the sheet's rows; in a DataFrame or Parquet file, from 1."""
    if not isinstance(source, str | os.PathLike):
        return read_frame(source)
    content = _content(source)
    if habits := _habits(content, options):
        with suppress(DataError):
            table = _from_content(content, source, replace(options, **habits))
            if _continues(table, options, has_header=habits.get("header_row") != 0):
                return table
    return _from_content(content, source, options)


def is_workbook(source: Any) -> bool:
    """Whether it is the path of one. A pipe is not opened, since it can be read only once."""
    is_file = isinstance(source, str | os.PathLike) and os.path.isfile(os.path.expanduser(source))
    return is_file and _content(source).startswith(_WORKBOOK)


def _habits(content: bytes, options: ReadOptions) -> dict[str, Any]:
    """The options that an earlier fleet's file needed, of those that are open and can apply to this one."""
    names = ["sheet", "header_row"] if content.startswith(_WORKBOOK) else ["header_row", "separator"]
    if options.for_records or not (earlier := options.memory.file_options):
        return {}
    try:
        content.decode()
    except UnicodeDecodeError:
        names.append("encoding")
    return {name: earlier[name] for name in names if name in earlier and getattr(options, name) is None}


def _continues(table: Table, options: ReadOptions, has_header: bool) -> bool:
    """Whether those options gave a table like the earlier one, and took no row of names for a reading."""
    if not has_header and len(table.rows) and not any(holds_figure(column.cell(0)) for column in table.columns):
        return False
    return not set(map(folded, options.named_columns)).isdisjoint(map(folded, table.names)) and len(table.names) > 1


def _from_content(content: bytes, source: object, options: ReadOptions) -> Table:
    if content.startswith(_WORKBOOK):
        return without_trimmings(read_workbook(content, source, options, Account({"Format": "workbook"})))
    if options.sheet is not None:
        raise DataError(f"{source} is not a workbook, so it has no sheets. Leave out {setting('sheet')}.")
    if content.startswith(_PARQUET):
        return table_of(_parquet_frame(content, source), Account({"Format": "Parquet"}))
    account = Account({"Format": "text"})
    content = as_utf8(content, source, options.encoding, account)
    return without_trimmings(read_delimited(content, source, options, account))


def sheets_with_tables(source: str | os.PathLike[str]) -> list[str]:
    if not (content := _content(source)).startswith(_WORKBOOK):
        raise DataError(f"{source} is not a workbook, so it has no sheets. Leave out {setting('sheet')}.")
    return sheet_names(content, source)


def _content(source: str | os.PathLike[str]) -> bytes:
    try:
        with open(os.path.expanduser(source), "rb") as file:
            check_size(source, bytes=os.fstat(file.fileno()).st_size)
            # The size of a pipe or of packed data shows only as it is read.
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
            content = io.BytesIO()
            while content.tell() <= LIMITS["bytes"] and (block := stream.read(1 << 22)):
                content.write(block)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(
            f"Cannot open {source}: {getattr(error, 'strerror', None) or error}. Check the path."
        ) from error
    check_size(source, bytes=content.tell())
    return content.getvalue()


def _parquet_frame(content: bytes, source: object) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        check_size(source, rows=rows, columns=columns, cells=rows * columns)
        check_size(f"Unpacked, {source}", bytes=_text_size(content, file.metadata))
        return file.read().to_pandas(types_mapper=whole_number_dtype)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"Cannot read {source} as Parquet: {error} Export it again.") from error


def _text_size(content: bytes, metadata: Any) -> int:
    """The bytes of a Parquet file's text once it is written out. The file holds a repeated string only once."""
    from pyarrow import parquet

    names = [column.path for column in map(metadata.schema.column, range(metadata.num_columns))]
    file, size = parquet.ParquetFile(pa.BufferReader(content), metadata=metadata, read_dictionary=names), 0
    for group in range(metadata.num_row_groups):
        for chunk in map(metadata.row_group(group).column, range(metadata.num_columns)):
            own = chunk.total_uncompressed_size if chunk.physical_type == "BYTE_ARRAY" else 0
            # Arrow cannot read the delta encodings as a dictionary.
            is_packed = chunk.has_dictionary_page and not any("DELTA" in name for name in chunk.encodings)
            if own and is_packed and size + own <= LIMITS["bytes"]:
                for column in file.read_row_group(group, [chunk.path_in_schema]).columns:
                    if pa.types.is_dictionary(column.type):
                        lengths = (pc.binary_length(part.dictionary).take(part.indices) for part in column.chunks)
                        own = sum(pc.sum(part, min_count=0).as_py() for part in lengths)
            size += own
    return size
