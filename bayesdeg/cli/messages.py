"""The verdict, notes, warnings and errors, as plain lines."""

import functools
import inspect
import io
import os
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields
from typing import Annotated, Any

import typer

from bayesdeg.cli.flags import Modelling, keyword_option, showing_options
from bayesdeg.cli.reading import Columns
from bayesdeg.cli.spelling import in_flags
from bayesdeg.errors import (
    BayesdegError,
    BayesdegWarning,
    DataNote,
    ExtrapolationWarning,
    most_serious_first,
    warn,
)
from bayesdeg.notes import Note, Severity
from bayesdeg.report.verdict import Weight

_ALL_NOTES = Annotated[bool, typer.Option("--all-notes", help="Print every note, and not only the most important.")]
# A message may advise a new fit, whichever command gives it.
_OF_A_FIT = {"model", "method", "at", *(field.name for group in (Modelling, Columns) for field in fields(group))}
_FEW_NOTES, _MOST_REASONS = 5, 3
# How many notes of a severity are printed when there are more than a few in all, and what the others are about.
_GROUPS = {
    Severity.SERIOUS: (_FEW_NOTES, "the answers"),
    Severity.SUSPECT: (2, "suspect readings"),
    Severity.CAUTION: (2, "what was assumed"),
    Severity.INFO: (0, "what was done"),
}
# These notes bear on what is to be done next, so they call for care, and are always printed.
_PRESSING = ("stale-readings", "latest-rate")


@dataclass
class _Messages:
    """Those of the command that is running."""

    flagged: set[str]
    shows_all: bool
    caught: list[warnings.WarningMessage]


_CURRENT: ContextVar[_Messages] = ContextVar("messages")


def printable(text: object) -> str:
    """Control characters in a user's text would be commands to the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def note(text: object) -> None:
    """Add a note to those that are printed when the command ends."""
    warn(text if isinstance(text, Note) else Note("answer-left-out", str(text), Severity.CAUTION))


def say(text: object) -> None:
    for line in str(text).split("\n"):
        print(printable(line), file=sys.stderr)


def spelled(message: object) -> str:
    """One of the package's messages, with flags in place of Python's keywords."""
    return in_flags(str(message), _CURRENT.get().flagged)


def show_all_notes() -> None:
    """For a command whose very job is to say what was found."""
    _CURRENT.get().shows_all = True


def verdict() -> str:
    """A line to go before the answer, if the warnings so far give cause for doubt."""
    weights = {warning: Weight.of_doubt(_note_of(warning)) for warning in _gathered()}
    weight = max(weights.values(), default=Weight.sound)
    gravest = [warning for warning, own in weights.items() if own is weight]
    if not (reasons := gravest if weight is Weight.serious else list(filter(_calls_for_care, gravest))):
        return ""
    by_code = {_note_of(warning).code: warning for warning in reversed(reasons)}
    headlines = [spelled(warning).partition(". ")[0].rstrip(".") + "." for warning in reversed(by_code.values())]
    return " ".join([f"{weight.verdict}.", *headlines[:_MOST_REASONS]])


def every_note() -> list[str]:
    """So far, the most serious first."""
    return list(map(_text, _gathered()))


def plain_messages(command: Callable[..., None]) -> Callable[..., None]:
    """Print the notes when the command ends, and a mistake in the input after them, with exit code 2."""
    parameters = inspect.signature(command).parameters

    @functools.wraps(command)
    def run(*arguments: Any, all_notes: bool = False, **options: Any) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A name that the terminal's encoding lacks should not end the command.
            sys.stdout.reconfigure(errors="backslashreplace")
        flagged = _OF_A_FIT | set(parameters)
        try:
            with _notes_at_end(flagged, all_notes):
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
            say(f"Error: {in_flags(str(error), flagged)}")
            raise typer.Exit(2) from None

    return showing_options(run, [*parameters.values(), keyword_option("all_notes", _ALL_NOTES, False)])


def _drop_output() -> None:
    """Python flushes standard output once more as it exits, which would fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def _notes_at_end(flagged: set[str], shows_all: bool) -> Iterator[None]:
    with warnings.catch_warnings(record=True, action="always", category=BayesdegWarning) as caught:
        token = _CURRENT.set(messages := _Messages(flagged, shows_all, caught))
        try:
            yield
        finally:
            found = _gathered()
            shown = found if messages.shows_all or len(found) <= _FEW_NOTES else _most_important(found)
            for warning in shown:
                say(_line(warning))
            if rest := [_note_of(warning) for warning in found if warning not in shown]:
                say(_account_of(rest))
            _CURRENT.reset(token)


def _gathered() -> list[Warning]:
    found = most_serious_first(w.message for w in _CURRENT.get().caught if isinstance(w.message, Warning))

    def rank(warning: Warning) -> tuple[bool, bool, bool]:
        severity = _note_of(warning).severity
        return severity is not Severity.SERIOUS, not _calls_for_care(warning), severity is Severity.INFO

    return sorted(found, key=rank)


def _most_important(found: list[Warning]) -> list[Warning]:
    """The first note of each code, up to each severity's number."""
    shown: list[Warning] = []
    codes: set[str] = set()
    counts: Counter[Severity] = Counter()
    for warning in found:
        own = _note_of(warning)
        if _calls_for_care(warning):
            shown.append(warning)
        elif own.code not in codes and counts[own.severity] < _GROUPS[own.severity][0]:
            shown.append(warning)
            codes.add(own.code)
            counts[own.severity] += 1
    return shown


def _account_of(rest: list[Note]) -> str:
    groups = []
    for severity, (_, subject) in _GROUPS.items():
        if codes := [own.code.replace("-", " ") for own in rest if own.severity is severity]:
            groups.append(f"{len(codes)} on {subject} ({', '.join(dict.fromkeys(codes))})")
    return f"More notes: {'; '.join(groups)}. Add --all-notes to print them."


def _calls_for_care(warning: Warning) -> bool:
    """A remark on the data does not, and neither does a far tail, which nearly every fleet has."""
    is_of_the_fit = isinstance(warning, BayesdegWarning) and not isinstance(warning, DataNote | ExtrapolationWarning)
    return is_of_the_fit or _note_of(warning).code in _PRESSING


def _note_of(warning: Warning) -> Note:
    return warning.note if isinstance(warning, BayesdegWarning) else Note("other-library", str(warning))


def _text(warning: Warning) -> str:
    return spelled(warning) if isinstance(warning, BayesdegWarning) else str(warning)


def _line(warning: Warning) -> str:
    return f"{'Note' if isinstance(warning, DataNote) else type(warning).__name__}: {_text(warning)}"
