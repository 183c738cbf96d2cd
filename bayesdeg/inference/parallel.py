"""Independent tasks, here or on an executor."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

from bayesdeg.errors import held, warn
from bayesdeg.progress import counted

Result = TypeVar("Result")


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
