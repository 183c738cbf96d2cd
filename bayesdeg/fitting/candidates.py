"""The models that `model="auto"` considers for a fleet."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesdeg.data import Fleet
from bayesdeg.errors import BayesdegError
from bayesdeg.models import BoundModel, Model, Prior, as_model
from bayesdeg.models.frame import Frame


def candidates(fleet: Fleet, threshold: float | None, direction: str | None, options: dict[str, Any]) -> list[Model]:
    """Each family in each shape, with the user's options laid over it, if it takes them and the data."""
    stated = {name: options[name] for name in ("start", "covariates") if name in options}
    frame = Frame.of(fleet, as_model("wiener", noise=True, **stated), threshold, direction)
    found: list[Model] = []
    refusals = []
    for family, own in _families(fleet, frame):
        for shape in _shapes(frame, options):
            try:
                model = as_model(as_model(family, **own | shape), **options)
                if model not in found:
                    bound = BoundModel.of(fleet, model, threshold, frame.direction)
                    _ = bound.panel(fleet), bound.parameters
                    found.append(model)
            except BayesdegError as error:
                refusals.append(error)
    if not found:
        raise refusals[0]
    return found


def _shapes(frame: Frame, options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for transform in ("none", "box-cox"):
        yield {"time_scale": "linear", "transform": transform}
        yield {"time_scale": "power", "transform": transform}
    # Stress scales the rate alone, so an exponential clock would keep its test's time constant in use.
    if not frame.terms and not options.keys() & {"time_scale", "trend"}:
        # Convex only: a plateau would promise that units never fail, on the strength of a shape alone.
        yield {"time_scale": "exponential", "priors": {"growth": Prior("HalfNormal", 3 / frame.time_unit)}}


def _families(fleet: Fleet, frame: Frame) -> Iterator[tuple[str, dict[str, Any]]]:
    # Without records, the only failure that anyone will see is a reading past the threshold.
    noisy = {"noise": True, "failure": "level" if fleet.failed.any() else "reading"}
    degrading, volatile = {"rate_distribution": "lognormal"}, {"random_volatility": True}
    starts: list[dict[str, Any]] = [{}, {"start": 0.0}] if _may_start_at_zero(fleet, frame) else [{}]
    for start in starts:
        if fleet.n_readings:
            yield "wiener", degrading | noisy | start
        else:
            yield "wiener", degrading
        yield "gamma", start
        yield "ig", start
    if fleet.n_readings:
        shifted = {"random_level": True} if frame.start.kind != "known" else {}
        yield "ou", degrading | volatile | shifted
        yield "ou", degrading | volatile | shifted | noisy


def _may_start_at_zero(fleet: Fleet, frame: Frame) -> bool:
    """Whether late first readings point back to about zero. If that is the start, they tell each unit's rate."""
    ages, firsts = fleet.first(fleet.time), fleet.first(fleet.value)
    if frame.start.kind != "free" or not (ages > 0).all():
        return False
    # In typical histories: a curved path may have risen a good deal more, or less, than a straight one.
    rise, expected = np.mean(firsts) / frame.scale.extent, np.mean(ages) / frame.time_unit
    return bool(-0.02 < rise < 0.3 + 2 * expected)
