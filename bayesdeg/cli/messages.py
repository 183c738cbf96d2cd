"""Notes, warnings and errors, as plain lines on standard error."""

import functools
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from bayesdeg.errors import BayesdegError, BayesdegWarning, DataNote, most_serious_first, warn


def printable(text: object) -> str:
    """Control characters in a user's text would be commands to the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def note(text: object, kind: type[DataNote] = DataNote) -> None:
    """Add a note to those that are printed when the command ends."""
    warn(str(text), kind)


def say(text: object) -> None:
    for line in str(text).split("\n"):
        print(printable(line), file=sys.stderr)


def plain_messages(command: Callable[..., None]) -> Callable[..., None]:
    """Print each warning once when the command ends, and a mistake in the input after them, with exit code 2."""

    @functools.wraps(command)
    def run(*arguments: Any, **options: Any) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A name that the terminal's encoding lacks should not end the command.
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with _warnings_at_end():
                command(*arguments, **options)
                sys.stdout.flush()
        except BrokenPipeError:  # the reader has had enough, as with `| head`
            _drop_output()
            raise typer.Exit(0) from None
        except OSError as error:
            from bayesdeg.data.writing import NO_SPACE

            if error.errno not in NO_SPACE:
                raise
            _drop_output()
            say(f"Error: Cannot write the results: {error.strerror}. Free some space, or send them elsewhere.")
            raise typer.Exit(2) from None
        except BayesdegError as error:
            say(f"Error: {error}")
            raise typer.Exit(2) from None

    return run


def _drop_output() -> None:
    """Python flushes standard output once more as it exits, which would fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def _warnings_at_end() -> Iterator[None]:
    with warnings.catch_warnings(record=True, action="always", category=BayesdegWarning) as caught:
        try:
            yield
        finally:
            for warning in most_serious_first(w.message for w in caught if isinstance(w.message, Warning)):
                say(f"{'Note' if isinstance(warning, DataNote) else type(warning).__name__}: {warning}")
