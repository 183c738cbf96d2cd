"""Notes, warnings and errors, as plain lines on standard error."""

import functools
import io
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any

import typer

from bayesdeg.errors import BayesdegError, BayesdegWarning, DataNote


def printable(text: object) -> str:
    """Control characters in a user's text would be commands to the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def say(text: object) -> None:
    for line in str(text).split("\n"):
        print(printable(line), file=sys.stderr)


def plain_messages(command: Callable[..., None]) -> Callable[..., None]:
    """A mistake in the input ends the command with one message and exit code 2."""

    @functools.wraps(command)
    def run(*arguments: Any, **options: Any) -> None:
        shown: set[str] = set()

        def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
            if str(message) not in shown:
                shown.add(str(message))
                say(f"{'Note' if category is DataNote else category.__name__}: {message}")

        if isinstance(sys.stdout, io.TextIOWrapper):
            # A name that the terminal's encoding lacks should not end the command.
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.simplefilter("always", BayesdegWarning)
            warnings.showwarning = show
            try:
                command(*arguments, **options)
                sys.stdout.flush()
            except BrokenPipeError:
                # The reader has had enough, as with `| head`. Python flushes once more as it exits.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                raise typer.Exit(0) from None
            except BayesdegError as error:
                say(f"Error: {error}")
                raise typer.Exit(2) from None

    return run
