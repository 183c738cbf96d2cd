"""What every estimation method returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.models import BoundModel
from bayesdeg.models.arrays import Theta
from bayesdeg.models.families.start import estimate_start


@dataclass(frozen=True)
class Draws:
    """Parameter draws in the user's units.

    Attributes:
        values: Name -> array of shape (chain, draw), with a third axis for group effects.
        sample_stats: The sampler's own record of each draw.
        point: The estimate of a classical method, about which `values` scatter.
        columns: Further columns of the summary (r_hat, se, ...): column -> parameter -> number.
        info: Facts about the whole fit, such as the seed, the log-likelihood and the AIC.
    """

    method: str
    values: dict[str, NDArray]
    sample_stats: dict[str, NDArray] = field(default_factory=dict)
    point: dict[str, float] | None = None
    columns: dict[str, dict[str, float]] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """(chains, draws a chain)."""
        return next(iter(self.values.values())).shape[:2]

    def flat(self) -> dict[str, NDArray]:
        """Name -> array with a row a draw."""
        return {name: value.reshape(int(np.prod(self.shape)), -1) for name, value in self.values.items()}

    def at_point(self) -> Draws:
        """The estimate, or else the medians, as the only draw."""
        medians = {name: np.median(value, axis=(0, 1)) for name, value in self.values.items()}
        point = self.point or medians
        return replace(self, values={name: np.asarray(x)[None, None] for name, x in point.items()}, sample_stats={})


def user_draws(
    bound: BoundModel, theta: Theta, fleet: Fleet, chains: int, rng: np.random.Generator | None
) -> dict[str, NDArray]:
    """Internal draws, chain after chain, as the `values` of `Draws`; the start is added where it is derived."""
    if bound.derived and "start" not in theta:
        theta = theta | estimate_start(bound, theta, fleet, rng)
    return by_chain(bound, theta, chains)


def by_chain(bound: BoundModel, theta: Theta, chains: int) -> dict[str, NDArray]:
    vectors = {p.name for p in bound.parameters if p.size}
    return {
        name: value.reshape(chains, -1, *(value.shape[1:] if name in vectors else ()))
        for name, value in bound.user_values(theta).items()
    }


def described(draws: Draws, bound: BoundModel, fleet: Fleet, seed: int) -> Draws:
    """With the facts that prognosis needs of every fit."""
    facts: dict[str, Any] = {"seed": seed, "units": fleet.n_units}
    if bound.model.knee:
        facts["horizon"] = bound.horizon(bound.theta(draws.flat()), fleet)
    return replace(draws, info=facts | draws.info)
