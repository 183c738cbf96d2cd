"""Percentiles of life as variables of the posterior, for ArviZ."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesdeg.data import Fleet
from bayesdeg.errors import ModelError
from bayesdeg.inference import stacks
from bayesdeg.models.arrays import split_by_cost
from bayesdeg.models.drawing.scores import lattice, representatives, with_one_knee_a_draw
from bayesdeg.models.parts.names import variable_name
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.mixture import Mixture
from bayesdeg.prognosis.predictor import ModelForecaster, able_shares
from bayesdeg.progress import shows
from bayesdeg.results.abilities import Ability
from bayesdeg.results.fit import Fit
from bayesdeg.results.population.stresses import checked_share

if TYPE_CHECKING:
    import arviz as az
    import xarray as xr

_STATES, _CELLS = 64, 4_000_000
_MOST_DRAWS, _MOST_PAIRS = 4000, 500_000


@shows("Lives under each draw")
def life_draws(
    fit: Fit,
    percentiles: ArrayLike = (10, 50),
    *,
    rul: ArrayLike = (),
    at: At = None,
    draws: int = 400,
) -> az.InferenceData | xr.DataTree:
    """Give percentiles of life under each posterior draw, as variables that ArviZ can plot and summarise.

    For one model, the draws of its parameters stand beside them, so a pair plot shows what drives a life. The members
    of a blend have different parameters, so it gives only the lives, and each variable's draws stand alone.

    The spread of a unit's RUL percentile is the uncertainty of the parameters only. `Fit.rul` mixes that with the
    unit's own luck, so take its intervals for decisions.

    Args:
        fit: A fit.
        percentiles: Those of a new unit's life, such as 10 for the variable `B10`.
        rul: Those of each running unit's remaining life, such as 5 for the variable `rul_5`, by `unit`.
        at: The stresses, as for `Fit.lifetime` and `Fit.rul`.
        draws: How many of the draws to take, at most 4,000. They are chosen to stand for all, so they form no chain.

    Returns:
        ArviZ's container, with a `posterior` group. A life that may never end is infinite.

    Examples:
        >>> fit = bd.fit(bd.load_alloy_a(), "wiener", 1.6, transform="box-cox", method="smc", seed=1)
        >>> posterior = bd.life_draws(fit, rul=[5, 50]).posterior
        >>> round(float(posterior["B10"].median()), 2), posterior["rul_50"].dims
        (0.1, ('chain', 'draw', 'unit'))
    """
    import xarray as xr

    if not isinstance(fit, Fit):
        raise ModelError("life_draws needs a fit. Give it what bd.fit(...) or bd.load(...) returns.")
    if not (isinstance(draws, Integral) and 0 < draws <= _MOST_DRAWS):
        raise ModelError(f"draws is {draws!r}. Give a whole number from 1 to {_MOST_DRAWS:,}.")
    of_new, of_units = ({float(p): checked_share(p) for p in np.ravel(given)} for given in (percentiles, rul))
    members = fit.predictor.forecasters if fit.can(Ability.MODEL) and not fit.can(Ability.CHOICE) else []
    is_one = len(members) == 1 and isinstance(members[0][1], ModelForecaster)
    variables: dict[str, Any] = {}
    coordinates: dict[str, Any] = {}
    if is_one:
        draws = min(draws, fit.forecaster.count)
        chosen, dims = representatives(fit.forecaster.theta, draws), {g.effect: g for g in fit.frame.groups}
        for name, values in fit.draws.values.items():
            further = [dims[name].dim if name in dims else f"{name}_dim_{k}" for k in range(values.ndim - 2)]
            variables[variable_name(name)] = (["draw", *further], np.concatenate(values)[chosen])
        coordinates = {group.dim: list(group.labels) for group in dims.values()}
    if of_new:
        lifetime, shares = fit.lifetime(at=at, draws=draws), np.array(list(of_new.values()))
        lives = lifetime.by_draw("ppf", shares)[0][1] if is_one else lifetime.quantiles_by_draw(shares, draws)
        variables |= {f"B{p:g}": ("draw", own) for p, own in zip(of_new, lives.T, strict=True)}
    if of_units:
        coordinates["unit"], lives = _remaining(fit, list(of_units.values()), at, draws)
        variables |= {f"rul_{p:g}": (("draw", "unit"), lives[..., k]) for k, p in enumerate(of_units)}
    posterior = xr.Dataset(variables, coordinates | {"draw": np.arange(draws)}).expand_dims(chain=[0])
    return stacks.container({"posterior": posterior})


def _remaining(fit: Fit, shares: list[float], at: At, draws: int) -> tuple[NDArray, NDArray]:
    """The running units' names, and their lives as draws x units x shares."""
    fit.require(Ability.LIKELIHOOD | Ability.REMAINING_LIFE, "A remaining life under each draw")
    rul = fit.rul(at=at)
    fleet, survived = rul.fleet.take(np.flatnonzero(rul.outcomes.running)), rul.survived[rul.outcomes.running]
    if fleet.n_units * draws > _MOST_PAIRS:
        raise ModelError(
            f"Draws times running units may be at most {_MOST_PAIRS:,}, and here there are {draws:,} and "
            f"{fleet.n_units:,}. Give fewer draws=."
        )
    found = np.empty((draws, fleet.n_units, len(shares)))
    if fleet.n_units:
        # A member under which these readings are impossible is left out.
        able = able_shares(fit.shares(draws), fleet)
        for units in split_by_cost(np.arange(fleet.n_units), draws * _STATES * (fleet.counts + 30), _CELLS):
            lives = np.vstack([_of_member(*pair, fleet.take(units), survived[units], shares, at) for pair in able])
            found[:, units] = lives[np.arange(draws) * len(lives) // draws]
    return fleet.units.astype(str), found


def _of_member(
    forecaster: ModelForecaster, draws: int, fleet: Fleet, survived: NDArray, shares: list[float], at: At
) -> NDArray:
    options = Options(at)
    scores, weights = lattice(1 if forecaster.closed_units(fleet, options).all() else _STATES)
    scores = with_one_knee_a_draw(np.tile(scores, draws)[..., None], draws)
    query = forecaster.query(
        forecaster.repeated(draws, len(weights)), fleet, scores, np.tile(weights, (draws, 1)), options
    )
    return Mixture([forecaster.laws(query)], (draws, fleet.n_units), survived=survived).ppf(shares)
