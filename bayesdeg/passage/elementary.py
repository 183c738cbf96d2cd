"""Compiler settings, and elementary functions in plain arithmetic.

A loop that calls the C library cannot use SIMD instructions. These versions can, and are good to a few units
in the last place.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from bayesdeg.compiled import kernel

# Nothing here allocates, so without the runtime no view of an array pays for an atomic reference count.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}

entry_point = kernel(nogil=True, **_OPTIONS)
# Code that Python never calls needs no wrapper, which takes as long to compile as a small function.
internal = kernel(cache=False, no_cpython_wrapper=True, **_OPTIONS)
inlined = kernel(cache=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
# Free to add in any order, which lets a sum use SIMD.
summing = kernel(cache=False, no_cpython_wrapper=True, **(_OPTIONS | {"fastmath": {"contract", "reassoc"}}))

_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this leaves the nearest integer in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = int(np.float64(np.sqrt(0.5)).view(np.int64))


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _bits(context: Any, value: Any) -> Any:
    return types.int64(types.float64), _reinterpret


@intrinsic
def _from_bits(context: Any, value: Any) -> Any:
    return types.float64(types.int64), _reinterpret


def _square_root(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [arguments[0].type]), arguments)


@intrinsic
def sqrt(context: Any, value: Any) -> Any:
    """The machine's instruction. Some releases of Numba make `math.sqrt` a call, which stops SIMD."""
    return types.float64(types.float64), _square_root


@inlined
def exp_and_expm1(x: float) -> tuple[float, float]:
    """exp(x) and exp(x) - 1, with x held within -600 and 600 to keep products off the slow subnormals."""
    x = -600.0 if x < -600.0 else x
    x = 600.0 if x > 600.0 else x
    shifted = x * 1.4426950408889634 + _ROUNDER
    power = shifted - _ROUNDER
    r = (x - power * _LOG_2_HIGH) - power * _LOG_2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600)
    fraction = r + r2 * (low + r4 * (middle + r4 * high))
    scale = _from_bits((_bits(shifted) + 1023) << 52)
    return scale * fraction + scale, scale * fraction + (scale - 1.0)


@inlined
def log1p(x: float) -> float:
    """log(1 + x) for x > -1."""
    return log(1.0 + x, x)


@inlined
def log(y: float, x: float) -> float:
    """log(y), given also x = y - 1, which may hold digits that y has lost."""
    bits = _bits(y)
    power = (bits - _ROOT_HALF_BITS) >> 52
    fraction = x if power == 0 else _from_bits(bits - (power << 52)) - 1.0
    s = fraction / (2.0 + fraction)
    s2 = s * s
    s4 = s2 * s2
    low = (1 / 3 + s2 * (1 / 5)) + s4 * (1 / 7 + s2 * (1 / 9))
    high = (1 / 11 + s2 * (1 / 13)) + s4 * (1 / 15 + s2 * (1 / 17 + s2 * (1 / 19)))
    return np.int32(power) * 0.6931471805599453 + 2.0 * s * (1.0 + s2 * (low + s4 * s4 * high))


@inlined
def cos_and_sin(x: float) -> tuple[float, float]:
    """By the series at a quarter of the reduced angle, which is then doubled twice."""
    turns = (x * 0.15915494309189535 + _ROUNDER) - _ROUNDER
    r = 0.25 * ((x - turns * 6.283185307179586) - turns * 2.4492935982947064e-16)
    r2 = r * r
    high = 1 / 362880 - r2 * (1 / 39916800 - r2 * (1 / 6227020800 - r2 * (1 / 1307674368000)))
    sine = r * (1.0 - r2 * (1 / 6 - r2 * (1 / 120 - r2 * (1 / 5040 - r2 * high))))
    high = 1 / 40320 - r2 * (1 / 3628800 - r2 * (1 / 479001600 - r2 * (1 / 87178291200)))
    cosine = 1.0 - r2 * (1 / 2 - r2 * (1 / 24 - r2 * (1 / 720 - r2 * high)))
    sine, cosine = 2.0 * sine * cosine, 1.0 - 2.0 * sine * sine
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine


@inlined
def atan2(y: float, x: float) -> float:
    """The angle of x + i y, by the series after a turn through a multiple of pi / 8."""
    low, high = min(abs(x), abs(y)), max(abs(x), abs(y))
    tangent = 1.0 if low > 0.6682 * high else 0.41421356237309503 if low > 0.1989 * high else 0.0
    base = 0.7853981633974483 if low > 0.6682 * high else 0.39269908169872414 if low > 0.1989 * high else 0.0
    s = (low - tangent * high) / (high + tangent * low + 1e-300)
    s2 = s * s
    s4 = s2 * s2
    early = (1 / 3 - s2 * (1 / 5)) + s4 * (1 / 7 - s2 * (1 / 9))
    late = (1 / 11 - s2 * (1 / 13)) + s4 * (1 / 15 - s2 * (1 / 17 - s2 * (1 / 19)))
    angle = base + s * (1.0 - s2 * (early + s4 * s4 * late))
    angle = 1.5707963267948966 - angle if abs(y) > abs(x) else angle
    angle = 3.141592653589793 - angle if x < 0.0 else angle
    return -angle if y < 0.0 else angle
