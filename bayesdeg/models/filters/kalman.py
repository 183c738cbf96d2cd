"""The Kalman filter for a level read with noise, in time linear in the readings.

With true steps x[j] = memory[j] * x[j-1] + w[j] and readings y = x + e, the differences
y[j] - memory[j] * y[j-1] have a tridiagonal covariance. Its LDL factorisation is the filter: the pivots
are the innovation variances, and forward substitution gives the innovations.
"""

from dataclasses import dataclass

import numpy as np

from bayesdeg.models.arrays import Ops, Value
from bayesdeg.models.panel import Panel
from bayesdeg.models.parts.clock import Stretch


@dataclass(frozen=True)
class Filter:
    """The factorised covariance of a panel's differences."""

    ops: Ops
    panel: Panel
    variance: Value
    gain: Value = None
    noise_variance: Value = 0.0

    @classmethod
    def of(cls, ops: Ops, panel: Panel, variance: Value, memory: Value, noise: Value) -> "Filter":
        """`variance` is that of w; `noise` is the sd of e, or None."""
        if noise is None:
            return cls(ops, panel, variance)
        coupling = memory * noise**2 * panel.continues
        diagonal = variance + noise**2 * (1 + memory**2 * panel.previous_noisy)
        pivots = ops.pivots(coupling**2, diagonal)
        before = ops.xp.maximum(ops.xp.arange(panel.owner.shape[0]) - 1, 0)
        return cls(ops, panel, pivots, coupling / pivots[..., before], noise**2)

    def innovations(self, differences: Value) -> Value:
        return differences if self.gain is None else self.ops.recur(self.gain, differences)

    def total(self, terms: Value) -> Value:
        return self.ops.unit_sum(terms, self.panel.owner, self.panel.count)

    def inner(self, first: Value, second: Value) -> Value:
        """Each unit's inner product of two innovation vectors."""
        return self.total(first * second / self.variance)

    def log_determinant(self) -> Value:
        """Of 2 pi times each unit's covariance."""
        return self.total(self.ops.xp.log(2 * np.pi * self.variance))

    def last_error(self, innovations: Value) -> Value:
        """The expected error of each unit's last reading."""
        if self.gain is None:
            return 0.0
        return self.noise_variance * at_last_step(self.ops, self.panel, innovations / self.variance)

    def last_error_variance(self) -> Value:
        if self.gain is None:
            return 0.0
        return self.noise_variance * self.panel.last_noisy * (1 - self.last_error(1.0))


def at_last_step(ops: Ops, panel: Panel, values: Value) -> Value:
    """Each unit's value at its last step; 0 for a unit without steps."""
    if isinstance(values, np.ndarray) and not values.shape[-1]:
        return np.zeros(len(panel.count))
    return values[..., ops.xp.maximum(panel.last_step - 1, 0)] * (panel.last_step > 0)


def running_exposure(ops: Ops, panel: Panel, steps: Stretch) -> tuple[Value, Value]:
    """The exposure since the start, at the end of each step and at each unit's last reading."""
    total = ops.recur(panel.continues, steps.exposure)
    return total, at_last_step(ops, panel, total)
