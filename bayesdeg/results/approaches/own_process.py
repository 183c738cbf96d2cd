"""Draws from any PyMC model, with a function that turns them into a process."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.preparing.limits import number_only
from bayesdeg.errors import DataError, ModelError, UnsupportedError
from bayesdeg.inference import Draws
from bayesdeg.models import WienerModel
from bayesdeg.models.frame import Frame
from bayesdeg.models.specification import Specification
from bayesdeg.passage import first_passage
from bayesdeg.processes import Process
from bayesdeg.prognosis.conditions import Conditions
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.mixture import Components
from bayesdeg.results.abilities import PREDICTING, Ability
from bayesdeg.results.approaches.approach import Approach, Estimate, Framed, ProcessForecaster

ToProcess = Callable[[Mapping[str, NDArray]], Process]

if TYPE_CHECKING:  # xarray is slow to import, and a RUL table does without it
    import xarray as xr


@dataclass(frozen=True, kw_only=True, repr=False)
class OwnProcess(Specification):
    """Stands for a model that exists only as the user's draws."""

    family = "own-process"
    title = "user-defined process"
    can_be_named = False


class _Chosen(dict[str, NDArray]):
    """Some draws for some units. A variable with a value for each unit is looked up only if it is used."""

    def __init__(self, source: OwnForecaster, fleet: Fleet, draws: NDArray) -> None:
        self._source, self._fleet, self._draws = source, fleet, draws

    def __missing__(self, name: str) -> NDArray:
        if name not in (known := self._source.values):
            raise ModelError(f'The draws have no variable "{name}". They have {", ".join(known)}.')
        values = known[name][self._draws]
        if name not in self._source.units:
            return values
        columns = pd.Index(self._source.units[name]).get_indexer(self._fleet.units)
        if (columns < 0).any():
            raise DataError(
                f'"{name}" has a value for each fitted unit, but none for unit "{self._fleet.units[columns < 0][0]}". '
                "For other units, or the lifetime of a new one, make the process from the population's parameters."
            )
        return values[:, columns]


@dataclass(frozen=True)
class OwnForecaster(ProcessForecaster):
    """`values` has a row a draw. `units` names the columns of the variables that have one for each unit."""

    values: dict[str, NDArray]
    units: dict[str, NDArray]
    to_process: ToProcess

    def process(self, fleet: Fleet, draws: NDArray) -> Process:
        process, shape = self.to_process(_Chosen(self, fleet, draws)), (len(draws), fleet.n_units)
        if not isinstance(process, Process):
            raise ModelError(
                f"The function returned {process!r}. Return a process, such as WienerProcess(drift, sigma)."
            )
        try:
            return process.map_parameters(lambda value: np.broadcast_to(value, shape))
        except ValueError:
            raise ModelError(
                f"The function returned a batch of shape {process.batch_shape}, not draws x units, which is {shape}. "
                "Build it from variables that are single numbers or have one value a unit."
            ) from None

    def start(self, draws: NDArray) -> tuple[float, NDArray]:
        if (level := self.frame.start.level) is None:
            raise UnsupportedError("The level of a new unit is not known. Give from_draws its start=.")
        return self.frame.start.time, np.full((len(draws), 1), level)

    def unit_laws(self, fleet: Fleet, options: Options, closed: bool) -> Components:
        Conditions.of(self.frame, options.at, new_unit=False)
        draws, unread = self._draws(options, 1000), fleet.counts == 0
        age, level = self.start(draws[:1]) if unread.any() else (0.0, np.zeros((1, 1)))
        time, weights = fleet.last(fleet.time, age), np.full((1, len(draws)), 1 / len(draws))
        return self._laws(
            self.process(fleet, draws), time, fleet.last(fleet.value, level.item()), time, weights, options
        )

    def paths(self, fleet: Fleet | None, ages: NDArray, count: int, rng: np.random.Generator) -> NDArray:
        draws = rng.integers(self.count, size=count)
        age, level = self.start(draws) if fleet is None else (fleet.time[-1], fleet.value[-1])
        process, ages = self.process(fleet or Fleet.unread(["new"]), draws), np.maximum(ages, age)
        if process.rises_only:
            return level + self.frame.scale.sign * process.simulate(ages, start=(age, 0.0), seed=rng)[:, 0]
        return process.simulate(ages, start=(age, level), seed=rng)[:, 0]

    def _laws(
        self, process: Any, time: Any, level: NDArray, origin: Any, weights: NDArray, options: Options
    ) -> Components:
        """A rising process describes the distance moved, and any other the reading itself."""
        if process.rises_only:
            return super()._laws(process, time, level, origin, weights, options)
        law = first_passage(process, self._threshold, (time, level), options.method, options.tol, self.frame.direction)
        return Components(law, origin, 1.0, weights)


@dataclass(frozen=True)
class _WithFunction(Framed):
    to_process: ToProcess
    by_unit: dict[str, xr.DataArray]


def from_function(
    draws: Any,
    fleet: Fleet,
    to_process: ToProcess,
    threshold: float | None,
    direction: str | None,
    start: float | None,
) -> Estimate:
    if threshold is None:
        raise ModelError("A process needs a stated failure level. Give threshold=.")
    given = {str(name): _by_chain(values) for name, values in getattr(draws, "posterior", draws).items()}
    shapes = {array.shape[:2] for array in given.values()} - {(1, 1)}
    if len(shapes) > 1 or not given:
        raise ModelError("The variables have different numbers of draws. Give each the same number, or one.")
    shape = max(shapes, default=(1, 1))
    single = {name: np.broadcast_to(array.values, shape) for name, array in given.items() if array.ndim == 2}
    frame = Frame.of(fleet, WienerModel(start=start), number_only(threshold), direction)
    by_unit = {name: array for name, array in given.items() if array.ndim > 2}
    values = single or {"draw_number": np.arange(np.prod(shape), dtype=float).reshape(shape)}
    found = Draws("custom", values, info={"units": fleet.n_units})
    return Estimate(_WithFunction(OwnProcess(), frame, to_process, by_unit), fleet, found)


def _forecaster(bound: _WithFunction, fleet: Fleet, draws: Draws) -> OwnForecaster:
    values, units, count = draws.flat(), {}, int(np.prod(draws.shape))
    for name, array in bound.by_unit.items():
        rows = array.values.reshape(-1, *array.shape[2:])
        values[name] = np.broadcast_to(np.median(rows, axis=0) if count == 1 else rows, (count, *rows.shape[1:]))
        labels = array[array.dims[2]].values.astype(str)
        if array.ndim == 3 and np.isin(fleet.units, labels).all():
            units[name] = labels
        elif array.shape[2:] == (fleet.n_units,):
            units[name] = fleet.units
    return OwnForecaster(bound, count, values, units, bound.to_process)


def _by_chain(values: Any) -> xr.DataArray:
    """Chain x draw x anything. A plain array has its draws on the first axis."""
    import xarray as xr

    if isinstance(values, xr.DataArray) and {"chain", "draw"} <= set(values.dims):
        return values.transpose("chain", "draw", ...)
    array = xr.DataArray(np.atleast_1d(np.asarray(values, float))[None])
    return array.assign_coords({dim: np.full(array.sizes[dim], np.nan) for dim in array.dims[2:]})


_NO_CODE = (
    "A fit made from a function cannot be saved, because a file holds no code. Save the draws with ArviZ, or write "
    "the model as a subclass of bayesdeg.Model."
)
OWN_PROCESS = Approach(_forecaster, PREDICTING.without(Ability.SAVING, _NO_CODE))
