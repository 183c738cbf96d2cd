"""A fleet's work list: which units to see to first, and by when."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesdeg.data.grades import Grades
from bayesdeg.data.reading.reader import FleetLike
from bayesdeg.decisions.arguments import checked_horizon, probability
from bayesdeg.decisions.sources import as_source
from bayesdeg.processes.process import Process
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.mixture import printable_chance
from bayesdeg.prognosis.moments import Survived, When, known_to_run
from bayesdeg.progress import shows
from bayesdeg.results import Fit


@shows("Ranking units")
def work_list(
    process: Fit | Process,
    horizon: When,
    risk: float = 0.05,
    *,
    fleet: FleetLike | None = None,
    threshold: float | None = None,
    survived: Survived = None,
    at: At = None,
    as_of: When | None = None,
) -> pd.DataFrame:
    """Rank the units in service: the failed ones first, and then by their chance of failing within `horizon`.

    Times count from now, which for each unit is the last moment at which it is known to have been running:
    its last reading, or later by its record, `survived` or `as_of`.

    Units that were removed or replaced are left out. So is a failed unit that has not been seen for long, with a note.

    Args:
        process: A `Fit`, or a process with known parameters, which needs `fleet` and `threshold`.
        horizon: The period to plan for, or the date on which it ends.
        risk: The accepted chance that a unit fails before its next inspection.
        fleet: Other units or newer readings, as a `Fleet`, path or DataFrame. By default the fitted units are used.
        threshold: The failure level of a process. A fit has its own.
        survived: The time that the units have run since their last readings, as for `Fit.rul`.
        at: The future stress, as for `Fit.rul`.
        as_of: The day from which all times count, as for `Fit.rul`.

    Returns:
        `rank`, `unit`, `time` and `value` (the last reading), `status`, `p_fail`, `inspect_within` (the longest wait
        that keeps to `risk`; inf if any wait does), `inspect_by` (the age then), `inspect_date` where the file had
        dates, and `flag`, as in the RUL table.

    Examples:
        >>> fit = bd.fit(bd.load_alloy_a(), "wiener", 1.6, transform="box-cox", method="smc", seed=1)
        >>> work = bd.work_list(fit, horizon=0.01)
        >>> work.loc[work["status"] == "running", "unit"].iloc[0]
        '13'
    """
    horizon, risk = checked_horizon(horizon), probability("risk", risk)
    source, known = as_source(process, threshold, at), known_to_run(survived, as_of)
    units, age, outcomes, chance, wait, value, flag = source.outlook(source.fleet(fleet), known, horizon, risk)
    since, failed = source.time_survived(units, known), outcomes.failed
    outcomes.tell_of_forgotten(units)
    wait = np.where(failed, 0.0, np.maximum(wait, 0))
    table = pd.DataFrame(
        {
            "unit": units.units,
            "time": age,
            "value": value,
            "status": outcomes.status,
            "p_fail": np.where(failed, 1.0, chance),
            "inspect_within": wait,
            "inspect_by": np.where(failed, np.nan, age + since + wait),
        }
    )
    if grades := Grades.of(units):
        table.insert(3, "grade", grades.shown(value))
    if units.has_dates:
        table["inspect_date"] = units.dates(table["inspect_by"])
    table["flag"] = flag
    order = np.lexsort((wait, -table["p_fail"], ~failed))
    table = table.iloc[order[outcomes.in_service[order]]].reset_index(drop=True)
    table["p_fail"] = printable_chance(table["p_fail"].to_numpy())
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table
