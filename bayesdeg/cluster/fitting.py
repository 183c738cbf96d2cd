"""A fit from sufficient statistics that the workers compute."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.cluster.partitions import check_units, compute, lazy_fleets, relay
from bayesdeg.data import Fleet
from bayesdeg.errors import DataError, DataNote, UnsupportedError
from bayesdeg.inference import Settings, estimate
from bayesdeg.models import BoundModel, Model, as_model
from bayesdeg.models.frame import smallest_change
from bayesdeg.models.parts.totals import Totals
from bayesdeg.results import Fit

_REDUCED = (
    "This fit keeps each unit's first, last, lowest and highest reading, which is all that its RUL needs. "
    "Plots, checks and comparisons see only those."
)


def fit_partitioned(
    source: Any,
    model: Any,
    threshold: float,
    *,
    unit: str = "unit",
    time: str = "time",
    value: str = "value",
    whole_units: bool = False,
    method: str | None = None,
    direction: str | None = None,
    client: Any = None,
    **options: Any,
) -> Fit:
    """`bayesdeg.fit` for a Parquet data set or Dask DataFrame, whose readings stay on the workers.

    It takes the Wiener, gamma and inverse Gaussian models on linear time, and gives the same draws as
    one process would for the same seed. See `write_rul` for the source's options.
    """
    settings = Settings.taken_from(options)
    model = None if model == "auto" else as_model(model, **options)
    if not (isinstance(model, Model) and model.has_totals) or threshold is None or method == "gmm":
        raise UnsupportedError(
            "Partitioned data can be fitted by the wiener, gamma and ig models on linear time, without further "
            "options, at a stated threshold, by nuts, smc or mle. Fit any other to a sample, then use write_rul."
        )
    fleets = lazy_fleets(source, unit, time, value, whole_units)
    parts = [part for part in compute(_outline, [(fleet, model.rises_only) for fleet in fleets], client) if part]
    if not parts:
        raise DataError("The data set holds no readings. Check the path.")
    notes = check_units([part.units for part, _ in parts])
    outline = _joined([part for part, _ in parts])
    bound = BoundModel.of(outline, model, threshold, direction)
    resolution = model.resolution or min((change for _, change in parts if change), default=0.0)
    bound = replace(bound, frame=replace(bound.frame, resolution=resolution))
    totals = Totals.merged([part for part in compute(_totals, [(fleet, bound) for fleet in fleets], client) if part])
    fit = Fit(bound, outline, estimate(replace(bound, totals=totals), outline, method or "nuts", settings), (_REDUCED,))
    relay(notes + [note for part, _ in parts for note in part.notes])
    for message in (DataNote(_REDUCED), *fit.problems):
        warnings.warn(message, stacklevel=2)
    return fit


def _outline(fleet: Fleet | None, rises_only: bool) -> tuple[Fleet, float] | None:
    """Four readings a unit; all of a unit with a censored step, which has no sufficient statistics."""
    if fleet is None:
        return None
    by_value = np.lexsort((fleet.value, fleet.owner))
    kept = fleet.is_first.copy()
    kept[np.r_[fleet.offsets[1:] - 1, by_value[fleet.offsets[:-1]], by_value[fleet.offsets[1:] - 1]]] = True
    if rises_only:
        kept |= np.isin(fleet.owner, fleet.owner[~fleet.is_first & (np.diff(fleet.value, prepend=0) == 0)])
    return replace(fleet.keep(kept), covariates=pd.DataFrame(index=range(kept.sum()))), smallest_change(fleet)


def _totals(fleet: Fleet | None, bound: BoundModel) -> Totals | None:
    return None if fleet is None else bound.split(fleet)[0]


def _joined(parts: list[Fleet]) -> Fleet:
    """One fleet, its units sorted by name."""
    arrays = {
        name: np.concatenate([getattr(p, name) for p in parts])
        for name in ("units", "time", "value", "rows", "end_time", "failed")
    }
    whole = replace(
        parts[0],
        **arrays,  # type: ignore[arg-type]
        offsets=np.r_[0, np.cumsum(np.concatenate([part.counts for part in parts]))],
        covariates=pd.DataFrame(index=range(len(arrays["time"]))),
        origin=None if parts[0].origin is None else np.concatenate([part.origin for part in parts]),  # type: ignore[misc]
        notes=(),
    )
    return whole.take(pd.Index(whole.units).argsort())
