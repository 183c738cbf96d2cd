"""A fitted model: parameter draws, and everything that follows from them."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesdeg.data import Fleet, as_fleet
from bayesdeg.data.display import as_html
from bayesdeg.data.indices.health import HealthIndex
from bayesdeg.data.merging import merged
from bayesdeg.data.preparing.limits import Threshold
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.data.reader import FleetLike
from bayesdeg.data.screening.norms import Norms
from bayesdeg.errors import ConvergenceWarning, DataNote, RefitWarning, UnsupportedError, most_serious_first, warn
from bayesdeg.inference import Draws, stacks
from bayesdeg.inference.diagnostics import problems
from bayesdeg.models import BoundModel, Model
from bayesdeg.models.options import choose
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.forecaster import Forecaster, Members, Options
from bayesdeg.prognosis.future import Ahead, ages_ahead, future_quantiles
from bayesdeg.prognosis.hindcast import widened
from bayesdeg.prognosis.intervals import mixed_band, tail_probability
from bayesdeg.prognosis.lifetime import Lifetime
from bayesdeg.prognosis.paths import as_paths, checked_ages, simulate_paths
from bayesdeg.prognosis.predictor import Predictor, dealt
from bayesdeg.prognosis.rul import RUL, Survived
from bayesdeg.prognosis.specimens import DESTROYED, SpecimenPredictor, checked_request
from bayesdeg.progress import shows
from bayesdeg.results import classical, storage, tables, updating

if TYPE_CHECKING:  # xarray is slow to import, and a RUL table does without it
    import arviz as az
    import pymc as pm
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `bayesdeg.fit`, `bayesdeg.load` or `bayesdeg.from_draws`.

    Attributes:
        fleet: The data, whole.
        draws: The parameter draws, in the user's units.
        notes: What the fit assumed about the data.
        preparation: How readings are screened and brought into the form that the model takes.
    """

    bound: BoundModel
    fleet: Fleet
    draws: Draws
    notes: tuple[str, ...] = ()
    preparation: Preparation = field(default_factory=Preparation)

    def __repr__(self) -> str:
        return f"<Fit: {self.model.label}; {self.method}; {self.fleet.n_units} units>"

    @property
    def model(self) -> Model:
        return self.bound.model

    @property
    def label(self) -> str:
        return self.model.label

    @property
    def method(self) -> str:
        return self.draws.method

    @property
    def threshold(self) -> float | None:
        """None when it was learned, and is a parameter. Of two-sided limits it is the one that the fleet moves
        towards, and of the units' own limits the median."""
        return self.bound.frame.threshold

    @property
    def limits(self) -> Threshold:
        """The threshold as it was given: a number, a pair, a column's name, or None."""
        return self.bound.frame.limits if self.preparation.limits is None else self.preparation.limits.column

    @property
    def suspects(self) -> pd.DataFrame:
        """A row for each doubtful reading: `unit`, `time`, `value`, `row`, `reason`, and whether it is `set_aside`."""
        return self.preparation.suspects(self.fleet)

    @property
    def health_index(self) -> pd.DataFrame:
        """A row a sensor: its `weight` in the index, its `share` of the rise, and how well it suits prognosis."""
        if not isinstance(self.preparation.index, HealthIndex):
            raise UnsupportedError("This fit has no health index. One is learned from several sensors and failures.")
        return self.preparation.index.table(self.fleet)

    @cached_property
    def fitted(self) -> Fleet:
        """The readings from which the parameters were estimated."""
        return self.preparation.for_estimate(self.fleet)

    @property
    def direction(self) -> str:
        return self.bound.frame.direction

    @property
    def members(self) -> tuple[tuple[float, Fit], ...]:
        """The fits whose predictions are mixed, with their weights: here only this one."""
        return ((1.0, self),)

    @property
    def problems(self) -> list[ConvergenceWarning]:
        """The convergence warnings; empty for a sound fit."""
        return [problem for _, member in self.members for problem in problems(member.draws)]

    @property
    def cautions(self) -> list[Warning]:
        """The `problems` and the `notes`, as the warnings that fitting gave, most serious first."""
        known = {str(note): note for note in self._data_notes()}
        return most_serious_first([*self.problems, *(known.get(note, DataNote(note)) for note in self.notes)])

    def _data_notes(self) -> list[DataNote]:
        return self.preparation.notes(self.fleet)

    @property
    def log_likelihood(self) -> float:
        """The maximum, for ``method="mle"``."""
        return classical.fact(self.draws, "log_likelihood")

    @property
    def aic(self) -> float:
        return classical.fact(self.draws, "aic")

    @cached_property
    def predictor(self) -> Predictor:
        info = self.draws.info
        kind = SpecimenPredictor if self.is_destructive else Predictor
        return kind(self.bound, self.bound.theta(self.draws.flat()), info["units"], info.get("horizon"))

    @property
    def forecaster(self) -> Forecaster:
        return self.predictor

    @property
    def is_destructive(self) -> bool:
        """Whether it is the fit of a destructive test, whose specimens have no remaining life."""
        return getattr(self.model, "reads_once", False)

    @property
    def has_likelihood(self) -> bool:
        return True

    @cached_property
    def idata(self) -> az.InferenceData | xr.DataTree:
        """The installed ArviZ's container. See `to_inference_data`."""
        return self.to_inference_data()

    @cached_property
    def pymc_model(self) -> pm.Model:
        """The PyMC model, whose observed variable ``readings`` is unit x inspection. It goes with `idata`."""
        stacks.arviz()  # PyMC imports it, and it needs a folder to write to
        from bayesdeg.models.graph import observed_model

        return observed_model(self.bound, self.fitted)

    @shows("Exporting the draws")
    def to_inference_data(self, units: bool | None = None) -> az.InferenceData | xr.DataTree:
        """Export the draws for ArviZ.

        Args:
            units: Include each unit's effect and log-likelihood, which are draws x units in size. By default they are
                included up to 20 million values.

        Returns:
            An `InferenceData` under ArviZ 0, and a `DataTree` under ArviZ 1.
        """
        from bayesdeg.results.export import inference_data

        return inference_data(self.predictor, self.fitted, self.draws, units)

    def describe(self) -> str:
        """Say what was fitted.

        Returns:
            A few lines that give the model in plain words, its technical label, and the method.
        """
        return f"Model: {self.model.description}.\n{self._settings()}"

    def _settings(self) -> str:
        threshold = "learned from the failures" if self.threshold is None else f"{self.threshold:g}"
        threshold = f'each unit\'s "{self.limits}"' if isinstance(self.limits, str) else threshold
        threshold = f"Threshold: {threshold}, going {self.direction}"
        if isinstance(self.limits, tuple):
            threshold = "Limits: {:g} and {:g}".format(*self.limits)
        text = f"Method: {self.method}. {threshold}."
        if "aic" in self.draws.info:
            text += f" Log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}."
        if "j_statistic" in (info := self.draws.info):
            text += f" J test: {info['j_statistic']:.2f} on {info['j_df']} df, p = {info['j_p_value']:.2g}."
        return text

    @shows("Summarising parameters")
    def summary(self, level: float = 0.9, intervals: str = "draws") -> pd.DataFrame:
        """Tabulate the parameters.

        Args:
            level: The probability of the intervals.
            intervals: "draws" takes the quantiles of the draws. A classical fit also has "wald", and maximum likelihood
                has "profile".

        Returns:
            A row for each parameter, in the user's units, with its estimate and interval.
        """
        tail = tail_probability(level)
        choose("kind of intervals", intervals, ("draws", "wald", "profile"))
        table = tables.summary(self.bound, self.draws, tail)
        if intervals == "draws":
            return table
        return classical.with_intervals(table, self.bound, self.fitted, self.draws, tail, intervals)

    def covariance(self) -> pd.DataFrame:
        """Give the covariance of a classical estimate.

        Returns:
            A row and a column for each parameter, in the user's units.
        """
        return classical.covariance(self.draws)

    def information(self) -> pd.DataFrame:
        """Give the observed information of a maximum-likelihood estimate.

        Returns:
            A row and a column for each parameter, in the user's units.
        """
        return classical.information(self.draws)

    def convergence(self) -> pd.Series:
        """Say how the search or the sampler ended.

        Returns:
            The diagnostics by name, with the J test of a GMM fit.
        """
        report = {name: value for name, value in self.draws.info.items() if name not in ("covariance", "free")}
        return pd.Series({"method": self.method, **report, "converged": not self.problems}, dtype=object)

    @shows("Estimating unit effects")
    def unit_effects(self, level: float = 0.9) -> pd.DataFrame:
        """Estimate each unit's own drift, rate, mean or scale.

        Args:
            level: The probability of the intervals.

        Returns:
            A row for each unit, with the median and the interval of its effect.
        """
        if not self.model.units_differ:
            raise UnsupportedError("A pooled model has no unit effects. Fit with random_effects=True.")
        if self.model.effect_name is None:
            raise UnsupportedError(f"The {self.model.title} model has no single effect for each unit to tabulate.")
        return tables.unit_effect_table(
            self.predictor, self.preparation.for_prediction(self.fleet, doubtful=False), tail_probability(level)
        )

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
    ) -> RUL:
        """Predict each unit's remaining useful life, counted from its last reading.

        Args:
            fleet: Other units or newer readings, as a `Fleet`, path or DataFrame. By default the fitted units are used.
            survived: The time for which units are known to have run since their last reading, as one number or by unit.
                Life still counts from the last reading.
            at: The future stress, by column: a value, or steps as {time from now: value}. By default each unit's last
                stress goes on.
            method: The first-passage solver, or "simulation", which serves every model.
            tol: The cdf error that a numerical solver aims for.
            draws: The number of posterior draws to mix for each unit.

        Returns:
            Each unit's distribution of remaining life. Its `table()` gives the medians and intervals.

        Examples:
            >>> fit = bd.fit(bd.load_alloy_a(), "wiener", 1.6, transform="box-cox", method="smc", seed=1)
            >>> table = fit.rul().table(level=0.9).set_index("unit")
            >>> table.loc["17", ["rul_lower", "rul_median", "rul_upper"]].astype(float).round(2).tolist()
            [0.02, 0.03, 0.03]
        """
        return RUL(self._forecasters, self.screened(fleet), Options(at, method, tol, draws), survived, self.preparation)

    @shows("Screening readings")
    def screened(self, fleet: FleetLike | None = None, again: bool = False) -> Fleet:
        """The fit's own fleet, or another with its suspect readings marked, as judged against the fitted one."""
        if self.is_destructive:
            raise UnsupportedError(DESTROYED)
        if fleet is None:
            return self.fleet
        given = as_fleet(fleet, self.fleet.labels)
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
        self, ahead: Ahead, level: float = 0.9, *, fleet: FleetLike | None = None, at: At = None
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

        Examples:
            >>> fit = bd.fit(bd.load_alloy_a(), "wiener", 1.6, transform="box-cox", method="smc", seed=1)
            >>> fit.forecast({"17": 0.01})["median"].round(1).tolist()
            [1.5]
        """
        tail, record = tail_probability(level), self.screened(fleet)
        record = record.select(ahead.keys()) if isinstance(ahead, Mapping | pd.Series) else record
        units = self._forecasters[0][1].signal(self.preparation.for_prediction(record))
        ages = ages_ahead(units, ahead, self.bound.frame.start.time)
        ends = self.preparation.in_own_terms(self.future_quantiles(units, ages, [tail, 0.5, 1 - tail], at), record)
        table = pd.DataFrame({"unit": units.units, "time": ages, "lower": ends[0], "median": ends[1], "upper": ends[2]})
        return table.assign(date=units.dates(ages)) if units.has_dates else table

    def future_quantiles(self, fleet: Fleet, ages: NDArray, shares: list[float], at: At) -> NDArray:
        """Shares x units, of prepared units' readings at these ages. `forecast` is the way in for users."""
        found = future_quantiles(self.shares(2048 if fleet.n_units <= 500 else 256), fleet, ages, [0.5, *shares], at)
        return widened(found[1:], found[0], self.widening(shares))

    def widening(self, shares: Sequence[float]) -> NDArray:
        """For each share, the factor on a forecast quantile's distance from the median. A named model has none."""
        return np.ones(len(shares))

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

    def strength(self, ages: ArrayLike, percentile: float = 50, *, at: At = None, level: float = 0.9) -> pd.DataFrame:
        """Estimate the level of specimens at given ages, after a destructive test.

        Args:
            ages: The ages.
            percentile: The percentage of specimens that are worse, that is nearer to failure.
            at: The use condition.
            level: The probability of the credible interval.

        Returns:
            A row an age: `time`, `percentile`, `value`, `lower` and `upper`.
        """
        ages, share = checked_request(ages, percentile)
        band = self._specimen_band(lambda specimens: specimens.strengths(ages, share, at), level)
        return pd.DataFrame(
            {"time": ages, "percentile": percentile, "value": band[1], "lower": band[0], "upper": band[2]}
        )

    def stress_for_life(
        self, lives: ArrayLike, percentile: float = 50, *, at: At = None, level: float = 0.9
    ) -> pd.DataFrame:
        """Find the temperature, or other stress, at which a life is just reached, after a destructive test.

        Args:
            lives: The lives that are to be reached.
            percentile: The percentage of specimens that may have failed by then.
            at: The other stresses, if the fit has several.
            level: The probability of the credible interval.

        Returns:
            A row a life: `life`, `percentile`, `stress`, `lower` and `upper`.
        """
        lives, share = checked_request(lives, percentile)
        band = self._specimen_band(lambda specimens: specimens.stresses(lives, share, at), level)
        return pd.DataFrame(
            {"life": lives, "percentile": percentile, "stress": band[1], "lower": band[0], "upper": band[2]}
        )

    def _specimen_band(self, quantity: Callable[[Any], NDArray], level: float) -> NDArray:
        """The lower bound, the median or a classical fit's estimate, and the upper bound."""
        if not self.is_destructive:
            raise UnsupportedError("This is for the fit of a destructive test. For other fits, use paths or lifetime.")
        band = mixed_band([(weight, quantity(predictor)) for weight, predictor in self._predictors], level)
        if self.draws.point is not None:
            band[1] = mixed_band([(weight, quantity(p)) for weight, p in self.plug_in()._predictors], level)[1]
        return band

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
        tail, rul = tail_probability(level), self.rul(fleet, at=at)
        if not any(member.draws.info.get("horizon") for _, member in self.members):
            return tables.narrowing(rul, rul, tail)
        plain = [replace(m, draws=replace(m.draws, info=m.draws.info | {"horizon": None})) for _, m in self.members]
        return tables.narrowing(rul, self._with_members(plain).rul(fleet, at=at), tail)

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
            The readings, with the dimensions `draw` and `time`.
        """
        record = None if unit is None else self.screened().select([unit])
        history = None if record is None else self.preparation.for_prediction(record)
        ages = checked_ages(times, history)
        values = self._paths(history, ages, draws, at, np.random.default_rng(seed))
        return as_paths(values if record is None else self.preparation.in_own_terms(values, record), ages)

    def _paths(self, history: Fleet | None, ages: NDArray, draws: int, at: At, rng: np.random.Generator) -> NDArray:
        able = [
            pair for pair in self._predictors if history is None or pair[1].takes(history).all()
        ] or self._predictors
        shares = dealt([(weight / sum(w for w, _ in able), predictor) for weight, predictor in able], draws)
        return np.concatenate([simulate_paths(predictor, history, ages, n, at, rng) for predictor, n in shares])

    @shows("Updating the fit")
    def update(self, readings: FleetLike) -> Fit:
        """Add new readings or failure records without a refit.

        The population parameters stay as they are. A `RefitWarning`, and `refit_advice`, say when the
        readings added since the fit would move them.

        Args:
            readings: A `Fleet`, path or DataFrame. Readings that the fit already holds count once.

        Returns:
            A new fit that holds the old and the new readings. This one is unchanged.

        Examples:
            >>> fleet = bd.load_alloy_a()
            >>> fit = bd.fit(fleet.until(0.11), "wiener", 1.6, transform="box-cox", method="smc", seed=1)
            >>> fit.update(fleet).fleet.n_readings
            262
        """
        new = as_fleet(readings, self.fleet.labels)
        record = self.screened(merged([self.fleet, self.forecaster.signal(self.preparation.valued(new))]), again=True)
        fleet, members = self.preparation.for_estimate(record), []
        for _, member in self.members:
            draws = updating.with_evidence(member.predictor, member.draws, self.fitted, fleet, new.units)
            members.append(replace(member, fleet=record, draws=draws))
        result = self._with_members(members)
        if not (takes := np.logical_or.reduce([m.predictor.takes(fleet) for m in members])).all():
            self.bound.panel(fleet.take(np.flatnonzero(~takes)))  # names the reading at fault
        for note in self.preparation.notes(record.select(new.units)):
            warn(note)
        if result.refit_advice:
            warn(result.refit_advice, RefitWarning)
        return result

    @property
    def refit_advice(self) -> str | None:
        """Why the readings that `update` has added call for a refit; None if they do not."""
        return updating.refit_advice(self.draws, self.fitted) if "update_log_weights" in self.draws.info else None

    def of_record(self, record: Fleet, preparation: Preparation, notes: list[str]) -> Fit:
        """A fit of prepared readings, as the fit of the record that they came from."""
        changes: dict[str, Any] = {"fleet": self.forecaster.signal(record), "preparation": preparation}
        fit = self._with_members([replace(member, **changes) for _, member in self.members])
        return replace(fit, notes=(*notes, *self.notes), **changes)

    def _with_members(self, members: list[Fit]) -> Fit:
        return members[0]

    def _repr_html_(self) -> str:
        cautions = [*map(str, self.cautions), *filter(None, [self.refit_advice])]
        return as_html("\n".join([self.describe(), *cautions]), self.summary().reset_index())

    def shares(self, draws: int) -> list[tuple[Predictor, int]]:
        """This many draws, dealt among the members by weight."""
        return dealt(self._predictors, draws)

    @property
    def _predictors(self) -> list[tuple[float, Predictor]]:
        return [(weight, member.predictor) for weight, member in self.members]

    def plug_in(self) -> Fit:
        """Treat the estimate, or the posterior median, as the truth.

        Returns:
            A fit without parameter uncertainty. Its intervals are too narrow.
        """
        return self._with_members([replace(member, draws=member.draws.at_point()) for _, member in self.members])

    @shows("Saving the fit")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file. An earlier file stays whole until the new one is complete.

        Args:
            path: The file to write, such as "fit.nc". `bayesdeg.load` opens it.
        """
        from bayesdeg.results.saving import write

        write(self._contents(), path)

    def _contents(self) -> storage.Contents:
        members = [storage.Member(w, m.model, m.bound.frame, m.draws, m.notes) for w, m in self.members]
        return storage.Contents(self.fleet, members, self.notes, self.preparation)

    @property
    def _forecasters(self) -> Members:
        return [(weight, member.forecaster) for weight, member in self.members]
