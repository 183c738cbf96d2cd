"""Runs a tape. An instruction is (code, length, out, a, b, c); the last four are offsets in one memory."""

import ctypes
import math
from enum import IntEnum, auto
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.extending import get_cython_function_address
from numpy.typing import NDArray
from scipy.special import cython_special

from bayesdeg.compiled import kernel


class Code(IntEnum):
    """GATHER and SCATTER read `length` addresses from the index table at b. FILL repeats one value."""

    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    FILL = auto()
    GATHER = auto()
    SCATTER = auto()  # adds a[i] into c cells from `out`
    RECUR = auto()
    PIVOTS = auto()
    SELECT = auto()
    HOLD = auto()  # a copy that stops the gradient
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    MAXIMUM = auto()
    MINIMUM = auto()
    POWER = auto()  # a**b; c holds log(a) for the gradient
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG1P = auto()
    SQRT = auto()
    ERF = auto()
    ERFC = auto()
    GAMMALN = auto()
    GAMMAINC = auto()
    GAMMAINCC = auto()
    BETAINC = auto()


def _scipy_function(name: str, arity: int) -> Any:
    """A SciPy special function by symbol name, which, unlike a pointer, lets Numba cache its callers."""
    signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    wanted = f"double ({'double, ' * arity}int".encode()
    exported = next(
        key
        for key, capsule in cython_special.__pyx_capi__.items()
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name and signature_of(capsule).startswith(wanted)
    )
    llvmlite.binding.add_symbol(f"bayesdeg_{name}", get_cython_function_address(cython_special.__name__, exported))
    return numba.types.ExternalFunction(f"bayesdeg_{name}", numba.float64(*[numba.float64] * arity, numba.intc))


_psi = _scipy_function("psi", 1)
_gammainc = _scipy_function("gammainc", 2)
_gammaincc = _scipy_function("gammaincc", 2)
_betainc = _scipy_function("betainc", 3)
_compile = kernel(nogil=True, error_model="numpy")


@_compile
def _incomplete(code: int, a: float, b: float, c: float) -> float:
    if code == Code.BETAINC:
        return _betainc(a, b, c, 0)
    return _gammainc(a, b, 0) if code == Code.GAMMAINC else _gammaincc(a, b, 0)


@_compile
def _forward(program: NDArray, table: NDArray, m: NDArray) -> None:
    for row in range(len(program)):
        code, n, o = np.int64(program[row, 0]), program[row, 1], program[row, 2]
        a, b, c = program[row, 3], program[row, 4], program[row, 5]
        if code == Code.ADD:
            for i in range(n):
                m[o + i] = m[a + i] + m[b + i]
        elif code == Code.SUBTRACT:
            for i in range(n):
                m[o + i] = m[a + i] - m[b + i]
        elif code == Code.MULTIPLY:
            for i in range(n):
                m[o + i] = m[a + i] * m[b + i]
        elif code == Code.DIVIDE:
            for i in range(n):
                m[o + i] = m[a + i] / m[b + i]
        elif code == Code.FILL:
            value = m[a]
            for i in range(n):
                m[o + i] = value
        elif code == Code.GATHER:
            for i in range(n):
                m[o + i] = m[table[b + i]]
        elif code == Code.SCATTER:
            for i in range(c):
                m[o + i] = 0.0
            for i in range(n):
                m[table[b + i]] += m[a + i]
        elif code == Code.RECUR:
            value = 0.0
            for i in range(n):
                m[o + i] = value = m[b + i] + m[a + i] * value
        elif code == Code.PIVOTS:
            value = 1.0
            for i in range(n):
                m[o + i] = value = m[b + i] - m[a + i] / value
        elif code == Code.SELECT:
            for i in range(n):
                m[o + i] = m[b + i] if m[a + i] else m[c + i]
        elif code == Code.MAXIMUM:
            for i in range(n):
                m[o + i] = np.maximum(m[a + i], m[b + i])
        elif code == Code.MINIMUM:
            for i in range(n):
                m[o + i] = np.minimum(m[a + i], m[b + i])
        elif code == Code.EXP:
            for i in range(n):
                m[o + i] = math.exp(m[a + i])
        elif code == Code.EXPM1:
            for i in range(n):
                m[o + i] = math.expm1(m[a + i])
        elif code == Code.LOG:
            for i in range(n):
                m[o + i] = math.log(m[a + i])
        else:
            for i in range(n):
                x = m[a + i]
                if code == Code.LESS:
                    x = 1.0 if x < m[b + i] else 0.0
                elif code == Code.LESS_EQUAL:
                    x = 1.0 if x <= m[b + i] else 0.0
                elif code == Code.EQUAL:
                    x = 1.0 if x == m[b + i] else 0.0
                elif code == Code.POWER:
                    x = x ** m[b + i]
                elif code == Code.LOG1P:
                    x = math.log1p(x)
                elif code == Code.SQRT:
                    x = math.sqrt(x)
                elif code == Code.ERF:
                    x = math.erf(x)
                elif code == Code.ERFC:
                    x = math.erfc(x)
                elif code == Code.GAMMALN:
                    x = math.lgamma(x)
                elif code != Code.HOLD:
                    x = _incomplete(code, x, m[b + i], m[c + i])
                m[o + i] = x


@_compile
def _times(share: float, slope: float) -> float:
    """Zero times anything is zero: a branch that is not taken may have no derivative."""
    return share * slope if share != 0 and slope != 0 else 0.0


@_compile
def _backward(program: NDArray, table: NDArray, m: NDArray, g: NDArray, careful: bool) -> None:
    """Products are quicker without `careful`, but may then turn a zero into NaN."""
    one = np.uint64(1)
    for row in range(len(program)):
        code, n, o = np.int64(program[row, 0]), program[row, 1], program[row, 2]
        a, b, c = program[row, 3], program[row, 4], program[row, 5]
        if code <= Code.SUBTRACT:
            sign = 1.0 if code == Code.ADD else -1.0
            for i in range(n):
                g[a + i] += g[o + i]
            for i in range(n):
                g[b + i] += sign * g[o + i]
        elif careful and code == Code.MULTIPLY:
            for i in range(n):
                g[a + i] += _times(g[o + i], m[b + i])
                g[b + i] += _times(g[o + i], m[a + i])
        elif careful and code == Code.DIVIDE:
            for i in range(n):
                share = _times(g[o + i], 1 / m[b + i])
                g[a + i] += share
                g[b + i] -= _times(share, m[o + i])
        elif code == Code.MULTIPLY:
            for i in range(n):
                g[a + i] += g[o + i] * m[b + i]
            for i in range(n):
                g[b + i] += g[o + i] * m[a + i]
        elif code == Code.DIVIDE:
            for i in range(n):
                share = g[o + i] / m[b + i]
                g[a + i] += share
                g[b + i] -= share * m[o + i]
        elif code == Code.FILL:
            share = 0.0
            for i in range(n):
                share += g[o + i]
            g[a] += share
        elif code == Code.GATHER:
            for i in range(n):
                g[table[b + i]] += g[o + i]
        elif code == Code.SCATTER:
            for i in range(n):
                g[a + i] += g[table[b + i]]
        elif code <= Code.PIVOTS:
            share = 0.0
            for step in range(n):
                i = n - one - step
                share += g[o + i]
                if careful and share == 0:
                    continue
                g[b + i] += share
                before = m[o + i - one] if i else 1.0
                g[a + i] += share * (before if code == Code.RECUR else -1 / before)
                share *= m[a + i] if code == Code.RECUR else m[a + i] / (before * before)
        elif Code.EXP <= code <= Code.EXPM1:
            lost = 0.0 if code == Code.EXP else 1.0
            for i in range(n):
                g[a + i] += g[o + i] * (m[o + i] + lost) if g[o + i] != 0 else 0.0
        elif code == Code.LOG:
            for i in range(n):
                g[a + i] += g[o + i] / m[a + i] if g[o + i] != 0 else 0.0
        else:
            for i in range(n):
                x, y, share = m[a + i], m[o + i], g[o + i]
                if share == 0:  # a branch not taken may have no derivative
                    continue
                if code == Code.SELECT:
                    g[b + i if x else c + i] += share
                elif code <= Code.MINIMUM:
                    g[a + i if x == y else b + i] += share
                elif code == Code.POWER:
                    exponent = m[b + i]
                    g[a + i] += _times(share * exponent, y / x if x != 0 and y != 0 else x ** (exponent - 1))
                    g[b + i] += _times(share * y, m[c + i])
                elif code == Code.LOG1P:
                    g[a + i] += share / (1 + x)
                elif code == Code.SQRT:
                    g[a + i] += share / (2 * y)
                elif code <= Code.ERFC:
                    g[a + i] += share * (2 if code == Code.ERF else -2) / math.sqrt(math.pi) * math.exp(-x * x)
                elif code == Code.GAMMALN:
                    g[a + i] += share * _psi(x, 0)
                else:
                    # SciPy has no derivatives of these; NUTS stays exact with approximate ones.
                    y, z = m[b + i], m[c + i]
                    dx, dy, dz = 1e-5 * math.sqrt(x), 1e-5 * y, 1e-5 * z * (1 - z)
                    dx = min(dx, 0.5 * x)
                    g[a + i] += share * (_incomplete(code, x + dx, y, z) - _incomplete(code, x - dx, y, z)) / (2 * dx)
                    g[b + i] += share * (_incomplete(code, x, y + dy, z) - _incomplete(code, x, y - dy, z)) / (2 * dy)
                    if code == Code.BETAINC and dz > 0:
                        g[c + i] += share * (_betainc(x, y, z + dz, 0) - _betainc(x, y, z - dz, 0)) / (2 * dz)


@_compile
def run(
    forward: NDArray,
    backward: NDArray,
    table: NDArray,
    memory: NDArray,
    result: int,
    point: NDArray,
    gradient: NDArray,
) -> float:
    """The point goes into the first cells of memory[0]; memory[1] takes the adjoints."""
    values, adjoints = memory[0], memory[1]
    for i in range(len(point)):
        values[i] = point[i]
    _forward(forward, table, values)
    for careful in (False, True):
        for i in range(len(adjoints)):
            adjoints[i] = 0.0
        adjoints[result] = 1.0
        _backward(backward, table, values, adjoints, careful)
        total = 0.0
        for i in range(len(point)):
            gradient[i] = adjoints[i]
            total += adjoints[i]
        if not (math.isnan(total) and math.isfinite(values[result])):
            break
    return values[result]
