"""The pseudo-failure-time method: a life distribution through the times at which each unit's curve fails."""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.data.phrases import number_of
from bayesdeg.data.preparing.limits import Limits
from bayesdeg.errors import DataError, UnsupportedError
from bayesdeg.inference import Draws, Settings
from bayesdeg.inference.draws import Facts
from bayesdeg.inference.pseudo_lives import life_fit, pseudo_lives
from bayesdeg.inference.settings import check_draws
from bayesdeg.models import PseudoFailureModel
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.covariates import design, latest_design
from bayesdeg.models.parts.duty import Duty
from bayesdeg.models.parts.names import distinct
from bayesdeg.notes import Note, Severity
from bayesdeg.passage import Law
from bayesdeg.passage.exact import normal_pdf
from bayesdeg.processes.broadcasting import Array, Values, column
from bayesdeg.prognosis.conditions import Conditions
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.mixture import Components
from bayesdeg.results.abilities import PREDICTING, Ability
from bayesdeg.results.predictors.processes import WithoutLikelihood

_NO_RUL = (
    "The pseudo-failure-time method gives the fleet's lifetime, but no distribution for one unit. Its `lives` are "
    "each unit's extended curve; for RUL and forecasts, use another model."
)


class LogLocationScale(Law):
    """log life = location + spread x error, where the error is normal, or smallest extreme value for a Weibull life."""

    def __init__(self, location: Array, spread: Array, distribution: str) -> None:
        self.shape, self._location, self._spread = location.shape, column(location), column(spread)
        self.start_time = self.p_never = self.error = np.zeros(self.shape)
        self._is_weibull = distribution == "weibull"

    def cdf_at(self, t: Values) -> Array:
        score = self._score(t)
        return -np.expm1(-np.exp(score)) if self._is_weibull else special.ndtr(score)

    def pdf_at(self, t: Values) -> Array:
        score = self._score(t)
        density = np.exp(score - np.exp(score)) if self._is_weibull else normal_pdf(score)
        return density / (self._spread * np.maximum(self._paired(t), 1e-300))

    def ppf_at(self, p: Values) -> Array:
        p = self._paired(p)
        with np.errstate(divide="ignore", invalid="ignore"):
            score = np.log(-np.log1p(-p)) if self._is_weibull else special.ndtri(p)
        return np.exp(self._location + self._spread * score)

    def typical_life(self) -> Array:
        return np.exp(self._location[..., 0])

    def _score(self, t: Values) -> Array:
        return np.clip((special.xlogy(1, np.maximum(self._paired(t), 0)) - self._location) / self._spread, -700, 30)


class PseudoPredictor(WithoutLikelihood):
    base_abilities = PREDICTING.given({Ability.PSEUDO_LIVES: True}).without(
        Ability.REMAINING_LIFE | Ability.PATHS, _NO_RUL
    )
    takes_records = True

    @classmethod
    def estimated(
        cls,
        fleet: Fleet,
        model: PseudoFailureModel,
        threshold: Limits,
        direction: str | None,
        method: str,
        settings: Settings,
    ) -> Self:
        """`life` is the median of a lognormal or the scale of a Weibull, and `life_spread` its log sd or 1 / shape."""
        threshold = cls.checked_threshold(fleet, model, threshold)
        if method != "mle":
            raise UnsupportedError(f'The pseudo-failure-time method is classical, so it takes "mle", not "{method}".')
        frame = Frame.of(fleet, model, threshold, direction)
        frame = replace(frame, terms=distinct(frame.terms, (), ["life", "life_spread"])[0])
        check_draws(settings, 2 + len(frame.terms))
        curve, lives = pseudo_lives(fleet, frame, model.curve)
        failed, ends = (
            np.isfinite(lives),
            np.where(np.isfinite(lives), lives, np.fmax(fleet.last(fleet.time), fleet.end_time)),
        )
        used = ends > 0
        if (failed & used).sum() < 3 + len(frame.terms):
            raise DataError("Too few units have a curve that reaches the threshold. Add units, or use another model.")
        duty = _duty(fleet.take(np.flatnonzero(used)), frame, ends[used])
        kinds = ("lognormal", "weibull") if model.distribution == "best" else (model.distribution,)
        fits = {kind: life_fit(np.log(ends[used]), failed[used], duty, kind) for kind in kinds}
        kind = max(fits, key=lambda name: fits[name].value)
        best = fits[kind]

        def named(points: NDArray) -> dict[str, NDArray]:
            effects = {term.name: -points[None, :, 1 + k] / term.spread for k, term in enumerate(frame.terms)}
            return {"life": np.exp(points[None, :, 0]), **effects, "life_spread": np.exp(points[None, :, -1])}

        points = best.point + settings.rng().standard_normal((settings.total_draws, len(best.point))) @ best.root.T
        point = {name: value.item() for name, value in named(best.point[None]).items()}
        info: Facts = {"seed": settings.seed, "units": fleet.n_units, "converged": best.converged}
        counts = {
            "Counted {} as running, for want of a curve that reaches the threshold.": (~failed).sum(),
            "Left out {} without a life above zero.": (~used).sum(),
        }
        notes = [
            Note("no-pseudo-life", what.format(number_of(int(count), "unit")), Severity.CAUTION)
            for what, count in counts.items()
            if count
        ]
        draws = Draws("mle", named(points), point=point, info=info)
        return cls(replace(model, curve=curve, distribution=kind), frame, draws, tuple(notes), fitted=fleet)

    def lives(self) -> pd.Series:
        lives = pseudo_lives(self.fitted, self.frame, self.model.curve)[1]
        return pd.Series(lives, pd.Index(self.fitted.units, name="unit"), name="life")

    def population_laws(self, options: Options) -> Components:
        features = Conditions.steady(self.frame, options.at, "This lifetime", new_unit=True).features[0]
        terms, values = zip(self.frame.terms, features, strict=True), self.draws.flat()
        location = np.log(values["life"]) - sum(values[term.name] * term.spread * x for term, x in terms)
        law = LogLocationScale(location, values["life_spread"], self.model.distribution)
        return Components(law, 0.0, 1.0, np.ones((len(location), 1)))


def _duty(fleet: Fleet, frame: Frame, lives: NDArray) -> Duty:
    """The stresses of each unit up to its failure or its last row, which a longer life is taken to repeat."""
    units, latest = np.arange(fleet.n_units), latest_design(fleet, frame.terms, design(fleet, frame.terms))
    ages = np.array(
        [np.zeros(fleet.n_units), np.fmin(lives, np.where(fleet.counts > 1, fleet.last(fleet.time), lives))]
    )
    logged = fleet.without_readings(np.ones(fleet.n_readings, bool))
    steady = Duty(units, ages[0], lives, np.ones(fleet.n_units), latest)
    return Duty.of(logged, frame.terms, units, ages, latest, frame.time_unit) or steady
