"""Rising processes, described by a cumulant generating function.

A rising path has failed by clock time u when its level is past the threshold. Each class here stands for a
dimensionless variable Z(u) that is positive exactly then, and gives K(s) = log E exp(s Z). Laplace inversion
and the saddlepoint need nothing else.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bayesdeg.passage.laws.clock_law import distance_ahead
from bayesdeg.passage.problem import Problem
from bayesdeg.processes import GammaProcess, InverseGaussianProcess
from bayesdeg.processes.broadcasting import Array, Batched, Values, column


@dataclass(frozen=True, eq=False)
class Excess(Batched, ABC):
    """Z(u). Its K is analytic off the real axis, and on it from `-lower_limit` to 1.

    Attributes:
        pace: Turns the clock into the dimensionless age that the methods take.
        distance: The dimensionless distance to the threshold, which is also about the mean age at failure.
    """

    pace: Values
    distance: Values

    @property
    def lower_limit(self) -> Values:
        """The distance from 0 to the nearest singularity of K on the negative axis."""
        return np.inf

    @property
    def relative_width(self) -> Values:
        """Roughly the life's sd over its mean."""
        return 1 / np.sqrt(self.distance)

    @abstractmethod
    def typical_age(self) -> Values:
        """A guess at the median age at failure."""

    @abstractmethod
    def cumulant(self, s: Values, age: Values) -> tuple[Values, Values]:
        """K(s) and its derivative by the age, for complex s."""

    @abstractmethod
    def slope(self, s: Values, age: Values) -> Values:
        """K'(s), for real s."""

    @abstractmethod
    def curvature(self, s: Values, age: Values) -> Values:
        """K''(s), for real s."""

    def lean(self, age: Values) -> Values:
        """Where the path of steepest descent ends: from 1 (far right) through 0 (straight up) to -1."""
        return 1.0

    @abstractmethod
    def signed_root(self, age: Values) -> tuple[Values, Values]:
        """w = sign(s) sqrt(-2 K(s)) at the root of K', and log(s sqrt(K''(s)) / w) / w, also as w -> 0."""


@dataclass(frozen=True, eq=False)
class GammaExcess(Excess):
    """Z = R * (rise - distance) for a rate R whose squared coefficient of variation is q = `dispersion`.

    That is a difference of two independent gamma variables, so with x = rate * distance

        K(s) = -age log(1 - s) - log(1 + q x s) / q,

    although the rise itself has no such function when the rate is random.
    """

    dispersion: Values

    @classmethod
    def of(cls, problem: Problem[GammaProcess]) -> "GammaExcess":
        process = problem.process
        # At the floor, the formulas for a random rate give the fixed one to the last digit.
        dispersion = np.maximum(column(process.rate_spread / process.rate) ** 2, 1e-40)
        return cls(column(process.shape), column(process.rate) * distance_ahead(problem), dispersion)

    @property
    def lower_limit(self) -> Values:
        return 1 / (self.dispersion * self.distance)

    @property
    def relative_width(self) -> Values:
        return np.sqrt(1 / self.distance + self.dispersion)

    def typical_age(self) -> Values:
        # The median of a skewed rate lies below its mean, and a short distance is crossed by one jump.
        log_distance = np.log(self.distance) - 0.5 * self.dispersion
        return np.exp(log_distance) + 0.7 / (2 + np.maximum(-log_distance, 0))

    def cumulant(self, s: Values, age: Values) -> tuple[Values, Values]:
        by_age = -_complex_log1p(-s)
        return age * by_age - _complex_log1p(s / self.lower_limit) / self.dispersion, by_age

    def slope(self, s: Values, age: Values) -> Values:
        return age / (1 - s) - self.distance / (1 + s / self.lower_limit)

    def curvature(self, s: Values, age: Values) -> Values:
        return age / (1 - s) ** 2 + self.dispersion * (self.distance / (1 + s / self.lower_limit)) ** 2

    def lean(self, age: Values) -> Values:
        ratio = age * self.dispersion
        return (1 - ratio) / (1 + ratio)

    def signed_root(self, age: Values) -> tuple[Values, Values]:
        # At the saddlepoint the two gamma variables are tilted to 1 + e times their means.
        ratio, odds = age * self.dispersion, self.distance * self.dispersion
        tilt = (self.distance - age) / (age * (1 + odds))
        tilt = np.where(tilt == 0, 1e-30, tilt)
        deviance, cubic = _deviance(tilt, (self.distance / age + odds) / (1 + odds))
        rate_deviance, rate_cubic = _deviance(-ratio * tilt, (1 + ratio) / (1 + odds))
        total = deviance + ratio * rate_deviance
        root = tilt * np.sqrt(age * total)
        change = -tilt * (cubic - ratio**2 * rate_cubic) / (1 + ratio)
        log_ratio = np.where(np.abs(change) < 0.1, np.log1p(change), np.log(total / (1 + ratio)))
        return root, -0.5 * log_ratio / root


@dataclass(frozen=True, eq=False)
class InverseGaussianExcess(Excess):
    """Z = (rise - distance) * shape / (2 mean**2). With age = u * shape / mean and x = d * shape / mean**2,

    K(s) = age (1 - sqrt(1 - s)) - x s / 2.
    """

    @classmethod
    def of(cls, problem: Problem[InverseGaussianProcess]) -> "InverseGaussianExcess":
        mean = column(problem.process.mean)
        pace = column(problem.process.shape) / mean
        return cls(pace, pace * distance_ahead(problem) / mean)

    def typical_age(self) -> Values:
        return np.hypot(self.distance, 0.7 * np.sqrt(self.distance))

    def cumulant(self, s: Values, age: Values) -> tuple[Values, Values]:
        by_age = s / (1 + np.sqrt(1 - s))
        return age * by_age - 0.5 * self.distance * s, by_age

    def slope(self, s: Values, age: Values) -> Values:
        return 0.5 * (age / np.sqrt(1 - s) - self.distance)

    def curvature(self, s: Values, age: Values) -> Values:
        return 0.25 * age / (1 - s) ** 1.5

    def signed_root(self, age: Values) -> tuple[Values, Values]:
        gap = np.where(self.distance == age, 1e-30 * age, self.distance - age)
        root = gap / np.sqrt(self.distance)
        return root, np.log1p(0.5 * gap / age) / root


def _complex_log1p(z: Values) -> Values:
    """Unlike NumPy's, this keeps the real part's digits for small z."""
    x, y = z.real, z.imag
    change = x * (2 + x) + y * y
    modulus = np.where(change > -0.5, np.log1p(change), np.log((1 + x) ** 2 + y * y))
    return 0.5 * modulus + 1j * np.arctan2(y, 1 + x)


def _deviance(e: Array, one_plus_e: Array) -> tuple[Array, Array]:
    """D = 2 (e - log(1 + e)) / e**2 and (1 - D) / e, by their series where they would cancel."""
    small = np.abs(e) < 0.05
    series = np.polynomial.polynomial.polyval(-np.where(small, e, 0.0), 2 / np.arange(3.0, 15.0))
    deviance = np.where(small, 1 - e * series, 2 * (1 - np.log(one_plus_e) / e) / e)
    return deviance, np.where(small, series, (1 - deviance) / e)
