"""Writing a file so that an interruption leaves the earlier one whole."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesdeg.errors import BayesdegError


def check_writable(path: str | os.PathLike[str], error: type[BayesdegError] = BayesdegError) -> None:
    """Refuse a path that cannot be written, before any long work."""
    target = Path(path)
    if target.is_dir():
        raise error(f"Cannot write {path}: it is a folder. Give a file name.")
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise error(f"Cannot write {path}: its folder is missing or read-only. Choose another place.")


@contextmanager
def replacing(path: str | os.PathLike[str], error: type[BayesdegError] = BayesdegError) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes its place once the block has ended well."""
    check_writable(path, error)
    target = Path(path).resolve()
    temporary = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as cause:
        raise error(f"Cannot write {path}: {cause.strerror or cause}. Free space or choose another place.") from cause
    finally:
        temporary.unlink(missing_ok=True)
