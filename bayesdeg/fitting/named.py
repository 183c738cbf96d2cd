"""Fit one stated model, and note what the fit assumes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesdeg.data import Fleet
from bayesdeg.data.phrases import number_of
from bayesdeg.data.preparing.limits import Limits
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.data.preparing.unknown_ages import AGE_ESTIMATED
from bayesdeg.data.screening.statistics import usual_scatter
from bayesdeg.data.time_units import with_unit
from bayesdeg.errors import UnsupportedError
from bayesdeg.inference import Draws, Settings, estimate
from bayesdeg.models import BoundModel, Model
from bayesdeg.models.frame import failed_when_new, moving_away
from bayesdeg.models.rounding import for_rounding, noise_notes
from bayesdeg.notes import Note, Severity
from bayesdeg.results import Fit
from bayesdeg.results.composite import assembled
from bayesdeg.results.predictors import ModelPredictor, OneModel, predictor_class

_YOUNG = 0.25  # of a typical life
# The sd of the first readings, as a share of the way to failure, from which units do not look alike new. It is less
# where ages are only known to count from the first reading.
_UNLIKE, _UNLIKE_BY_DATE = 0.15, 0.05


def fit_model(
    fleet: Fleet, model: Any, threshold: Limits, direction: str | None, method: str, settings: Settings
) -> Fit:
    """A whole fit of readings that have been prepared already, such as another fit's."""
    predictor = learn_model(fleet, model, threshold, direction, method, settings)
    return assembled(fleet, Preparation(), predictor, predictor.notes)


def learn_model(
    fleet: Fleet, model: Any, threshold: Limits, direction: str | None, method: str, settings: Settings
) -> OneModel:
    """Fit any model to prepared readings. Notes and problems are left on the result, and not raised as warnings."""
    kind = predictor_class(model)
    if fleet.labels.sensors and not kind.takes_sensors:
        raise UnsupportedError('Several value columns need model="convolution". For another model, name one column.')
    if not kind.estimates_itself:
        return fit_with_likelihood(fleet, model, threshold, direction, method, settings)
    found = kind.estimated(fleet, model, threshold, direction, method, settings)
    return replace(found, notes=(*found.notes, *_unused_bounds(fleet, f"The {model.title} model")))


def fit_with_likelihood(
    fleet: Fleet,
    model: Model,
    threshold: Limits,
    direction: str | None,
    method: str,
    settings: Settings,
    sampled: Fleet | None = None,
) -> ModelPredictor:
    """`sampled` is a part of the fleet from which to estimate the parameters."""
    bound = BoundModel.of(fleet, model, threshold, direction)
    model, notes = for_rounding(bound, fleet, method)
    bound = BoundModel.of(fleet, model, threshold, direction) if notes else bound
    return model_predictor(bound, fleet, estimate(bound, sampled or fleet, method, settings), sampled).with_notes(
        *notes
    )


def model_predictor(bound: BoundModel, fleet: Fleet, draws: Draws, sampled: Fleet | None = None) -> ModelPredictor:
    """The predictor, with its notes on the fleet. The draws come from the `sampled` units, or else from all."""
    method, notes = draws.method, _notes(bound, fleet)
    if method == "gmm":
        notes += _unused_bounds(fleet, 'method="gmm"')
    if draws.point is not None and any(p.stated and p.is_free for p in bound.parameters):
        notes.append(
            Note("priors-unused", f'method="{method}" uses no priors; only fixed values were kept.', Severity.CAUTION)
        )
    for name in draws.info.get("on_boundary", []):
        notes.append(
            Note("on-boundary", f'The estimate of "{name}" is zero, on the boundary; its interval is one-sided.')
        )
    return ModelPredictor.of(bound, sampled or fleet, draws, notes)


def _unused_bounds(fleet: Fleet, subject: str) -> list[Note]:
    if not (count := int(np.count_nonzero(fleet.side))):
        return []
    return [
        Note(
            "bounds-unused",
            f"{subject} has no likelihood of the readings, so its estimate leaves out {number_of(count, 'reading')} "
            "beyond the gauge's range. The default model takes them as bounds.",
            Severity.CAUTION,
        )
    ]


def _notes(bound: BoundModel, fleet: Fleet) -> list[Note]:
    model, frame, notes = bound.model, bound.frame, []
    if frame.start.kind == "free" and bound.can.count_from_new and fleet.first(fleet.time).max() > 0:
        single = int((fleet.counts == 1).sum())
        notes.append(
            Note(
                "start-estimated",
                "Histories count from their first readings, and the level of a new unit is estimated. If you know "
                "it, give start= (--start) to use the time before them too"
                + (f"; the fit then also uses {number_of(single, 'unit')} with one reading." if single else "."),
            )
        )
    if not fleet.n_readings and not model.passed_on("start"):
        notes.append(
            Note("start-at-zero", "There are no readings, so units are taken to start at level 0.", Severity.CAUTION)
        )
    notes += noise_notes(model, fleet)
    notes += [Note.of(note, "model") for note in bound.notes(fleet)]
    notes += failed_when_new(frame, fleet) + _not_seen_new(bound, fleet)
    return notes + (moving_away(frame, fleet) if bound.can.reach_a_limit else [])


def _not_seen_new(bound: BoundModel, fleet: Fleet) -> list[Note]:
    frame, fleet = bound.frame, fleet.bare()
    fleet = fleet.take(np.flatnonzero(fleet.counts > 1))
    if frame.threshold is None or fleet.n_units < 3 or AGE_ESTIMATED in fleet.marks:
        return []
    ages, levels = fleet.first(fleet.time), fleet.first(fleet.value)
    entry = float(np.quantile(ages, 0.1, method="lower"))
    if bound.can.allow_for_survivors:
        return [
            Note(
                "survivors-only",
                "Units that failed before their first reading are allowed for. Percentiles before the age of "
                f"{with_unit(entry, fleet, 3)}, where hardly any unit was watched, rest on the shape of the model's "
                "spread between units.",
            )
        ]
    with np.errstate(all="ignore"):
        rates = (fleet.last(fleet.value) - levels) / (fleet.last(fleet.time) - ages)
        left = np.where(rates * frame.scale.sign > 0, (frame.threshold - levels) / rates, np.inf)
    if entry > _YOUNG * np.quantile(ages + np.maximum(left, 0), 0.5, method="lower"):
        return [
            Note(
                "late-entry",
                f"Hardly any unit was read before the age of {with_unit(entry, fleet, 3)}. B10 and the other "
                "percentiles assume that none is missing from the file for having failed before then. If such units "
                "are missing, give survivors_only=True (--survivors-only).",
                Severity.CAUTION,
            )
        ]
    return [] if bound.model.passed_on("start") or ages.any() else part_worn_notes(fleet, frame.span)


def part_worn_notes(fleet: Fleet, span: float) -> list[Note]:
    """For units that are all first read at age zero. `span` is the way from new to failed."""
    fleet = fleet.bare()
    levels = fleet.first(fleet.value)[fleet.counts > 1]
    share = _UNLIKE_BY_DATE if fleet.origin is not None and not fleet.labels.start_date else _UNLIKE
    low, high = np.quantile(levels, [0.16, 0.84])
    if (high - low) / 2 < max(share * abs(span), 3 * usual_scatter(fleet)):
        return []
    return [
        Note(
            "part-worn",
            f"The first readings range from {levels.min():g} to {levels.max():g}, as if units were part worn by then. "
            "B10 and the other percentiles count from such a reading, not from new. For the life of a new unit, give "
            "its level with start= (--start).",
            Severity.CAUTION,
        )
    ]
