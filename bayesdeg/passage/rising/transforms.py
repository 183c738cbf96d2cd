"""The Laplace transform of the rise Z, in units of the distance to the threshold, for each kind of process."""

from abc import ABC, abstractmethod
from functools import singledispatch
from typing import Any

import numpy as np
from scipy.special import factorial

from bayesdeg.errors import UnsupportedError
from bayesdeg.passage.laws.clock_law import distance_ahead
from bayesdeg.passage.problem import Problem
from bayesdeg.processes import (
    EmpiricalProcess,
    GammaConvolution,
    GammaProcess,
    InverseGaussianProcess,
    TransformProcess,
)
from bayesdeg.processes.broadcasting import Array, Values, column


class Transform(ABC):
    """A flattened batch of transforms. `rows` says to which member each entry of `clock` belongs."""

    def __init__(self, problem: Problem[Any]) -> None:
        self._shape = problem.shape
        self._distance = self._flat(distance_ahead(problem))

    def _flat(self, value: Array) -> Array:
        """From batch + (k,) to (members, k)."""
        return np.broadcast_to(value, self._shape + value.shape[-1:]).reshape(-1, value.shape[-1])

    @abstractmethod
    def log(self, s: Values, clock: Array, rows: Values) -> Values:
        """log E exp(-s Z), for complex s of shape (n, k)."""

    def cumulants(self, tilt: Array, clock: Array, rows: Values) -> Array:
        """log E exp(-tilt Z), and the first four cumulants of tilt * Z under that tilt; of shape (5, n).

        By Cauchy's formula on a circle around the tilt, whose lower half follows by symmetry.
        """
        radius, count = 0.2, 16
        circle = radius * np.exp(2j * np.pi * np.arange(count // 2 + 1) / count)
        series = np.fft.irfft(self.log(tilt[:, None] * (1 + circle), clock, rows).conj(), count)[:, :5]
        return (series * factorial(np.arange(5)) / (-radius) ** np.arange(5)).T


class GivenTransform(Transform):
    """The user's."""

    def __init__(self, problem: Problem[TransformProcess]) -> None:
        super().__init__(problem)
        self._function = problem.process.log_transform

    def log(self, s: Values, clock: Array, rows: Values) -> Values:
        return self._function(s / self._distance[rows], clock[:, None])


class InverseGaussianTransform(Transform):
    def __init__(self, problem: Problem[InverseGaussianProcess]) -> None:
        super().__init__(problem)
        self._process = problem.process.map_parameters(lambda value: self._flat(column(value)))

    def log(self, s: Values, clock: Array, rows: Values) -> Values:
        process = self._process.map_parameters(lambda value: value[rows])
        return -clock[:, None] * process.laplace_exponent(s / self._distance[rows])


class ConvolutionTransform(Transform):
    """A product of beta-prime transforms. A component's `scale` is its weight over its mean rate."""

    def __init__(self, problem: Problem[Any], shapes: Array, scales: Array, rate_shapes: Array) -> None:
        super().__init__(problem)
        if np.any(rate_shapes < 0.1):
            raise UnsupportedError(
                "A rate whose shape is below 0.1 spreads over more than 30 decades, which the transform cannot "
                "follow. Check rate_shapes or rate_spread."
            )
        self._shapes, self._rate_shapes = self._flat(shapes), self._flat(np.minimum(rate_shapes, 1e40))
        self._scales = self._flat(scales) / self._distance

    def _components(self, clock: Array, rows: Values) -> tuple[Array, Array, Array]:
        return self._shapes[rows] * clock[:, None], self._scales[rows], self._rate_shapes[rows]

    def log(self, s: Values, clock: Array, rows: Values) -> Values:
        # Importing Numba takes most of a second, which users of the closed forms should not pay.
        from bayesdeg.passage.rising.beta_prime import log_transform

        return log_transform(s, *self._components(clock, rows))

    def cumulants(self, tilt: Array, clock: Array, rows: Values) -> Array:
        from bayesdeg.passage.rising.beta_prime import tilted_cumulants

        return tilted_cumulants(tilt, *self._components(clock, rows))


class EmpiricalTransform(Transform):
    """The sample's. It exists for every real s, so a tilt may be negative."""

    def __init__(self, problem: Problem[EmpiricalProcess]) -> None:
        super().__init__(problem)
        process = problem.process
        self.step = self._flat(column(process.step))[:, 0]
        self.lowest, self.highest = ((self._flat(column(end)) / self._distance)[:, 0] for end in process.extremes())
        # Many laws share a sample, which is therefore not copied for each.
        samples = np.broadcast_shapes(process.increments.shape, process.weights.shape)
        self._sample = self._flat(column(np.arange(np.prod(samples[:-1], dtype=int)).reshape(samples[:-1])))[:, 0]
        self._sample = self._sample.astype(np.intp)
        self._values, self._shares = (
            np.broadcast_to(part, samples).reshape(-1, samples[-1]) for part in (process.increments, process.shares)
        )

    def log(self, s: Values, clock: Array, rows: Values) -> Values:
        raise UnsupportedError("A sample's transform cannot be inverted: its law has atoms.")

    def step_cumulants(self, tilt: Array, rows: Values, order: int = 4) -> Array:
        """For one step: log E exp(-tilt Z) and the cumulants of Z itself, up to `order` 2 or 4."""
        result = np.zeros((5, len(rows)))
        at_once = max(50_000 // self._values.shape[1], 1)
        for first in range(0, len(rows), at_once):
            part = slice(first, first + at_once)
            own, rate = rows[part], tilt[part]
            edge = np.where(rate > 0, self.lowest[own], self.highest[own])
            values = self._values[self._sample[own]] / self._distance[own] - edge[:, None]
            # An increment of weight 0 may lie beyond the edge.
            weights = np.exp(np.clip(-rate[:, None] * values, -600, 0)) * self._shares[self._sample[own]]
            total = weights.sum(axis=1)
            mean = np.einsum("ij,ij->i", weights, values) / total
            values -= mean[:, None]
            result[0, part], result[1, part] = np.log(total) - rate * edge, mean + edge
            for power in range(2, order + 1):
                weights *= values
                result[power, part] = np.einsum("ij,ij->i", weights, values) / total
        result[4] -= 3 * result[2] ** 2
        return result

    def cumulants(self, tilt: Array, clock: Array, rows: Values) -> Array:
        return self.step_cumulants(tilt, rows) * (clock / self.step[rows]) * tilt ** np.arange(5)[:, None]


@singledispatch
def _transform(process: Any, problem: Problem[Any]) -> Transform:
    return GivenTransform(problem)


@_transform.register
def _(process: InverseGaussianProcess, problem: Problem[Any]) -> Transform:
    return InverseGaussianTransform(problem)


@_transform.register
def _(process: EmpiricalProcess, problem: Problem[Any]) -> Transform:
    return EmpiricalTransform(problem)


@_transform.register
def _(process: GammaConvolution, problem: Problem[Any]) -> Transform:
    scales = process.weights * process.rate_rates / process.rate_shapes
    return ConvolutionTransform(problem, process.shapes, scales, process.rate_shapes)


@_transform.register
def _(process: GammaProcess, problem: Problem[Any]) -> Transform:
    rate_shapes = 1 / np.maximum(column(process.rate_spread / process.rate) ** 2, 1e-40)
    return ConvolutionTransform(problem, column(process.shape), 1 / column(process.rate), rate_shapes)


def transform_of(problem: Problem[Any]) -> Transform:
    return _transform(problem.process, problem)
