"""Periodic inspection with replacement by level, by risk or by mean RUL (Zhang 2015, chapter 5)."""

from __future__ import annotations

from typing import Any

from bayesdeg.decisions.arguments import number, probability
from bayesdeg.decisions.maintenance.limits import POLICIES
from bayesdeg.decisions.maintenance.study import InspectionPolicy, Study
from bayesdeg.decisions.maintenance.terms import InspectionSetting, with_keywords
from bayesdeg.errors import ModelError
from bayesdeg.models.options import choose


@with_keywords(InspectionSetting)
def optimize_inspection(
    process: Any,
    threshold: float | None = None,
    policy: str = "level",
    *,
    interval: float | None = None,
    setting: InspectionSetting,
) -> InspectionPolicy:
    """The inspection interval T and the trigger of replacement with the least long-run cost rate,

        (inspection_cost E[inspections] + preventive_cost P(no failure) + corrective_cost P(failure)
            + downtime_cost E[time failed]) / E[cycle length].

    A unit has failed once its true level has touched the threshold. A replacement takes no time.

    Args:
        process: A process with known parameters, or a Fit.
        threshold: The failure level; a fit has its own.
        policy: Replace at an inspection if the reading has reached M ("level"), if the chance of failing
            within T is above Q ("risk"), or if the mean RUL is at most tau ("mean-rul").
        interval: Fixes T.
    """
    choose("policy", policy, tuple(POLICIES))
    return Study.of(process, threshold, interval, setting).best(policy)


@with_keywords(InspectionSetting)
def evaluate_inspection(
    process: Any,
    threshold: float | None = None,
    *,
    interval: float,
    level: float | None = None,
    risk: float | None = None,
    mean_rul: float | None = None,
    setting: InspectionSetting,
) -> InspectionPolicy:
    """The cost rate of one policy: `interval`, with one of `level`, `risk` and `mean_rul`.

    The other arguments are those of `optimize_inspection`.
    """
    given = [pair for pair in zip(POLICIES, (level, risk, mean_rul), strict=True) if pair[1] is not None]
    if len(given) != 1:
        raise ModelError(f"{len(given)} triggers are given. Give exactly one of level, risk and mean_rul.")
    policy, trigger = given[0]
    if policy == "risk":
        trigger = probability("risk", trigger)
    else:
        trigger = number(POLICIES[policy], trigger, "finite" if policy == "level" else "non-negative")
    study = Study.of(process, threshold, number("interval", interval, "positive"), setting)
    return study.best(policy, trigger)
