"""No command writes over a file that it reads."""

import functools
import glob
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from bayesdeg.cli.cluster import PARQUET
from bayesdeg.cli.plugins import PLUGINS
from bayesdeg.cli.shell import is_model_file
from bayesdeg.errors import DataError

_OUTPUTS = ("output", "plot")
_REWRITTEN = {"update": "fit"}  # `update` may write over its FIT, since the result holds all that FIT did
_INPUTS: ContextVar[tuple[Path, ...]] = ContextVar("inputs", default=())


def with_inputs_kept(command: Callable[..., None]) -> Callable[..., None]:
    """Every path among a command's options is an input, except --output and --plot. Check those before any work."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        exempt = (*_OUTPUTS, _REWRITTEN.get(command.__name__))
        given = {name: own if isinstance(own, list) else [own] for name, own in options.items() if own is not None}
        words = [word for name, own in given.items() if name not in exempt for word in own]
        paths = [Path(word) for word in words if isinstance(word, Path) or is_model_file(word)]
        token = _INPUTS.set((*paths, *(Path(plugin.path) for plugin in PLUGINS)))
        try:
            refuse_inputs(path for name in _OUTPUTS for path in given.get(name, ()))
            command(**options)
        finally:
            _INPUTS.reset(token)

    return run


def refuse_inputs(outputs: Iterable[Path]) -> None:
    """A command that fills a folder calls this itself, with the files that it will replace there."""
    if not (existing := {identity: path for path in outputs if (identity := _identity(path))}):
        return
    for source in _INPUTS.get():
        for file in _files(source):
            if (identity := _identity(file)) in existing:
                what = f"the input {source}" if file == source else f"a file of the input {source}"
                raise DataError(f"The output {existing[identity]} would overwrite {what}. Choose another name.")


def _files(source: Path) -> Iterator[Path]:
    """The files that may be read when this file, folder or pattern is the input."""
    from bayesdeg.data.files.collections import tables_of
    from bayesdeg.data.reading.options import ReadOptions

    yield source
    with suppress(DataError, OSError):  # the command says itself what it cannot read
        yield from (path for path, _ in tables_of(source, ReadOptions(), []) or ())
    for folder in [source] if source.exists() else map(Path, glob.glob(str(source))):
        yield from (path for path in (folder, *folder.rglob("*")) if path.suffix.lower() in PARQUET)


def _identity(path: Path) -> tuple[int, int] | None:
    """The device and inode, which are the same under every name of a file. None if it is not a file."""
    try:
        status = path.stat()
        return (status.st_dev, status.st_ino) if path.is_file() else None
    except OSError:
        return None
