"""A fit's draws as datasets for ArviZ."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.inference import Draws, stacks
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.names import variable_name
from bayesdeg.models.parts.priors import Prior
from bayesdeg.models.space import carrier_name
from bayesdeg.prognosis.predictor import ModelForecaster
from bayesdeg.results.tables import unit_effect_draws

_MOST_VALUES = 20_000_000


def posterior_dataset(frame: Frame, draws: Draws) -> xr.Dataset:
    dims = {group.effect: [group.dim] for group in frame.groups}
    variables = {variable_name(name): (["chain", "draw", *dims.get(name, [])], v) for name, v in draws.values.items()}
    return xr.Dataset(variables, _draw_coordinates(draws) | {group.dim: list(group.labels) for group in frame.groups})


def stats_dataset(draws: Draws) -> xr.Dataset:
    return xr.Dataset(draws.stats_for_arviz(), _draw_coordinates(draws))


def inference_data(
    forecaster: ModelForecaster,
    fleet: Fleet,
    draws: Draws,
    units: bool | None,
    unit_scores: Callable[[], NDArray | None],
) -> Any:
    """`unit_scores` gives the log-likelihood, as draws x units, if there is one of these readings."""
    bound = forecaster.bound
    posterior = posterior_dataset(bound.frame, draws)
    # PyMC draws from the prior whatever free variable the posterior lacks.
    for p in (p for p in bound.parameters if p.is_free and not p.stated):
        own = posterior[variable_name(p.name)]
        posterior[carrier_name(p)] = own.copy(data=bound.carrier(p, forecaster.theta).reshape(own.shape))
    posterior.attrs["model"] = bound.model.label
    groups = {"posterior": posterior}
    if draws.point is None and any(p.is_free for p in bound.parameters):
        groups["log_prior"] = _log_prior(forecaster, draws)
    observed = xr.Dataset()
    if draws.sample_stats:
        groups["sample_stats"] = stats_dataset(draws)
    if forecaster.count * fleet.n_units <= _MOST_VALUES if units is None else units:
        coordinates = _draw_coordinates(draws) | {"unit": fleet.units.astype(str)}

        def by_unit(values: NDArray) -> xr.DataArray:
            return xr.DataArray(values.reshape(*draws.shape, -1), coordinates, ("chain", "draw", "unit"))

        table = fleet.by_inspection(fleet.value)
        places = {"unit": coordinates["unit"], "inspection": np.arange(table.shape[1])}
        observed["readings"] = xr.DataArray(table, places, ("unit", "inspection"))
        if (scores := unit_scores()) is not None:
            groups["log_likelihood"] = xr.Dataset({"readings": by_unit(scores)})
        if effect := bound.unit_effect:
            effects = np.hstack(list(unit_effect_draws(bound, forecaster.theta, fleet, draws.info.get("seed", 0))))
            posterior[f"unit_{effect.name}"] = by_unit(effects)
    columns = {  # as coordinates, because ArviZ expects a prediction of every observed variable
        "value": fleet.value,
        "time": fleet.time,
        "reading_unit": fleet.units[fleet.owner].astype(str),
    }
    groups["observed_data"] = observed.assign_coords({name: ("reading", values) for name, values in columns.items()})
    return stacks.container(groups)


def _log_prior(forecaster: ModelForecaster, draws: Draws) -> xr.Dataset:
    """Up to a constant, for power-scaling. The groups' effects belong to the model's hierarchy, and are left out."""
    bound, found = forecaster.bound, {}
    for p in bound.parameters:
        if isinstance(p.prior, Prior) and not p.size:
            density = p.prior.log_density(bound.carrier(p, forecaster.theta))
            found[variable_name(p.name)] = (("chain", "draw"), density.reshape(draws.shape))
    return xr.Dataset(found, _draw_coordinates(draws))


def _draw_coordinates(draws: Draws) -> dict[str, NDArray]:
    return {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}
