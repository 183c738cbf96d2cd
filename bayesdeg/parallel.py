"""Work in parallel: on all cores by threads, or on the user's executor."""

import math
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Any, Protocol, TypeVar

from bayesdeg.errors import held, warn
from bayesdeg.progress import counted

Item = TypeVar("Item")
Result = TypeVar("Result")

_is_inner: ContextVar[bool] = ContextVar("is_inner", default=False)


def thread_count() -> int:
    """The number of threads that work may be shared among from here.

    That is NUMBA_NUM_THREADS if it is set, and otherwise the least of the cores, a container's CPU quota, and a Dask
    task's share.
    """
    if _is_inner.get():
        return 1
    if (stated := os.environ.get("NUMBA_NUM_THREADS", "").strip()).isdecimal():
        return max(int(stated), 1)
    import loky

    return max(int(min(loky.cpu_count(), _dask_share())), 1)


def _dask_share() -> float:
    """Within a task of a Dask worker, the worker's threads divided among the tasks that it is running."""
    with suppress(KeyError, AttributeError, ValueError):  # Dask is not loaded, or this is no task
        state = sys.modules["distributed"].get_worker().state
        return state.nthreads // max(state.executing_count, 1)
    return math.inf


def in_threads(work: Callable[[Item], Result], items: Sequence[Item], label: str | None = None) -> list[Result]:
    """`work` on each item, in order. With `label`, progress is shown. Work within such work stays in its thread.

    Warnings are given in the calling thread and in the items' order, just as without threads.

    The pool lives for one call. Numba's own threading layers can abort the process when they are entered from two
    threads or after a fork, and a lasting pool would lose its threads in a fork.
    """

    def gathered(results: Iterable[Result]) -> list[Result]:
        return list(counted(results, label, len(items)) if label else results)

    if len(items) < 2 or (count := thread_count()) < 2:
        return gathered(map(work, items))
    context = copy_context()  # it holds NumPy's error state
    context.run(_is_inner.set, True)

    def holding(item: Item, found: list[Warning]) -> Result:
        with held(found):
            return work(item)

    def finished(future: Future[Result], found: list[Warning]) -> Result:
        future.exception()  # waits, so that the warnings that led up to an error are given too
        for warning in found:
            warn(warning)
        return future.result()

    pool, warned = ThreadPoolExecutor(count), [list[Warning]() for _ in items]
    try:
        tasks = (partial(holding, item, found) for item, found in zip(items, warned, strict=True))
        futures = [pool.submit(context.copy().run, task) for task in tasks]
        return gathered(map(finished, futures, warned))
    finally:
        pool.shutdown(cancel_futures=True)


class Executor(Protocol):
    """A `concurrent.futures` executor or a Dask client."""

    def submit(self, work: Callable[..., Any], /, *arguments: Any) -> Any: ...


def run_all(
    work: Callable[[Any], Result], tasks: Sequence[Any], label: str, executor: Executor | None = None
) -> list[Result]:
    """`work` on each task, in order, with progress shown under `label`.

    Each task carries its own seed, so the results do not depend on where or how often it runs. Its warnings come back
    with its result, and are given here.
    """
    if executor is None:
        return [work(task) for task in counted(tasks, label)]
    futures = [executor.submit(_with_warnings, work, task) for task in tasks]
    try:
        return [_announced(*future.result()) for future in counted(futures, label)]
    except BaseException:
        for future in futures:
            future.cancel()
        raise


def _with_warnings(work: Callable[[Any], Result], task: Any) -> tuple[Result, list[Warning]]:
    found: list[Warning] = []
    with held(found):
        return work(task), found


def _announced(result: Result, found: list[Warning]) -> Result:
    for warning in found:
        warn(warning)
    return result
