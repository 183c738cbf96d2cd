"""A source that is several tables: a list of files, a folder, a pattern such as rig/*.csv, or a workbook's sheets."""

import glob
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesdeg.data.files.sources import sheets_with_tables
from bayesdeg.data.options import ReadOptions
from bayesdeg.data.wording import number_of
from bayesdeg.errors import DataError

EVERY_SHEET = "*"
_ENDINGS = {".csv", ".tsv", ".txt", ".dat", ".gz", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".parquet", ".pq"}


def table_files(folder: Path) -> list[Path]:
    """Without hidden files, and the lock files of open workbooks."""
    found = (path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.startswith((".", "~$")))
    return [path for path in found if path.suffix.lower() in _ENDINGS]


def tables_of(source: Any, options: ReadOptions, notes: list[str]) -> Iterator[tuple[Any, ReadOptions]] | None:
    """Each table's source, and options that give its unit its name. None for a source that is one table."""
    if isinstance(source, Mapping):
        return ((table, replace(options, unit_name=str(name))) for name, table in source.items())
    files = _files(source, notes)
    if files is None and options.sheet != EVERY_SHEET:
        return None
    if files is not None and not files:
        raise DataError(f"There is no table of readings in {source}. Check the path.")
    return _named(files or [Path(source)], options)


def _files(source: Any, notes: list[str]) -> list[Path] | None:
    if isinstance(source, list | tuple) and all(isinstance(path, str | os.PathLike) for path in source):
        return [Path(path) for path in source]
    if not isinstance(source, str | os.PathLike):
        return None
    if os.path.isdir(path := os.path.expanduser(source)):
        files = table_files(Path(path))
        if others := [p.name for p in sorted(Path(path).iterdir()) if p not in files and p.name[0] not in ".~"]:
            notes.append(
                f"Left out {number_of(len(others), 'item')} of {source} without a table: {', '.join(others[:5])}."
            )
        return files
    return [Path(found) for found in sorted(glob.glob(path))] if "*" in path and not os.path.exists(path) else None


def _named(files: list[Path], options: ReadOptions) -> Iterator[tuple[Path, ReadOptions]]:
    stems = [Path(path.name.removesuffix(".gz")).stem for path in files]
    names = stems if len(set(stems)) == len(stems) else [str(path) for path in files]
    for path, name in zip(files, names, strict=True):
        if options.sheet != EVERY_SHEET:
            yield path, replace(options, unit_name=name)
            continue
        for sheet in sheets_with_tables(path):
            yield path, replace(options, sheet=sheet, unit_name=sheet if len(files) == 1 else f"{name} / {sheet}")
