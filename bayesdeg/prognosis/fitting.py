"""Fit one stated model."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesdeg.data import Fleet
from bayesdeg.errors import UnsupportedError
from bayesdeg.inference import Settings, estimate
from bayesdeg.models import BoundModel, Prior
from bayesdeg.prognosis.convolution import ConvolutionFit
from bayesdeg.prognosis.empirical import EmpiricalFit
from bayesdeg.prognosis.fit import Fit
from bayesdeg.prognosis.process_fit import ProcessFit

PROCESS_FITS: dict[str, type[ProcessFit]] = {"convolution": ConvolutionFit, "empirical": EmpiricalFit}


def fit_model(
    fleet: Fleet,
    model: Any,
    threshold: float | None,
    direction: str | None,
    method: str,
    settings: Settings,
    sampled: Fleet | None = None,
) -> Fit:
    """The fit, with its notes and problems recorded but not raised as warnings.

    `sampled` is a part of the fleet from which to estimate the parameters.
    """
    if fleet.labels.sensors and model.family != "convolution":
        raise UnsupportedError('Several value columns need model="convolution". For another model, name one column.')
    if model.family in PROCESS_FITS:
        if threshold is None or fleet.has_records:
            raise UnsupportedError(f"The {model.title} model needs a stated threshold, and takes no failure records.")
        return PROCESS_FITS[model.family].estimate(fleet, model, float(threshold), direction, method, settings)
    bound = BoundModel.of(fleet, model, threshold, direction)
    draws = estimate(bound, sampled or fleet, method, settings)
    notes = _notes(bound, fleet)
    if draws.point is not None and any(isinstance(prior, Prior) for prior in model.priors.values()):
        notes.append(f'method="{method}" uses no priors; only fixed values were kept.')
    for name in draws.info.get("on_boundary", []):
        notes.append(f'The estimate of "{name}" is zero, on the boundary; its interval is one-sided.')
    return Fit(bound, fleet, draws, tuple(notes))


def _notes(bound: BoundModel, fleet: Fleet) -> list[str]:
    model, frame, notes = bound.model, bound.frame, []
    if frame.start.kind == "free" and fleet.first(fleet.time).max() > 0:
        single = int((fleet.counts == 1).sum())
        notes.append(
            "Histories count from their first readings, and the level of a new unit is estimated. If you know "
            "it, give start= (--start) to use the time before them too"
            + (f"; the {single} unit(s) with one reading then inform the fit." if single else ".")
        )
    if not fleet.n_readings and model.start is None:
        notes.append("There are no readings, so units are taken to start at level 0.")
    if frame.start.kind == "known" and getattr(model, "random_start", False):
        notes.append(f"Every unit starts at {frame.start.level:g}, so the start is fixed there, not random.")
    if model.rises_only and not model.noise and (ties := len(bound.panel(fleet, events=False).censored)):
        notes.append(f"{ties} reading(s) repeat the one before, taken as rounding to {frame.resolution:.3g}.")
    if model.random_effects and fleet.n_units < 3:
        notes.append("With fewer than three units, the spread between units rests on its prior.")
    changes = (fleet.last(fleet.value) - fleet.first(fleet.value)) * frame.scale.sign
    if np.nansum(changes) < 0:
        notes.append(
            f'The readings move away from the threshold (direction "{frame.direction}"). Check the threshold '
            "and the direction."
        )
    return notes
