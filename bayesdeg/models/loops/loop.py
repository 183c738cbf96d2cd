"""Record a step, and run it along every unit's steps."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.loops.program import Program
from bayesdeg.models.loops.recording import Record, exact_type
from bayesdeg.models.loops.vectors import WIDTH


@dataclass(frozen=True)
class Blocks:
    """An array as the machine code reads it. One that serves many loops is best laid out once.

    `values` is nodes x blocks x entries x WIDTH, and the last draw fills up the last block.
    """

    values: NDArray
    shape: tuple[int, ...]
    ndim: int

    @classmethod
    def of(cls, given: Any) -> Blocks:
        if isinstance(given, Blocks):
            return given
        given = np.asarray(given)
        nodes, draws, entries = (1,) * (3 - given.ndim) + given.shape
        array = given.reshape(nodes, draws, entries)
        if draws == 1:
            values = np.empty((nodes, 1, entries, WIDTH))
            values[:] = array[..., None]
            return cls(values, array.shape, given.ndim)
        if draws % WIDTH:
            array = array.take(np.arange(draws + -draws % WIDTH), axis=1, mode="clip")
        values = np.ascontiguousarray(array.reshape(nodes, -1, WIDTH, entries).swapaxes(2, 3), float)
        return cls(values, (nodes, draws, entries), given.ndim)

    def array(self) -> NDArray:
        nodes, draws, entries = self.shape
        return self.values.swapaxes(2, 3).reshape(nodes, -1, entries)[:, :draws].reshape(self.shape[-self.ndim :])


Read = Callable[[NDArray | Blocks], Any]
LoopStep = Callable[[list[Any], Read], tuple[Sequence[Any], Any]]
"""(the state, a function that makes an input of an array) -> (the next state, a flag to stop or None)."""


def run_loop(step: LoopStep, state: Sequence[Any], first: NDArray, counts: NDArray) -> list[NDArray] | None:
    """The state after `counts[unit]` steps, which read the inputs from entry `first[unit]` on.

    Arrays are at most nodes x draws x units, and inputs have steps in place of units. An array with fewer draws than
    the others repeats, if they are a multiple of eight. After its flag to stop, a draw may or may not take more steps.

    Returns None if the step cannot be compiled, for whatever reason, so that the caller must run it in NumPy.
    """
    found = run_in_blocks(step, state, first, counts)
    return None if found is None else [part.array() for part in found]


def run_in_blocks(step: LoopStep, state: Sequence[Any], first: NDArray, counts: NDArray) -> list[Blocks] | None:
    """As `run_loop`, with the state left as it is laid out. A later loop can go on from that."""
    if os.environ.get("BAYESDEG_LOOPS") == "numpy" or not len(counts):
        return None
    try:
        return _run(step, state, first, counts)
    except Exception:  # a true mistake in the step shows again in NumPy
        return None


def _run(step: LoopStep, state: Sequence[Any], first: NDArray, counts: NDArray) -> list[Blocks] | None:
    record = Record()

    def read(values: NDArray | Blocks) -> Any:
        return record.input(values, values.values.dtype if isinstance(values, Blocks) else exact_type(values))

    after, stop = step([record.state(part, isinstance(part, Blocks)) for part in state], read)
    results, stop = tuple(map(record.result, after)), None if stop is None else record.place(stop)
    operands = [part for kind in ("state", "input", "held") for part in record.operands[kind]]
    shapes = [getattr(part, "shape", ()) for part in operands]
    axes = max(1, *(getattr(part, "ndim", 0) for part in operands))
    if axes > 3 or len(results) != len(state) or any(0 in shape for shape in shapes):
        return None
    given = list(map(Blocks.of, operands))
    nodes, draws = (max(part.shape[axis] for part in given) for axis in (0, 1))
    # The machine code checks no bounds.
    inputs, reach = range(len(state), len(state) + len(record.operands["input"])), (first + counts).max()
    for k, (own_nodes, own_draws, entries) in enumerate(part.shape for part in given):
        fits = entries == 1 or (entries >= reach if k in inputs else entries == len(counts))
        if not (fits and own_nodes in (1, nodes) and (own_draws in (1, draws) or own_draws % WIDTH == 0)):
            return None

    from bayesdeg.models.loops.machine import compiled  # LLVM takes a tenth of a second to load

    if (function := compiled(Program(tuple(record.nodes), results, stop))) is None:
        return None
    blocks = -(-draws // WIDTH)
    found = np.empty((len(state), nodes, blocks, len(counts), WIDTH))
    arrays = [*(part.values for part in given), *found]
    rows = np.array([(a.ctypes.data, *a.strides[:3], *a.shape[:3]) for a in arrays], np.int64)
    tables = [
        np.column_stack([rows[:, 0], rows[:, 1:4] * (rows[:, 4:] > 1), rows[:, 5]]),
        np.array(record.operands["number"], float),
    ]
    tables += [np.ascontiguousarray(part, np.int64) for part in (first, counts)]
    function(*(table.ctypes.data for table in tables), nodes, blocks, len(counts))
    return [Blocks(part, (nodes, draws, len(counts)), axes) for part in found]
