"""Independent tasks, here or on an executor."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

from bayesdeg.progress import counted

Result = TypeVar("Result")


class Executor(Protocol):
    """A `concurrent.futures` executor or a Dask client."""

    def submit(self, work: Callable[..., Any], /, *arguments: Any) -> Any: ...


def run_all(
    work: Callable[[Any], Result], tasks: Sequence[Any], label: str, executor: Executor | None = None
) -> list[Result]:
    """`work` on each task, in order, with progress shown under `label`.

    Each task carries its own seed, so the results do not depend on where or how often it runs.
    """
    if executor is None:
        return [work(task) for task in counted(tasks, label)]
    futures = [executor.submit(work, task) for task in tasks]
    try:
        return [future.result() for future in counted(futures, label)]
    except BaseException:
        for future in futures:
            future.cancel()
        raise
