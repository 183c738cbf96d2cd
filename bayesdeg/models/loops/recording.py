"""Numbers that record what NumPy is asked to do with them."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

Node = tuple[Any, ...]
"""An operation's name and the places of its arguments, or a kind of operand and its place among its kind."""

_ARITHMETIC = {"add", "subtract", "multiply", "divide", "negative", "absolute", "sqrt", "maximum", "minimum"}
_FUNCTIONS = {"exp", "expm1", "log", "log1p", "expit", "log_ndtr"}
_LOGIC = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "bitwise_and", "bitwise_or", "invert"}
_OPERATIONS = _ARITHMETIC | _FUNCTIONS | _LOGIC


class CannotRecord(Exception):
    """The step does something other than arithmetic on each entry."""


class Record:
    """The operations so far, and the operands that they draw on.

    Attributes:
        operands: By kind. A "state" changes with each step, an "input" has an entry a step, and a "held" array or
            a "number" stays the same. Numbers are operands too, so that one compiled loop serves every fleet.
    """

    def __init__(self) -> None:
        self.nodes: dict[Node, int] = {}
        self.operands: dict[str, list[Any]] = {"state": [], "input": [], "held": [], "number": []}
        self._known: dict[Any, Symbol] = {}

    def operand(self, kind: str, values: Any) -> Symbol:
        self.operands[kind].append(values)
        return self._symbol((kind, len(self.operands[kind]) - 1))

    def apply(self, name: str, *arguments: Any) -> Symbol:
        return self._symbol((name, *map(self.place, arguments)))

    def place(self, value: Any) -> int:
        if isinstance(value, Symbol):
            return value.place
        is_array = isinstance(value, np.ndarray) and value.ndim > 0
        key = (id(value),) if is_array else float(value)
        if key not in self._known:
            self._known[key] = self.operand("held", value) if is_array else self.operand("number", float(value))
        return self._known[key].place

    def _symbol(self, node: Node) -> Symbol:
        return Symbol(self, self.nodes.setdefault(node, len(self.nodes)))


class Symbol(NDArrayOperatorsMixin):
    """Stands for an array in NumPy's operators and in the functions that a loop can compute."""

    def __init__(self, record: Record, place: int) -> None:
        self.record, self.place = record, place

    def __array_ufunc__(self, function: np.ufunc, method: str, *arguments: Any, **options: Any) -> Symbol:
        name = function.__name__
        if method != "__call__" or options:
            raise CannotRecord(name)
        if name == "square" or (name == "power" and np.isscalar(arguments[1]) and arguments[1] == 2):
            return self * self
        if name not in _OPERATIONS:
            raise CannotRecord(name)
        return self.record.apply(name, *arguments)

    def __array_function__(self, function: Any, _: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        if function is np.ndim:
            return 1
        if options or len(arguments) != 3 or function not in (np.where, np.clip):
            raise CannotRecord(function.__name__)
        if function is np.where:
            return self.record.apply("where", *arguments)
        return np.minimum(np.maximum(arguments[0], arguments[1]), arguments[2])

    def __bool__(self, *_: Any, **__: Any) -> NoReturn:
        raise CannotRecord("the step looks at the values")

    __array__ = __bool__
