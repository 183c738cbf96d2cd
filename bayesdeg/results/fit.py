"""A fit, and all that can be asked of one. The work is done by its predictor, and by the files beside this one."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesdeg.data import Fleet, as_fleet
from bayesdeg.data.grades import Grades
from bayesdeg.data.indices.health import HealthIndex
from bayesdeg.data.indices.worst import WorstShare
from bayesdeg.data.merging import merged
from bayesdeg.data.outcomes import Criterion
from bayesdeg.data.phrases import as_html
from bayesdeg.data.preparing.limits import ThresholdLike
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.data.reading.reader import FleetLike
from bayesdeg.data.screening.norms import Norms
from bayesdeg.data.time_units import time_unit_of
from bayesdeg.errors import (
    BayesdegWarning,
    ConvergenceWarning,
    RefitWarning,
    SelfCheckWarning,
    UnsupportedError,
    as_warning,
    most_serious_first,
    warn,
)
from bayesdeg.inference import Draws, stacks
from bayesdeg.models import BoundModel, Model
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.covariates import REPAIR
from bayesdeg.models.parts.part import choose
from bayesdeg.notes import Note
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.future import Lookahead
from bayesdeg.prognosis.intervals import mixed_band, tail_probability
from bayesdeg.prognosis.lifetime import FINE_DRAWS, Lifetime
from bayesdeg.prognosis.moments import Survived, When, known_to_run
from bayesdeg.prognosis.predictor import ModelForecaster
from bayesdeg.prognosis.rul import RUL
from bayesdeg.prognosis.sampling.paths import as_paths, checked_ages
from bayesdeg.prognosis.specimens import checked_request
from bayesdeg.prognosis.sudden import hazard_table
from bayesdeg.progress import shows
from bayesdeg.results import tables
from bayesdeg.results.abilities import Abilities, Ability
from bayesdeg.results.description import description
from bayesdeg.results.forecasts import forecast_table
from bayesdeg.results.population import scatter, sensitivity, stresses
from bayesdeg.results.predictors import ModelPredictor, Predictor
from bayesdeg.results.predictors.pseudo import PseudoPredictor
from bayesdeg.results.self_checks import self_checks
from bayesdeg.results.self_checks.outcome import SelfCheck
from bayesdeg.results.self_checks.stress_law import stress_table

if TYPE_CHECKING:  # these are slow to import, and a RUL table does without them
    import arviz as az
    import pymc as pm
    import xarray as xr

_INTERVALS = {"draws": Ability(0), "wald": Ability.COVARIANCE, "profile": Ability.MAXIMUM}


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `bayesdeg.fit`, `bayesdeg.load`, `bayesdeg.from_pymc` or `bayesdeg.from_draws`.

    What a fit's model, method or data cannot give is refused with an `UnsupportedError` that says why.

    Attributes:
        fleet: The data, whole.
        preparation: How readings are screened and brought into the form that the model takes.
        predictor: What was learned from the prepared readings.
        notes: What the fit assumed about the data. Each is a `Note`.
        earlier_findings: The `findings` that it was saved with, or that it had before an update.
    """

    fleet: Fleet
    preparation: Preparation
    predictor: Predictor
    notes: tuple[Note, ...] = ()
    earlier_findings: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(map(Note.of, self.notes)))

    @classmethod
    def of(cls, bound: BoundModel, fleet: Fleet, draws: Draws) -> Fit:
        """The fit of one model to readings that need no preparation."""
        return cls(fleet, Preparation(), ModelPredictor.of(bound, fleet, draws))

    def __repr__(self) -> str:
        return f"<Fit: {self.label}; {self.method}; {self.fleet.n_units} units>"

    def _repr_html_(self) -> str:
        cautions = [*map(str, self.cautions), *filter(None, [self.refit_advice])]
        return as_html("\n".join([self.describe(), *cautions]), self.summary().reset_index())

    # What it is.

    @property
    def model(self) -> Model:
        self.require(Ability.MODEL, "model")
        return self.predictor.model

    @property
    def draws(self) -> Draws:
        """The parameter draws, in the user's units."""
        return self.predictor.draws

    @property
    def label(self) -> str:
        return self.predictor.label

    @property
    def method(self) -> str:
        return self.draws.method

    @property
    def frame(self) -> Frame:
        """The scales that were taken from the fleet before estimation."""
        return self.predictor.frame

    @property
    def bound(self) -> BoundModel:
        """The heaviest model with its frame."""
        return self.predictor.bound

    @property
    def forecaster(self) -> ModelForecaster:
        """The heaviest model's draws, ready to filter histories and to simulate them."""
        return self.predictor.forecaster

    @cached_property
    def identity(self) -> str:
        """A short code for these draws, readings and records. It survives saving, and an update changes it."""
        digest, fleet = hashlib.sha256(repr(self.limits).encode()), self.fleet
        drawn = [values for _, values in sorted(self.draws.values.items())]
        for numbers in (fleet.time, fleet.value, np.nan_to_num(fleet.end_time), fleet.failed, *drawn):
            digest.update(np.ascontiguousarray(numbers, "<f8").tobytes())
        digest.update(np.flatnonzero(fleet.removed).astype("<i8").tobytes())
        return digest.hexdigest()[:12]

    @property
    def time_unit(self) -> str:
        """What ages and lives are counted in, such as "hours"; empty if the data do not say."""
        return time_unit_of(self.fleet)

    @property
    def threshold(self) -> float | None:
        """None if it was learned, or if there is none. Of two-sided limits it is the one that the fleet moves
        towards, and of the units' own limits the median."""
        return self.frame.threshold

    @property
    def limits(self) -> ThresholdLike:
        """The threshold: a number, a pair, the column of each unit's own, a typical one for each measure, or None."""
        if isinstance(self.preparation.index, WorstShare):
            return self.preparation.index.limits
        return self.frame.limits if self.preparation.limits is None else self.preparation.limits.column

    @property
    def direction(self) -> str:
        return self.frame.direction

    @property
    def links(self) -> dict[str, str]:
        """The link of each covariate, by its column."""
        return {
            t.column: t.link
            for fit in self.model_fits
            for t in (*fit.frame.hazard_terms, *fit.frame.terms)
            if t.link != REPAIR
        }

    @property
    def groups(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(group.column for fit in self.model_fits for group in fit.frame.groups))

    @property
    def threshold_varies(self) -> bool:
        """Whether each unit has an unknown failure level of its own."""
        return self.predictor.threshold_varies

    @property
    def fails_suddenly(self) -> bool:
        """Whether a unit may fail at any level, with a hazard that its level raises. The threshold is then optional."""
        return self.predictor.fails_suddenly

    @property
    def allows_for_a_knee(self) -> bool:
        return self.predictor.allows_for_a_knee

    # What it can do.

    @cached_property
    def abilities(self) -> Abilities:
        """The predictor's abilities, and those that come with the data."""
        has_index, has_one_limit = (
            isinstance(self.preparation.index, HealthIndex),
            not isinstance(self.limits, str | tuple | dict),
        )
        return self.predictor.abilities.given({Ability.HEALTH_INDEX: has_index, Ability.ONE_LIMIT: has_one_limit})

    def can(self, wanted: Ability) -> bool:
        return wanted in self.abilities

    def require(self, wanted: Ability, purpose: str) -> None:
        """Refuse the purpose by name, unless the fit has all that it needs."""
        if not self.can(wanted):
            raise self.abilities.refusal(wanted, purpose, self.label)

    @property
    def is_destructive(self) -> bool:
        """Whether it is the fit of a destructive test, whose specimens have no remaining life."""
        return self.can(Ability.STRENGTH)

    @property
    def has_likelihood(self) -> bool:
        return self.can(Ability.LIKELIHOOD)

    # Its parts, and variants of it.

    @property
    def members(self) -> tuple[tuple[float, Fit], ...]:
        """The fits whose predictions are mixed, with their weights. A fit of one model is its own only member."""
        return ((1.0, self),)

    @property
    def by_measure(self) -> dict[str, Fit]:
        """The fit of each measure, by the words that name it after a noun. A single measure needs none."""
        return {"": self}

    @property
    def model_fits(self) -> list[Fit]:
        """Every fit of one model that this one contains or is."""
        return [member for measure in self.by_measure.values() for _, member in measure.members]

    @property
    def with_unit_effects(self) -> Fit:
        """The fit of the model whose effects `unit_effects` gives."""
        return next((member for _, member in self.members if member.can(Ability.UNIT_EFFECTS)), self.members[0][1])

    def shares(self, draws: int) -> list[tuple[ModelForecaster, int]]:
        """This many draws, shared among the members by weight."""
        return self.predictor.shares(draws)

    def plug_in(self) -> Self:
        """Treat the estimate, or the posterior median, as the truth.

        Returns:
            A fit without parameter uncertainty. Its intervals are too narrow.
        """
        return replace(self, predictor=self.predictor.plug_in())

    def without_a_knee(self) -> Self:
        """The fit as if the fleet were known to keep its pace past the ages in the data."""
        return replace(self, predictor=self.predictor.without_a_knee())

    # The data.

    @property
    def suspects(self) -> pd.DataFrame:
        """A row for each doubtful reading: `unit`, `time`, `value`, `row`, `reason`, and whether it is `set_aside`."""
        return self.preparation.suspects(self.fleet)

    @cached_property
    def fitted(self) -> Fleet:
        """The readings from which the parameters were estimated."""
        return self.preparation.for_estimate(self.fleet)

    @shows("Screening readings")
    def screened(self, fleet: FleetLike | None = None, again: bool = False) -> Fleet:
        """The fit's own fleet, or another with its suspect readings marked, as judged against the fitted one."""
        self.require(Ability.LATER_READINGS, "Screening")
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
        norms = self.preparation.norms or Norms.of(self.fleet, self.frame.scale.sign * (self.frame.behind is None))
        return replace(self.preparation, norms=norms)

    @cached_property
    def grades(self) -> Grades | None:
        """The grades that were declared, or else the few values that the sound readings take."""
        if self.fleet.labels.grades or self.fleet.labels.sensors or not isinstance(self.limits, float | None):
            return Grades.of(self.fleet)
        fleet = self.preparation.sound(self.fleet, predicting=False)
        return Grades.found_in(fleet, self.threshold, self.frame.scale.sign)

    @property
    def criterion(self) -> Criterion:
        """What shows a failure in prepared readings. A specimen, which is read once, shows no age at failure."""
        by_readings = self.can(Ability.LATER_READINGS) and not self.threshold_varies
        return Criterion.of(self.frame.limits if by_readings else None, self.direction)

    def ages_at_failure(self, prepared: Fleet) -> NDArray:
        return self.criterion.failure_ages(prepared)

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
        self.require(Ability.LIKELIHOOD | Ability.LATER_READINGS, "update")
        new = as_fleet(readings, self.fleet.labels)
        # A row without a reading may still bring a limit, a repair or a new part.
        if not (new.with_blanks or new).n_units and new.labels.memory.starts in ({}, self.fleet.labels.memory.starts):
            return self
        record = self.screened(merged([self.fleet, self.preparation.valued(new)]), again=True)
        fleet = self.preparation.for_estimate(record)
        touched = self.preparation.for_estimate(record.select(new.units)) if record.labels.position else new
        predictor = self.predictor.updated(self.fitted, fleet, touched.units)
        result = replace(self, fleet=record, predictor=predictor, earlier_findings=self.findings)
        if not (takes := np.logical_or.reduce([m.forecaster.takes(fleet) for _, m in self.predictor.members])).all():
            self.bound.panel(fleet.take(np.flatnonzero(~takes)))  # its error names the reading at fault
        for note in self.preparation.new_notes(self.fleet, record.select(new.units)):
            warn(note)
        if advice := result.refit_advice:
            warn(advice, RefitWarning)
        return result

    @property
    def refit_advice(self) -> str | None:
        """Why the readings that `update` has added call for a refit; None if they do not."""
        return self.predictor.refit_advice(self.fitted)

    @shows("Saving the fit")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file. An earlier file stays whole until the new one is complete.

        Args:
            path: The file to write, such as "fit.nc". `bayesdeg.load` opens it.
        """
        self.require(Ability.SAVING, "save")
        from bayesdeg.results.saved.saving import write

        write(self, path)

    # The estimate.

    def describe(self) -> str:
        """Say what was fitted.

        Returns:
            A few lines that give the model in plain words, its technical label, and the method; and the outcome of
            each self-check, with the reason if it could not be made.
        """
        return description(self)

    @shows("Summarising parameters")
    def summary(self, level: float = 0.9, intervals: str = "draws") -> pd.DataFrame:
        """Tabulate the parameters.

        Args:
            level: The probability of the intervals.
            intervals: "draws" takes the quantiles of the draws. A classical fit also has "wald", and maximum likelihood
                has "profile".

        Returns:
            A row for each parameter, in the user's units, with its estimate and interval. An automatic choice
            begins with what its members share: see `AveragedFit`.
        """
        choose("kind of intervals", intervals, tuple(_INTERVALS))
        # Intervals are made model by model, so a blend has those that all its members have.
        if not all(fit.can(_INTERVALS[intervals]) for fit in self.model_fits):
            self.require(_INTERVALS[intervals], f'intervals="{intervals}"')
        return self.predictor.summary(level, intervals, None if intervals == "draws" else self.fitted)

    def hazard(
        self, readings: ArrayLike | None = None, age: float | None = None, level: float = 0.9, *, at: At = None
    ) -> pd.DataFrame:
        """Give the hazard of sudden failure against the true level.

        Args:
            readings: The levels. By default they span the fleet's readings.
            age: The age of the unit. By default it is the median age of the sudden failures.
            level: The probability of the intervals.
            at: The covariates of the hazard. One that is left out stands at its mean, or at its first category.

        Returns:
            A row for each `value`, with the age as `time`, and the `hazard` in failures per unit of time with its
            interval from `lower` to `upper`. Where the hazard depends on the rate too, that is the fleet's mean.
        """
        if not self.fails_suddenly:
            raise UnsupportedError(
                f"hazard needs sudden failure, which this fit ({self.label}) lacks. Fit with sudden=True."
            )
        if readings is None:
            low, high = np.quantile(self.fitted.value, [0.005, 0.995])
            readings = np.linspace(low, high, 50)
        return hazard_table(
            self.shares(1000), np.atleast_1d(np.asarray(readings, float)), age, at, tail_probability(level)
        )

    @shows("Estimating unit effects")
    def unit_effects(self, level: float = 0.9) -> pd.DataFrame:
        """Estimate each unit's own drift, rate, mean or scale.

        Args:
            level: The probability of the intervals.

        Returns:
            A row for each unit, with the median and the interval of its effect.
        """
        self.require(Ability.UNIT_EFFECTS, "unit_effects")
        return self.predictor.unit_effects(self.preparation.for_prediction(self.fleet, doubtful=False), level)

    @property
    def health_index(self) -> pd.DataFrame:
        """A row a sensor: its `weight` in the index, its `share` of the rise, and how well it suits prognosis."""
        self.require(Ability.HEALTH_INDEX, "health_index")
        return cast("HealthIndex", self.preparation.index).table(self.fleet)

    @property
    def log_likelihood(self) -> float:
        """The maximum, for ``method="mle"``."""
        self.require(Ability.MAXIMUM, "log_likelihood")
        return self.draws.info["log_likelihood"]

    @property
    def aic(self) -> float:
        self.require(Ability.MAXIMUM, "aic")
        return self.draws.info["aic"]

    def covariance(self) -> pd.DataFrame:
        """Give the covariance of a classical estimate.

        Returns:
            A row and a column for each parameter, in the user's units.
        """
        self.require(Ability.COVARIANCE, "covariance")
        return tables.covariance(self.draws)

    def information(self) -> pd.DataFrame:
        """Give the observed information of a maximum-likelihood estimate.

        Returns:
            A row and a column for each parameter, in the user's units.
        """
        self.require(Ability.MAXIMUM, "information")
        return tables.information(self.draws)

    @property
    def lives(self) -> pd.Series:
        """For pseudo failure times: each unit's, observed or extended; inf if its curve leads away from the limit."""
        self.require(Ability.PSEUDO_LIVES, "lives")
        return cast("PseudoPredictor", self.predictor).lives()

    @property
    def candidates(self) -> pd.DataFrame:
        """Every model that an automatic choice considered, with its score. It is empty for a named model."""
        return self.predictor.candidates

    @cached_property
    def idata(self) -> az.InferenceData | xr.DataTree:
        """The installed ArviZ's container. See `to_inference_data`."""
        return self.to_inference_data()

    @cached_property
    def pymc_model(self) -> pm.Model:
        """The PyMC model, whose observed variable ``readings`` is unit x inspection. It goes with `idata`."""
        self.require(Ability.LIKELIHOOD | Ability.REFITTING, "pymc_model")
        if "earlier_units" in self.draws.info:
            raise UnsupportedError(
                "pymc_model holds one fleet, but this fit has also learned from an earlier one. Fit both together, "
                "with a categorical covariate that tells them apart."
            )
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
        self.require(Ability.MODEL, "to_inference_data")
        return self.predictor.inference_data(self.fitted, units)

    # How far to trust it.

    def convergence(self) -> pd.Series:
        """Say how the search or the sampler ended.

        Returns:
            The diagnostics by name, with the J test of a GMM fit. Of a fit that has several parts, `converged` speaks
            for all, and an entry in which they differ is labelled with its part.
        """
        return pd.Series(self.predictor.convergence(), dtype=object)

    @property
    def problems(self) -> list[ConvergenceWarning]:
        """The convergence warnings; empty for a sound fit."""
        return self.predictor.problems

    @property
    def cautions(self) -> list[BayesdegWarning]:
        """The `problems`, the self-checks that fail or are in doubt, and the `notes`, as warnings, most serious first.

        The self-checks are run when they are first asked for, on the readings that the fit then holds.
        """
        return most_serious_first([*self.recorded_cautions, *map(SelfCheckWarning, _findings(self.self_checks))])

    @property
    def findings(self) -> tuple[Note, ...]:
        """The self-checks that failed or were in doubt when they were last run. Asking does not run them."""
        return _findings(self.self_checks) if "self_checks" in vars(self) else self.earlier_findings

    @property
    def recorded_cautions(self) -> list[BayesdegWarning]:
        """The `cautions` without the self-checks, which take time to run."""
        return most_serious_first([*self.problems, *map(as_warning, self.notes)])

    @cached_property
    def self_checks(self) -> list[SelfCheck]:
        """They are run on demand, so that the refits of a backtest or a comparison do not pay for them."""
        return self_checks(self)

    @property
    def disagreements(self) -> list[str]:
        """Sentences on the shared parameters about which the models of a blend disagree."""
        return self.predictor.disagreements

    # Units in service.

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
        self.require(Ability.REMAINING_LIFE, "rul")
        options, known = Options(at, method, tol, draws), known_to_run(survived, as_of)
        return self.predictor.rul(self.screened(fleet), self.preparation, options, known)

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
        self.require(Ability.REMAINING_LIFE, "forecast")
        return forecast_table(self, self.screened(fleet), ahead, level, at)

    def future_quantiles(self, fleet: Fleet, ages: NDArray, shares: list[float], at: At) -> NDArray:
        """Shares x units, of prepared units' readings at these ages. `forecast` is the way in for users."""
        self.require(Ability.REMAINING_LIFE | Ability.PATHS, "A forecast")
        return self.predictor.quantiles(fleet, ages, shares, at)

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
        self.require(Ability.MODEL | Ability.REMAINING_LIFE, "extrapolation")
        tail, rul = tail_probability(level), self.rul(fleet, at=at)
        if not self.allows_for_a_knee:
            return tables.narrowing(rul, rul, tail)
        return tables.narrowing(rul, self.without_a_knee().rul(fleet, at=at), tail)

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
        self.require(Ability.PATHS, "paths")
        record = None if unit is None else self.screened().select([unit])
        history = None if record is None else self.preparation.for_prediction(record)
        ages = checked_ages(times, history)
        values = self.predictor.paths(history, ages, draws, at, np.random.default_rng(seed))
        values = values if record is None else self.preparation.in_own_terms(values, record)
        values, grades = self.preparation.in_range(values), Grades.of(self.fleet)
        return as_paths(grades.rounded(values) if grades else values, ages)

    # New units.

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
        return self.predictor.lifetime(self.fleet, self.preparation, Options(at, method, tol, draws))

    def fine_lifetime(self, at: At = None) -> Lifetime:
        """The lifetime with enough draws to compare it with a requirement, or with another lifetime."""
        return self.lifetime(at=at, draws=FINE_DRAWS) if len(self.model_fits) > 1 else self.lifetime(at=at).fine

    @shows("Comparing lives")
    def life_ratio(self, at: At, versus: At | Fit, percentile: float = 50, level: float = 0.9) -> pd.Series:
        """Compare the life under one condition with that under another.

        With two designs it says whether one is better. With the use condition and a test's, it is the acceleration
        factor.

        Args:
            at: The stresses, categories or groups whose life stands above the line.
            versus: Those below it. A covariate that it leaves out is as in `at`. It may instead be another fit, which
                is then taken at `at` too, and in this fit's unit of time.
            percentile: The life to compare: 50 is the median, and 10 is B10.
            level: The probability of the credible interval.

        Returns:
            `ratio`, `lower` and `upper`, and `p_longer`, the probability that the life at `at` is the longer one.
        """
        share = stresses.checked_share(percentile)
        tail_probability(level)
        if isinstance(versus, Fit):
            return stresses.between_fits(self, versus, at, share, level)
        return stresses.within_one_fit(self, at, versus, share, level)

    @shows("Comparing lives")
    def stress_effects(self, *, at: At = None, level: float = 0.9) -> pd.DataFrame:
        """Give the activation energy, and the like for other stresses, as they act on the median life.

        With `stress_on="rate"` and paths that bend, that differs from the effect that `summary` gives.

        Args:
            at: The categories, and the levels at which the other stresses are held. Those are by default their means.
            level: The probability of the credible intervals.

        Returns:
            A row for each `stress`: the `meaning` of its `estimate`, `lower` and `upper`, and whether it is `assumed`
            because the data have one level only.
        """
        return stresses.stress_effects(self, at, level)

    @shows("Comparing lives")
    def stress_for_life(
        self, lives: ArrayLike, percentile: float = 50, *, at: At = None, level: float = 0.9
    ) -> pd.DataFrame:
        """Find the temperature, or other stress, at which a life is just reached.

        Args:
            lives: The lives that are to be reached.
            percentile: The percentage of units that may have failed by then.
            at: The other stresses, if the fit has several.
            level: The probability of the credible interval.

        Returns:
            A row a life: `life`, `percentile`, `stress`, `lower` and `upper`.
        """
        lives, share = checked_request(lives, percentile)
        band = stresses.stress_for_life(self, lives, share, at, level)
        return pd.DataFrame(
            {"life": lives, "percentile": percentile, "stress": band[1], "lower": band[0], "upper": band[2]}
        )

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
        self.require(Ability.STRENGTH, "strength")
        ages, share = checked_request(ages, percentile)
        band, point = (
            mixed_band([(w, p.strengths(ages, share, at)) for w, p in fit.predictor.simulators], level)  # type: ignore[attr-defined]
            for fit in (self, self if self.draws.point is None else self.plug_in())
        )
        return pd.DataFrame(
            {"time": ages, "percentile": percentile, "value": point[1], "lower": band[0], "upper": band[2]}
        )

    @shows("Checking the stress law")
    def stress_check(self) -> pd.DataFrame:
        """Check whether the stress law and a common curve hold at every tested condition.

        Each condition's readings are held against those of simulated tests.

        Returns:
            A row for each condition: its stresses and `units`; `wear_ratio`, its wear over what the law gives, and that
            difference's `p_law`; `early_share`, the part of its wear that shows in the first half of its readings, less
            the model's, and that difference's `p_curve`; and whether all of this `holds`. `p_law` is blank where there
            are too few conditions to contradict the law. `outcome` is "passed" only where twice the wear would have
            shown, and otherwise "failed" or "not checked".
        """
        self.require(Ability.LIKELIHOOD, "stress_check")
        return stress_table(self, self.fitted)

    @shows("Splitting the scatter")
    def variance_components(self, *, at: At = None, level: float = 0.9) -> pd.DataFrame:
        """Say how much of the scatter lies between the groups of each level, and how much between units.

        Args:
            at: The use condition, if the fit has covariates.
            level: The probability of the credible intervals.

        Returns:
            A row for each `level`. `sd`, `sd_lower` and `sd_upper` are the standard deviation of log life that it adds,
            or of the reading in a destructive test. `share`, `lower` and `upper` are its part of the variance.
        """
        self.require(Ability.LIKELIHOOD, "variance_components")
        return scatter.variance_components(self, at, level)

    @shows("Varying the priors")
    def prior_sensitivity(self, percentile: float = 10, *, at: At = None, level: float = 0.9) -> pd.DataFrame:
        """Show how much a percentile of life and the remaining lives rest on the priors.

        Args:
            percentile: The life to show: 10 is B10.
            at: The use condition, if the fit has covariates.
            level: The probability of the intervals.

        Returns:
            A row for each choice of `priors`: as fitted, half and twice as strong, and where they apply, without the
            knee and without the earlier fit. `life`, `lower` and `upper` are the percentile. `rul_median`, `rul_lower`
            and `rul_upper` are those of the typical running unit. `largest_change` is the most by which any of them
            moves, as a share.
        """
        self.require(Ability.LIKELIHOOD | Ability.REFITTING, "prior_sensitivity")
        return sensitivity.prior_sensitivity(self, at, stresses.checked_share(percentile), level)


def _findings(checks: list[SelfCheck]) -> tuple[Note, ...]:
    return tuple(check.note for check in checks if check.finding or check.is_in_doubt)
