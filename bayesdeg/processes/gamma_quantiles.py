"""Quantiles of the gamma distribution, and the clock at which a gamma process passes a level, for drawing many at once.

SciPy finds each by a search, which takes about a microsecond. Here some exact values are found once, and the rest are
interpolated between them. Both functions are of the form m exp(w Y(w, score)), where m is about the mean and w about
the standard deviation of the logarithm. Then w lies between 0 and 1, and Y is smooth and close to the score.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy import special

from bayesdeg.processes.broadcasting import Array, Values

_TABLE_REACH, _SERIES_REACH = 5.0, 4.5  # in normal scores
_TABLE_NODES, _TABLE_SIZE = 32, 256
_HALFWAY, _LARGEST_SHARE = 3.0, 0.82  # x counts as the share x / (x + 3), and a score of 4.5 takes it to 13
_LEAST_LEVEL = 600.0  # as minus its logarithm

_Smooth = Callable[[Array, Array], Array]


def gamma_quantile(shape: Values, score: Values) -> Array:
    """The quantile of a gamma number of scale 1 at a normal score, which it misses by less than 0.001."""
    width = 1 / np.sqrt(np.maximum(shape, 1.0))
    found = np.asarray(shape * np.exp(width * _interpolated(_gamma_exponent, width, score)))
    if (is_outside := (shape < 1) | ~(np.abs(score) <= _TABLE_REACH)).any():
        found[is_outside] = _exact_quantile(*(part[is_outside] for part in np.broadcast_arrays(shape, score)))
    return found


def gamma_series(shape: Values, score: Values) -> Values:
    """The same for scores up to 4.5 in size, by arithmetic alone, which a loop can compile. At shape 0 it is 0.

    Below shape 1, the quantile at p is a smooth multiple of x = -log(1 - p**(1 / shape)), which is exact at shape 1.
    """
    width, small = 1 / np.sqrt(np.maximum(shape, 1.0)), np.clip(shape, 1e-300, 1.0)
    above = shape * np.exp(width * _polynomial(_gamma_exponent, (-_SERIES_REACH, _SERIES_REACH), width, score))
    plain = -np.log1p(-np.exp(special.log_ndtr(score) / small))
    below = plain * _polynomial(_small_shape_factor, (0.0, _LARGEST_SHARE), small, plain / (plain + _HALFWAY))
    return np.where(shape < 1, below, above)


def passing_clock(level: Array, score: Array) -> Array:
    """The quantile of the clock at which a gamma process of shape 1 and rate 1 passes a level.

    It misses a normal score from -3 on by less than 0.001. A score counts only up to 5 in size.
    """
    middle, width = passing_scale(level)
    return middle * np.exp(width * _interpolated(_passing_exponent, width, score))


def passing_scale(level: Array) -> tuple[Array, Array]:
    """That clock's m = 1 / log(1 + 1 / level), and its w = 1 / sqrt(1 + m)."""
    middle = 1 / np.log1p(1 / np.clip(level, 1e-300, 1e300))
    return middle, 1 / np.sqrt(1 + middle)


def _exact_quantile(shape: Array, score: Array) -> Array:
    tail = special.ndtr(-np.abs(score))
    return np.where(score < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))


def _gamma_exponent(width: Array, score: Array) -> Array:
    return np.log(_exact_quantile(width**-2, score) * width**2) / width


def _small_shape_factor(shape: Array, share: Array) -> Array:
    plain = _HALFWAY * share / (1 - share)
    return special.gammainccinv(shape, -np.expm1(shape * np.log1p(-np.exp(-plain)))) / plain


def _passing_exponent(width: Array, score: Array) -> Array:
    middle = width**-2 - 1
    searched = special.gdtrib(1, special.ndtr(-score), 1 / np.expm1(np.minimum(1 / middle, _LEAST_LEVEL)))
    # The chance of staying below a level that is too small for a double is exp(clock (log level + Euler's constant)).
    clock = np.where(1 / middle < _LEAST_LEVEL, searched, special.log_ndtr(-score) / (np.euler_gamma - 1 / middle))
    return np.log(clock / middle) / width


def _interpolated(exponent: _Smooth, width: Array, score: Array) -> Array:
    table, last = _table(exponent), _TABLE_SIZE - 1 - 1e-9
    row, column = np.fmin(width, 1) * last, np.fmin(np.maximum(score / _TABLE_REACH, -1) + 1, 2) * (last / 2)
    first, second = row.astype(np.intp), column.astype(np.intp)
    cell, across = first * _TABLE_SIZE + second, column - second
    a, b, c, d = (table[at:].take(cell) for at in (0, 1, _TABLE_SIZE, _TABLE_SIZE + 1))
    upper = a + across * (b - a)
    return upper + (row - first) * (c + across * (d - c) - upper)


@cache
def _table(exponent: _Smooth) -> Array:
    """Y on an even grid of w by score, flattened. It is spread from exact values at Chebyshev's points."""
    nodes = chebyshev.chebpts1(_TABLE_NODES)
    even, at_nodes = (chebyshev.chebvander(x, _TABLE_NODES - 1) for x in (np.linspace(-1, 1, _TABLE_SIZE), nodes))
    spread = even @ np.linalg.inv(at_nodes)
    return (spread @ exponent((1 + nodes[:, None]) / 2, _TABLE_REACH * nodes) @ spread.T).ravel()


def _polynomial(function: _Smooth, reach: tuple[float, float], first: Values, second: Values) -> Values:
    """The one that stands for a function where `first` lies between 0 and 1, and `second` within `reach`."""
    return _horner([_horner(row, second) for row in _coefficients(function, reach)], first)


def _horner(coefficients: Sequence[Values], x: Values) -> Values:
    return reduce(lambda total, coefficient: total * x + coefficient, reversed(coefficients))


@cache
def _coefficients(function: _Smooth, reach: tuple[float, float]) -> list[list[float]]:
    """With a row for each power of the first argument."""
    first, second = ((1 + chebyshev.chebpts1(terms)) / 2 for terms in _SERIES_TERMS[function])
    second = reach[0] + (reach[1] - reach[0]) * second
    by_second = polynomial.polyfit(first, function(first[:, None], second), len(first) - 1)
    return polynomial.polyfit(second, by_second.T, len(second) - 1).T.tolist()


_SERIES_TERMS = {_gamma_exponent: (8, 10), _small_shape_factor: (4, 6)}
