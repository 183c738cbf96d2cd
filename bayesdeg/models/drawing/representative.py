"""A few draws that stand for many."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from bayesdeg.models.arrays import Theta, draw_count

_CANDIDATES, _MOST_SQUARED = 1000, 20


def representatives(theta: Theta, count: int) -> NDArray:
    """The places of `count` draws, of which every leading run has nearly the means, covariances and skews of all.

    Each is the draw that best makes up for what the earlier ones miss (kernel herding). The error of a mean then
    falls as 1 / count, where that of evenly spaced draws falls as its square root.
    """
    total = draw_count(theta)
    table = np.hstack([np.broadcast_to(values, (total, values.shape[1])) for values in theta.values()])
    table = table[:, np.ptp(table, axis=0) > 0]
    if 2 * count > min(total, _CANDIDATES) or not table.size:
        return (2 * np.arange(count) + 1) * total // (2 * count)
    places = np.arange(total)[:: max(total // _CANDIDATES, 1)]
    features = _features(table)[places]
    cost, chosen = (features**2).sum(axis=1) / 2, []
    for _ in range(count):
        # Rounded, so that the last bits cannot decide between draws that are equally good.
        chosen.append(best := int(np.argmin(cost.round(8))))
        cost += features @ features[best]
        cost[best] = np.inf
    return places[chosen]


def _features(table: NDArray) -> NDArray:
    """Centred powers of the whitened normal scores, which depend neither on a parameter's units nor on its tails."""
    scores = ndtri((table.argsort(axis=0, kind="stable").argsort(axis=0) + 0.5) / len(table))
    variances, axes = np.linalg.eigh(scores.T @ scores / len(table))
    white = scores @ (axes / np.sqrt(np.maximum(variances, 1e-3))) @ axes.T
    some = white[:, :_MOST_SQUARED]
    rows, columns = np.triu_indices(some.shape[1])
    products = some[:, rows] * some[:, columns] / np.sqrt(2 * some.shape[1])
    features = np.hstack([white, products, white**3 / 12])
    return features - features.mean(axis=0)
