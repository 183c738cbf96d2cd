"""New readings for a fit, without a refit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import softmax

from bayesdeg.data import Fleet
from bayesdeg.errors import DataError
from bayesdeg.inference import Draws
from bayesdeg.prognosis.predictor import Predictor

_PROBES, _MOST_READINGS = 128, 20_000
_LEAST_EFFECTIVE = 0.2  # the share left when the posterior moves by about 1.3 standard deviations
_MOST_GROWTH = 2.0


def merged(old: Fleet, new: Fleet) -> Fleet:
    """Both fleets' readings and records. A reading that both hold counts once; a newer record wins."""
    if (old.origin is None) != (new.origin is None) and new.n_readings:
        raise DataError("One of the fleets has dates and the other has ages. Give the new readings as the fit's were.")
    if new.origin is not None and old.origin is not None:  # a known unit's age counts from its first origin
        known = pd.Index(old.units).get_indexer(new.units)
        origin = np.where(known >= 0, old.origin[known], new.origin)
        days = (new.origin - origin) / np.timedelta64(1, "D")
        new = replace(new, time=new.time + days[new.owner], end_time=new.end_time + days, origin=origin)
    units = pd.Index(np.concatenate([old.units, new.units])).unique()
    places = units.get_indexer(new.units)
    owner = np.concatenate([old.owner, places[new.owner]])
    time, value, rows = (np.concatenate([getattr(old, name), getattr(new, name)]) for name in ("time", "value", "rows"))
    order = np.lexsort((value, time, owner))
    copy = (
        (np.diff(owner[order]) == 0)
        & np.isclose(np.diff(time[order]), 0, atol=1e-12 * time.max())
        & (np.diff(value[order]) == 0)
    )
    order = order[~np.r_[False, copy & (order[1:] >= old.n_readings)]]

    def by_unit(name: str, blank: object, newer: NDArray) -> NDArray:
        column = np.append(getattr(old, name), np.full(len(units) - old.n_units, blank, getattr(old, name).dtype))
        column[places[newer]] = getattr(new, name)[newer]
        return column

    recorded = np.isfinite(new.end_time)
    fleet = replace(
        old,
        units=units.to_numpy(object),
        offsets=np.r_[0, np.cumsum(np.bincount(owner[order], minlength=len(units)))],
        time=time[order],
        value=value[order],
        rows=rows[order],
        covariates=pd.concat([old.covariates, new.covariates], ignore_index=True).iloc[order].reset_index(drop=True),
        end_time=by_unit("end_time", np.nan, recorded),
        failed=by_unit("failed", False, recorded),
        origin=None if old.origin is None or new.origin is None else by_unit("origin", "NaT", places >= 0),
    )
    overtaken = fleet.end_time < fleet.last(fleet.time)
    if (overtaken & fleet.failed).any():
        raise DataError(
            f'Unit "{fleet.units[overtaken & fleet.failed][0]}" has a reading after its recorded failure. '
            "Give a replaced unit a new name."
        )
    return replace(fleet, end_time=np.where(overtaken, np.nan, fleet.end_time))


def with_evidence(predictor: Predictor, draws: Draws, old: Fleet, fleet: Fleet, touched: NDArray) -> Draws:
    """The draws, with a running record of how the readings since the fit would reweight some of them."""
    bound, theta = predictor.bound, predictor.thinned(_PROBES)
    share = min(1.0, _MOST_READINGS / max(fleet.counts[touched].sum(), 1))
    sample = touched[:: int(np.ceil(1 / share))]
    after, before = fleet.take(sample), old.take(sample[sample < old.n_units])
    change = np.zeros(_PROBES)
    for sign, part in ((1, after), (-1, before)):
        if (takes := predictor.takes(part)).any():
            part = part.take(np.flatnonzero(takes))
            change = change + sign * bound.log_likelihood(theta, bound.panel(part)).sum(axis=1)
    # Chance alone makes the change grow with the root of the units left out of the sample.
    weights = np.nan_to_num(change * np.sqrt(len(touched) / len(sample)), nan=-1e9, neginf=-1e9) + draws.info.get(
        "update_log_weights", 0.0
    )
    record = {
        "update_log_weights": (weights - weights.max()).tolist(),
        "fitted_readings": draws.info.get("fitted_readings", old.n_readings),
    }
    return replace(draws, info=draws.info | record)


def refit_advice(draws: Draws, fleet: Fleet) -> str | None:
    """Why the population parameters deserve a refit, if they do."""
    if "update_log_weights" not in draws.info:
        return None
    if fleet.n_readings > _MOST_GROWTH * draws.info["fitted_readings"]:
        return f"The data have grown from {draws.info['fitted_readings']} to {fleet.n_readings} readings. Fit again."
    if 1 / np.sum(softmax(draws.info["update_log_weights"]) ** 2) < _LEAST_EFFECTIVE * _PROBES:
        return "The readings since the fit move the population parameters by more than their uncertainty. Fit again."
    return None
