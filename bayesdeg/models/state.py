"""What passes between the shared machinery and a model family. All is on the internal scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.arrays import ARRAYS, Value


@dataclass(frozen=True)
class Stretch:
    """Spans of time, with the factors that stress and group put on the mean and on the variance."""

    time: Value
    clock: Value
    mean_factor: Value = 1.0
    variance_factor: Value = 1.0

    @property
    def exposure(self) -> Value:
        """The mean rise per unit of rate."""
        return self.clock * self.mean_factor


@dataclass(frozen=True)
class History:
    """The readings under given parameters."""

    steps: Stretch
    previous: Value  # level at the beginning of each step
    level: Value  # level at its end
    last: Value  # each unit's last level
    start: Value
    hint_precision: Value = 0.0  # what a failure time says of the rate; it only guides quadrature
    hint_rate: Value = 0.0


@dataclass(frozen=True)
class UnitState:
    """Each unit given its readings: their likelihood, its rate, and its true level at the last one.

    The rate is the mean rise per unit of clock. With d = its deviation from `rate`, the true level is
    ``level + level_slope * d + e`` with Var(e) = `level_variance`. For OU, the unit's trend at that
    time is ``base + base_slope * d + base_on_level * e`` plus an error of variance `base_variance`.
    Under random volatility all variances are divided by a Gamma(precision_shape, precision_rate) variable.

    With `on_nodes`, the leading axis runs over quadrature nodes of the rate, and `log_weight` holds
    the terms whose sum is the likelihood.
    """

    log_weight: Value
    rate: Value
    level: Value
    rate_variance: Value = 0.0
    level_slope: Value = 0.0
    level_variance: Value = 0.0
    base: Value = 0.0
    base_slope: Value = 0.0
    base_on_level: Value = 0.0
    base_variance: Value = 0.0
    precision_shape: Value = 1.0
    precision_rate: Value = 1.0
    on_nodes: bool = False
    node_blur: Value = 0.0  # a small relative spread that smooths one draw from the nodes

    def rate_moments(self) -> tuple[NDArray, NDArray]:
        """The rate's mean and variance, draws x units."""
        if not self.on_nodes:
            return self.rate + np.zeros_like(self.log_weight), self.rate_variance
        weight = np.exp(self.log_weight - ARRAYS.log_sum_nodes(self.log_weight))
        mean = (weight * self.rate).sum(axis=0)
        return mean, (weight * (self.rate - mean) ** 2).sum(axis=0)


@dataclass(frozen=True)
class Forecast:
    """The true level some time after the last reading: ``mean + slope * d`` plus an independent error."""

    mean: Value
    slope: Value
    variance: Value


@dataclass(frozen=True)
class UnitDraw:
    """One plausible state of each unit. `rate_spread` is what the process itself integrates out."""

    time: Value
    level: Value
    threshold: Value
    rate: Value
    rate_spread: Value
    base: Value
    volatility: Value
