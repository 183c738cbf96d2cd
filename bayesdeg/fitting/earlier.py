"""A new fleet that learns from the fit of a related one.

The two fleets are fitted together. They share the curve, the scatter and the effects of stress, but the earlier fleet's
rate has a factor of its own. That factor's prior is near 1 with heavy tails, so a real difference soon prevails. The
factor is then dropped, which leaves the posterior of the new fleet's parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.fleet import DAY
from bayesdeg.data.merging import merged
from bayesdeg.data.phrases import number_of, quoted, setting
from bayesdeg.data.preparing.limits import Limits, ThresholdLike
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.data.preparing.repairs import SINCE_REPAIR, repair_intervals
from bayesdeg.data.time_units import conversion
from bayesdeg.errors import DataError, ModelError, UnsupportedError
from bayesdeg.fitting.automatic.readings_evidence import log_evidence
from bayesdeg.inference.smc import posterior_mode
from bayesdeg.models import BoundModel, Prior, as_model
from bayesdeg.models.space import ParameterSpace
from bayesdeg.notes import Note, Severity
from bayesdeg.prognosis.intervals import mixed_band
from bayesdeg.results import Fit
from bayesdeg.results.abilities import Ability
from bayesdeg.results.predictors import ModelPredictor, Predictor
from bayesdeg.results.predictors.blend import in_figures

_COLUMN, _NEW, _OLD = "which fleet", "new", "old"
_FACTOR = f"{_COLUMN}_effect_{_OLD}"
_PRIOR = Prior("StudentT", 1, 0, 0.2)  # of the log of that factor. A narrower one misses half or twice the life.
_MOST_UNITS = 60
_CONTRADICTION = 4.0  # by so much, the log evidence of the new readings must be higher without the earlier ones
_SHARED = ("covariates", "groups", "nested")
_OF_GROUPS = ("nested", "varying_effects")
# What only the user states, and the earlier readings cannot be understood without.
_STATED = ("covariates", "groups", "unknown_start_time", "random_threshold", "gauge_error")

Fitter = Callable[[Fleet, dict[str, Any]], Predictor]
"""Fits prepared readings, with these options laid over the user's."""


def split_priors(options: dict[str, Any]) -> tuple[Fit | None, dict[str, Any]]:
    """Any earlier fit in `priors`, and the options without it. What was stated of its readings becomes the default."""
    options, given = dict(options), options.get("priors")
    parts = list(given) if isinstance(given, list | tuple) else [given]
    if not (fits := [part for part in parts if isinstance(part, Fit)]):
        return None, options
    stated = [part for part in parts if not isinstance(part, Fit)]
    if len(fits) > 1 or not all(isinstance(part, Mapping) for part in stated):
        raise ModelError("priors takes one earlier fit, alone or in a list with a mapping from names to priors.")
    fits[0].require(Ability.MODEL | Ability.REFITTING, "An earlier fit in priors=")
    options["priors"] = {name: prior for part in stated for name, prior in dict(part or {}).items()}
    for name, own in fits[0].model.passed_on(*_STATED, *(() if "groups" in options else _OF_GROUPS)).items():
        if own:
            options.setdefault(name, own)
    # The effect of a stress, such as a handbook's activation energy, depends on neither the model nor the unit of time.
    priors = fits[0].model.passed_on("priors").get("priors", {})
    for term in fits[0].frame.terms:
        if term.name in priors and options.get("covariates", {}).get(term.column) == term.link:
            options["priors"].setdefault(term.name, priors[term.name])
    if not options["priors"]:
        del options["priors"]
    return fits[0], options


def check_goes_with(earlier: Fit, fleet: Fleet, threshold: ThresholdLike) -> None:
    if (theirs := earlier.fleet.labels.grades) != fleet.labels.grades:
        raise ModelError(
            f"The earlier fit in priors= has the grades {quoted(theirs) or 'none'}, but this fleet has "
            f"{quoted(fleet.labels.grades) or 'none'}. Read both with the same {setting('grades')}."
        )
    if isinstance(threshold, dict):
        raise UnsupportedError("An earlier fit in priors= goes with one limit, and not with one for each measure.")


def informed(
    fit_of: Fitter, fleet: Fleet, preparation: Preparation, earlier: Fit, limits: Limits, stated: dict[str, Any]
) -> Predictor:
    """Fit the new fleet's prepared readings together with the earlier fit's. `stated` holds the model's options."""
    for own in (preparation, earlier.preparation):
        if own.limits is not None or own.index is not None or fleet.labels.sensors:
            raise UnsupportedError(
                "An earlier fit in priors= goes with neither own limits nor several value columns. State priors by "
                "name."
            )
    if fleet.is_destructive != earlier.is_destructive:
        raise UnsupportedError("An earlier fit in priors= must be destructive if, and only if, the new test is.")
    factor, on_time = conversion(earlier.fleet, fleet, ("the earlier fit", "the new data"))
    old = _as_prepared(earlier, preparation, factor).spread_sample(_MOST_UNITS * (5 if earlier.is_destructive else 1))
    old = old if earlier.preparation.threshold == limits else old.without_records()
    columns = [*stated.get("covariates", ()), *np.ravel(stated.get("groups", ()))]
    both = _together(fleet, old, columns + [SINCE_REPAIR] * preparation.repairs_go_on)
    more, notes = _kept_from(earlier, fleet, stated)
    notes += [on_time] if on_time else []
    more["covariates"] = {**stated.get("covariates", {}), _COLUMN: "categorical"}
    more["priors"] = {**stated.get("priors", {}), _FACTOR: _PRIOR}
    if _is_contradicted(both, fleet.n_units, limits, earlier.direction, stated | more):
        alone = fit_of(fleet, {})
        note = Note(
            "earlier-fit-unused",
            "The new readings contradict the earlier fit in more than their pace: in their curve, scatter or scale. So "
            "the earlier fit was not used. Check that both have the same measure, and the same units of it and of "
            "time.",
            Severity.CAUTION,
        )
        return alone.with_notes(note, *filter(None, [on_time]))
    whole = fit_of(both, more)
    pace = mixed_band([(w, np.exp(-member.draws.values[_FACTOR].ravel())) for w, member in whole.members], 0.9)
    members = [_of_the_new(cast("ModelPredictor", member), fleet, old.n_units) for _, member in whole.members]
    return whole.informed_by(members, old.n_units).with_notes(_note(old.n_units, pace), *notes)


def _as_prepared(earlier: Fit, like: Preparation, factor: float) -> Fleet:
    """The earlier readings, with their ages multiplied by `factor`, and their repairs taken as the new fleet's are."""
    old = earlier.fitted
    if earlier.preparation.repairs_go_on != like.repairs_go_on:
        old = replace(earlier.preparation, repairs_go_on=like.repairs_go_on).for_estimate(earlier.fleet)
    if like.repairs_go_on:
        old = replace(old, covariates=old.covariates.assign(**{SINCE_REPAIR: factor * old.covariates[SINCE_REPAIR]}))
    return old.aged(factor, np.zeros(old.n_units))


def _kept_from(earlier: Fit, fleet: Fleet, stated: dict[str, Any]) -> tuple[dict[str, Any], list[Note]]:
    """The options that the two fleets need together, though the new one alone does not; and notes on them."""
    kept: dict[str, Any] = {}
    notes = []
    passed = earlier.model.passed_on("survivors_only", "start")
    if "survivors_only" in passed and not stated.get("survivors_only"):
        # That holds for any fleet, and only gives up what the new units' survival until then would have told.
        kept["survivors_only"] = True
        notes.append(
            Note(
                "survivors-only",
                "The earlier fit had survivors only, so all units count as known to have lasted until their first "
                "reading.",
            )
        )
    if (start := passed.get("start")) is not None and stated.get("start") is None and not (fleet.time == 0).any():
        kept["start"] = start
        notes.append(
            Note(
                "earlier-start",
                f"A new unit reads {start:g}, as in the earlier fit. If these differ, give {setting('start')}.",
            )
        )
    return kept, notes


def _together(new: Fleet, old: Fleet, columns: list[str]) -> Fleet:
    """The new units come first. Dates count only if both fleets have them."""
    parts = []
    for label, fleet in ((_NEW, new), (_OLD, old)):
        for column in set(columns) - set(fleet.covariates):
            whose = "new data" if label == _NEW else "data of the earlier fit"
            raise DataError(f'The {whose} have no column "{column}". Add it, or give covariates= and groups= yourself.')
        # The repairs are marked already. One fleet's dates of repairs would replace the other's marks.
        fleet = replace(fleet.with_columns(columns), labels=fleet.labels.remembering(repair_columns=[]))
        if new.origin is None or old.origin is None:
            fleet = replace(fleet, origin=None, marks={name: own for name, own in fleet.marks.items() if name != DAY})
        log = fleet.log and replace(fleet.log, covariates=fleet.log.covariates.assign(**{_COLUMN: label}))
        names = np.array([f"{unit} (earlier)" if label == _OLD else unit for unit in fleet.units], object)
        parts.append(replace(fleet, units=names, covariates=fleet.covariates.assign(**{_COLUMN: label}), log=log))
    return merged(parts)


def _is_contradicted(both: Fleet, count: int, limits: Limits, direction: str, options: dict[str, Any]) -> bool:
    """Whether one flexible model explains the fleets far better apart. The earlier is cut to the new one's wear."""
    kept = {
        name: options[name] for name in (*_SHARED, "transform", "start", "repairs_go_on", "priors") if name in options
    }
    kept["priors"] = {name: prior for name, prior in kept["priors"].items() if "_effect" in name}
    own = {} if both.is_destructive else {"time_scale": "power", "condense": 12}
    model, is_new = as_model("destructive" if both.is_destructive else "wandering", **own | kept), both.owner < count
    if not both.is_destructive:
        way = (1 if direction == "up" else -1) * (both.value - both.first(both.value)[both.owner])
        beyond = ~is_new & (way > way[is_new].max(initial=0)) & (both.rank > 2)
        both = both.keep(both.running_total(beyond) == 0).without_records() if limits is not None else both
    bound = BoundModel.of(both, model, limits, direction)

    def evidence(units: NDArray) -> float:
        space = ParameterSpace.for_posterior(bound, fleet := both.take(units))
        return log_evidence(space, posterior_mode(space), fleet)

    new, old = np.split(every := np.arange(both.n_units), [count])
    return evidence(new) + evidence(old) - evidence(every) > _CONTRADICTION


def _of_the_new(fit: ModelPredictor, fleet: Fleet, units: int) -> ModelPredictor:
    """The predictor of the new fleet, without the factor that told the two fleets apart."""
    model, frame = fit.model.without_covariate(_COLUMN, _FACTOR), fit.frame
    frame = replace(frame, repair_intervals=repair_intervals(fleet) or frame.repair_intervals)
    bound = BoundModel(model, replace(frame, terms=tuple(term for term in frame.terms if term.column != _COLUMN)))
    names = {parameter.name for parameter in bound.parameters + bound.derived}

    def kept(by_name: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in by_name.items() if name in names}

    columns, facts = {title: kept(own) for title, own in fit.draws.columns.items()}, fit.draws.info
    draws = replace(fit.draws, values=kept(fit.draws.values), columns=columns, info=facts | {"earlier_units": units})
    return replace(fit, model=model, frame=bound.frame, draws=draws)


def _note(units: int, pace: NDArray) -> Note:
    text = (
        f"This fit also learns from {number_of(units, 'unit')} of the earlier one. The new units wear "
        f"{in_figures(pace)} times as fast"
    )
    if pace[0] < 1 < pace[2]:
        return Note("earlier-fit", f"{text}, so the two fleets may be alike.")
    return Note(
        "earlier-fit-differs",
        f"{text}. That contradicts the earlier fit, so the pace is the new data's own, and only the curve and the "
        "scatter are shared.",
        Severity.CAUTION,
    )
