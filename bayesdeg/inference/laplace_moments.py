"""Moment conditions on the empirical Laplace transform of a fleet's rises."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayesdeg.models.parts.compression import compress

Exponent = Callable[[NDArray], NDArray]
"""Arguments -> the Laplace exponent per unit of time, with a row for each node of the unit effects."""


@dataclass(frozen=True)
class Rises:
    """Steps, sorted by their units, which are numbered without gaps."""

    rise: NDArray
    span: NDArray
    owner: NDArray

    @cached_property
    def starts(self) -> NDArray:
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    def by_unit(self, terms: NDArray) -> NDArray:
        return np.add.reduceat(terms, self.starts, axis=-1)

    @cached_property
    def total_rise(self) -> NDArray:
        return self.by_unit(self.rise)

    @cached_property
    def total_span(self) -> NDArray:
        return self.by_unit(self.span)

    def first_units(self, count: int) -> Rises:
        kept = self.owner < count
        return Rises(self.rise[kept], self.span[kept], self.owner[kept])


@dataclass(frozen=True)
class LaplaceMoments:
    """For each unit: the sum over its steps of exp(-u rise), and exp(-w total rise), on two grids.

    One step's transform mixes the scatter within units with that between them. The totals part the two.
    """

    data: Rises
    step_grid: NDArray
    total_grid: NDArray

    @cached_property
    def observed(self) -> NDArray:
        """Moments x units."""
        steps = self.data.by_unit(np.exp(-np.outer(self.step_grid, self.data.rise)))
        return np.vstack([steps, np.exp(-np.outer(self.total_grid, self.data.total_rise))])

    def spans(self, unit_weights: NDArray) -> list[tuple[NDArray, ...]]:
        """The steps' and the histories' lengths with their weights, as `expected_sum` takes them."""
        data = self.data
        return [compress(data.span, unit_weights[data.owner]), compress(data.total_span, unit_weights)]

    def expected_sum(self, exponent: Exponent, mass: NDArray, spans: list[tuple[NDArray, ...]]) -> NDArray:
        grids = (self.step_grid, self.total_grid)
        return np.concatenate(
            [
                mass @ (np.exp(-exponent(grid)[..., None] * span) @ count)
                for grid, (span, count) in zip(grids, spans, strict=True)
            ]
        )

    def expected(self, exponent: Exponent, mass: NDArray) -> NDArray:
        """Moments x units."""
        pairs = zip(mass, exponent(self.step_grid), exponent(self.total_grid), strict=True)
        return np.asarray(sum(share * self._given_effect(steps, totals) for share, steps, totals in pairs))

    def covariance(self, exponent: Exponent, mass: NDArray) -> NDArray:
        """Of the moments' sum under the model: what is left given a unit's effect, plus what the effect adds."""
        data, u, w = self.data, self.step_grid, self.total_grid
        span, count = compress(data.span, np.ones_like(data.span))
        at_u, at_w = exponent(u), exponent(w)
        given = self._given_effect(at_u, at_w)
        centred = given - np.tensordot(mass, given, 1)
        total = np.einsum("k,kai,kbi->ab", mass, centred, centred)

        def at_sums(first: NDArray, second: NDArray) -> NDArray:
            return exponent(np.add.outer(first, second).ravel()).reshape(len(mass), len(first), len(second), 1)

        def joint(grid: NDArray, alone: NDArray, lengths: NDArray) -> NDArray:
            apart = (alone[:, :, None] + alone[:, None, :])[..., None]
            return np.exp(-at_sums(grid, grid) * lengths) - np.exp(-apart * lengths)

        steps = len(u)
        total[:steps, :steps] += np.tensordot(mass, joint(u, at_u, span) @ count, 1)
        total[steps:, steps:] += np.tensordot(mass, joint(w, at_w, data.total_span).sum(axis=-1), 1)
        tilted = data.by_unit(np.exp(-(at_sums(u, w) - at_w[:, None, :, None]) * data.span))
        cross = np.einsum("k,kabi,kbi->ab", mass, tilted - given[:, :steps, None], given[:, steps:])
        total[:steps, steps:] += cross
        total[steps:, :steps] += cross.T
        return total

    def _given_effect(self, at_steps: NDArray, at_totals: NDArray) -> NDArray:
        steps = self.data.by_unit(np.exp(-at_steps[..., None] * self.data.span))
        return np.concatenate([steps, np.exp(-at_totals[..., None] * self.data.total_span)], axis=-2)
