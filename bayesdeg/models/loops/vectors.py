"""Arithmetic on vectors of doubles, written out as LLVM instructions.

The C library's exponential and logarithm take one number at a time, and would be most of a loop's cost. The ones
here work on whole vectors, and agree with it to a few units in the last place.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from functools import partialmethod

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

WIDTH = 8
REAL, FLAGS, BITS = (f"<{WIDTH} x {kind}>" for kind in ("double", "i1", "i64"))
DECLARATIONS = [
    *(f"declare {REAL} @llvm.{name}.v{WIDTH}f64({REAL})" for name in ("sqrt", "fabs")),
    f"declare {REAL} @llvm.fmuladd.v{WIDTH}f64({REAL}, {REAL}, {REAL})",
]

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits
_LOG_2 = (0.693147180369123816490, 1.90821492927058770002e-10)  # in two parts; the first has trailing zeros
_EXPM1 = [1 / math.factorial(k + 1) for k in range(13)]
_ARTANH = [2 / (2 * k + 1) for k in range(11)]


class Body:
    """The lines of a function's body."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def write(self, instruction: str) -> str:
        """Returns the name of its result."""
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"


class Vector:
    """Numbers, or flags. Each method has the name of the NumPy function that it stands for."""

    def __init__(self, code: Body, name: str, kind: str = REAL, is_number: bool = False) -> None:
        self.code, self.name, self.kind, self.is_number = code, name, kind, is_number

    @property
    def real(self) -> str:
        return self.name if self.kind == REAL else self.code.write(f"uitofp {FLAGS} {self.name} to {REAL}")

    @property
    def flags(self) -> str:
        return self.name if self.kind == FLAGS else self.not_equal(0.0).name

    def _arithmetic(self, instruction: str, other: Vector | float) -> Vector:
        return self._new(f"{instruction} {REAL} {self.real}, {_real(other)}")

    def _comparison(self, test: str, other: Vector | float) -> Vector:
        return self._new(f"fcmp {test} {REAL} {self.real}, {_real(other)}", FLAGS)

    def _logic(self, instruction: str, other: Vector) -> Vector:
        return self._new(f"{instruction} {FLAGS} {self.flags}, {other.flags}", FLAGS)

    add = __add__ = partialmethod(_arithmetic, "fadd")
    subtract = __sub__ = partialmethod(_arithmetic, "fsub")
    multiply = __mul__ = partialmethod(_arithmetic, "fmul")
    divide = __truediv__ = partialmethod(_arithmetic, "fdiv")
    less = partialmethod(_comparison, "olt")
    less_equal = partialmethod(_comparison, "ole")
    greater = partialmethod(_comparison, "ogt")
    greater_equal = partialmethod(_comparison, "oge")
    equal = partialmethod(_comparison, "oeq")
    not_equal = partialmethod(_comparison, "une")
    bitwise_and = partialmethod(_logic, "and")
    bitwise_or = partialmethod(_logic, "or")

    def invert(self) -> Vector:
        return self._new(f"xor {FLAGS} {self.flags}, {_repeated('i1 true')}", FLAGS)

    def where(self, chosen: Vector | float, other: Vector | float) -> Vector:
        return self._new(f"select {FLAGS} {self.flags}, {REAL} {_real(chosen)}, {REAL} {_real(other)}")

    def negative(self) -> Vector:
        return self._new(f"fneg {REAL} {self.real}")

    def absolute(self) -> Vector:
        return self._call("fabs")

    def sqrt(self) -> Vector:
        return self._call("sqrt")

    def maximum(self, other: Vector) -> Vector:
        return self._unless(self.less(other), other)

    def minimum(self, other: Vector) -> Vector:
        return self._unless(self.greater(other), other)

    def _unless(self, beaten: Vector, other: Vector) -> Vector:
        """A NaN on either side comes through. Without that test, the choice is one instruction."""
        return (beaten if other.is_number else beaten.bitwise_or(other.not_equal(other))).where(other, self)

    def exp(self) -> Vector:
        return self._exponential()[0]

    def expm1(self) -> Vector:
        whole, near_zero = self._exponential()
        return self.absolute().less(0.34).where(near_zero, whole - 1)

    def expit(self) -> Vector:
        return self._constant(1) / (self.negative().exp() + 1)

    def log(self) -> Vector:
        """With x = 2**n m and m within a factor sqrt(2) of 1, log m = 2 artanh((m - 1) / (m + 1))."""
        tiny = self.less(2.0**-1022)
        moved = tiny.where(self * 2.0**54, self)._on_bits("add", _bits(1) - _bits(0.5**0.5))
        m = moved._on_bits("and", 2**52 - 1)._on_bits("add", _bits(0.5**0.5))
        n = moved._on_bits("lshr", 52)._on_bits("or", _bits(2.0**52)) - (2.0**52 + 1023) - tiny.where(54, 0)
        s = (m - 1) / (m + 1)
        found = n._times_plus(math.log(2), s * (s * s)._polynomial(_ARTANH))
        return self.greater(0).where(self.equal(np.inf).where(self, found), self.equal(0).where(-np.inf, np.nan))

    def log1p(self) -> Vector:
        total = self + 1
        return total.log() + self.absolute().less(1).where((self - (total - 1)) / total, 0)

    def log_ndtr(self) -> Vector:
        """The normal tail past |z| is exp(-z**2 / 2) r P(r), with r = 1 / (1 + |z| / 5) and P a polynomial."""
        r = self._constant(5) / (self.absolute() + 5)
        scaled, exponent = r * r._times_plus(2, -1)._polynomial(_tail_polynomial()), self * self * -0.5
        tail, below = scaled * exponent.exp(), self.less(0)
        rest = self._constant(1) - tail
        return below.where(scaled, rest).log() + below.where(exponent, self._constant(1) - rest - tail)

    def _exponential(self) -> tuple[Vector, Vector]:
        """exp(x), and expm1(r) with x = n log 2 + r. The power of 2 is applied in halves, so that it can underflow."""
        x = self.less(-750).where(-750, self.greater(750).where(750, self))
        n = x._times_plus(1 / math.log(2), _ROUNDER) - _ROUNDER
        r = n._times_plus(-_LOG_2[1], n._times_plus(-_LOG_2[0], x))
        small, half = r * r._polynomial(_EXPM1), n._times_plus(0.5, _ROUNDER) - _ROUNDER
        first, second = ((part + (_ROUNDER + 1023))._on_bits("shl", 52) for part in (half, n - half))
        return (small + 1) * first * second, small

    def _polynomial(self, coefficients: Sequence[Vector | float]) -> Vector:
        """Estrin's scheme, whose products need not wait for each other as Horner's do."""
        terms = [self._times_plus(high, low) for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)]
        if len(coefficients) == 2:
            return terms[0]
        return (self * self)._polynomial([*terms, *coefficients[2 * len(terms) :]])

    def _times_plus(self, factor: Vector | float, term: Vector | float) -> Vector:
        return self._call("fmuladd", factor, term)

    def _on_bits(self, instruction: str, number: int) -> Vector:
        bits = self.code.write(f"bitcast {REAL} {self.real} to {BITS}")
        bits = self.code.write(f"{instruction} {BITS} {bits}, {_repeated(f'i64 {number}')}")
        return self._new(f"bitcast {BITS} {bits} to {REAL}")

    def _call(self, name: str, *others: Vector | float) -> Vector:
        arguments = ", ".join(f"{REAL} {_real(part)}" for part in (self, *others))
        return self._new(f"call {REAL} @llvm.{name}.v{WIDTH}f64({arguments})")

    def _constant(self, number: float) -> Vector:
        return Vector(self.code, _real(number))

    def _new(self, instruction: str, kind: str = REAL) -> Vector:
        return Vector(self.code, self.code.write(instruction), kind)


def _tail_polynomial() -> list[float]:
    """The coefficients of P in powers of 2 r - 1."""
    series = chebyshev.chebinterpolate(lambda t: special.erfcx(5 * (1 - t) / (1 + t) / np.sqrt(2)) / (1 + t), 23)
    return chebyshev.cheb2poly(series).tolist()


def _bits(number: float) -> int:
    return struct.unpack("Q", struct.pack("d", number))[0]


def _real(value: Vector | float) -> str:
    return value.real if isinstance(value, Vector) else _repeated(f"double 0x{_bits(value):016X}")


def _repeated(entry: str) -> str:
    return f"<{', '.join([entry] * WIDTH)}>"
