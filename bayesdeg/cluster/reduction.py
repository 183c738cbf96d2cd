"""A fit from sufficient statistics that the workers compute."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayesdeg.cluster.partitions import (
    NamedColumns,
    Partitioned,
    check_units,
    compute,
    dask_modules,
    lazy_fleets,
    relay,
)
from bayesdeg.data import Fleet
from bayesdeg.data.merging import merged
from bayesdeg.data.preparing.limits import number_only
from bayesdeg.data.preparing.preparation import Preparation, Stated
from bayesdeg.data.screening.criteria import SAMPLED_UNITS
from bayesdeg.data.screening.verdicts import SUSPECT
from bayesdeg.errors import DataError, UnsupportedError, warn
from bayesdeg.fitting.named import fit_with_likelihood
from bayesdeg.inference import Settings, estimate
from bayesdeg.models import BoundModel, Model, as_model
from bayesdeg.models.frame import failed_when_new, moving_away, smallest_change
from bayesdeg.models.parts.totals import Totals
from bayesdeg.models.registry import ModelLike
from bayesdeg.models.rounding import for_rounding
from bayesdeg.notes import Note
from bayesdeg.progress import shows
from bayesdeg.results import Fit
from bayesdeg.results.predictors import ModelPredictor

if TYPE_CHECKING:
    from distributed import Client

_SAMPLED_PARTITIONS = 8
_REDUCED = Note(
    "reduced-readings",
    "This fit keeps each unit's first, last, lowest and highest reading, which is all that its RUL needs. "
    "Plots, checks and comparisons see only those.",
)


@shows("Fitting partitions")
def fit_partitioned(
    source: Partitioned,
    model: ModelLike,
    threshold: float | Mapping[str, float],
    *,
    unit: str | Sequence[str] = "unit",
    time: str = "time",
    value: str | Sequence[str] = "value",
    measure: str | None = None,
    whole_units: bool = False,
    method: str | None = None,
    direction: str | None = None,
    client: Client | None = None,
    **options: object,
) -> Fit:
    """Fit a Parquet data set or a Dask DataFrame, whose readings stay on the workers.

    It gives the same draws as `bayesdeg.fit` would for the same seed.

    Args:
        source: A Parquet file or folder, or a Dask DataFrame, with a row for each reading.
        model: A Wiener, gamma or inverse Gaussian model on linear time, or its name.
        threshold: The failure level. With `measure`, ``{"Assay": 90}`` also chooses the measure.
        unit: The column of unit names. Several columns together name a unit.
        time: The column of ages.
        value: The column of readings. With `measure`, it may also name the measure to take.
        measure: The column that says what was measured on each row. Only one of its measures can be fitted.
        whole_units: State that no unit is split between partitions, so that the shuffle can be skipped.
        method: The method of estimation, as for `bayesdeg.fit`.
        direction: "up" or "down". By default it is inferred, as for `bayesdeg.fit`.
        client: A Dask client. By default Dask's current scheduler does the work.
        **options: As for `bayesdeg.fit`.

    Returns:
        The fit. Its fleet holds only a few readings of each unit, so use `write_rul` for the units' lives.
    """
    settings, first_crossing = Settings.taken_from(options), bool(options.pop("first_crossing", False))
    stated = Stated(str(options.pop("suspects", "set-aside")), "keep", direction, first_crossing=first_crossing)
    chosen = None if model == "auto" else as_model(model, **options)
    if not (isinstance(chosen, Model) and chosen.has_totals) or threshold is None or method == "gmm":
        raise UnsupportedError(
            "Partitioned data can be fitted by the wiener, gamma and ig models on linear time, without further "
            "options, at a stated threshold, by nuts, smc or mle. Fit any other to a sample, then use write_rul."
        )
    if measure and isinstance(threshold, Mapping) and len(threshold) == 1:
        [(name, threshold)] = threshold.items()
        value = [*([value] if isinstance(value, str) else value), name]
    threshold = number_only(threshold)
    fleets = lazy_fleets(source, NamedColumns(unit, time, value, measure), whole_units, client)
    sampled = fleets[:: -(-len(fleets) // _SAMPLED_PARTITIONS) or 1]
    learned = dask_modules()[0].delayed(_learned)(sampled, threshold, stated)
    tasks = [(fleet, learned, chosen.rises_only) for fleet in fleets]
    parts = [part for part in compute(_outline, tasks, client) if part]
    if not parts:
        raise DataError("The data set holds no readings. Check the path.")
    notes, preparation = check_units([part.record.units for part in parts]), parts[0].preparation
    record = merged([part.record for part in parts])
    record = replace(record.take(pd.Index(record.units).argsort()), notes=())
    outline = preparation.for_estimate(record)
    bound = BoundModel.of(outline, chosen, threshold, direction)
    resolution = chosen.resolution or min((part.resolution for part in parts if part.resolution), default=0.0)
    bound = replace(bound, frame=replace(bound.frame, resolution=resolution))
    method = method or "nuts"
    if for_rounding(bound, outline, method)[1]:  # units with repeated readings have kept them all
        predictor = fit_with_likelihood(outline, chosen, threshold, direction, method, settings)
    else:
        sums = list(filter(None, compute(_totals, [(fleet, preparation, bound) for fleet in fleets], client)))
        draws = estimate(replace(bound, totals=Totals.merged(sums) if sums else None), outline, method, settings)
        on_frame = [*failed_when_new(bound.frame, outline), *moving_away(bound.frame, outline)]
        predictor = ModelPredictor.of(bound, outline, draws, on_frame)
    fit = Fit(record, preparation, predictor, (*preparation.notes(record), *predictor.notes, _REDUCED))
    relay(notes + [note for part in parts for note in part.record.notes])
    for message in fit.cautions:
        warn(message)
    return fit


class _Outline(NamedTuple):
    record: Fleet
    resolution: float
    preparation: Preparation


def _learned(fleets: list[Fleet | None], threshold: float, stated: Stated) -> Preparation:
    """The norms by which readings are screened, learned from a sample of the units of these partitions."""
    if not (parts := [fleet.spread_sample(SAMPLED_UNITS) for fleet in fleets if fleet is not None]):
        return Preparation(stated.suspects, first_crossing=stated.first_crossing)
    return Preparation.learned(merged(parts), threshold, stated)[0]


def _outline(fleet: Fleet | None, preparation: Preparation, rises_only: bool) -> _Outline | None:
    """Each unit's first, last, lowest and highest reading.

    A unit with a flag, a suspect reading or a censored step keeps all of its readings.
    """
    if fleet is None:
        return None
    fleet = preparation.judged(fleet)
    by_value = np.lexsort((fleet.value, fleet.owner))
    kept, special = fleet.is_first.copy(), (fleet.marks[SUSPECT] > 0) | (fleet.side != 0)
    kept[np.r_[fleet.offsets[1:] - 1, by_value[fleet.offsets[:-1]], by_value[fleet.offsets[1:] - 1]]] = True
    if rises_only:
        special |= ~fleet.is_first & (np.diff(fleet.value, prepend=0) == 0)
    special |= (preparation.flags(fleet, preparation.for_prediction(fleet)) != "")[fleet.owner]
    kept |= np.isin(fleet.owner, fleet.owner[special])
    record = replace(fleet.keep(kept), covariates=pd.DataFrame(index=range(kept.sum())), log=None)
    return _Outline(record, smallest_change(preparation.for_estimate(fleet)), preparation)


def _totals(fleet: Fleet | None, preparation: Preparation, bound: BoundModel) -> Totals | None:
    return None if fleet is None else bound.split(preparation.for_estimate(preparation.judged(fleet)))[0]
