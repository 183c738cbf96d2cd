"""A sum of a smooth function over many positive points, as a weighted sum over a few.

The function is interpolated at Chebyshev nodes on panels in log(point). That holds to about 1e-11 for
functions that are analytic off the negative axis, such as log1p(a x) and lgamma(a x + b).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

_DEGREE = 12
_FIXED_POINT = 2.0**34  # room for 5e8 points in a 64-bit sum


def compress(points: NDArray, *weights: NDArray) -> tuple[NDArray, ...]:
    """Nodes, and for each weight vector w the weights v with sum(w f(points)) = sum(v f(nodes)).

    If few points are distinct, they are the nodes.
    """
    panels, panel, local = _panels(points)
    distinct, index = np.unique(points, return_inverse=True)
    if len(distinct) <= _DEGREE * len(panels):
        return distinct, *(np.bincount(index, weight, len(distinct)) for weight in weights)
    moments = [[np.bincount(panel, weight * terms, len(panels)) for weight in weights] for terms in _polynomials(local)]
    return _nodes(panels), *_weights(np.moveaxis(np.array(moments), 0, -1))


@dataclass(frozen=True)
class Tally:
    """The same for unit weights, in whole numbers: tallies add up alike in any order and any grouping."""

    panels: NDArray
    moments: NDArray

    @classmethod
    def of(cls, points: NDArray) -> Tally:
        panels, panel, local = _panels(points)
        moments = np.zeros((len(panels), _DEGREE), np.int64)
        for degree, terms in enumerate(_polynomials(local)):
            np.add.at(moments[:, degree], panel, np.round(terms * _FIXED_POINT).astype(np.int64))
        return cls(panels, moments)

    @classmethod
    def merged(cls, parts: Iterable[Tally]) -> Tally:
        tallies = list(parts)
        panels, index = np.unique(np.concatenate([tally.panels for tally in tallies]), return_inverse=True)
        moments = np.zeros((len(panels), _DEGREE), np.int64)
        np.add.at(moments, index, np.concatenate([tally.moments for tally in tallies]))
        return cls(panels, moments)

    def rule(self) -> tuple[NDArray, NDArray]:
        """Nodes and weights."""
        return _nodes(self.panels), _weights(self.moments[None] / _FIXED_POINT)[0]


def _panels(points: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    log_points = np.log(points)
    floors = np.floor(log_points)
    panels = np.unique(floors)
    return panels, np.searchsorted(panels, floors), 2 * (log_points - floors) - 1


def _polynomials(local: NDArray) -> Iterator[NDArray]:
    before, current = local, np.ones_like(local)
    for _ in range(_DEGREE):
        yield current
        before, current = current, 2 * local * current - before


def _nodes(panels: NDArray) -> NDArray:
    return np.exp(panels[:, None] + (chebyshev.chebpts1(_DEGREE) + 1) / 2).ravel()


def _weights(moments: NDArray) -> NDArray:
    inverse = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(_DEGREE), _DEGREE - 1))
    return (moments @ inverse).reshape(len(moments), -1)
