"""A fit's draws as tables and for ArviZ."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from bayesdeg.data import Fleet
from bayesdeg.inference import Draws, stacks
from bayesdeg.models import BoundModel
from bayesdeg.models.arrays import ARRAYS, Theta, batches, draw_count
from bayesdeg.models.cohort import Cohort
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.names import variable_name
from bayesdeg.models.scores import ROWS
from bayesdeg.models.space import carrier_name
from bayesdeg.prognosis.predictor import Predictor

_ARVIZ_NAMES = {"logp": "lp", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}
_MOST_VALUES = 20_000_000


def summary(bound: BoundModel, draws: Draws, tail: float) -> pd.DataFrame:
    labels = {group.effect: group.labels for group in bound.frame.groups}
    rows = {}
    for name, values in draws.flat().items():
        names = [f"{name}[{label}]" for label in labels[name]] if name in labels else [name]
        for row, column in zip(names, values.T, strict=True):
            lower, median, upper = np.quantile(column, [tail, 0.5, 1 - tail])
            centre = {"mean": column.mean(), "sd": column.std(), "median": median}
            more = {title: by_name.get(name, np.nan) for title, by_name in draws.columns.items()}
            if draws.point is not None:
                centre = {"estimate": draws.point[name], "se": more.pop("se", column.std())}
            rows[row] = centre | {"lower": lower, "upper": upper} | more
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")


def posterior_dataset(frame: Frame, draws: Draws) -> xr.Dataset:
    dims = {group.effect: [group.dim] for group in frame.groups}
    variables = {variable_name(name): (["chain", "draw", *dims.get(name, [])], v) for name, v in draws.values.items()}
    return xr.Dataset(variables, _draw_coordinates(draws))


def stats_dataset(draws: Draws) -> xr.Dataset:
    variables = {name: (("chain", "draw", "block")[: v.ndim], v) for name, v in draws.sample_stats.items()}
    return xr.Dataset(variables, _draw_coordinates(draws))


def inference_data(predictor: Predictor, fleet: Fleet, draws: Draws, units: bool | None) -> Any:
    bound = predictor.bound
    posterior = posterior_dataset(bound.frame, draws).assign_coords({g.dim: list(g.labels) for g in bound.frame.groups})
    # PyMC draws from the prior whatever free variable the posterior lacks.
    for p in (p for p in bound.parameters if p.is_free and not p.stated):
        own = posterior[variable_name(p.name)]
        posterior[carrier_name(p)] = own.copy(data=bound.carrier(p, predictor.theta).reshape(own.shape))
    posterior.attrs["model"] = bound.model.label
    groups = {"posterior": posterior}
    observed = xr.Dataset()
    if draws.sample_stats:
        stats = stats_dataset(draws)
        groups["sample_stats"] = stats.assign({new: stats[old] for old, new in _ARVIZ_NAMES.items() if old in stats})
    if predictor.count * fleet.n_units <= _MOST_VALUES if units is None else units:
        coordinates = _draw_coordinates(draws) | {"unit": fleet.units.astype(str)}

        def by_unit(values: NDArray) -> xr.DataArray:
            return xr.DataArray(values.reshape(*draws.shape, -1), coordinates, ("chain", "draw", "unit"))

        table = fleet.by_inspection(fleet.value)
        places = {"unit": coordinates["unit"], "inspection": np.arange(table.shape[1])}
        observed["readings"] = xr.DataArray(table, places, ("unit", "inspection"))
        scores = bound.log_likelihood(predictor.theta, bound.panel(fleet))
        groups["log_likelihood"] = xr.Dataset({"readings": by_unit(scores)})
        if bound.model.effect_name:
            effects = np.hstack(list(_unit_effects(bound, predictor.theta, fleet, draws.info.get("seed", 0))))
            posterior[f"unit_{bound.model.effect_name}"] = by_unit(effects)
    columns = {  # as coordinates, because ArviZ expects a prediction of every observed variable
        "value": fleet.value,
        "time": fleet.time,
        "reading_unit": fleet.units[fleet.owner].astype(str),
    }
    groups["observed_data"] = observed.assign_coords({name: ("reading", values) for name, values in columns.items()})
    return stacks.container(groups)


def unit_effect_table(predictor: Predictor, fleet: Fleet, tail: float) -> pd.DataFrame:
    count = 1000 if fleet.n_units <= 2000 else 100
    # Stratified scores, shuffled against the parameter draws.
    scores = np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))[:, None]
    parts = _unit_effects(predictor.bound, predictor.thinned(count), fleet, 0, scores)
    lower, median, upper = np.hstack([np.quantile(part, [tail, 0.5, 1 - tail], axis=0) for part in parts])
    name = predictor.bound.model.effect_name
    return pd.DataFrame({"unit": fleet.units, name: median, "lower": lower, "upper": upper})


def _unit_effects(
    bound: BoundModel, theta: Theta, fleet: Fleet, seed: int, rate_scores: NDArray | None = None
) -> Iterator[NDArray]:
    """Draws x some units at a time, from the conditionals given each unit's readings."""
    rng, count = np.random.default_rng([seed, 1]), draw_count(theta)
    parameter = next(p for p in bound.parameters if p.name == bound.model.effect_name)
    for part in batches(fleet.n_units, count * fleet.counts.mean(), count):
        units = np.arange(fleet.n_units)[part]
        scores = rng.standard_normal((ROWS, count, len(units)))
        if rate_scores is not None:
            scores[0] = rate_scores
        cohort = Cohort.of(bound, bound.evaluate(theta, bound.panel(fleet.take(units), events=False)), scores)
        effects = np.broadcast_to(bound.model.unit_effect(theta, cohort.state), cohort.shape)
        yield bound.to_user(ARRAYS, parameter, effects, theta)


def _draw_coordinates(draws: Draws) -> dict[str, NDArray]:
    return {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}
