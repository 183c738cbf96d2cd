"""Running compiled kernels over the chunks of a batch."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from bayesdeg.processes.parameters import Array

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


def apply_threaded(function: Callable[..., Array], *arguments: Array) -> Array:
    """Apply a costly ufunc, sharing the first axis among threads."""
    arrays = np.broadcast_arrays(*arguments)
    out = np.empty(arrays[0].shape)

    def work(part: slice) -> None:
        # NumPy's error state belongs to a thread.
        with np.errstate(all="ignore"):
            function(*(array[part] for array in arrays), out=out[part])

    map_chunks(work, len(out), max(20_000 * len(out) // max(out.size, 1), 1))
    return out
