"""Where shells differ: what they expand in an argument, and how a word is quoted."""

import functools
import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any


def command_line(*words: object) -> str:
    """The words as this system's shell would take them again."""
    return " ".join(map(_windows_word if sys.platform == "win32" else shlex.quote, map(str, words)))


def with_home_folders(command: Callable[..., None]) -> Callable[..., None]:
    """Expand ~ in every path. No shell does so in --output=~/fit.nc, and on Windows none does at all."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        from bayesdeg.data.writing import expanded

        def at_home(given: Any) -> Any:
            if isinstance(given, list):
                return list(map(at_home, given))
            if is_model_file(given) and given.startswith("~"):
                return str(expanded(given))
            return expanded(given) if isinstance(given, Path) else given

        command(**{name: at_home(given) for name, given in options.items()})

    return run


def is_model_file(given: object) -> bool:
    """A model is a name or a file, so its option holds text and not a path."""
    return isinstance(given, str) and given.lower().endswith(".toml")


def _windows_word(word: str) -> str:
    """In double quotes, which cmd and PowerShell both know. Backslashes before a quote are doubled."""
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    escaped = re.sub(r'(\\*)("|\Z)', lambda found: 2 * found[1] + found[2].replace('"', '\\"'), word)
    return f'"{escaped}"'
