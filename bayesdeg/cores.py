"""How many cores this process may keep busy."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


def core_count() -> int:
    """NUMBA_NUM_THREADS if it is set. Otherwise the least of the cores, the CPU quota, and a Dask task's share."""
    stated = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    if stated.isdecimal():
        return max(int(stated), 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(math.ceil(min(cores, cpu_quota(), _dask_share())), 1)


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that Linux's control groups allow, as in a container; inf if they set no limit."""
    quotas = [math.inf]
    for group in _control_groups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError):  # no limit is written "max" or -1
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                if quota > 0 and period > 0:
                    quotas.append(quota / period)
    return min(quotas)


def _control_groups(root: Path) -> Iterator[Path]:
    """This process's groups and all above them. A container may see its own group as the topmost."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                for mount in {controllers, controllers and "cpu"}:
                    yield from (root / "sys/fs/cgroup" / mount / group for group in (own, *own.parents))


def _dask_share() -> float:
    """Within a task of a Dask worker, the worker's threads divided among the tasks that it is running."""
    with suppress(KeyError, AttributeError, ValueError):  # Dask is not loaded, or this is no task
        state = sys.modules["distributed"].get_worker().state
        return state.nthreads // max(state.executing_count, 1)
    return math.inf
