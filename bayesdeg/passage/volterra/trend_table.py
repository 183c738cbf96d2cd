"""A trend given as a table of polynomial pieces, for the processes that have no formula for it.

`curves[member, piece]` holds the piece's left edge, 2 / its width, and its coefficients in -1 <= u <= 1. The
last piece begins at the horizon. Where `curves` is None, Numba drops the code that reads it.
"""

import math

from bayesdeg.passage.elementary import internal
from bayesdeg.passage.volterra.panels import CURVE_DEGREE
from bayesdeg.processes.broadcasting import Array


@internal
def piece_at(curves: Array, member: int, t: float) -> int:
    low, high = 0, curves.shape[1]
    while high - low > 1:
        middle = (low + high) // 2
        if curves[member, middle, 0] <= t:
            low = middle
        else:
            high = middle
    return low


@internal
def _chord(curves: Array, member: int, piece: int, t: float, lag: float) -> tuple[float, float]:
    """A piece's value at t and its mean slope over the last `lag`, which Horner's rule gives without cancelling."""
    stretch = curves[member, piece, 1]
    u = (t - curves[member, piece, 0]) * stretch - 1.0
    earlier = u - lag * stretch
    value = slope = 0.0
    for power in range(CURVE_DEGREE, -1, -1):
        slope = slope * earlier + value
        value = value * u + curves[member, piece, 2 + power]
    return value, slope * stretch


@internal
def gain(curves: Array, member: int, piece: int, t: float, lag: float) -> float:
    """The rise in the `lag` before t, which lies in `piece`."""
    edge = curves[member, piece, 0]
    own = min(lag, t - edge) if piece > 0 else lag
    value, slope = _chord(curves, member, piece, t, own)
    if own == lag:
        return own * slope
    other = min(piece_at(curves, member, t - lag), piece - 1)
    end = curves[member, other + 1, 0]
    rest = (lag - own) - (edge - end)
    other_value, other_slope = _chord(curves, member, other, end, rest)
    return (own * slope if other == piece - 1 else value - other_value) + rest * other_slope


@internal
def rise_and_slope(curves: Array, member: int, t: float, lag: float) -> tuple[float, float]:
    piece = piece_at(curves, member, t)
    return gain(curves, member, piece, t, lag), _chord(curves, member, piece, t, 0.0)[1]


@internal
def stride(curves: Array, member: int, age: float, t: float, pieces: float) -> float:
    """The step in log t that covers `pieces` pieces, so that no feature of the curve is stepped over.

    Less than one piece stays within the present one. No step passes the horizon.
    """
    if curves is not None:
        last = curves.shape[1] - 1
        piece = piece_at(curves, member, (age + t) * (1.0 + 1e-13))
        if piece < last:
            ahead = curves[member, min(piece + max(int(pieces), 1), last), 0] - (age + t)
            if pieces < 1.0:
                ahead = min(ahead, 2.0 * pieces / curves[member, piece, 1])
            return max(math.log1p(ahead / t), 1e-13)
    return math.inf


@internal
def span(curves: Array, member: int) -> tuple[float, float]:
    """The end of the first piece, before which nothing happens, and the horizon."""
    if curves is not None:
        return curves[member, 1, 0], curves[member, curves.shape[1] - 1, 0]
    return math.inf, math.inf
