"""One line of progress on standard error, for whatever takes more than a second.

A public function that may be slow is marked with `@shows`, and a long loop runs over `counted` items. A thread of its
own draws the steps that are open, so the clock runs on while a step has nothing to count, as when it compiles. Only
the main thread of the main process has steps, so workers never draw over one another.
"""

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import wraps
from operator import length_hint
from typing import Any, ParamSpec, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

_QUIET_SECONDS, _TICK_SECONDS = 1.0, 0.2


def shows(label: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Make a function a step. A call with ``progress=False`` shows nothing, and neither do the steps within it."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            with _opened(_Step(label, hides=not keywords.get("progress", True))):
                return function(*arguments, **keywords)

        return run

    return decorate


def counted(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """The items, as a step that shows how many are done. `total` is for items that have no length."""
    with _opened(step := _Step(label, length_hint(items) if total is None else total)):
        for item in items:
            yield item
            step.done += 1


@contextmanager
def stepping_aside(is_drawn: bool) -> Iterator[bool]:
    """Clear the line while a library draws a display of its own. Yields whether it should."""
    is_drawn = is_drawn and _is_allowed()
    with _opened(_Step("", hides=is_drawn)):
        yield is_drawn


@dataclass(eq=False)
class _Step:
    label: str
    total: int = 0
    done: int = 0
    hides: bool = False

    def __str__(self) -> str:
        return f"{self.label} {self.done}/{self.total}" if self.total > 1 else self.label


class _Line:
    """The open steps as one bar of tqdm, which is not even imported until there is something to show."""

    def __init__(self) -> None:
        self.steps: list[_Step] = []
        self._stream, self._begun = sys.stderr, time.monotonic()
        self._bar: Any = None
        self._turn, self._ended = threading.Lock(), threading.Event()
        threading.Thread(target=self._tick, name="bayesdeg progress", daemon=True).start()

    def draw(self) -> None:
        # Without a terminal to write to, the work should still go on.
        with self._turn, suppress(OSError, ValueError):
            steps, seconds = list(self.steps), time.monotonic() - self._begun
            # There are no steps just before the first opens and just after it closes, and it may hide the line.
            if steps and not (self._ended.is_set() or seconds < _QUIET_SECONDS or any(step.hides for step in steps)):
                self._show(steps, seconds)
            elif self._bar is not None:
                bar, self._bar = self._bar, None
                bar.close()

    def close(self) -> None:
        self._ended.set()
        self.draw()

    def _tick(self) -> None:
        while not self._ended.wait(_TICK_SECONDS):
            self.draw()

    def _show(self, steps: list[_Step], seconds: float) -> None:
        """The outermost step, and of those within it the first with a count and the last."""
        # Unlike tqdm's own measure, this one honours COLUMNS, and copes with a terminal that states no size.
        columns, rows = shutil.get_terminal_size()
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(file=self._stream, leave=False, nrows=rows, bar_format="{desc}")
        named, counting = [step for step in steps if step.label], [step for step in steps if step.total > 1][:1]
        parts = {step.label: str(step) for step in [*named[:1], *counting, *named[-1:]]}
        self._bar.n, self._bar.total = (counting[0].done, counting[0].total) if counting else (0, None)
        # tqdm cuts a line to the terminal's width only if it has a bar, though that may be of no length.
        self._bar.bar_format = f"{seconds:3.0f} s " + ("[{bar:16}] {desc}" if counting else "{bar:0}{desc}")
        self._bar.ncols = columns - 1
        self._bar.set_description_str(": ".join(parts.values()))
        self._stream.write("\r")  # so that a warning overwrites the line
        self._stream.flush()


_line: _Line | None = None


@contextmanager
def _opened(step: _Step) -> Iterator[None]:
    global _line
    is_outermost = _line is None
    if not _is_main() or (is_outermost and not _is_watched()):
        yield
        return
    line = _line = _line or _Line()
    line.steps.append(step)
    try:
        if step.hides:
            line.draw()
        yield
    finally:
        line.steps.remove(step)
        if is_outermost:
            _line = None
            line.close()


def _is_main() -> bool:
    processes = sys.modules.get("multiprocessing")
    return threading.current_thread() is threading.main_thread() and not (processes and processes.parent_process())


def _is_watched() -> bool:
    with suppress(AttributeError, ValueError):  # standard error may be missing or closed
        return _is_allowed() and ("ipykernel" in sys.modules or sys.stderr.isatty())
    return False


def _is_allowed() -> bool:
    return os.environ.get("BAYESDEG_PROGRESS") != "0"
