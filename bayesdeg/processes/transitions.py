"""Laws of a process's level at a later time, given its level now."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesdeg.errors import UnsupportedError
from bayesdeg.processes.broadcasting import Values


class Transition(ABC):
    """The law of the later level. With no variance it is a point mass, whose logpdf is inf or -inf."""

    @property
    @abstractmethod
    def mean(self) -> Values:
        """The expected level."""

    @property
    @abstractmethod
    def variance(self) -> Values:
        """The variance of the level."""

    @abstractmethod
    def logpdf(self, level: Values) -> Values:
        """The log density of the level."""


def _point_mass(offset: Values) -> Values:
    return np.where(offset == 0, np.inf, -np.inf)


def _of_rise(logpdf: Values, rise: Values, moves: Values) -> Values:
    outside = (rise <= 0) | np.isinf(rise)
    return np.where(moves, np.where(outside, -np.inf, logpdf), _point_mass(rise))[()]


@dataclass(frozen=True, eq=False)
class NormalTransition(Transition):
    """Normal(centre, spread**2)."""

    centre: Values
    spread: Values

    @property
    def mean(self) -> Values:
        return self.centre + np.zeros_like(self.spread)

    @property
    def variance(self) -> Values:
        return self.spread**2 + np.zeros_like(self.centre)

    def logpdf(self, level: Values) -> Values:
        offset = np.subtract(level, self.centre)
        with np.errstate(all="ignore"):
            logpdf = -0.5 * (offset / self.spread) ** 2 - np.log(np.sqrt(2 * np.pi) * self.spread)
        return np.where(self.spread > 0, logpdf, _point_mass(offset))[()]


@dataclass(frozen=True, eq=False)
class GammaTransition(Transition):
    """origin + Gamma(shape, R), where R is gamma with mean `rate` and sd `rate_spread`.

    With k = (rate / rate_spread)**2, the rise times rate / k is beta-prime(shape, k).
    """

    origin: Values
    shape: Values
    rate: Values
    rate_spread: Values

    @property
    def _dispersion(self) -> Values:
        return np.square(self.rate_spread / self.rate)

    @property
    def mean(self) -> Values:
        with np.errstate(divide="ignore", invalid="ignore"):
            rise = self.shape / self.rate / np.maximum(1 - self._dispersion, 0)
        return self.origin + np.where(self.shape > 0, rise, 0.0)

    @property
    def variance(self) -> Values:
        dispersion = self._dispersion
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = (1 + (self.shape - 1) * dispersion) / ((1 - dispersion) ** 2 * (1 - 2 * dispersion))
            variance = np.where(dispersion < 0.5, self.shape / self.rate**2 * factor, np.inf)
        return np.where(self.shape > 0, variance, 0.0) + np.zeros_like(self.origin)

    def logpdf(self, level: Values) -> Values:
        rise = np.subtract(level, self.origin)
        shape, scaled, dispersion = self.shape, rise * self.rate, self._dispersion
        with np.errstate(all="ignore"):
            fixed = shape * np.log(scaled) - scaled - special.gammaln(shape)
            odds, rate_shape = scaled * dispersion, 1 / dispersion
            mixed = shape * np.log(odds) - (shape + rate_shape) * np.log1p(odds)
            mixed = mixed - special.betaln(shape, rate_shape)
            logpdf = np.where(dispersion > 1e-30, mixed, fixed) - np.log(rise)
        return _of_rise(logpdf, rise, shape > 0)


@dataclass(frozen=True, eq=False)
class InverseGaussianTransition(Transition):
    """origin + IG(mean_rise, shape)."""

    origin: Values
    mean_rise: Values
    shape: Values

    @property
    def mean(self) -> Values:
        return self.origin + self.mean_rise + np.zeros_like(self.shape)

    @property
    def variance(self) -> Values:
        with np.errstate(invalid="ignore"):
            variance = np.divide(self.mean_rise**3, self.shape)
        return np.where(self.shape > 0, variance, 0.0) + np.zeros_like(self.origin)

    def logpdf(self, level: Values) -> Values:
        rise = np.subtract(level, self.origin)
        with np.errstate(all="ignore"):
            precision = self.shape / rise
            logpdf = 0.5 * (np.log(precision / (2 * np.pi)) - precision * (rise / self.mean_rise - 1) ** 2)
            logpdf = logpdf - np.log(rise)
        return _of_rise(logpdf, rise, self.shape > 0)


@dataclass(frozen=True, eq=False)
class MomentTransition(Transition):
    """A law of which only the mean and the variance have a closed form."""

    centre: Values
    square_spread: Values

    @property
    def mean(self) -> Values:
        return self.centre + np.zeros_like(self.square_spread)

    @property
    def variance(self) -> Values:
        return self.square_spread + np.zeros_like(self.centre)

    def logpdf(self, level: Values) -> Values:
        raise UnsupportedError("This process's level has no closed-form density. Use its mean, variance or paths.")
