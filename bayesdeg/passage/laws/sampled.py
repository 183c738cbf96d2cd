"""A distribution of lives known only by a sample of them."""

import numpy as np
from scipy.special import ndtr, ndtri

from bayesdeg.passage.laws.grid_law import locate
from bayesdeg.passage.laws.law import Law
from bayesdeg.processes.broadcasting import Array, Values, column

_SCORES = np.linspace(-3, 3, 25)
LOGS = slice(3, None)
"""Where the log lives stand in a `SampledLaw.table`."""


def in_order(lives: Array) -> Values:
    """`np.argsort` along the last axis, as places in the flattened array. Negative lives count as zero.

    Sorting numbers is several times quicker than sorting places. So each life's place is written into its last bits,
    and lives that differ only there stay in the order in which they came.
    """
    count = lives.shape[-1]
    place_bits, keys = 2 ** count.bit_length() - 1, np.maximum(lives, 0.0, order="C", dtype=float).view(np.int64)
    keys &= np.iinfo(np.int64).max - place_bits  # neither a zero nor a NaN may keep its sign
    keys |= np.arange(count)
    keys.sort(axis=-1)
    keys &= place_bits
    keys += np.arange(0, keys.size, count).reshape(*lives.shape[:-1], 1)
    return keys


def weighted_quantiles(lives: Array, weights: Array, shares: Values) -> Array:
    """Along the last axis, the first life at which the weight so far exceeds each of these shares of the whole."""
    order, below = in_order(lives), np.zeros((*lives.shape[:-1], lives.shape[-1] + 1))
    np.cumsum(weights.take(order), axis=-1, out=below[..., 1:])
    at = np.take_along_axis(order, locate(below, below[..., -1:] * shares), -1)
    return np.take_along_axis(lives, at % lives.shape[-1], -1)


class SampledLaw(Law):
    """Log life is taken as piecewise linear in its normal score, through 25 quantiles of a weighted sample.

    The outermost pieces go on as lognormal tails. `lives` and `weights` have shape batch + (sample,), and a life
    is infinite where the unit never fails.
    """

    def __init__(self, lives: Array, weights: Array, error: Values = 0.0) -> None:
        self.shape = lives.shape[:-1]
        self.start_time, self.error = np.zeros(self.shape), np.broadcast_to(error, self.shape)
        weights = np.broadcast_to(weights, lives.shape)
        total, is_over, is_endless = weights.sum(axis=-1), lives <= 0, lives == np.inf
        self.p_never = np.minimum(weights.sum(axis=-1, where=is_endless) / total, 1.0)
        self._atom = column(weights.sum(axis=-1, where=is_over) / total)
        inside = np.where(~is_over & (lives < np.inf), weights, 0.0)
        self._mass = column(inside.sum(axis=-1) / total)
        logs = np.log(np.where(self._mass > 0, weighted_quantiles(lives, inside, ndtr(_SCORES)), 1.0))
        self._logs = logs + 1e-7 * _SCORES  # no ties

    @property
    def table(self) -> Array:
        """The whole distribution on a last axis: `error`, the chances of no life and of no end, the log lives."""
        return np.concatenate([column(self.error), self._atom, column(self.p_never), self._logs], axis=-1)

    @classmethod
    def from_table(cls, table: Array) -> "SampledLaw":
        law = cls.__new__(cls)
        law.shape, law.start_time = table.shape[:-1], np.zeros(table.shape[:-1])
        law.error, law._atom, law.p_never = table[..., 0], table[..., 1:2], table[..., 2]
        law._mass = np.maximum(1 - law._atom - column(law.p_never), 0.0)
        law._logs = np.maximum.accumulate(table[..., LOGS], axis=-1) + 1e-7 * _SCORES
        return law

    def cdf_at(self, t: Values) -> Array:
        t = self._paired(t)
        return (t >= 0) * (self._atom + self._mass * ndtr(self._score(t)[0]))

    def sf_at(self, t: Values) -> Array:
        t = self._paired(t)
        return np.where(t < 0, 1.0, column(self.p_never) + self._mass * ndtr(-self._score(t)[0]))

    def pdf_at(self, t: Values) -> Array:
        t = self._paired(t)
        score, slope = self._score(t)
        with np.errstate(all="ignore"):
            return np.where(t > 0, self._mass * np.exp(-(score**2) / 2) * slope / (np.sqrt(2 * np.pi) * t), 0.0)

    def ppf_at(self, p: Values) -> Array:
        share = (self._paired(p) - self._atom) / np.maximum(self._mass, 1e-300)
        score = ndtri(np.clip(share, 1e-300, 1 - 1e-16))
        cell = np.clip(np.searchsorted(_SCORES, score) - 1, 0, len(_SCORES) - 2)
        low, slope = self._piece(cell)
        with np.errstate(over="ignore"):
            return np.select([share <= 0, share >= 1], [0.0, np.inf], np.exp(low + (score - _SCORES[cell]) / slope))

    def typical_life(self) -> Array:
        return np.exp(self._logs[..., len(_SCORES) // 2])

    def _score(self, t: Array) -> tuple[Array, Array]:
        """The normal score of a life, and its slope in log life."""
        with np.errstate(divide="ignore"):
            log = np.log(np.maximum(t, 0))
        cell = locate(self._logs, log)
        low, slope = self._piece(cell)
        return _SCORES[cell] + (log - low) * slope, slope

    def _piece(self, cell: Values) -> tuple[Array, Array]:
        low, high = (np.take_along_axis(self._logs, cell + step, -1) for step in (0, 1))
        return low, (_SCORES[1] - _SCORES[0]) / (high - low)
