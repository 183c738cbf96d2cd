"""What is worked out from the cdf of a batch of life distributions alone: quantiles, means and densities."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from bayesdeg.processes.broadcasting import Array, Values

_LOG_LIFE_LIMIT = 700.0
_MAXIMUM_STEPS = 200

KNOT_PROBABILITIES = np.array([1e-9, 1e-3, 0.1, 0.5, 0.9, 1 - 1e-3, 1 - 1e-6, 1 - 1e-10])

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def find_lives(cdf: Callable[[Array], Array], p: Array, total: Values, guess: Values) -> Array:
    """Solve cdf(life) = p for an array `p` of shape batch + (k,); NaN entries of `p` stay NaN.

    `total` is cdf(inf) and `guess` a positive life, both of shape batch + (1,). A life law is close to a
    line in log life against probit(cdf / total), so inverse interpolation there converges in a few steps.
    A step that leaves the bracket or stalls gives way to bisection, which finds the jumps of a cdf too.
    Each entry stops on its own, so the result does not depend on its neighbours.
    """
    shape = p.shape
    result = np.full(p.size, np.nan)
    lives = np.array(np.broadcast_to(guess, shape), dtype=float).reshape(-1)
    active = np.flatnonzero(~np.isnan(p))
    wanted = p.reshape(-1)[active]
    total = np.broadcast_to(total, shape).reshape(-1)[active]
    target = ndtri(np.minimum(wanted / total, 1 - 2e-16))
    x = np.log(lives[active])
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    x1, x2, miss1, miss2 = (np.full_like(x, np.nan) for _ in range(4))
    step1, step2, reach = high.copy(), high.copy(), np.ones_like(x)

    for _ in range(_MAXIMUM_STEPS):
        if active.size == 0:
            break
        lives[active] = np.exp(x)
        value = _evaluate(cdf, lives.reshape(shape), active)
        with np.errstate(all="ignore"):
            miss = ndtri(np.clip(value / total, 0, 1)) - target
            reached = value >= wanted
            low, high = np.where(reached, low, x), np.where(reached, x, high)
            bracketed = np.isfinite(high - low)

            slope = (x - x1) / (miss - miss1)
            secant = x - miss * slope
            quadratic = secant + miss * miss1 * (slope - (x1 - x2) / (miss1 - miss2)) / (miss - miss2)
            # With one usable point, suppose a log life with standard deviation 0.3.
            proposal = np.where(np.isfinite(miss1), secant, x - 0.3 * miss)
            proposal = np.where(np.abs(quadratic - secant) < 0.5 * np.abs(secant - x), quadratic, proposal)
            inside = (proposal > low) & (proposal < high)
            step = np.abs(proposal - x)
            usable = inside & np.where(bracketed, step < 0.5 * step2, step < 4 * reach)
            fallback = np.where(bracketed, 0.5 * (low + high), x + np.where(reached, -reach, reach))
            following = np.clip(np.where(usable, proposal, fallback), -_LOG_LIFE_LIMIT, _LOG_LIFE_LIMIT)

            matched = (np.abs(value - wanted) <= 4e-16 * wanted) | (np.abs(miss) < 1e-11)
            # The interpolation error is about the product of the last two misses.
            converged = usable & (np.abs(miss) < 1e-5) & (np.abs(miss * miss1) < 1e-8)
            collapsed = high - low < 1e-15 * np.maximum(np.abs(x), 4)
            escaped = np.where(reached, x <= -_LOG_LIFE_LIMIT, x >= _LOG_LIFE_LIMIT)
            answer = np.select([matched, converged, escaped], [x, proposal, np.where(reached, -np.inf, np.inf)], high)
            done = matched | converged | collapsed | escaped | np.isnan(value)
            result[active] = np.where(np.isnan(value), np.nan, np.exp(answer))

        finite = np.isfinite(miss)
        x2, miss2 = np.where(finite, x1, x2), np.where(finite, miss1, miss2)
        x1, miss1 = np.where(finite, x, x1), np.where(finite, miss, miss1)
        step1, step2, x = np.abs(following - x), step1, following
        reach = np.where(usable, reach, 2 * reach)
        if done.any():
            keep = ~done
            active = active[keep]
            wanted, total, target, x, low, high, x1, x2, miss1, miss2, step1, step2, reach = (
                state[keep]
                for state in (wanted, total, target, x, low, high, x1, x2, miss1, miss2, step1, step2, reach)
            )
    return result.reshape(shape)


def _evaluate(cdf: Callable[[Array], Array], lives: Array, active: Values) -> Array:
    """The cdf at the flat indices `active`, leaving out the columns that are solved for every law."""
    row, column = np.divmod(active, lives.shape[-1])
    needed = np.bincount(column, minlength=lives.shape[-1]) > 0
    values = cdf(lives if needed.all() else lives[..., needed])
    return values.reshape(-1, int(needed.sum()))[row, (np.cumsum(needed) - 1)[column]]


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


def density_from_tails(tail: Callable[[Array, bool], Array], clock: Array, relative_width: Values) -> Array:
    """Differentiate `tail(clock, survival)`, for a law whose sd is about `relative_width` times its mean.

    The logarithm of the smaller tail is nearly quadratic in log clock, so its central difference keeps
    about eight digits far into both tails.
    """
    step = 2e-4 * np.minimum(relative_width, 1.0)
    earlier, later = clock * np.exp(-step), clock * np.exp(step)
    before, after = tail(earlier, False), tail(later, False)
    upper = before > 0.9999
    if upper.any():
        before = np.where(upper, tail(earlier, True), before)
        after = np.where(upper, tail(later, True), after)
    density = np.sqrt(before) * np.sqrt(after) * np.abs(np.log(after / before)) / (2 * step * clock)
    return np.where((before > 0) & (after > 0), density, 0.0)
