"""A separate fit for each group of units."""

from __future__ import annotations

import secrets
import warnings
from functools import partial
from typing import Any

import numpy as np

from bayesdeg.data import Fleet, as_fleet
from bayesdeg.data.preparing.limits import Threshold
from bayesdeg.errors import BayesdegError
from bayesdeg.fitting.entry import fit_quietly
from bayesdeg.inference.parallel import run_all
from bayesdeg.models.parts.covariates import unit_labels
from bayesdeg.results import Fit


def fit_by_group(
    fleet: Any,
    column: str,
    model: Any = "auto",
    threshold: Threshold = None,
    *,
    executor: Any = None,
    **options: Any,
) -> dict[str, Fit]:
    """Group -> its own fit, sharing nothing with the others. For partial pooling use ``groups=`` instead.

    `executor` is a `concurrent.futures` executor or a Dask client. The other options are `bayesdeg.fit`'s.
    """
    fleet = as_fleet(fleet)
    labels = unit_labels(fleet, column)
    names, index = np.unique(labels.astype(str), return_inverse=True)
    options = {"progress": executor is None, **options}
    options["seed"] = secrets.randbits(31) if options.get("seed") is None else options["seed"]
    members = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    tasks = [(f'{column} "{name}"', fleet.take(units)) for name, units in zip(names, members, strict=True)]
    fits = run_all(partial(_fit_one, model, threshold, options), tasks, executor)
    for (place, _), fit in zip(tasks, fits, strict=True):
        for message in fit.cautions:
            warnings.warn(f"For {place}: {message}", type(message), stacklevel=2)
    return dict(zip(names.tolist(), fits, strict=True))


def _fit_one(model: Any, threshold: Threshold, options: dict[str, Any], task: tuple[str, Fleet]) -> Fit:
    try:
        return fit_quietly(task[1], model, threshold, **options)
    except BayesdegError as error:
        raise type(error)(f"For {task[0]}: {error}") from None
