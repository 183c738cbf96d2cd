"""The table of solvers. A solver's file adds its rows with the `solver` decorator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.passage.laws.law import Law
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.thresholds import Kind, kind_of
from bayesdeg.processes import Process

# An approximation has no mesh to refine, so it is held to this and not to a smaller tol.
APPROXIMATE = 0.01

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
    thresholds: tuple[str, ...]
    fallback: bool

    def refusal(self, process: Process, kind: Kind) -> str | None:
        if kind in self.thresholds:
            return self.objection(process)
        return _REFUSALS[kind]


_SOLVERS: list[Solver] = []
_REFUSALS = {
    "fixed": "it has no closed form for a constant threshold",
    "moving": "it needs a constant threshold",
    "jumping": "it does not take a threshold with jumps",
}


def solver(
    name: str,
    family: type,
    preference: int = 0,
    objection: Callable[[Any], str | None] = lambda process: None,
    error_floor: float = 0.0,
    thresholds: tuple[str, ...] = ("fixed",),
    fallback: bool = False,
) -> Callable[[SolveType], SolveType]:
    """Register a callable from Problem to Law.

    `objection` gives the reason to refuse a process, or None. An estimated error up to `error_floor` brings
    no warning, whatever the tolerance. `thresholds` lists the kinds that it takes. A `fallback` gives way to
    a special solver of the same name.
    """

    def register(solve: SolveType) -> SolveType:
        _SOLVERS.append(Solver(name, family, solve, preference, objection, error_floor, thresholds, fallback))
        return solve

    return register


def methods(process: Process, threshold: Any = None) -> list[str]:
    """The methods that suit `process` and `threshold`, beginning with the one that "auto" takes."""
    return _names(process, kind_of(threshold))


def _names(process: Process, kind: Kind) -> list[str]:
    return list(dict.fromkeys(entry.name for entry in _for_family(process) if entry.refusal(process, kind) is None))


def choose(process: Process, method: str, kind: Kind = "fixed") -> Solver:
    """The solver called `method`, or an error that lists those that suit."""
    candidates = [entry for entry in _for_family(process) if method in ("auto", entry.name)]
    for entry in candidates:
        if entry.refusal(process, kind) is None:
            return entry
    family = type(process).__name__
    remedy = "Use one of " + ", ".join(f'"{name}"' for name in ["auto", *_names(process, kind)]) + "."
    if kind != "fixed" and process.rises_only:
        raise UnsupportedError(f"{family} only rises, and its solvers need a constant threshold. Give a number.")
    if method == "auto" and candidates:
        raise UnsupportedError(f"No first-passage method suits this {family}: {candidates[-1].refusal(process, kind)}.")
    if method == "auto":
        raise UnsupportedError(f"No first-passage method suits this {family}.")
    if candidates:
        reason = candidates[-1].refusal(process, kind)
        raise UnsupportedError(f'Method "{method}" does not suit this {family}: {reason}. {remedy}')
    if any(entry.name == method for entry in _SOLVERS):
        raise UnsupportedError(f'Method "{method}" does not suit {family}. {remedy}')
    raise UnsupportedError(f'There is no first-passage method "{method}" for {family}. {remedy}')


def _for_family(process: Process) -> list[Solver]:
    if not isinstance(process, Process):
        raise ModelError(f"process must be a process such as WienerProcess(drift, sigma), not {process!r}.")
    entries = [entry for entry in _SOLVERS if isinstance(process, entry.family)]
    return sorted(entries, key=lambda entry: (-entry.preference, entry.name, entry.fallback))
