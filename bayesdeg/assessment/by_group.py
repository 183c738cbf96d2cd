"""A separate fit for each group of units."""

from __future__ import annotations

import secrets
from functools import partial
from typing import Any

import numpy as np

from bayesdeg.data import Fleet, as_fleet
from bayesdeg.data.preparing.limits import ThresholdLike
from bayesdeg.data.reading.reader import FleetLike
from bayesdeg.errors import BayesdegError, warn
from bayesdeg.fitting.entry import fit_quietly
from bayesdeg.models.parts.groups import unit_labels
from bayesdeg.models.registry import ModelLike
from bayesdeg.parallel import Executor, run_all
from bayesdeg.progress import shows
from bayesdeg.results import Fit


@shows("Fitting")
def fit_by_group(
    fleet: FleetLike,
    column: str,
    model: ModelLike = "auto",
    threshold: ThresholdLike = None,
    *,
    executor: Executor | None = None,
    **options: object,
) -> dict[str, Fit]:
    """Fit each group on its own. To let the groups share information, give ``groups=`` to `bayesdeg.fit` instead.

    Args:
        fleet: A `Fleet`, or a path or DataFrame for `read_fleet`.
        column: The column that names each unit's group.
        model: A model or its name, as for `bayesdeg.fit`.
        threshold: The failure level, as for `bayesdeg.fit`.
        executor: A `concurrent.futures` executor or a Dask client on which to run the fits.
        **options: As for `bayesdeg.fit`.

    Returns:
        Each group's fit, by its name.
    """
    fleet = as_fleet(fleet)
    labels = unit_labels(fleet, column)
    names, index = np.unique(labels.astype(str), return_inverse=True)
    options = {"progress": executor is None, **options}
    options["seed"] = secrets.randbits(31) if options.get("seed") is None else options["seed"]
    members = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    tasks = [(f'{column} "{name}"', fleet.take(units)) for name, units in zip(names, members, strict=True)]
    fits = run_all(partial(_fit_one, model, threshold, options), tasks, "Groups", executor)
    for (place, _), fit in zip(tasks, fits, strict=True):
        for message in fit.cautions:
            warn(f"For {place}: {message}", type(message))
    return dict(zip(names.tolist(), fits, strict=True))


def _fit_one(model: Any, threshold: ThresholdLike, options: dict[str, Any], task: tuple[str, Fleet]) -> Fit:
    try:
        return fit_quietly(task[1], model, threshold, **options)
    except BayesdegError as error:
        raise type(error)(f"For {task[0]}: {error}") from None
