"""Numbers that record what NumPy is asked to do with them.

The machine code knows only doubles and flags. So NumPy is asked for the type of each result, and an operation that it
would do in any other type, such as a sum of integers or the logarithm of a flag, is not recorded.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

Node = tuple[Any, ...]
"""An operation's name and the places of its arguments, or a kind of operand and its place among its kind."""

_ARITHMETIC = {"add", "subtract", "multiply", "divide", "negative", "absolute", "sqrt", "maximum", "minimum"}
_FUNCTIONS = {"exp", "expm1", "log", "log1p", "expit", "log_ndtr"}
_LOGIC = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "bitwise_and", "bitwise_or", "invert"}
_OF_DOUBLES, _DOUBLE = _ARITHMETIC | _FUNCTIONS, np.dtype(float)
_OPERATIONS = _OF_DOUBLES | _LOGIC
_PYTHON_NUMBERS = {"Python int": int, "Python float": float}  # by name, because a dtype equals its Python type
_LARGEST_WHOLE = 2**53  # doubles hold every integer up to this


class CannotRecord(Exception):
    """The step does something other than arithmetic on each entry, in doubles and flags."""


class Record:
    """The operations so far, and the operands that they draw on.

    Attributes:
        operands: By kind. A "state" changes with each step, an "input" has an entry a step, and a "held" array or
            a "number" stays the same. Numbers are operands too, so that one compiled loop serves every fleet.
    """

    def __init__(self) -> None:
        self.nodes: dict[Node, int] = {}
        self.operands: dict[str, list[Any]] = {"state": [], "input": [], "held": [], "number": []}
        # Places, and not symbols, which refer back to it. So its arrays are freed without waiting for the collector.
        self._known: dict[Any, int] = {}

    def state(self, values: Any, is_checked: bool = False) -> Symbol:
        return self._operand("state", values if is_checked else _as_state(values))

    def input(self, values: Any, dtype: np.dtype) -> Symbol:
        return self._operand("input", values, dtype)

    def result(self, value: Any) -> int:
        return self.place(_as_state(value))

    def apply(self, name: str, dtype: np.dtype, *arguments: Any) -> Symbol:
        return Symbol(self, self.nodes.setdefault((name, *map(self.place, arguments)), len(self.nodes)), dtype)

    def place(self, value: Any) -> int:
        if type(value) is Symbol:
            if value.record is not self:
                raise CannotRecord("the step keeps a value from an earlier call")
            return value.place
        if type(value) is not float and id(value) not in self._known:
            exact_type(value)
        # A "number" is never NaN, which spares `maximum` a test.
        is_held = getattr(value, "ndim", 0) > 0 or value != value
        key = id(value) if is_held else float(value).hex()
        if key not in self._known:
            operand = self._operand("held", value) if is_held else self._operand("number", float(value))
            self._known[key] = operand.place
        return self._known[key]

    def _operand(self, kind: str, values: Any, dtype: Any = float) -> Symbol:
        self.operands[kind].append(values)
        return self._symbol((kind, len(self.operands[kind]) - 1), np.dtype(dtype))

    def _symbol(self, node: Node, dtype: np.dtype) -> Symbol:
        return Symbol(self, self.nodes.setdefault(node, len(self.nodes)), dtype)


def _operator(function: np.ufunc, is_reflected: bool = False) -> Callable[[Symbol, Any], Any]:
    """A double gives a double with anything that can be recorded, so NumPy need not be asked. That halves the time."""
    name = function.__name__

    def apply(self: Symbol, other: Any) -> Any:
        arguments = (other, self) if is_reflected else (self, other)
        return self.record.apply(name, _DOUBLE, *arguments) if self.dtype is _DOUBLE else function(*arguments)

    return apply


class Symbol(NDArrayOperatorsMixin):
    """Stands for an array in NumPy's operators and in the functions that a loop can compute."""

    def __init__(self, record: Record, place: int, dtype: np.dtype) -> None:
        self.record, self.place, self.dtype = record, place, dtype

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)

    def __array_ufunc__(self, function: np.ufunc, method: str, *arguments: Any, **options: Any) -> Symbol:
        name = function.__name__
        if method != "__call__" or options:
            raise CannotRecord(name)
        if name in _OF_DOUBLES and self.dtype is _DOUBLE:
            return self.record.apply(name, _DOUBLE, *arguments)
        is_square = name == "square" or (name == "power" and type(arguments[1]) in (int, float) and arguments[1] == 2)
        if is_square and self.dtype == float:
            return self * self
        if name not in _OPERATIONS:
            raise CannotRecord(name)
        dtype = _result_type(function, tuple(map(_type_of, arguments)))
        return self.record.apply("bitwise_or" if name == "add" and dtype.kind == "b" else name, dtype, *arguments)

    def __array_function__(self, function: Any, _: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        if function is np.ndim:
            return 1
        if options or len(arguments) != 3 or function not in (np.where, np.clip):
            raise CannotRecord(function.__name__)
        if function is np.where:
            dtype = np.result_type(*(part.dtype if isinstance(part, Symbol) else part for part in arguments[1:]))
            if dtype not in (float, bool, np.int64):
                raise CannotRecord(f"a choice in {dtype}")
            return self.record.apply("where", dtype, *arguments)
        return np.minimum(np.maximum(arguments[0], arguments[1]), arguments[2])

    def __bool__(self, *_: Any, **__: Any) -> NoReturn:
        raise CannotRecord("the step looks at the values")

    __array__ = __bool__


def exact_type(values: Any) -> np.dtype:
    """The type of a number or a plain array, if doubles can stand for it."""
    if type(values) is np.ndarray and values.dtype is _DOUBLE:
        return _DOUBLE
    if type(values) is int and abs(values) <= _LARGEST_WHOLE:
        return np.dtype(int)
    if not (type(values) is np.ndarray or isinstance(values, int | float | np.generic)):
        raise CannotRecord(type(values).__name__)
    array = np.asarray(values)
    is_whole = array.dtype.kind in "iu" and np.all((array >= -_LARGEST_WHOLE) & (array <= _LARGEST_WHOLE))
    if not (array.dtype in (float, bool) or is_whole):
        raise CannotRecord(f"values of type {array.dtype}")
    return array.dtype


def _as_state(value: Any) -> Any:
    """A state is doubles at every step. A plain whole number counts as one."""
    if type(value) is not int and (value.dtype if isinstance(value, Symbol) else exact_type(value)) != np.float64:
        raise CannotRecord("a state of flags or integers")
    return value


def _type_of(value: Any) -> Any:
    """Python's own numbers have no fixed type, but take that of the array that they meet."""
    if isinstance(value, Symbol):
        return value.dtype
    return f"Python {type(value).__name__}" if type(value) in (int, float) else exact_type(value)


@cache
def _result_type(function: np.ufunc, types: tuple[Any, ...]) -> np.dtype:
    *inputs, result = function.resolve_dtypes((*map(_PYTHON_NUMBERS.get, types, types), None))
    if result not in (float, bool) or any(dtype.kind == "f" and dtype != np.float64 for dtype in inputs):
        raise CannotRecord(f"{function.__name__} in {result}")
    return result
