"""What every estimation method returns, what may be wrong with it, and what to try then."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.errors import ConvergenceWarning, DivergenceWarning, LowESSWarning, RHatWarning
from bayesdeg.models import BoundModel
from bayesdeg.models.arrays import Theta

MOST_R_HAT = 1.01
LEAST_ESS = 400
_ARVIZ_NAMES = {"logp": "lp", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}


class Facts(TypedDict, total=False):
    """What is known of a whole fit. Each method fills in its own part, and a saved fit holds them as JSON."""

    seed: int
    units: int  # from how many the parameters were estimated
    converged: bool
    earlier_units: int  # how many of an earlier fit's units it has learned from

    # NUTS
    target_accept: float
    tune: int
    thin: int

    # Maximum likelihood and GMM
    free: list[str]  # the estimated parameters, in the order of `covariance`
    covariance: list[list[float]]
    on_boundary: list[str]  # the spreads that are estimated at zero
    iterations: int

    # Maximum likelihood
    log_likelihood: float
    aic: float
    parameters: int
    shortfall: float  # the gain that one more Newton step promises

    # GMM, if there are more moments than parameters
    j_statistic: float
    j_df: int
    j_p_value: float

    # The bootstrap
    step: float  # the time between readings

    # `Fit.update`
    update_log_weights: list[float]  # how the readings since the fit would reweight some draws
    fitted_readings: int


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
    info: Facts = field(default_factory=Facts)

    if TYPE_CHECKING:  # a sampler may hand over its settings as plain numbers

        def __init__(
            self,
            method: str,
            values: dict[str, NDArray],
            sample_stats: dict[str, NDArray] = ...,
            point: dict[str, float] | None = ...,
            columns: dict[str, dict[str, float]] = ...,
            info: Facts | Mapping[str, float] = ...,
        ) -> None: ...

    @property
    def shape(self) -> tuple[int, ...]:
        """(chains, draws a chain)."""
        return next(iter(self.values.values())).shape[:2]

    def flat(self) -> dict[str, NDArray]:
        """Name -> array with a row a draw."""
        return {name: value.reshape(int(np.prod(self.shape)), -1) for name, value in self.values.items()}

    def stats_for_arviz(self) -> dict[str, tuple[tuple[str, ...], NDArray]]:
        """The `sample_stats` with their dimensions, under the sampler's names and under ArviZ's where those differ."""
        stats = {name: (("chain", "draw", "block")[: own.ndim], own) for name, own in self.sample_stats.items()}
        return stats | {new: stats[old] for old, new in _ARVIZ_NAMES.items() if old in stats}

    def at_point(self) -> Draws:
        """The estimate, or else the medians, as the only draw."""
        medians = {name: np.median(value, axis=(0, 1)) for name, value in self.values.items()}
        point = self.point or medians
        return replace(self, values={name: np.asarray(x)[None, None] for name, x in point.items()}, sample_stats={})


def user_draws(
    bound: BoundModel, theta: Theta, fleet: Fleet, chains: int, rng: np.random.Generator | None
) -> dict[str, NDArray]:
    """Internal draws, chain after chain, as the `values` of `Draws`; the start is added where it is derived."""
    return by_chain(bound, bound.with_start(theta, fleet, rng), chains)


def by_chain(bound: BoundModel, theta: Theta, chains: int) -> dict[str, NDArray]:
    vectors = {p.name for p in bound.parameters if p.size}
    return {
        name: value.reshape(chains, -1, *(value.shape[1:] if name in vectors else ()))
        for name, value in bound.user_values(theta).items()
    }


def described(draws: Draws, bound: BoundModel, fleet: Fleet, seed: int) -> Draws:
    """With the facts that prognosis needs of every fit."""
    facts: Facts = {"seed": seed, "units": fleet.n_units}
    return replace(draws, info=facts | draws.info)


def side_by_side(parts: Mapping[str, Draws], naming: str, facts: Facts) -> Draws:
    """The draws of separate fits as one set, as many as the smallest has.

    `naming` makes a name from a `{parameter}` and its `{part}`.
    """

    def named(pick: Callable[..., Any]) -> dict[str, Any]:
        return {
            naming.format(parameter=parameter, part=name): value
            for name, part in parts.items()
            for parameter, value in pick(part).items()
        }

    every = list(parts.values())
    common = tuple(slice(min(sizes)) for sizes in zip(*(part.shape for part in every), strict=True))
    diverging = [part.sample_stats["diverging"][common] for part in every if "diverging" in part.sample_stats]
    return Draws(
        every[0].method,
        {name: values[common] for name, values in named(lambda part: part.values).items()},
        {"diverging": np.logical_or.reduce(diverging)} if diverging else {},
        None if every[0].point is None else named(lambda part: part.point),
        {column: named(lambda part, column=column: part.columns[column]) for column in every[0].columns},
        facts | {"converged": all(part.info.get("converged", True) for part in every)},
    )


def problems(draws: Draws) -> list[ConvergenceWarning]:
    found: list[ConvergenceWarning] = []
    diverging = draws.sample_stats.get("diverging")
    if diverging is not None and diverging.any():
        found.append(
            DivergenceWarning(
                f"{diverging.sum()} of {diverging.size} transitions diverged, so the intervals may be too "
                "narrow. Try target_accept=0.999, firmer priors, or a simpler model."
            )
        )
    r_hat = draws.columns.get("r_hat", {})
    if apart := [name for name, value in r_hat.items() if not value <= MOST_R_HAT]:
        found.append(
            RHatWarning(
                f"The chains disagree on {', '.join(apart)} (R-hat up to {max(r_hat[n] for n in apart):.3f}). "
                "Try more tune and draws, firmer priors, or a simpler model."
            )
        )
    for column, where in (("ess_bulk", ""), ("ess_tail", " in the tails")):
        ess = draws.columns.get(column, {})
        if scarce := [name for name, value in ess.items() if not value >= LEAST_ESS]:
            found.append(
                LowESSWarning(
                    f"The effective sample size of {', '.join(scarce)} is as low as {min(ess[n] for n in scarce):.0f}"
                    f"{where}; {LEAST_ESS} are needed for steady intervals. Try more draws."
                )
            )
            break  # the remedy is the same
    if not draws.info.get("converged", True):
        found.append(
            ConvergenceWarning(
                f'The "{draws.method}" fit did not converge; the data may not identify every parameter. '
                'Try method="nuts" or a simpler model.'
            )
        )
    return found
