"""Composite Gauss-Legendre rules."""

import numpy as np
from numpy.typing import NDArray


def panels(edges: NDArray, order: int) -> tuple[NDArray, NDArray]:
    """Nodes and weights between successive edges on the last axis."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half, shape = np.diff(edges)[..., None] / 2, (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + half * (nodes + 1)).reshape(shape), (half * weights).reshape(shape)
