"""Progress on standard error, and work on all cores."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUIET_SECONDS = 1.0
_is_inner: ContextVar[bool] = ContextVar("is_inner", default=False)


def thread_count() -> int:
    """NUMBA_NUM_THREADS if it is set, or else the number of cores that this process may use."""
    stated = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    if stated.isdigit():
        return max(int(stated), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Item], Result], items: Sequence[Item], label: str | None = None) -> list[Result]:
    """`work` on each item, in order. With `label`, progress is shown. Work within such work stays in its thread.

    The pool lives for one call. Numba's own threading layers can abort the process when they are entered from two
    threads or after a fork, and a lasting pool would lose its threads in a fork.
    """
    if _is_inner.get() or min(thread_count(), len(items)) < 2:
        return list(tracked(map(work, items), len(items), label))
    context = copy_context()  # it holds NumPy's error state
    context.run(_is_inner.set, True)
    pool = ThreadPoolExecutor(thread_count())
    try:
        return list(tracked(pool.map(lambda item: context.copy().run(work, item), items), len(items), label))
    finally:
        pool.shutdown(cancel_futures=True)


def tracked(items: Iterable[Item], total: int, label: str | None) -> Iterator[Item]:
    """The items. Once they have taken a second, a terminal or a notebook shows a bar, which is cleared at the end."""
    items, begun = iter(items), time.monotonic()
    is_watched = label and not _is_inner.get() and ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty()))
    for done, item in enumerate(items, 1):
        yield item
        if is_watched and done < total and time.monotonic() - begun > _QUIET_SECONDS:
            yield from _under_bar(items, done, total, str(label))


def _under_bar(items: Iterator[Item], done: int, total: int, label: str) -> Iterator[Item]:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False)
    task = bar.add_task(label, total=total, completed=done)
    with bar:
        for item in items:
            yield item
            bar.advance(task)
