"""The table of solvers. A solver's file adds its rows with the `solver` decorator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.passage.law import Law
from bayesdeg.passage.problem import Problem
from bayesdeg.processes import Process

Solve = Callable[[Problem[Any]], Law]
SolveType = TypeVar("SolveType", bound=Solve)


@dataclass(frozen=True)
class Solver:
    """One method for one family of processes. "auto" takes the suitable one of highest `preference`."""

    name: str
    family: type[Process]
    solve: Solve
    preference: int
    objection: Callable[[Any], str | None]
    error_floor: float


_SOLVERS: list[Solver] = []


def solver(
    name: str,
    family: type[Process],
    preference: int = 0,
    objection: Callable[[Any], str | None] = lambda process: None,
    error_floor: float = 0.0,
) -> Callable[[SolveType], SolveType]:
    """Register a callable from Problem to Law.

    `objection` gives the reason to refuse a process, or None. An estimated error up to `error_floor` brings
    no warning, whatever the tolerance.
    """

    def register(solve: SolveType) -> SolveType:
        _SOLVERS.append(Solver(name, family, solve, preference, objection, error_floor))
        return solve

    return register


def methods(process: Process) -> list[str]:
    """The methods that suit `process`, beginning with the one that "auto" takes."""
    return [entry.name for entry in _for_family(process) if entry.objection(process) is None]


def choose(process: Process, method: str) -> Solver:
    """The solver called `method`, or an error that lists those that suit."""
    candidates = [entry for entry in _for_family(process) if method in ("auto", entry.name)]
    for entry in candidates:
        if entry.objection(process) is None:
            return entry
    family = type(process).__name__
    remedy = "Use one of " + ", ".join(f'"{name}"' for name in ["auto", *methods(process)]) + "."
    if method == "auto":
        raise UnsupportedError(f"No first-passage method suits this {family}.")
    if candidates:
        reason = candidates[0].objection(process)
        raise UnsupportedError(f'Method "{method}" does not suit this {family}: {reason}. {remedy}')
    if any(entry.name == method for entry in _SOLVERS):
        raise UnsupportedError(f'Method "{method}" does not suit {family}. {remedy}')
    raise UnsupportedError(f'There is no first-passage method "{method}" for {family}. {remedy}')


def _for_family(process: Process) -> list[Solver]:
    if not isinstance(process, Process):
        raise ModelError(f"process must be a process such as WienerProcess(drift, sigma), not {process!r}.")
    entries = [entry for entry in _SOLVERS if isinstance(process, entry.family)]
    return sorted(entries, key=lambda entry: (-entry.preference, entry.name))
