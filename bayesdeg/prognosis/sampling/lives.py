"""A sample of lives, on the way from a model's own time to a distribution in the user's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import Value
from bayesdeg.models.calendar.ahead import Ahead
from bayesdeg.models.drawing.cohort import Cohort
from bayesdeg.models.drawing.scores import PACE, lattice
from bayesdeg.models.parts.pace import Adjustment, Pace
from bayesdeg.passage.laws.sampled import SampledLaw, in_order, weighted_quantiles
from bayesdeg.prognosis.mixture import Components

_QUARTERS = 4
_REACH = 4.0  # in log life, from the median: where a life of zero or without end counts in a moment


@dataclass(frozen=True)
class Lives:
    """Arrays end in groups x paths x units, and times are in the user's units.

    Attributes:
        found: The lives in the model's own time, as found with every step of a simulation and then with every other.
            Lives that were not simulated are there only once.
        shares: The paths' weights.
        zero: The age from which a life counts.
        luck: The scores that decide an adjustment.
        ahead: The paths' calendar, if they have one.
        gap: With that, each path's distance from its nearer limit as a position, signed like the way to it.
    """

    found: NDArray
    shares: NDArray
    zero: NDArray
    pace: Pace | None
    luck: NDArray
    ahead: Ahead | None = None
    gap: Value = None

    @classmethod
    def of(cls, cohort: Cohort, found: NDArray, origin: Value, scores: NDArray, weights: NDArray) -> Lives:
        """`found` is (1 or 2) x paths x units, with each of the cohort's states followed equally often."""
        groups, units, unit = len(weights), cohort.shape[1], cohort.bound.frame.time_unit
        repeats = found.shape[1] // cohort.shape[0]

        def by_path(values: Value) -> NDArray:
            values = np.broadcast_to(values, (cohort.shape[0], np.shape(values)[-1] if np.ndim(values) else 1))
            return (values if repeats == 1 else np.repeat(values, repeats, axis=0)).reshape(
                groups, -1, values.shape[-1]
            )

        shares = by_path(cohort.given_running(weights))
        pace = cohort.pace and cohort.pace.mapped(by_path)
        zero, luck = by_path((origin + cohort.onset) * unit), np.array([by_path(row) for row in scores[PACE]])
        found = unit * found.reshape(len(found), groups, -1, units)
        lives = cls(found, shares / shares.sum(1, keepdims=True), zero, pace, luck)
        return replace(lives, ahead=cohort.ahead.mapped(by_path), gap=by_path(cohort.gap)) if cohort.ahead else lives

    def on_calendar(self) -> Lives:
        """With the seasons and the shared events in the lives themselves, and without a pace."""
        return self if self.ahead is None else replace(self, found=self.real, pace=None, ahead=None)

    def quantiles(self, shares: Sequence[float]) -> NDArray:
        """Of each unit's life in the model's own time, over all groups: units x shares."""
        lives, weights = (part.reshape(-1, part.shape[-1]) for part in (self.found[0], self.shares))
        return weighted_quantiles(lives.T, weights.T, shares)

    def stratified(self) -> Lives:
        """One group of a lattice's paths, resampled so that the first row of scores stands for the life itself.

        A path's noise is on no lattice, so its life meets the knee and the luck as if at random. In order of length,
        the lives meet them evenly, which is worth about twice the paths. Each quarter is resampled from its own paths,
        so that their scatter still shows the error. A calendar has luck of its own in each path, and is left as it is.
        """
        if self.pace is None or self.ahead is not None:
            return self
        paths, units = self.found.shape[-2:]
        weights, taken, shares = lattice(paths)[1], np.empty((paths, units), int), np.empty((1, paths, units))
        middles = np.minimum(np.cumsum(weights) - weights / 2, 1 - 1e-15)  # the last weights can be below rounding
        for first in range(_QUARTERS):
            own = slice(first, None, _QUARTERS)
            order = in_order(self.found[0, 0, own].T)
            below = np.cumsum(self.shares[0, own].T.take(order), axis=-1)
            copies = np.diff(np.searchsorted(middles[own], below / below[:, -1:]), axis=-1, prepend=0)
            places = np.repeat(order, copies.ravel()).reshape(order.shape).T - np.arange(units) * order.shape[1]
            taken[own] = first + _QUARTERS * places
            shares[0, own] = weights[own, None] * (below[:, -1] / weights[own].sum())
        cells = taken * units + np.arange(units)

        def resampled(values: NDArray) -> NDArray:
            if not np.ndim(values) or not values.strides[-2]:
                return values
            whole = np.broadcast_to(values, (*values.shape[:-1], units))
            return whole.reshape(*values.shape[:-2], -1).take(cells, axis=-1)

        now, horizon, spared = map(resampled, (self.pace.now, self.pace.horizon, self.pace.spared))
        pace = self.pace._replace(now=now, horizon=horizon, spared=spared)
        return replace(self, found=resampled(self.found), shares=shares, zero=resampled(self.zero), pace=pace)

    def moments(self) -> NDArray:
        """The mean, the sd and the skew times the sd of log life in the model's own time, and then in real time.

        Unlike a quantile of few paths, they change smoothly with a unit's readings.
        """
        middle, found = np.clip(self.quantiles([0.5])[:, 0], 1e-300, 1e300), []
        for lives in (self.found[0, 0], self.fine[0]):
            with np.errstate(divide="ignore"):
                logs = np.log(middle) + _REACH * np.tanh(np.log(lives / middle) / _REACH)
            mean = (self.shares[0] * logs).sum(axis=0)
            squares = self.shares[0] * (logs - mean) ** 2
            variance = squares.sum(axis=0) + 1e-30
            found += [mean, np.sqrt(variance), (squares * (logs - mean)).sum(axis=0) / variance]
        return np.array(found)

    def adjusted(self, adjustment: Adjustment) -> Lives:
        assert self.pace is not None
        pace = self.pace._replace(factor=adjustment.factor(self.luck), calibration=adjustment.calibration)
        return replace(self, pace=pace)

    @property
    def real(self) -> NDArray:
        return self._real(self.found)

    @property
    def fine(self) -> NDArray:
        """The first of the `real` lives, which every step has found."""
        return self._real(self.found[0])

    def _real(self, lives: NDArray) -> NDArray:
        if self.pace is not None:
            lives = np.where(lives > 0, np.maximum(self.pace.real_age(self.zero + lives) - self.zero, 1e-300), 0.0)
        return lives if self.ahead is None else self.ahead.lives(lives, self.gap)


def as_laws(lives: NDArray, shares: NDArray) -> Components:
    """Four laws for each group, each from every fourth path, whose scatter shows the Monte Carlo error.

    Their `error` is four standard errors of the cdf, plus its change when every other step is ignored.
    """
    lives, shares = lives.swapaxes(-1, -2), shares.swapaxes(-1, -2)
    groups, units, _ = shares.shape

    def quartered(part: NDArray) -> NDArray:
        return np.moveaxis(part.reshape(groups, units, -1, _QUARTERS), -1, 1).reshape(groups * _QUARTERS, units, -1)

    law = SampledLaw(quartered(lives[0]), quartered(shares))
    error = 2 * np.sqrt(np.einsum("gup,gup->gu", shares, shares))
    if len(lives) > 1:
        probes = law.ppf_at(np.linspace(0.05, 0.95, 10))[::_QUARTERS]
        error = error + _largest_shift(lives[0], lives[1], shares, probes)
    law.error = np.repeat(error / shares.sum(axis=-1), _QUARTERS, axis=0)
    return Components(law, 0.0, 1.0, np.full((groups, _QUARTERS), 1 / _QUARTERS))


def _largest_shift(lives: NDArray, others: NDArray, shares: NDArray, probes: NDArray) -> NDArray:
    """The most by which the weight of the lives up to a probe differs from that of the others."""
    shifts = [
        np.einsum("gup,gup->gu", (lives <= probe).view(np.int8) - (others <= probe).view(np.int8), shares)
        for probe in np.moveaxis(probes, -1, 0)[..., None]
    ]
    return np.abs(shifts).max(axis=0)


def joined(lives: Sequence[NDArray], axis: int) -> NDArray:
    """Several samples' `real` lives, of which only some may have been simulated."""
    rows = max(map(len, lives))
    return np.concatenate([np.broadcast_to(own, (rows, *own.shape[1:])) for own in lives], axis)


def sketched(samples: Sequence[Lives], weights: NDArray) -> NDArray:
    """Units x moments, from adjusted samples and their weights (samples x units). The first is a typical log life."""
    own, own_sd, _, real, real_sd, skew = np.array([sample.moments() for sample in samples]).swapaxes(0, 1)
    middle, centre = (weights * own).sum(axis=0), (weights * real).sum(axis=0)
    age = np.logaddexp(np.log(np.maximum(samples[0].zero[0].mean(axis=0), 1e-300)), middle - 3)
    by_sample = np.sqrt(weights) * [own - middle, real - centre, 2 * own_sd, 2 * real_sd, skew / 2]
    return np.vstack([centre, age, 2 * (middle - centre), *by_sample]).T
