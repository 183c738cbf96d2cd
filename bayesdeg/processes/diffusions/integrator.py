"""The moments of a linear diffusion with arbitrary coefficients, by spectral collocation."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from bayesdeg.processes.broadcasting import Array, Values
from bayesdeg.processes.diffusions.diffusion import Moments

_DEGREE = 16
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_DERIVATIVE = (chebyshev.chebvander(_NODES, _DEGREE - 1) @ chebyshev.chebder(_TO_SERIES))[1:, 1:]
# A jump between a panel's left end and its first node would go unseen, so a point just inside is checked too.
_PLACES = np.r_[1e-9, (1 + _NODES[1:]) / 2]
_TO_EDGE = chebyshev.chebvander(2e-9 - 1, _DEGREE - 1)[0] @ np.linalg.inv(chebyshev.chebvander(_NODES[1:], _DEGREE - 1))
_FIRST_WIDTH = 1e-45
_MOST_PANELS = 3000


class Integrator:
    """Solves A' = a, m' = a m + b and v' = 2 a v + sigma**2 from zero, as far as it is asked to.

    Panels grow geometrically from a tiny first one, so no time scale has to be known and v keeps its
    relative accuracy near the start. Collocation is implicit, so fast reversion does not limit a panel's
    width, and it skips a panel's left end, where a coefficient may be infinite. Past an overflow, or past
    3,000 panels, the moments are NaN.

    Args:
        coefficients: Gives a, b and sigma**2 at durations of shape (k,), each as batch + (k,).
        start_time: Of shape batch + (1,).
        accuracy: The relative error allowed on each panel.
    """

    def __init__(self, coefficients: Callable[[Array], list[Array]], start_time: Array, accuracy: float) -> None:
        self._accuracy = accuracy
        self._coefficients, self._shape = coefficients, start_time.shape[:-1]
        self._rounding = 1e-14 * np.abs(start_time).max(initial=0.0)
        self._edges, self._width, self._stuck = [0.0], _FIRST_WIDTH, False
        self._state = np.zeros((3, *self._shape, 1))
        self._series = np.zeros((64, _DEGREE + 1, 3, int(np.prod(self._shape))))

    def __call__(self, duration: Array, member: Values) -> Moments:
        """`member` is the flat place in the batch to which each duration belongs."""
        wanted = np.max(duration, where=np.isfinite(duration), initial=_FIRST_WIDTH)
        with np.errstate(all="ignore"):
            while self._edges[-1] < wanted and not self._stuck:
                self._advance()
            edges = np.array([*self._edges, np.inf])
            panel = np.clip(np.searchsorted(edges, duration) - 1, 0, len(edges) - 2)
            u = (2 * (duration - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1)[..., None]
            later = last = 0.0 * u
            for degree in range(_DEGREE, -1, -1):
                later, last = self._series[panel, degree, :, member] + 2 * u * later - last, later
            values = np.where((duration <= self._edges[-1])[..., None], later - u * last, np.nan)
        log_gain, shift, variance = np.moveaxis(np.where((duration == 0)[..., None], 0.0, values), -1, 0)
        return Moments(shift, np.maximum(variance, 0), log_gain)

    def _advance(self) -> None:
        left, width = self._edges[-1], self._width
        a, b, diffusion = self._coefficients(left + width * _PLACES)
        rates = np.stack([0 * a, a, 2 * a])
        forcing = np.stack([a, b, diffusion]) + rates * self._state
        narrowest = width <= 1e-13 * left
        if not np.isfinite(forcing).all():
            self._width, self._stuck = width / 4, width <= 1e-3 * left or left == 0
            return
        unseen = np.abs(forcing[..., 0] - forcing[..., 1:] @ _TO_EDGE) * width * _PLACES[1]
        unseen /= 1 + width * np.abs(rates).max(axis=-1)
        rates, forcing = rates[..., 1:], forcing[..., 1:]
        matrix = _DERIVATIVE - 0.5 * width * rates[..., None] * np.eye(_DEGREE)
        change = np.linalg.solve(matrix, 0.5 * width * forcing[..., None])[..., 0]
        values = np.concatenate([self._state, self._state + change], axis=-1)
        series = values @ _TO_SERIES.T
        scale = np.abs(values).max(axis=-1)
        scale[0] += 1
        scale[1] += np.sqrt(scale[2])
        error = np.max((np.abs(series[..., -2:]).sum(axis=-1) + unseen) / (scale + 1e-300), initial=0.0)
        # Just after a late start, the rounding of the time itself makes the coefficients rough.
        allowed = self._accuracy + self._rounding / (left + width)
        factor = np.clip(0.85 * (allowed / (error + 1e-300)) ** (1 / 12), 0.25, 8) if np.isfinite(error) else 0.25
        self._width = width * factor
        if error <= allowed or narrowest or left == 0:
            count = len(self._edges)
            if count == len(self._series):
                self._series = np.concatenate([self._series, np.zeros_like(self._series)])
            self._series[count - 1] = np.moveaxis(series.reshape(3, -1, _DEGREE + 1), -1, 0)
            self._edges.append(left + width)
            self._state, self._stuck = values[..., -1:], count >= _MOST_PANELS or left > 1e150
            self._width = np.clip(self._width, 1e-13 * (left + width), 7 * (left + width))
