"""Compiled code and its caches, which a read-only installation may have nowhere to keep."""

import atexit
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any


def kernel(function: Callable[..., Any] | None = None, /, *, cache: bool = True, **options: Any) -> Any:
    """`numba.njit`, cached on disk where Numba can write, and otherwise compiled anew in each process.

    Write `@kernel`, or `@kernel(nogil=True)` with any of Numba's options.
    """
    if function is None:
        return partial(kernel, cache=cache, **options)
    import numba

    if cache:
        # Numba looks for a writable folder at once, and has no error class for finding none.
        with suppress(RuntimeError):
            return numba.njit(cache=True, **options)(function)
    return numba.njit(**options)(function)


def ensure_cache_folders() -> None:
    """Give libraries a temporary folder where their usual one cannot be written. Call it before importing them.

    PyTensor and ArviZ 0.23 fail without one, and Matplotlib complains. The folders are named in the
    environment, so worker processes share them. Where the usual folders are writable, nothing changes.
    """
    if sys.platform == "win32":
        return  # Every account has a local profile, which is where these libraries write.
    if not _writable(os.environ.get("XDG_CACHE_HOME") or "~/.cache"):
        os.environ["XDG_CACHE_HOME"] = _temporary_folder()  # ArviZ's daily stamp, and its own Numba kernels
    if not (os.environ.get("MPLCONFIGDIR") or _writable(os.environ.get("XDG_CONFIG_HOME") or "~/.config/matplotlib")):
        os.environ["MPLCONFIGDIR"] = _temporary_folder()
    if not (_writable("~/.pytensor") or "base_compiledir" in _pytensor_settings()):
        flag = f"base_compiledir={shlex.quote(_temporary_folder())}"
        os.environ["PYTENSOR_FLAGS"] = f"{flag},{os.environ.get('PYTENSOR_FLAGS', '')}"


def _writable(folder: str) -> bool:
    """Whether the folder takes new files, or could be made."""
    path = Path(folder).absolute() if folder[0] != "~" else Path(os.path.expanduser(folder))
    nearest = next(place for place in (path, *path.parents) if os.path.exists(place))
    # A path is still relative if the user has no home at all.
    return path.is_absolute() and nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _pytensor_settings() -> str:
    settings = os.environ.get("PYTENSOR_FLAGS", "")
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError):
            settings += Path(os.path.expanduser(name)).read_text(errors="replace")
    return settings


@cache
def _temporary_folder() -> str:
    """New and private, since libraries run the code that they find in it."""
    folder = tempfile.mkdtemp(prefix="bayesdeg-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
