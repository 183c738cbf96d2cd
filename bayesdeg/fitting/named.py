"""Fit one stated model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesdeg.data import Fleet
from bayesdeg.data.phrases import number_of
from bayesdeg.data.preparing.limits import Limits, number_only
from bayesdeg.errors import UnsupportedError
from bayesdeg.fitting.arrival import arrival_notes
from bayesdeg.fitting.measurement import for_rounding, noise_notes
from bayesdeg.inference import Draws, Settings, estimate
from bayesdeg.models import BoundModel, Prior
from bayesdeg.models.calendar.remarks import shared_term_notes
from bayesdeg.models.frame import net_change
from bayesdeg.results import Fit
from bayesdeg.results.approaches import approach_of


def fit_model(
    fleet: Fleet,
    model: Any,
    threshold: Limits,
    direction: str | None,
    method: str,
    settings: Settings,
    sampled: Fleet | None = None,
) -> Fit:
    """The fit, with its notes and problems recorded but not raised as warnings.

    `sampled` is a part of the fleet from which to estimate the parameters.
    """
    approach = approach_of(model)
    if fleet.labels.sensors and not (approach and approach.takes_sensors):
        raise UnsupportedError('Several value columns need model="convolution". For another model, name one column.')
    if approach and approach.estimate:
        if threshold is None or (fleet.has_life_records and not approach.takes_records):
            raise UnsupportedError(f"The {model.title} model needs a stated threshold, and takes no failure records.")
        if fleet.repairs_so_far.any():
            raise UnsupportedError(f"The {model.title} model takes no repairs. Use the gamma model, or auto.")
        fit = Fit(*approach.estimate(fleet, model, number_only(threshold), direction, method, settings))
        return replace(fit, notes=(*fit.notes, *_unused_bounds(fleet, f"The {model.title} model")))
    if model.reads_once:
        threshold = number_only(threshold)
    bound = BoundModel.of(fleet, model, threshold, direction)
    model, notes = for_rounding(bound, fleet, method)
    bound = BoundModel.of(fleet, model, threshold, direction) if notes else bound
    fit = with_notes(bound, fleet, estimate(bound, sampled or fleet, method, settings))
    return replace(fit, notes=(*notes, *fit.notes))


def with_notes(bound: BoundModel, fleet: Fleet, draws: Draws) -> Fit:
    model, method, notes = bound.model, draws.method, _notes(bound, fleet)
    if method == "gmm":
        notes += _unused_bounds(fleet, 'method="gmm"')
    if draws.point is not None and any(isinstance(prior, Prior) for prior in model.priors.values()):
        notes.append(f'method="{method}" uses no priors; only fixed values were kept.')
    for name in draws.info.get("on_boundary", []):
        notes.append(f'The estimate of "{name}" is zero, on the boundary; its interval is one-sided.')
    return Fit(bound, fleet, draws, tuple(notes))


def _unused_bounds(fleet: Fleet, subject: str) -> list[str]:
    if not (count := int(np.count_nonzero(fleet._side))):
        return []
    return [
        f"{subject} has no likelihood of the readings, so its estimate leaves out {number_of(count, 'reading')} beyond "
        "the gauge's range. The default model takes them as bounds."
    ]


def _notes(bound: BoundModel, fleet: Fleet) -> list[str]:
    model, frame, notes = bound.model, bound.frame, []
    if frame.start.kind == "free" and fleet.first(fleet.time).max() > 0:
        single = int((fleet.counts == 1).sum())
        notes.append(
            "Histories count from their first readings, and the level of a new unit is estimated. If you know "
            "it, give start= (--start) to use the time before them too"
            + (f"; the fit then also uses {number_of(single, 'unit')} with one reading." if single else ".")
        )
    if not fleet.n_readings and model.start is None:
        notes.append("There are no readings, so units are taken to start at level 0.")
    notes += noise_notes(model, fleet)
    notes += model.notes(frame, fleet) + shared_term_notes(fleet, model, frame) + arrival_notes(bound, fleet)
    if net_change(fleet) * frame.scale.sign < 0:
        notes.append(
            f'The readings move away from the threshold (direction "{frame.direction}"). Check the threshold '
            "and the direction."
        )
    return notes
