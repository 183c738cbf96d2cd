"""Draws from anywhere, with a function that turns them into a process.

Unlike a PyMC graph, a function need not show the measurement error or the differences between units. So the readings
are tested for both, and a function that leaves either out is refused.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.models.arrays import Theta
from bayesdeg.models.own.form import FAMILIES, SPREADS, Form
from bayesdeg.models.own.hierarchy import Hierarchy, kept_draws
from bayesdeg.models.own.model import HierarchyModel
from bayesdeg.models.own.readings import Readings, Setting
from bayesdeg.notes import Note, Severity
from bayesdeg.processes.broadcasting import checked
from bayesdeg.results.predictors import OneModel
from bayesdeg.results.predictors.hierarchy import HierarchyPredictor
from bayesdeg.results.predictors.processes import OwnProcessPredictor, ToProcess

_RATES, _POPULATION_DRAWS = 4096, 250
_NOISY, _CLEAR = -0.2, 3.5  # noise shows as a correlation of neighbouring steps below this, by so many standard errors
_SCATTERED = 9.0  # noise also shows as steps with this many times the variance of the process
_UNLIKE, _UNLIKELY = 2.0, 1e-3  # units differ if their rises have this many times the variance, at this p-value


def from_function(
    draws: Any,
    fleet: Fleet,
    to_process: ToProcess,
    threshold: float | None,
    direction: str | None,
    start: float | None,
    noise: str | float | None,
    seed: int,
) -> OneModel:
    """Where the draws decide all that a unit does from its last reading on, its process goes straight to the solver."""
    plain = OwnProcessPredictor.of(draws, fleet, to_process, threshold, direction, start)
    rows = kept_draws(plain.count, fleet.n_units)
    if (process := plain.process(fleet, rows)) != plain.process(fleet, rows):
        raise ModelError(
            "The function draws random numbers, so a unit's own effect would pass for uncertainty about the fleet, and "
            "its readings would be ignored. Give the spread as drift_spread or rate_spread, or use from_pymc."
        )
    if type(process) not in FAMILIES:
        if noise:
            raise UnsupportedError(f"There is no filter for a {type(process).__name__}. Leave out noise=.")
        return plain
    form, values = Form.of(process)
    if noise:
        own = plain.chosen(fleet, rows)[noise] if isinstance(noise, str) else checked("noise", noise, "positive")
        values["noise"] = np.broadcast_to(own, (len(rows), fleet.n_units))
    values = {
        name: v if np.ptp(v, axis=1).any() else v[:, :1] for name, v in values.items() if name not in SPREADS or v.any()
    }
    values |= {} if start is None else {"start": float(start)}
    setting, values = Setting.of(form, values, fleet, plain.frame.scale.sign if form.rises_only else 1)
    values = {name: value + np.zeros((len(rows), 1)) for name, value in values.items()}
    notes = _checked_against(Readings.of(setting, fleet.measured()), values, noise is None, bool(plain.by_unit))
    if not values.keys() & {"noise", "drift_spread", "rate_spread"}:
        return replace(plain, notes=notes)
    model, frame = HierarchyModel.framed(setting, fleet, plain.frame.threshold, False, plain.frame.direction)
    values["threshold"] = np.full((len(rows), 1), frame.threshold)
    hierarchy = _hierarchy(setting, frame.scale.sign, fleet, values, np.random.default_rng(seed))
    return HierarchyPredictor(model.holding(hierarchy), frame, plain.draws, notes)


def _hierarchy(setting: Setting, way: int, fleet: Fleet, values: Theta, rng: np.random.Generator) -> Hierarchy:
    """The draws say what a new unit is like only if none of them is a fitted unit's own."""
    spread = values.pop("rate_spread", None)
    found = Hierarchy.of(setting, way, fleet, values, {}, rng)
    if any(value.shape[1] > 1 for value in values.values()):
        if spread is not None:
            raise UnsupportedError("rate_spread is for a process that all units share. Leave it out, or use from_pymc.")
        return found
    if spread is None:
        return replace(found, new={name: value[:, :1] for name, value in found.fitted.items()})

    def new_units(row: int) -> Theta:
        shape, shares = (values["rate"][row] / (spread[row] + 1e-9 * values["rate"][row])) ** 2, rng.random(_RATES)
        rates = values["rate"][row] / shape * special.gammaincinv(shape, (np.arange(_RATES) + shares) / _RATES)
        return {name: np.repeat(value[row], _RATES) for name, value in values.items()} | {"rate": rates + 1e-300}

    rows = np.unique(np.linspace(0, len(spread) - 1, _POPULATION_DRAWS).round().astype(int))
    return replace(found.with_new_units(map(new_units, rows), rng), fitted={})


def _checked_against(readings: Readings, values: Theta, may_be_noisy: bool, has_unit_draws: bool) -> tuple[Note, ...]:
    """Refuse a process that the readings show to leave out their noise, or the differences between their units."""
    setting, fleet = readings.setting, readings.fleet
    at = np.flatnonzero(
        (readings.time > readings.previous_time) & ((readings.previous_noisy > 0) | (setting.baseline is not None))
    )
    if len(at) < 2:
        return ()
    owner, reading, begin, end = (
        part[at] for part in (readings.owner, readings.reading, readings.previous_time, readings.time)
    )
    before = np.where(readings.previous_noisy[at], fleet.value[reading - 1], setting.baseline or 0.0)
    typical = {name: np.broadcast_to(np.median(v, axis=0), fleet.n_units)[owner] for name, v in values.items()}
    mean, variance = setting.form.moments(typical, before, begin, end, setting.sign)
    surprise, follows = fleet.value[reading] - mean, (np.diff(reading) == 1) & (np.diff(owner) == 0)
    has_spread = bool(values.keys() & {"drift_spread", "rate_spread"})
    if may_be_noisy:
        falls = setting.form.rises_only and (setting.sign * (fleet.value[reading] - before) < 0).any()
        if falls or _is_noisy(surprise, variance, owner, end - begin, follows):
            raise ModelError(
                "The readings have measurement error, but a life would start from the last reading as if it were "
                "exact. Give noise=, the name of the error's sd in the draws or a number, or use from_pymc. If they "
                "are exact, give noise=0."
            )
    if has_spread or any(value.shape[1] > 1 for value in values.values()) or not variance.all():
        return ()
    rises, variances = (np.bincount(owner, part)[np.unique(owner)] for part in (surprise, variance))
    variances = variances + 2 * typical.get("noise", [0.0])[0] ** 2
    squares, free = np.sum((rises - variances * rises.sum() / variances.sum()) ** 2 / variances), len(rises) - 1
    if not (free and squares > _UNLIKE * free and special.chdtrc(free, squares) < _UNLIKELY):
        return ()
    ages = setting.start_time, float(np.mean(fleet.last(fleet.time)[np.unique(owner)]))
    doubt = np.var(setting.form.moments(values, 0.0, *ages, 1)[0])
    differ = "The units' rates differ, but the function gives all of them one process"
    # The uncertainty of a fleet's mean rate is far below the spread between its units, and a new unit's is not.
    if free > 3 and doubt > variances.mean() * (squares / free - 1) / 2:
        raise ModelError(
            f"{differ}, whose draws scatter as a new unit's own would. That would pass for uncertainty about the "
            "fleet. Give the fleet's mean with drift_spread or rate_spread, or use from_pymc."
        )
    if has_unit_draws:
        raise ModelError(
            f"{differ}, so their histories would be ignored. Use the variable that has a value for each unit, or give "
            "drift_spread or rate_spread, or use from_pymc."
        )
    text = f"{differ}, so a unit's life depends on its last reading alone. Give each unit its own rate in the model."
    return (Note("units-alike", text, Severity.CAUTION),)


def _is_noisy(surprise: NDArray, variance: NDArray, owner: NDArray, span: NDArray, follows: NDArray) -> bool:
    """Noise makes neighbouring steps anticorrelated. So does taking out a unit's rate, which is allowed for."""
    count, total, time = (np.bincount(owner, part)[owner] for part in (None, surprise, span))
    z = (surprise - total * span / time) / np.sqrt(span)
    if not (follows.any() and z.any()):
        return False
    expected = -np.mean(1 / (count[1:][follows] - 1).clip(1))
    correlation = np.mean((z[1:] * z[:-1])[follows]) / np.mean(z**2) - expected
    is_scattered = np.mean(z**2) > _SCATTERED * np.mean(variance / span) + 1e-20 * np.mean(surprise**2 / span)
    is_clear = correlation < _NOISY and correlation * np.sqrt(follows.sum()) < -_CLEAR
    return bool(is_clear or (is_scattered and (correlation < 0 or not variance.any())))
