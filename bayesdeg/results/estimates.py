"""What a fit says of its parameters, and of how it found them."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Self, cast

import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.grades import Grades
from bayesdeg.data.indices.health import HealthIndex
from bayesdeg.errors import ConvergenceWarning, DataNote, SelfCheckWarning, UnsupportedError, most_serious_first
from bayesdeg.inference import stacks
from bayesdeg.inference.draws import problems
from bayesdeg.models.options import choose
from bayesdeg.prognosis.intervals import tail_probability
from bayesdeg.progress import shows
from bayesdeg.results import tables
from bayesdeg.results.abilities import Ability
from bayesdeg.results.basis import Basis
from bayesdeg.results.self_checks.outcome import Outcome, SelfCheck

if TYPE_CHECKING:  # xarray is slow to import, and a RUL table does without it
    import arviz as az
    import pymc as pm
    import xarray as xr

_INTERVALS = {"draws": Ability(0), "wald": Ability.COVARIANCE, "profile": Ability.MAXIMUM}


class Estimates(Basis):
    """The verbs of a `Fit` that look back at the fitting."""

    def describe(self) -> str:
        """Say what was fitted.

        Returns:
            A few lines that give the model in plain words, its technical label, and the method; and the outcome of
            each self-check, with the reason if it could not be made.
        """
        return "\n".join([f"Model: {self.model.description}.", self._settings(), *self._check_lines()])

    def _check_lines(self) -> list[str]:
        lines = {
            Outcome.PASSED: "Passed self-check: {0.headline}.",
            Outcome.UNCHECKED: "Not checked: {0}",
            Outcome.FAILED: "Failed self-check: {0.headline}.",
        }
        return [
            line.format(check) for kind, line in lines.items() for check in self._self_checks if check.outcome is kind
        ]

    def _settings(self) -> str:
        threshold = "learned from the failures" if self.threshold is None else f"{self.threshold:g}"
        threshold = f'each unit\'s "{self.limits}"' if isinstance(self.limits, str) else threshold
        threshold = f"Threshold: {threshold}, going {self.direction}"
        if (grades := Grades.of(self.fleet)) and isinstance(self.limits, float):
            threshold = f'Threshold: "{grades.word(self.limits)}" or worse'
        if isinstance(self.limits, tuple):
            threshold = "Limits: {:g} and {:g}".format(*self.limits)
        text = f"Method: {self.method}. {threshold}."
        if self._can(Ability.MAXIMUM):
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
            A row for each parameter, in the user's units, with its estimate and interval. An automatic choice
            begins with what its members share: see `AveragedFit`.
        """
        tail = tail_probability(level)
        self._check_intervals(intervals)
        table = tables.summary(self.bound, self.draws, tail)
        if intervals == "draws":
            return table
        return tables.with_intervals(table, self.bound, self.fitted, self.draws, tail, intervals)

    def _check_intervals(self, kind: str) -> None:
        """Intervals are made model by model, so a blend has those that all its members have."""
        choose("kind of intervals", kind, tuple(_INTERVALS))
        if not all(fit._can(_INTERVALS[kind]) for fit in self._models):
            self._require(_INTERVALS[kind], f'intervals="{kind}"')

    @shows("Estimating unit effects")
    def unit_effects(self, level: float = 0.9) -> pd.DataFrame:
        """Estimate each unit's own drift, rate, mean or scale.

        Args:
            level: The probability of the intervals.

        Returns:
            A row for each unit, with the median and the interval of its effect.
        """
        self._require(Ability.UNIT_EFFECTS, "unit_effects")
        return tables.unit_effect_table(
            self.predictor, self.preparation.for_prediction(self.fleet, doubtful=False), tail_probability(level)
        )

    @property
    def health_index(self) -> pd.DataFrame:
        """A row a sensor: its `weight` in the index, its `share` of the rise, and how well it suits prognosis."""
        self._require(Ability.HEALTH_INDEX, "health_index")
        return cast("HealthIndex", self.preparation.index).table(self.fleet)

    @property
    def log_likelihood(self) -> float:
        """The maximum, for ``method="mle"``."""
        self._require(Ability.MAXIMUM, "log_likelihood")
        return self.draws.info["log_likelihood"]

    @property
    def aic(self) -> float:
        self._require(Ability.MAXIMUM, "aic")
        return self.draws.info["aic"]

    def covariance(self) -> pd.DataFrame:
        """Give the covariance of a classical estimate.

        Returns:
            A row and a column for each parameter, in the user's units.
        """
        self._require(Ability.COVARIANCE, "covariance")
        return tables.covariance(self.draws)

    def information(self) -> pd.DataFrame:
        """Give the observed information of a maximum-likelihood estimate.

        Returns:
            A row and a column for each parameter, in the user's units.
        """
        self._require(Ability.MAXIMUM, "information")
        return tables.information(self.draws)

    def convergence(self) -> pd.Series:
        """Say how the search or the sampler ended.

        Returns:
            The diagnostics by name, with the J test of a GMM fit. Of a fit that has several parts, `converged` speaks
            for all, and an entry in which they differ is labelled with its part.
        """
        report = {name: value for name, value in self.draws.info.items() if name not in ("covariance", "free", "knee")}
        return pd.Series({"method": self.method, **report, "converged": not self.problems}, dtype=object)

    @property
    def problems(self) -> list[ConvergenceWarning]:
        """The convergence warnings; empty for a sound fit."""
        return problems(self.draws)

    @property
    def cautions(self) -> list[Warning]:
        """The `problems`, the self-checks that fail or are in doubt, and the `notes`, as warnings, most serious first.

        The self-checks are run when they are first asked for, on the readings that the fit then holds.
        """
        failed = [SelfCheckWarning(str(check)) for check in self._self_checks if check.finding or check.is_in_doubt]
        return most_serious_first([*self._recorded_cautions, *failed])

    @property
    def _recorded_cautions(self) -> list[Warning]:
        """Those that cost nothing to find."""
        known = {str(note): note for note in self._data_notes()}
        return most_serious_first([*self.problems, *(known.get(note, DataNote(note)) for note in self.notes)])

    @property
    def _self_checks(self) -> list[SelfCheck]:
        """They need predictions, so it is `Fit` that runs them."""
        return []

    def _data_notes(self) -> list[DataNote]:
        return self.preparation.notes(self.fleet)

    @cached_property
    def idata(self) -> az.InferenceData | xr.DataTree:
        """The installed ArviZ's container. See `to_inference_data`."""
        return self.to_inference_data()

    @cached_property
    def pymc_model(self) -> pm.Model:
        """The PyMC model, whose observed variable ``readings`` is unit x inspection. It goes with `idata`."""
        self._require(Ability.LIKELIHOOD, "pymc_model")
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
        self._require(Ability.MODEL, "to_inference_data")
        from bayesdeg.results.export import inference_data, posterior_dataset

        if not self._can(Ability.LIKELIHOOD):
            return stacks.container({"posterior": posterior_dataset(self.bound.frame, self.draws)})
        return inference_data(self.predictor, self.fitted, self.draws, units, self._unit_scores)

    def _unit_scores(self) -> NDArray | None:
        return self.bound.log_likelihood(self.predictor.theta, self.bound.panel(self.fitted))

    @property
    def _with_unit_effects(self) -> Self:
        """The fit of the model whose effects `unit_effects` gives."""
        return self

    @property
    def _disagreements(self) -> list[str]:
        """Sentences on the shared parameters about which the models of a blend disagree."""
        return []

    @property
    def _candidates(self) -> pd.DataFrame:
        """The models that an automatic choice considered."""
        return pd.DataFrame()
