"""A fleet's work list: which units to see to first, and by when."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet, as_fleet
from bayesdeg.decisions.arguments import check_fit, known_process, number, probability
from bayesdeg.decisions.effects import law_after
from bayesdeg.errors import DataError, ModelError
from bayesdeg.prognosis import Fit
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.rul import Survived


def work_list(
    process: Any,
    horizon: float,
    risk: float = 0.05,
    *,
    fleet: Any = None,
    threshold: float | None = None,
    survived: Survived = None,
    at: At = None,
) -> pd.DataFrame:
    """The units, failed ones first and then by their chance of failing within `horizon`.

    Times count from now, which for each unit is the last moment at which it is known to have been running:
    its last reading, or later by its record or `survived`.

    Args:
        process: A Fit, or a process with known parameters, which needs `fleet` and `threshold`.
        horizon: The period to plan for.
        risk: The accepted chance that a unit fails before its next inspection.
        fleet: Other units, or newer readings.
        survived, at: As in `Fit.rul`.

    Returns:
        `rank`, `unit`, `time` and `value` (the last reading), `status`, `p_fail`, `inspect_within` (the
        longest wait that keeps to `risk`; inf if any wait does), `inspect_by` (the age then), and
        `inspect_date` where the file had dates.
    """
    horizon, risk = number("horizon", horizon), probability("risk", risk)
    units = fleet_in_service(process, fleet)
    since = time_survived(process, units, survived)
    if isinstance(process, Fit):
        check_fit(process, threshold)
        rul = process.rul(units, survived=survived, at=at)
        units, age, failed = rul.fleet, rul.time, rul.failed
        chance, wait = rul.cdf_at((since + horizon)[:, None])[:, 0], rul.ppf(risk) - since
    else:
        age = units.last(units.time, 0.0)
        failed, chance, wait = _known(process, known_process(process, threshold, at), units, since, horizon, risk)
    wait = np.where(failed, 0.0, np.maximum(wait, 0))
    table = pd.DataFrame(
        {
            "unit": units.units,
            "time": age,
            "value": units.last(units.value),
            "status": np.where(failed, "failed", "running"),
            "p_fail": np.where(failed, 1.0, chance),
            "inspect_within": wait,
            "inspect_by": np.where(failed, np.nan, age + since + wait),
        }
    )
    if units.origin is not None:
        table["inspect_date"] = units.dates(table["inspect_by"])
    table = table.iloc[np.lexsort((wait, -table["p_fail"], ~failed))].reset_index(drop=True)
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table


def fleet_in_service(process: Any, fleet: Any) -> Fleet:
    if fleet is None and not isinstance(process, Fit):
        raise ModelError("A process has no units of its own. Give their readings with fleet=, or give a Fit.")
    return process.fleet if fleet is None else as_fleet(fleet)


def time_survived(process: Any, fleet: Fleet, survived: Survived) -> NDArray:
    """How long past its last reading each unit is known to have run."""
    last = fleet.last(fleet.time, process.bound.frame.start.time if isinstance(process, Fit) else 0.0)
    since = np.where(fleet.failed, 0.0, np.fmax(fleet.end_time - last, 0))
    if isinstance(survived, Mapping | pd.Series):
        since[fleet.positions(survived.keys())] = [number("survived", time) for _, time in survived.items()]
    elif survived is not None:
        since[:] = number("survived", survived)
    return since


def _known(
    process: Any, threshold: float, fleet: Fleet, since: NDArray, horizon: float, risk: float
) -> tuple[NDArray, NDArray, NDArray]:
    """Which units have failed, their chances within the horizon, and their longest waits."""
    start, age = process.resolve_start(None)[1], fleet.last(fleet.time, 0.0)
    failed = fleet.failed | np.isfinite(fleet.crossing_times(threshold, "up" if threshold > start else "down"))
    law, now = law_after(process, threshold, age, fleet.last(fleet.value, start)), (age + since)[:, None]
    alive = np.where(failed[:, None], 1.0, law.sf_at(now))
    if (unlikely := (alive < 1e-4)[:, 0] & (since > 0)).any():
        raise DataError(
            f'This process gives unit "{fleet.units[unlikely][0]}" almost no chance of running as long as stated. '
            "Take a new reading, or check the parameters."
        )
    chance = np.clip(1 - law.sf_at(now + horizon) / alive, 0, 1)
    return failed, chance[:, 0], (law.ppf_at(1 - alive * (1 - risk)) - now)[:, 0]
