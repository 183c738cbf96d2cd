"""The cost and length of a cycle under periodic inspection, over simulated paths."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdeg.compiled import kernel
from bayesdeg.decisions.arguments import number
from bayesdeg.decisions.maintenance.grid_paths import Paths

LENGTH, INSPECTIONS, FAILURES, DOWNTIME, RETIRED = range(5)


@dataclass(frozen=True)
class Costs:
    """Of an inspection, of a replacement before and after failure, and of a unit of time spent failed.

    With `evident`, a failure shows at once and is mended at once. Otherwise only an inspection or a
    replacement finds it.
    """

    inspection: float
    preventive: float
    corrective: float
    downtime: float
    evident: bool

    def __post_init__(self) -> None:
        for name in ("inspection", "preventive", "corrective", "downtime"):
            object.__setattr__(self, name, number(f"{name}_cost", getattr(self, name)))

    def of(self, cycle: NDArray) -> NDArray:
        """The mean cost of a cycle, from the means that `cycle_means` gives."""
        replacement = self.preventive + (self.corrective - self.preventive) * cycle[..., FAILURES]
        return replacement + self.inspection * cycle[..., INSPECTIONS] + self.downtime * cycle[..., DOWNTIME]


def cycle_means(paths: Paths, stride: int, limits: NDArray, evident: bool) -> NDArray:
    """Shape (2 * draws, candidates, 5), for an inspection at every `stride`-th point.

    `limits` is inspections x candidates, with each candidate laxer than the one before.
    """
    half = paths.cycles // 2
    limits = np.ascontiguousarray(np.maximum.accumulate(limits, axis=1))
    changes = _inspect(paths.first, paths.reading, paths.failure, paths.last, stride, limits, evident, half)
    means = np.maximum(np.cumsum(changes[:, :-1], axis=1), 0) / half
    means[..., [LENGTH, DOWNTIME]] *= paths.step
    return means


@kernel(nogil=True)
def _inspect(
    first: NDArray,
    reading: NDArray,
    failure: NDArray,
    last: int,
    stride: int,
    limits: NDArray,
    evident: bool,
    half: int,
) -> NDArray:
    """Sums in steps, as differences from one candidate to the next. A failure is dated to the middle of its step."""
    candidates = limits.shape[1]
    changes = np.zeros((len(first) // half, candidates + 1, 5))
    for unit in range(len(first)):
        total, undecided, count = changes[unit // half], 0, 1
        end = min(failure[unit], last)
        while count * stride < end and undecided < candidates:
            seen, replaced = reading[first[unit] + count * stride], undecided
            while replaced < candidates and seen >= limits[count - 1, replaced]:
                replaced += 1
            if replaced > undecided:
                total[undecided, LENGTH] += count * stride
                total[replaced, LENGTH] -= count * stride
                total[undecided, INSPECTIONS] += count
                total[replaced, INSPECTIONS] -= count
            undecided, count = replaced, count + 1
        failed, broken = failure[unit] <= last, max(failure[unit] - 0.5, 0.0)
        length = broken if failed and evident else float(min(count * stride, last))
        total[undecided, LENGTH] += length
        total[undecided, INSPECTIONS] += length // stride
        total[undecided, FAILURES if failed else RETIRED] += 1
        if failed:
            total[undecided, DOWNTIME] += length - broken
    return changes
