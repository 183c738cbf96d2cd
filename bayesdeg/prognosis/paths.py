"""Exact simulation of readings from a model's draws."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bayesdeg.data import Fleet
from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.models.likelihood import Evaluation
from bayesdeg.models.state import UnitDraw
from bayesdeg.prognosis.conditions import At, Conditions
from bayesdeg.prognosis.predictor import Predictor
from bayesdeg.prognosis.units import draw_units, lattice


def walk(
    view: Evaluation,
    owner: NDArray,
    time: NDArray,
    design: NDArray,
    rng: np.random.Generator,
    noise: bool = True,
) -> NDArray:
    """Readings (draws x entries) that follow on from each unit's history in `view`.

    The entries are sorted by `owner`, then by `time` (user units); `design` holds their features.
    """
    theta, frame = view.theta, view.frame
    shape = (len(next(iter(theta.values()))), len(view.panel.count))
    start = draw_units(view, rng.standard_normal((len(lattice(1)[0]), *shape)))
    state = {field.name: np.array(getattr(start, field.name)) for field in fields(start)}
    rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
    levels = np.empty((shape[0], len(owner)))
    for step in range(rank.max(initial=-1) + 1):
        entries = np.flatnonzero(rank == step)
        units = owner[entries]
        unit = UnitDraw(**{name: values[:, units] for name, values in state.items()})
        end = np.maximum(time[entries] / frame.time_unit - view.onset, unit.time)
        stretch = view.stretch(unit.time, end, design[:, entries], view.panel.group[:, units])
        level, base = view.model.advance(theta, unit, stretch, rng)
        state["level"][:, units], state["base"][:, units], state["time"][:, units] = level, base, end
        levels[:, entries] = rng.normal(level, noise * theta.get("noise", 0.0) * unit.volatility)
    with np.errstate(over="ignore"):
        return frame.scale.reading(np, frame.scale.position_at(theta, levels))


def checked_ages(times: ArrayLike, fleet: Fleet | None) -> NDArray:
    ages = np.atleast_1d(np.asarray(times, float))
    first = 0.0 if fleet is None else fleet.last(fleet.time, 0.0)[0]
    if ages.ndim != 1 or not np.isfinite(ages).all() or (np.diff(ages, prepend=first) < 0).any():
        raise ModelError(f"The times must be finite, rise, and begin at {first:g} or later.")
    return ages


def simulate_paths(
    predictor: Predictor, fleet: Fleet | None, times: ArrayLike, draws: int, at: At, rng: np.random.Generator
) -> xr.DataArray:
    """Paths (draw x time) of the one unit of `fleet` after its readings, or of a new unit."""
    ages = checked_ages(times, fleet)
    conditions = Conditions.of(predictor.bound.frame, at, new_unit=fleet is None)
    if len(conditions.begins) > 1:
        raise UnsupportedError("Paths take a constant condition, not steps.")
    theta = predictor.thinned(draws)
    if fleet is None:
        view = predictor.new_unit(theta, rng.standard_normal((len(lattice(1)[0]), draws, 1)), conditions)
    else:
        view = predictor.bound.evaluate(theta, predictor.bound.panel(fleet, events=False))
    design = np.repeat(conditions.design(0, view.panel.last_design), len(ages), axis=1)
    values = walk(view, np.zeros(len(ages), int), ages, design, rng)
    return xr.DataArray(values, {"time": ages}, ("draw", "time"), "value")


def replicate(predictor: Predictor, fleet: Fleet, draws: int, rng: np.random.Generator) -> NDArray:
    """The fleet's readings (draws x readings) as new units would give them, from the same starts and stresses."""
    bound = predictor.bound
    panel = bound.panel(fleet, events=False)
    given = np.ones(fleet.n_readings, bool)
    given[panel.reading] = False
    view = bound.evaluate(
        predictor.thinned(draws), replace(bound.panel(fleet.keep(given), events=False), group=panel.group)
    )
    values = np.tile(fleet.value, (draws, 1))
    values[:, panel.reading] = walk(view, panel.owner, fleet.time[panel.reading], panel.design, rng)
    return values
