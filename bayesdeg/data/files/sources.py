"""From a path or a DataFrame to a Table. A file's kind is told by its content, whatever its extension."""

import gzip
import io
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesdeg.data.files.decoding import as_utf8
from bayesdeg.data.files.delimited import read_delimited
from bayesdeg.data.files.headers import titled, without_trimmings
from bayesdeg.data.files.limits import LIMITS, check_size
from bayesdeg.data.files.workbooks import read_workbook, sheet_names
from bayesdeg.data.options import ReadOptions
from bayesdeg.data.table import LARGEST_EXACT, Account, Column, Table, cell_text
from bayesdeg.data.wording import setting
from bayesdeg.errors import DataError

_WORKBOOK, _PARQUET, _GZIP = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), b"PAR1", b"\x1f\x8b"


def load_table(source: Any, options: ReadOptions) -> Table:
    """Rows are numbered as the file's lines or the sheet's rows; in a DataFrame or Parquet file, from 1."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, Account({"Format": "DataFrame"}))
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"Cannot read a {type(source).__name__}. Give a path or a pandas DataFrame.")
    content = _content(source)
    if content.startswith(_WORKBOOK):
        return without_trimmings(read_workbook(content, source, options, Account({"Format": "workbook"})))
    if options.sheet is not None:
        raise DataError(f"{source} is not a workbook, so it has no sheets. Leave out {setting('sheet')}.")
    if content.startswith(_PARQUET):
        return _from_frame(_parquet_frame(content, source), Account({"Format": "Parquet"}))
    account = Account({"Format": "text"})
    content = as_utf8(content, source, options.encoding, account)
    return without_trimmings(read_delimited(content, source, options, account))


def sheets_with_tables(source: str | os.PathLike[str]) -> list[str]:
    if not (content := _content(source)).startswith(_WORKBOOK):
        raise DataError(f"{source} is not a workbook, so it has no sheets. Leave out {setting('sheet')}.")
    return sheet_names(content, source)


def _content(source: str | os.PathLike[str]) -> bytes:
    try:
        with Path(source).expanduser().open("rb") as file:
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
        return file.read().to_pandas(types_mapper=whole_number_dtype)
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"Cannot read {source} as Parquet: {error} Export it again.") from error


def whole_number_dtype(kind: pa.DataType) -> Any:
    """For Arrow's `types_mapper`. By default one null turns whole numbers into floats, which merges long ones."""
    return {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}.get(kind)


def _from_frame(frame: pd.DataFrame, account: Account) -> Table:
    index = frame.index
    levels = [
        (name or "date", index.get_level_values(level))
        for level, name in enumerate(index.names)
        if (name is not None or isinstance(index, pd.DatetimeIndex)) and (name or "date") not in frame.columns
    ]
    labelled = [*levels, *frame.items()]
    names = titled([cell_text(label[-1] if isinstance(label, tuple) else label) for label, _ in labelled])
    columns = [column_of(name, cells) for name, (_, cells) in zip(names, labelled, strict=True)]
    return Table(columns, np.arange(1, len(frame) + 1), account).without_empty_rows()


def column_of(name: str, cells: Any) -> Column:
    """From a pandas Series or Index."""
    dtype = cells.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        return Column(name, cells.to_numpy())
    if isinstance(dtype, pd.StringDtype):
        return Column.of_text(name, pa.array(cells.array))
    if isinstance(dtype, pd.CategoricalDtype):
        if not cells.hasnans:
            return column_of(name, dtype.categories).take(cells.array.codes)
        # The code of a blank is -1, which picks the None.
        return Column.of_objects(name, np.append(dtype.categories.to_numpy(object), [None])[cells.array.codes])
    if dtype.kind in "iu" and not cells.hasnans:
        return Column(name, cells.to_numpy(dtype.numpy_dtype))
    if dtype.kind == "f" or (dtype.kind in "iu" and (abs(cells.dropna()) <= LARGEST_EXACT).all()):
        return Column(name, cells.to_numpy(float, na_value=np.nan))
    if isinstance(dtype, pd.DatetimeTZDtype):
        return Column(name, pd.DatetimeIndex(cells).tz_convert(None).to_numpy())
    try:
        return Column.of_objects(name, cells.to_numpy(object))
    except TypeError:
        # Lists and dictionaries have no hash, but are harmless as text.
        return Column.of_objects(name, cells.astype(str).to_numpy(object))
