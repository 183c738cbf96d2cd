"""The variance of a percentile estimated from one unit's test, for processes with known parameters.

The delta method gives g' inverse(I) g, with g the gradient of the percentile and I the Fisher information
of m readings, d apart. For n units it is divided by n.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.passage import first_passage
from bayesdeg.processes import EmpiricalProcess, GammaProcess, InverseGaussianProcess, LinearTime, WienerProcess

Variance = Callable[[NDArray, NDArray], NDArray]
"""(spacings, readings) -> the variance from one unit, draws x plans."""

_NUDGE = 1e-4


def percentile_variance(process: Any, threshold: float, share: float) -> tuple[NDArray, Variance]:
    """The percentile of each member of the batch, and its variance."""
    if isinstance(process, EmpiricalProcess) and not process.batch_shape:
        return _empirical(process, threshold, share)
    if type(process) not in _FAMILIES or not isinstance(process.time_scale, LinearTime):
        raise UnsupportedError(
            "A test plan from stated parameters needs a gamma, inverse Gaussian or Wiener process in linear time, "
            "or one empirical process. For any other model give a Fit: a pilot's, or one made by from_draws."
        )
    shape = process.batch_shape
    process = process.map_parameters(lambda value: np.broadcast_to(value, shape).reshape(-1, 1))
    names, information = _FAMILIES[type(process)]
    if len(names) == 3 and not np.all(spread := getattr(process, names[2]) > 0):
        if np.any(spread):
            raise ModelError(f"{names[2]} is zero in only some draws. Give it for all of them, or for none.")
        names = names[:2]
    if np.any(getattr(process, "sigma", 1.0) == 0):
        raise ModelError("sigma is 0, so one reading tells a unit's drift exactly. Give a positive sigma.")

    def percentile(**changes: NDArray) -> NDArray:
        return first_passage(replace(process, **changes), threshold, tol=1e-8).ppf(share)

    def slope(name: str) -> NDArray:
        up, down = (percentile(**{name: getattr(process, name) * np.exp(step)}) for step in (_NUDGE, -_NUDGE))
        return (up - down) / (2 * _NUDGE)

    life = require_finite(percentile()[:, 0], share)
    gradient = np.stack([slope(name) for name in names], axis=-1)
    return life, partial(_delta_method, partial(information, process), gradient)


def require_finite(life: NDArray, share: float) -> NDArray:
    if not np.all(np.isfinite(life) & (life > 0)):
        raise ModelError(
            f"In {np.mean(~np.isfinite(life) | (life <= 0)):.0%} of the parameter draws the {100 * share:g} % point "
            "of life is zero or never comes, so it has no variance. Check the threshold, or choose another percentile."
        )
    return life


def quadratic_form(information: NDArray, gradient: NDArray) -> NDArray:
    """g' inverse(I) g over the last axes; inf where the plan leaves a parameter undetermined."""
    with np.errstate(all="ignore"):
        size = np.sqrt(np.einsum("...ii->...i", information))
        values, vectors = np.linalg.eigh(np.nan_to_num(information / size[..., None] / size[..., None, :], posinf=0))
        variance = (np.einsum("...i,...ij->...j", gradient / size, vectors) ** 2 / values).sum(axis=-1)
    return np.where(values[..., 0] > 1e-11, variance, np.inf)


def _delta_method(information: Callable[..., list], gradient: NDArray, spacing: NDArray, readings: NDArray) -> NDArray:
    count, found = gradient.shape[-1], []
    for part in np.array_split(np.arange(len(spacing)), len(spacing) * len(gradient) // 200_000 + 1):
        rows = information(spacing[part], readings[part])
        entries = np.broadcast_arrays(*(entry for row in rows[:count] for entry in row[:count]))
        found.append(quadratic_form(np.stack(entries, axis=-1).reshape(*entries[0].shape, count, count), gradient))
    return np.concatenate(found, axis=1)


def _wiener(process: WienerProcess, spacing: NDArray, readings: NDArray) -> list:
    """In log drift, log sigma and log spread. The total rise is independent of the m - 1 contrasts between steps."""
    duration = spacing * readings
    own, shared = process.sigma**2 * duration, (process.drift_spread * duration) ** 2
    share = shared / (own + shared)
    return [
        [(process.drift * duration) ** 2 / (own + shared), 0.0, 0.0],
        [0.0, 2 * (readings - 1 + (1 - share) ** 2), 2 * share * (1 - share)],
        [0.0, 2 * share * (1 - share), 2 * share**2],
    ]


def _inverse_gaussian(process: InverseGaussianProcess, spacing: NDArray, readings: NDArray) -> list:
    """In log mean and log shape."""
    return [[process.shape * spacing * readings / process.mean, 0.0], [0.0, readings / 2]]


def _gamma(process: GammaProcess, spacing: NDArray, readings: NDArray) -> list:
    """In log shape, log rate and log spread, with a = shape * spacing and A = m a.

    With a Gamma(k, d) rate the steps are inverted Dirichlet. The information is then written in
    (log a, log k, log mean rate), and carried over by log k = 2 (log rate - log spread).
    """
    a = process.shape * spacing
    total, steps = readings * a, readings * a**2 * special.polygamma(1, a)
    if not np.any(process.rate_spread):
        return [[steps, -total], [-total, total]]
    # Past 1e5 the terms in k cancel to rounding, and the variance has long reached its limit.
    k = np.minimum((process.rate / process.rate_spread) ** 2, 1e5)
    joint, weight = special.polygamma(1, k + total), k * total / (k + total)
    aa, ar, rr = steps - total**2 * joint, -weight, k * total / (k + total + 1)
    ak, kr = weight - k * total * joint, weight - rr
    kk = k**2 * (special.polygamma(1, k) - joint) - 2 * weight + rr
    return [
        [aa, ar + 2 * ak, -2 * ak],
        [ar + 2 * ak, rr + 4 * kr + 4 * kk, -2 * kr - 4 * kk],
        [-2 * ak, -2 * kr - 4 * kk, 4 * kk],
    ]


_FAMILIES: dict[type, tuple[tuple[str, ...], Callable[..., list]]] = {
    WienerProcess: (("drift", "sigma", "drift_spread"), _wiener),
    GammaProcess: (("shape", "rate", "rate_spread"), _gamma),
    InverseGaussianProcess: (("mean", "shape"), _inverse_gaussian),
}


def _empirical(process: EmpiricalProcess, threshold: float, share: float) -> tuple[NDArray, Variance]:
    """The limit of the bootstrap: the mean square of an increment's influence, over the number of increments."""
    values, shares = process.increments[process.shares > 0], process.shares[process.shares > 0]
    # The influence is smooth in the increment, so a few values give it for all.
    knots = np.unique(np.quantile(values, np.linspace(0, 1, 33), method="nearest"))
    weights = np.hstack([np.tile(shares, (len(knots) + 1, 1)), _NUDGE * np.eye(len(knots) + 1)[:, 1:]])
    nudged = EmpiricalProcess(np.concatenate([values, knots]), process.step, weights)
    lives = require_finite(first_passage(nudged, threshold).ppf(share), share)
    influence = np.interp(values, knots, (lives[1:] - lives[0]) / _NUDGE)
    variance = shares @ (influence - shares @ influence) ** 2
    return lives[:1], lambda _, readings: variance / readings[None]
