"""A fit holds its answers against the failures and the readings that it was given.

Each check warns on about one sound fit in a hundred at most. A difference must be both clear of chance and large enough
to matter, since a large fleet shows every small fault of a model.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from bayesdeg.data import Fleet
from bayesdeg.errors import BayesdegError, BayesdegWarning, silenced
from bayesdeg.results.predictions import Predictions
from bayesdeg.results.self_checks.by_date import check_dates
from bayesdeg.results.self_checks.failures import check_failures
from bayesdeg.results.self_checks.movements import Movements
from bayesdeg.results.self_checks.outcome import SelfCheck
from bayesdeg.results.self_checks.remaining_lives import check_remaining_lives
from bayesdeg.results.self_checks.stress_law import check_stress
from bayesdeg.results.self_checks.unused_columns import check_columns, check_specimens

_MOST_UNITS, _FEWEST_UNITS, _MOST_READINGS = 400, 40, 20_000
_FOR_FAILURES = 6  # times as many, since failures are rare and cheap to count


def self_checks(fit: Predictions) -> list[SelfCheck]:
    """The outcome of each check that this fit and its data allow. They depend on no seed."""
    found: list[SelfCheck | None] = []
    record, preparation = _sample(fit.fleet), fit.preparation
    with silenced(BayesdegWarning), np.errstate(all="ignore"):
        # A check is left out if the fit refuses what it needs, such as a lifetime.
        with suppress(BayesdegError):
            # A sudden failure counts even where the estimate has set it aside as a possible slip.
            found.append(check_failures(fit, preparation.for_prediction(_sample(fit.fleet, _FOR_FAILURES))))
        if not any(check and check.finding for check in found):  # one cause gets one warning
            with suppress(BayesdegError):
                found.append(check_remaining_lives(fit, record))
        with suppress(BayesdegError):
            found += _of_readings(fit, preparation.for_estimate(record))
        with suppress(BayesdegError):
            found.append(check_stress(fit, preparation.for_estimate(record)))
    return [check for check in found if check is not None]


def _of_readings(fit: Predictions, fleet: Fleet) -> list[SelfCheck | None]:
    if fit.is_destructive:
        return [check_specimens(fit, fleet)]
    if (movements := Movements.of(fit, fleet)) is None:
        return []
    columns, is_in_steps = check_columns(fit, movements)
    return [columns, None if is_in_steps else check_dates(fit, movements)]  # one cause gets one warning


def _sample(fleet: Fleet, times: int = 1) -> Fleet:
    """Units drawn by their names, so that neither the order of the rows nor a pattern in it has a say."""
    count = times * int(np.clip(fleet.n_units * _MOST_READINGS // max(fleet.n_readings, 1), _FEWEST_UNITS, _MOST_UNITS))
    if fleet.n_units <= count:
        return fleet
    return fleet.take(np.sort(np.argpartition(pd.util.hash_array(fleet.units, categorize=False), count)[:count]))
