"""A sum of a smooth function over many points, as a weighted sum over a few."""

import numpy as np
from numpy.typing import NDArray

_DEGREE = 12
_PANEL = 1.0  # in log(point)


def compress(points: NDArray, *weights: NDArray) -> tuple[NDArray, ...]:
    """Nodes, and for each weight vector w the weights v with sum(w f(points)) = sum(v f(nodes)).

    The points are positive. If few are distinct, they are the nodes and the sum is exact. Otherwise f is
    interpolated at Chebyshev nodes on panels in log(point), which holds to about 1e-11 for functions that
    are analytic off the negative axis, such as log1p(a x) and lgamma(a x + b).
    """
    log_points = np.log(points)
    panels, panel = np.unique(np.floor(log_points / _PANEL).astype(int), return_inverse=True)
    if len(np.unique(points[:2000])) <= _DEGREE * len(panels):
        distinct, index = np.unique(points, return_inverse=True)
        if len(distinct) <= _DEGREE * len(panels):
            return distinct, *(np.bincount(index, weight, len(distinct)) for weight in weights)
    local = 2 * (log_points / _PANEL - panels[panel]) - 1
    moments = np.empty((len(weights), len(panels), _DEGREE))
    before, current = local, np.ones_like(local)
    for degree in range(_DEGREE):
        moments[..., degree] = [np.bincount(panel, weight * current, len(panels)) for weight in weights]
        before, current = current, 2 * local * current - before
    nodes = np.polynomial.chebyshev.chebpts1(_DEGREE)
    found = moments @ np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, _DEGREE - 1))
    return np.exp(_PANEL * (panels[:, None] + (nodes + 1) / 2)).ravel(), *found.reshape(len(weights), -1)
