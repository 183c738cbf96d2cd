"""Mean lives of a batch of distributions, by integrating the survival function."""

from collections.abc import Callable

import numpy as np

from bayesdeg.processes.broadcasting import Array

KNOT_PROBABILITIES = np.array([1e-9, 1e-3, 0.1, 0.5, 0.9, 1 - 1e-3, 1 - 1e-6, 1 - 1e-10])

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def mean_life(sf: Callable[[Array], Array], knots: Array) -> Array:
    """The integral of sf(life), given the lives `knots` (batch + (k,)) at KNOT_PROBABILITIES.

    Between knots, Gauss-Legendre panels in log life are halved until a law's mean settles. Past the last
    knot sf is taken as a power law, whose integral is infinite for an index of 1 or less.
    """
    unbounded, immediate = ~np.isfinite(knots[..., -1]), knots[..., -1] == 0
    knots = np.where((unbounded | immediate)[..., None], 1.0, knots)
    # After an atom at life 0 the first knots are 0, which has no logarithm.
    smallest = np.where(knots > 0, knots, np.inf).min(axis=-1, keepdims=True)
    knots = np.where(knots > 0, knots, 1e-7 * smallest)
    edges = np.log(knots)

    with np.errstate(all="ignore"):
        last = knots[..., -1]
        first, before, after = np.moveaxis(sf(np.stack([knots[..., 0] / 2, last / 2, last], -1)), -1, 0)
        index = np.log2(before / after)
        tail = np.where(after > 0, np.where(index > 1.001, after * last / (index - 1), np.inf), 0.0)
    ends = knots[..., 0] * first + tail

    mean = ends + _between(sf, edges, 1)
    settled = unbounded | immediate | np.isinf(mean)
    for panels in (2, 4, 8, 16, 32):
        if settled.all():
            break
        finer = ends + _between(sf, edges, panels)
        mean, settled = np.where(settled, mean, finer), settled | np.isclose(finer, mean, rtol=1e-6, atol=0)
    return np.select([unbounded, immediate], [np.inf, 0.0], mean)


def _between(sf: Callable[[Array], Array], edges: Array, panels: int) -> Array:
    total = np.zeros(edges.shape[:-1])
    for index in range(edges.shape[-1] - 1):
        width = (edges[..., index + 1] - edges[..., index]) / panels
        # One panel a call bounds the memory, which a mixture multiplies by its number of draws.
        for panel in range(panels):
            lives = np.exp(edges[..., index, None] + width[..., None] * (panel + (_NODES + 1) / 2))
            total += width / 2 * (sf(lives) * lives * _WEIGHTS).sum(axis=-1)
    return total
