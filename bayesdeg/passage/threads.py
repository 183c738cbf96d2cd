"""Running compiled kernels over the chunks of a batch."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


def thread_count() -> int:
    """NUMBA_NUM_THREADS if it is set, or else the number of cores that this process may use."""
    stated = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    if stated.isdigit():
        return max(int(stated), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_chunks(work: Callable[[slice], Result], count: int, chunk: int) -> list[Result]:
    """Call `work`, which must release the GIL, on consecutive slices of range(count); at least once.

    The pool lives for one call. Numba's own threading layers can abort the process when they are entered
    from two threads or after a fork, and a lasting pool would lose its threads in a fork.
    """
    slices = [slice(first, min(first + chunk, count)) for first in range(0, max(count, 1), chunk)]
    threads = min(thread_count(), len(slices))
    if threads == 1:
        return [work(part) for part in slices]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, slices))
