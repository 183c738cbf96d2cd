"""Periodic inspection with replacement by level, by risk or by mean RUL (Zhang 2015, chapter 5)."""

from __future__ import annotations

from bayesdeg.decisions.arguments import number, probability
from bayesdeg.decisions.maintenance.control_limits import POLICIES
from bayesdeg.decisions.maintenance.study import InspectionPolicy, Study
from bayesdeg.decisions.maintenance.terms import InspectionSetting, with_keywords
from bayesdeg.errors import ModelError
from bayesdeg.models.options import choose
from bayesdeg.processes.process import Process
from bayesdeg.progress import shows
from bayesdeg.results import Fit


@with_keywords(InspectionSetting)
@shows("Optimising inspections")
def optimize_inspection(
    process: Fit | Process,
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
        process: A `Fit`, or a process with known parameters.
        threshold: The failure level of a process. A fit has its own.
        policy: Replace at an inspection if the reading has reached M ("level"), if the chance of failing within T is
            above Q ("risk"), or if the mean RUL is at most tau ("mean-rul").
        interval: Fix T at this time.
        setting: Given as keywords: `inspection_cost`, `preventive_cost`, `corrective_cost` and `downtime_cost`, and
            optionally `evident`, `at`, `max_age`, `credibility`, `cycles` and `seed`. `InspectionSetting` describes
            them.

    Returns:
        The best `interval` and `trigger`, the cost rate `value`, and the rule as a table of `limits`.

    Examples:
        >>> costs = {"inspection_cost": 1, "preventive_cost": 20, "corrective_cost": 100, "downtime_cost": 10}
        >>> best = bd.optimize_inspection(bd.GammaProcess(1, 1), 20, interval=4, **costs)
        >>> 10 < best.trigger < 16
        True
    """
    choose("policy", policy, tuple(POLICIES))
    return Study.of(process, threshold, interval, setting).best(policy)


@with_keywords(InspectionSetting)
@shows("Evaluating the policy")
def evaluate_inspection(
    process: Fit | Process,
    threshold: float | None = None,
    *,
    interval: float,
    level: float | None = None,
    risk: float | None = None,
    mean_rul: float | None = None,
    setting: InspectionSetting,
) -> InspectionPolicy:
    """Give the cost rate of one inspection policy. State exactly one of `level`, `risk` and `mean_rul`.

    Args:
        process: A `Fit`, or a process with known parameters.
        threshold: The failure level of a process. A fit has its own.
        interval: The time between inspections.
        level: Replace a unit whose reading has reached this level.
        risk: Replace a unit whose chance of failing before the next inspection is above this.
        mean_rul: Replace a unit whose mean remaining life is at most this.
        setting: Given as keywords: `inspection_cost`, `preventive_cost`, `corrective_cost` and `downtime_cost`, and
            optionally `evident`, `at`, `max_age`, `credibility`, `cycles` and `seed`. `InspectionSetting` describes
            them.

    Returns:
        The policy, with its cost rate as `value`.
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
