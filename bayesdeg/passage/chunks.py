"""Running compiled kernels over the chunks of a batch."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from bayesdeg.parallel import in_threads
from bayesdeg.processes.broadcasting import Array

Result = TypeVar("Result")


def map_chunks(work: Callable[[slice], Result], count: int, chunk: int) -> list[Result]:
    """Call `work`, which must release the GIL, on consecutive slices of range(count); at least once."""
    return in_threads(work, [slice(first, min(first + chunk, count)) for first in range(0, max(count, 1), chunk)])


def apply_threaded(function: Callable[..., object], *arguments: Array) -> Array:
    """Apply a costly ufunc, or a function with its `out`. Threads share the first axis, in parts that fit the cache."""
    arrays = np.broadcast_arrays(*arguments)
    out = np.empty(arrays[0].shape)

    def work(part: slice) -> None:
        with np.errstate(all="ignore"):
            function(*(array[part] for array in arrays), out=out[part])

    map_chunks(work, len(out), max(20_000 * len(out) // max(out.size, 1), 1))
    return out
