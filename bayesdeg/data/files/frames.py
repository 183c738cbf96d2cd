"""Tables in memory: pandas, anything that offers an Arrow stream, dicts of columns and lists of records."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import is_list_like

from bayesdeg.data.files.headers import titled
from bayesdeg.data.reading.table import LARGEST_EXACT, Account, Column, Table, cell_text, check_size, widened
from bayesdeg.errors import DataError


def is_frame(source: Any) -> bool:
    """Whether it is a whole table, and not a column or a record."""
    if isinstance(source, Mapping):
        return any(map(is_list_like, source.values()))
    if isinstance(source, list | tuple):
        return bool(source) and _is_record(source[0])
    is_column = hasattr(type(source), "dtype") or isinstance(source, pa.ChunkedArray)
    return isinstance(source, pd.DataFrame) or (hasattr(source, "__arrow_c_stream__") and not is_column)


def read_frame(source: Any) -> Table:
    try:
        frame = _as_pandas(source)
    except MemoryError:
        raise
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise DataError(
            f"Cannot make a table of this {type(source).__name__}: {str(error).rstrip('.')}. Give columns of one "
            "length, or a record for each reading."
        ) from error
    if frame is None and hasattr(source, "collect"):
        raise DataError(f"Cannot read a {type(source).__name__}, which holds no rows yet. Call its collect() first.")
    if frame is None:
        raise DataError(
            f"Cannot read a {type(source).__name__}. Give a path, a pandas, Polars or Arrow table, a dict of columns "
            "or a list of records."
        )
    return table_of(frame, Account({"Format": "DataFrame"}))


def _is_record(row: Any) -> bool:
    return (isinstance(row, Mapping) and not is_frame(row)) or (isinstance(row, tuple) and hasattr(row, "_fields"))


def _as_pandas(source: Any) -> pd.DataFrame | None:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, Mapping):
        if not is_frame(source):
            return pd.DataFrame([source])
        return pd.DataFrame({name: _cells(cells) for name, cells in source.items()})
    if isinstance(source, list | tuple):
        return pd.DataFrame(list(source)) if all(map(_is_record, source)) else None
    if not is_frame(source):
        return None
    table = pa.RecordBatchReader.from_stream(source).read_all()
    for place, name in enumerate(table.column_names):
        table = table.set_column(place, name, _signed(table.column(place)))
    return table.to_pandas(types_mapper=whole_number_dtype)


def _signed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Polars numbers its categories without a sign, which PyArrow 17 cannot hand to pandas."""
    if not (pa.types.is_dictionary(column.type) and pa.types.is_unsigned_integer(column.type.index_type)):
        return column
    parts = [pa.DictionaryArray.from_arrays(part.indices.cast(pa.int64()), part.dictionary) for part in column.chunks]
    return pa.chunked_array(parts, pa.dictionary(pa.int64(), column.type.value_type))


def _cells(column: Any) -> Any:
    if hasattr(column, "__arrow_c_stream__") and not isinstance(column, pd.Series):
        return _signed(pa.chunked_array(column)).to_pandas(types_mapper=whole_number_dtype)
    return column


def whole_number_dtype(kind: pa.DataType) -> Any:
    """For Arrow's `types_mapper`. By default one null turns whole numbers into floats, which merges long ones."""
    return {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}.get(kind)


def table_of(frame: pd.DataFrame, account: Account) -> Table:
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
    if isinstance(dtype, pd.SparseDtype):
        return column_of(name, pd.Series(cells.array.to_dense()))
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        return Column(name, widened(cells.to_numpy()))
    if isinstance(dtype, pd.ArrowDtype) and pa.types.is_dictionary(dtype.pyarrow_dtype):
        return column_of(name, _signed(pa.chunked_array(pa.array(cells.array))).to_pandas())
    if isinstance(dtype, pd.StringDtype):
        return Column.of_text(name, pa.array(cells.array))
    if isinstance(dtype, pd.CategoricalDtype):
        categories, codes = column_of(name, dtype.categories), cells.array.codes
        if categories.text is not None:
            lengths = pc.binary_length(categories.text).fill_null(0).to_numpy()
            check_size(f'Written out, column "{name}"', bytes=int(np.append(lengths, 0)[codes].sum()))
        if not cells.hasnans:
            return categories.take(codes)
        distinct = categories.typed if dtype.categories.dtype.kind == "f" else dtype.categories
        # The code of a blank is -1, which picks the None.
        return Column.of_objects(name, np.append(np.asarray(distinct, object), [None])[codes])
    if dtype.kind in "iu" and not cells.hasnans:
        return Column(name, cells.to_numpy(dtype.numpy_dtype))
    if dtype.kind == "f":
        return Column(name, widened(cells.to_numpy(getattr(dtype, "numpy_dtype", float), na_value=np.nan)))
    if dtype.kind in "iu" and (abs(cells.dropna()) <= LARGEST_EXACT).all():
        return Column(name, cells.to_numpy(float, na_value=np.nan))
    if isinstance(dtype, pd.DatetimeTZDtype):
        return Column(name, pd.DatetimeIndex(cells).tz_convert(None).to_numpy(), zone=dtype.tz)
    try:
        return Column.of_objects(name, cells.to_numpy(object))
    except TypeError:
        # Lists and dictionaries have no hash, but are harmless as text.
        return Column.of_objects(name, cells.astype(str).to_numpy(object))
