"""What a fit says of the future: lives, forecasts and paths."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesdeg.data import Fleet, as_fleet
from bayesdeg.data.grades import Grades
from bayesdeg.data.phrases import number_of, quoted
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.data.reading.reader import FleetLike
from bayesdeg.data.screening.norms import Norms
from bayesdeg.errors import DataError, DataNote, warn
from bayesdeg.prognosis.conditions import At, Conditions
from bayesdeg.prognosis.forecaster import Members, Options
from bayesdeg.prognosis.future import Lookahead, ages_ahead, forecasting, future_quantiles
from bayesdeg.prognosis.intervals import tail_probability
from bayesdeg.prognosis.lifetime import FINE_DRAWS, Lifetime
from bayesdeg.prognosis.moments import Survived, When, known_to_run
from bayesdeg.prognosis.predictor import Predictor, allocate_draws
from bayesdeg.prognosis.rul import RUL
from bayesdeg.prognosis.sampling.paths import as_paths, checked_ages, simulate_paths
from bayesdeg.progress import shows
from bayesdeg.results import tables
from bayesdeg.results.abilities import Ability
from bayesdeg.results.approaches import approach_of
from bayesdeg.results.basis import Basis

if TYPE_CHECKING:  # xarray is slow to import, and a RUL table does without it
    import xarray as xr

_FEW_UNITS, _MOST_AT_ONCE = 500, 20_000


class Predictions(Basis):
    """The verbs of a `Fit` that look ahead."""

    @shows("Remaining lives")
    def rul(
        self,
        fleet: FleetLike | None = None,
        *,
        survived: Survived = None,
        at: At = None,
        method: str = "auto",
        tol: float = 1e-4,
        draws: int | None = None,
        as_of: When | None = None,
    ) -> RUL:
        """Predict each unit's remaining useful life, counted from its last reading or from one day for all.

        Args:
            fleet: Other units or newer readings, as a `Fleet`, path or DataFrame. By default the fitted units are used.
            survived: The time for which units are known to have run since their last reading, as one number or by unit.
                Life still counts from the last reading.
            at: The future stress, by column: a value, or steps as {time from now: value}. By default each unit's last
                stress goes on.
            method: The first-passage solver, or "simulation", which serves every model.
            tol: The cdf error that a numerical solver aims for.
            draws: The number of posterior draws to mix for each unit.
            as_of: Count all lives from this day, until which the running units are known to have lasted. Without dates,
                it is a time on the fleet's own scale.

        Returns:
            Each unit's distribution of remaining life. Its `table()` gives the medians and intervals.

        Examples:
            >>> fit = bd.fit(bd.load_alloy_a(), "wiener", 1.6, transform="box-cox", method="smc", seed=1)
            >>> table = fit.rul().table(level=0.9).set_index("unit")
            >>> table.loc["17", ["rul_lower", "rul_median", "rul_upper"]].astype(float).round(2).tolist()
            [0.02, 0.03, 0.03]
        """
        self._require(Ability.REMAINING_LIFE, "rul")
        options, known = Options(at, method, tol, draws), known_to_run(survived, as_of)
        return RUL(self._forecasters, self.screened(fleet), options, known, self.preparation)

    @shows("Screening readings")
    def screened(self, fleet: FleetLike | None = None, again: bool = False) -> Fleet:
        """The fit's own fleet, or another with its suspect readings marked, as judged against the fitted one."""
        self._require(Ability.LATER_READINGS, "Screening")
        if fleet is None:
            return self.fleet
        given = as_fleet(fleet, self.fleet.labels)
        if not given.n_units:
            return given
        record = self.judge.judged(given, again)
        for note in self.preparation.notes(record) if record is not given and not again else ():
            warn(note)
        return record

    @cached_property
    def judge(self) -> Preparation:
        """The preparation of later data, which are screened even if the fit's own were not."""
        norms = self.preparation.norms or Norms.of(
            self.fleet, self.bound.frame.scale.sign * (self.bound.frame.behind is None)
        )
        return replace(self.preparation, norms=norms)

    @shows("Forecasting")
    def forecast(
        self, ahead: Lookahead, level: float = 0.9, *, fleet: FleetLike | None = None, at: At = None
    ) -> pd.DataFrame:
        """Forecast what each unit will read at a later time, measurement error included.

        Args:
            ahead: The time from each unit's last reading, or a date if the fleet has dates. A mapping from units to
                such times or dates forecasts those units alone.
            level: The probability of the interval.
            fleet: Other units or newer readings, as a `Fleet`, path or DataFrame. By default the fitted units are used.
            at: A steady future stress, by column. By default each unit's last stress goes on.

        Returns:
            A row a unit: `unit`, `time` (its age then), `lower`, `median` and `upper`; and `date` if there are dates.
            Units that have been taken out of service are left out. If the readings are grades, or take a dozen evenly
            spaced values at most, columns such as `p_good` or `p_7` give the chance of each, the best first. With
            `grades`, the median and the ends of the interval are grades too.

        Examples:
            >>> fit = bd.fit(bd.load_alloy_a(), "wiener", 1.6, transform="box-cox", method="smc", seed=1)
            >>> fit.forecast({"17": 0.01})["median"].round(1).tolist()
            [1.5]
        """
        self._require(Ability.REMAINING_LIFE, "forecast")
        tail, record = tail_probability(level), self.screened(fleet)
        if not isinstance(ahead, Mapping | pd.Series):
            record = record.take(np.flatnonzero(~record.removed))
        elif (record := record.select(ahead.keys())).removed.any():
            raise DataError(f'Unit "{record.units[record.removed][0]}" is out of service, so it has no forecast.')
        if not record.n_units:
            table = tables.no_forecasts(self.fleet.has_dates)
            return self._with_grades(table, np.empty((len(self._grades.names), 0))) if self._grades else table
        units = self._forecaster.signal(self.preparation.for_prediction(record))
        ages = ages_ahead(units, ahead, self.bound.frame.start.time)
        found = self._quantiles_and_chances(record, units, ages, [tail, 0.5, 1 - tail], at)
        ends = np.where(self._is_past_the_curve(units, ages), np.nan, found)
        table = pd.DataFrame({"unit": units.units, "time": ages, "lower": ends[0], "median": ends[1], "upper": ends[2]})
        table = table.assign(date=units.dates(ages)) if units.has_dates else table
        return self._with_grades(table, ends[3:]) if self._grades else table

    @cached_property
    def _grades(self) -> Grades | None:
        """Those that were declared, or else the few values that the sound readings take."""
        if self.fleet.labels.grades or self.fleet.labels.sensors or not isinstance(self.limits, float | None):
            return Grades.of(self.fleet)
        fleet = self.preparation.sound(self.fleet, predicting=False)
        return Grades.found_in(fleet, self.threshold, self.bound.frame.scale.sign)

    def _quantiles_and_chances(
        self, record: Fleet, units: Fleet, ages: NDArray, shares: list[float], at: At
    ) -> NDArray:
        """By unit, in the user's terms: the quantiles at these shares, and below them the chance of each grade."""
        if (grades := self._grades) is None:
            ends = self.preparation.in_own_terms(self.future_quantiles(units, ages, shares, at), record)
            return self.preparation.in_range(ends)
        # As many evenly spaced quantiles as there are paths are those paths, in order.
        every, parts = np.linspace(0, 1, _path_count(units)).tolist(), []
        for own in np.array_split(np.arange(units.n_units), 1 + units.n_units // _MOST_AT_ONCE):
            found = self.future_quantiles(units.take(own), ages[own], [*shares, *every], at)
            found = self.preparation.in_range(self.preparation.in_own_terms(found, record.take(own)))
            chances = grades.chances(found[len(shares) :], self.limits if isinstance(self.limits, float) else None)
            parts.append(np.vstack([found[: len(shares)], chances]))
        return np.hstack(parts)

    def _with_grades(self, table: pd.DataFrame, chances: NDArray) -> pd.DataFrame:
        grades = self._grades
        assert grades is not None
        if grades.is_declared:
            ends = [grades.shown(table[name]) for name in ("lower", "median", "upper")]
            ends = list(np.sort(ends, axis=0)) if grades.are_numbers else ends  # they may run against their levels
            table = table.assign(lower=ends[0], median=ends[1], upper=ends[2])
        return table.assign(**{f"p_{name}": own for name, own in zip(grades.names, chances, strict=True)})

    def _is_past_the_curve(self, units: Fleet, ages: NDArray) -> NDArray | bool:
        """A curve that ends at failure can be carried on a little, but not for whole lives more."""
        if not (self._can(Ability.LIKELIHOOD) and all(member.model.reads_lives for _, member in self.members)):
            return False
        if (is_past := ages > 2 * self._ages_at_failure(units)).any():
            warn(
                f"The {self.model.title} model ends at failure, so there is no forecast for "
                f"{number_of(int(is_past.sum()), 'unit')} that failed long before: {quoted(units.units[is_past], 3)}. "
                "Use another model, or auto.",
                DataNote,
            )
        return is_past

    def future_quantiles(self, fleet: Fleet, ages: NDArray, shares: list[float], at: At) -> NDArray:
        """Shares x units, of prepared units' readings at these ages. `forecast` is the way in for users."""
        self._require(Ability.REMAINING_LIFE | Ability.PATHS, "A forecast")
        if not self._can(Ability.LIKELIHOOD):
            each = ((fleet.take([unit]), age) for unit, age in enumerate(ages[:, None]))
            paths = (self._paths(history, age, 2000, at, np.random.default_rng(0)) for history, age in each)
            return np.column_stack([np.quantile(part, shares) for part in paths])
        return future_quantiles(self.shares(_path_count(fleet)), fleet, ages, shares, at)

    @shows("Lifetime")
    def lifetime(self, *, at: At = None, method: str = "auto", tol: float = 1e-4, draws: int | None = None) -> Lifetime:
        """Predict the lifetime of a new unit.

        Args:
            at: The new unit's stresses and, optionally, its groups.
            method: The first-passage solver, or "simulation", which serves every model.
            tol: The error of the cdf that a numerical solver aims for.
            draws: The number of posterior draws to mix.

        Returns:
            The distribution of the age at failure, with its `percentiles` and `reliability`.

        Examples:
            >>> fit = bd.fit(bd.load_alloy_a(), "wiener", 1.6, transform="box-cox", method="smc", seed=1)
            >>> fit.lifetime().percentiles([10, 50])["time"].round(2).tolist()
            [0.1, 0.12]
        """
        point = None if self.draws.point is None else self.plug_in()._forecasters
        return Lifetime(self._forecasters, Options(at, method, tol, draws), point)

    def _fine_lifetime(self, at: At) -> Lifetime:
        """With enough draws for a verdict. A blend samples them all, so it is spared the coarse one."""
        return self.lifetime(at=at, draws=FINE_DRAWS) if len(self._models) > 1 else self.lifetime(at=at)._fine

    @property
    def lives(self) -> pd.Series:
        """For pseudo failure times: each unit's, observed or extended; inf if its curve leads away from the limit."""
        self._require(Ability.PSEUDO_LIVES, "lives")
        return self._forecaster.lives(self.fitted)

    @shows("Remaining lives")
    def extrapolation(self, fleet: FleetLike | None = None, *, level: float = 0.9, at: At = None) -> pd.Series:
        """How much of each running unit's RUL interval comes from allowing for a knee past the data.

        Args:
            fleet: Other units or newer readings, as a `Fleet`, path or DataFrame. By default the fitted units are used.
            level: The probability of the interval.
            at: The future stress, as for `rul`.

        Returns:
            By unit, the share of the interval's width, on a log scale, that goes if the fleet is known to keep its
            pace. It is zero for a fit without `knee`, and blank for a failed unit.
        """
        self._require(Ability.MODEL | Ability.REMAINING_LIFE, "extrapolation")
        tail, rul = tail_probability(level), self.rul(fleet, at=at)
        if not self._allows_for_a_knee:
            return tables.narrowing(rul, rul, tail)
        return tables.narrowing(rul, self._without_a_knee().rul(fleet, at=at), tail)

    def _without_a_knee(self) -> Self:
        plain = [replace(m, draws=replace(m.draws, info=m.draws.info | {"horizon": None})) for _, m in self.members]
        return self._with_members(plain)

    @property
    def _allows_for_a_knee(self) -> bool:
        return any(member.draws.info.get("horizon") for _, member in self.members)

    @shows("Simulating paths")
    def paths(
        self,
        times: ArrayLike,
        unit: object = None,
        *,
        draws: int = 200,
        at: At = None,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Simulate the readings of a new unit, or those of a fitted unit after its last.

        Args:
            times: The ages at which to read the unit.
            unit: The name of a fitted unit. By default the unit is new.
            draws: The number of paths.
            at: The use condition, as a value for each covariate, such as ``{"celsius": 25}``.
            seed: The seed of the random numbers. The same seed gives the same result.

        Returns:
            The readings, with the dimensions `draw` and `time`. Grades are given as their levels.
        """
        self._require(Ability.PATHS, "paths")
        record = None if unit is None else self.screened().select([unit])
        history = None if record is None else self.preparation.for_prediction(record)
        ages = checked_ages(times, history)
        values = self._paths(history, ages, draws, at, np.random.default_rng(seed))
        values = values if record is None else self.preparation.in_own_terms(values, record)
        values, grades = self.preparation.in_range(values), Grades.of(self.fleet)
        return as_paths(grades.rounded(values) if grades else values, ages)

    def _paths(self, history: Fleet | None, ages: NDArray, draws: int, at: At, rng: np.random.Generator) -> NDArray:
        if not self._can(Ability.LIKELIHOOD):
            Conditions.of(self.bound.frame, at, new_unit=False)
            return self._forecaster.paths(history, ages, draws, rng)
        able = self._predictors
        if history is not None:
            able = list(compress(able, forecasting([predictor for _, predictor in able], history)[:, 0]))
        shares = allocate_draws([(weight / sum(w for w, _ in able), predictor) for weight, predictor in able], draws)
        return np.concatenate([simulate_paths(predictor, history, ages, n, at, rng) for predictor, n in shares])

    def shares(self, draws: int) -> list[tuple[Predictor, int]]:
        """This many draws, shared among the members by weight."""
        return allocate_draws(self._predictors, draws)

    @property
    def _by_models(self) -> Self:
        """The fit whose lifetime is that of its paths. It differs where the fleet's own lives have a say."""
        return self

    @property
    def _aligns_members(self) -> bool:
        """Whether the members' lifetimes are brought to one median before they are mixed."""
        return False

    @property
    def _predictors(self) -> list[tuple[float, Predictor]]:
        return [(weight, member.predictor) for weight, member in self.members]

    @cached_property
    def _forecaster(self) -> Any:
        """The `Forecaster` of one model. It may offer more, as the fit's abilities say."""
        approach = approach_of(self.model)
        return approach.forecaster(self.bound, self.fitted, self.draws) if approach else self.predictor

    @property
    def _forecasters(self) -> Members:
        return [(weight, member._forecaster) for weight, member in self.members]


def _path_count(fleet: Fleet) -> int:
    return 2048 if fleet.n_units <= _FEW_UNITS else 256
