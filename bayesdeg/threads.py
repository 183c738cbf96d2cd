"""Work on all cores."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import TypeVar

from bayesdeg.progress import counted

Item = TypeVar("Item")
Result = TypeVar("Result")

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

    def gathered(results: Iterable[Result]) -> list[Result]:
        return list(counted(results, label, len(items)) if label else results)

    if _is_inner.get() or min(thread_count(), len(items)) < 2:
        return gathered(map(work, items))
    context = copy_context()  # it holds NumPy's error state
    context.run(_is_inner.set, True)
    pool = ThreadPoolExecutor(thread_count())
    try:
        return gathered(pool.map(lambda item: context.copy().run(work, item), items))
    finally:
        pool.shutdown(cancel_futures=True)
