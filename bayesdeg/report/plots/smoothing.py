"""Curves that come from samples, drawn without their Monte Carlo ripple."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from bayesdeg.passage import Law

_SCORES = np.linspace(-3.3, 3.3, 133)
_SCORE_WIDTH = 0.3  # of the kernel, in normal scores; a sampled distribution has a knot every 0.25


def smooth_density(law: Law, times: NDArray) -> NDArray:
    """Of one life, at these times. Log life is taken as locally quadratic in its normal score."""
    low, high = float(np.ravel(law.cdf(0.0))[0]), 1 - float(np.ravel(law.p_never)[0])
    with np.errstate(divide="ignore"):
        logs = np.log(np.ravel(law.ppf(low + (high - low) * ndtr(_SCORES))))
    if not np.isfinite(logs).all():
        return np.nan_to_num(np.ravel(law.pdf(times)), posinf=0.0)
    level, slope = _local_quadratic(_SCORES, logs)
    normal = np.exp(-(_SCORES**2) / 2) / np.sqrt(2 * np.pi)
    density = (high - low) * normal / (np.maximum(slope, 1e-12) * np.exp(level))
    return np.interp(times, np.exp(np.maximum.accumulate(level)), np.where(slope > 0, density, 0.0), 0.0, 0.0)


def smooth_bands(bands: NDArray) -> NDArray:
    """Rows of values at evenly spaced times. Each first value stays as it is, and so does a row that is not finite."""
    finite = np.nan_to_num(bands, posinf=0.0, neginf=0.0)
    smooth, steps = finite @ _parabolas(bands.shape[-1]).T, np.abs(np.gradient(finite, axis=-1))
    # A change of more than half a step would be the filter's own, at a sharp turn.
    is_kept = ~np.isfinite(bands).all(axis=-1, keepdims=True) | (np.abs(smooth - bands) > steps / 2)
    is_kept[..., 0] = True
    return np.where(is_kept, bands, smooth)


def _parabolas(count: int) -> NDArray:
    """Savitzky and Golay's filter over seven points, as a matrix. scipy.signal takes half a second to load."""
    powers, found = np.vander(np.arange(7.0), 3), np.zeros((count, count))
    fitted = powers @ np.linalg.pinv(powers)
    for point, first in enumerate(np.clip(np.arange(count) - 3, 0, count - 7)):
        found[point, first : first + 7] = fitted[point - first]
    return found


def smooth_survival(times: NDArray, shares: NDArray) -> NDArray:
    """A falling curve of shares, of which each is a quantile over draws and so has kinks where the draws cross."""
    scores = -ndtri(shares)
    if (inside := (np.abs(scores) < _SCORES[-1]) & (times > 0)).sum() < 10 or np.diff(scores[inside]).max() > 1:
        return shares
    logs, found = np.log(times[inside]), shares.copy()
    pace = np.ptp(scores[inside]) / np.ptp(logs) or 1.0
    found[inside] = ndtr(-_local_quadratic(pace * logs, scores[inside])[0])
    return np.minimum.accumulate(found)


def _local_quadratic(x: NDArray, y: NDArray) -> tuple[NDArray, NDArray]:
    """The level and the slope at each point. Where points are sparse, the kernel reaches three neighbours."""
    offsets = x - x[:, None]
    widths = np.maximum(_SCORE_WIDTH, np.sort(np.abs(offsets), axis=1)[:, 3:4] / 2)
    roots = np.exp(-((offsets / widths) ** 2) / 4)
    fits = np.linalg.pinv(roots[..., None] * offsets[..., None] ** np.arange(3)) @ (roots * y)[..., None]
    return fits[:, 0, 0], fits[:, 1, 0]
