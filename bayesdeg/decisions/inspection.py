"""Periodic inspection with replacement by level, by risk or by mean RUL (Zhang 2015, chapter 5)."""

from __future__ import annotations

from typing import Any

from bayesdeg.decisions.arguments import number, probability
from bayesdeg.decisions.inspection_cycle import Costs
from bayesdeg.decisions.limits import POLICIES
from bayesdeg.decisions.population import Population
from bayesdeg.decisions.study import InspectionPolicy, Study
from bayesdeg.errors import ModelError
from bayesdeg.models.base import choose
from bayesdeg.prognosis.conditions import At


def optimize_inspection(
    process: Any,
    threshold: float | None = None,
    policy: str = "level",
    *,
    inspection_cost: float,
    preventive_cost: float,
    corrective_cost: float,
    downtime_cost: float,
    interval: float | None = None,
    evident: bool = False,
    at: At = None,
    max_age: float | None = None,
    credibility: float = 0.9,
    cycles: int | None = None,
    seed: int | None = 0,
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
        evident: A failure shows and is mended at once. By default it waits for the next inspection.
        at: The use condition of a fit with covariates.
        max_age: The age at which a unit is replaced in any case.
        credibility: The probability of the credible intervals.
        cycles: How many units to simulate in all.
        seed: For that simulation.
    """
    choose("policy", policy, tuple(POLICIES))
    costs = Costs(inspection_cost, preventive_cost, corrective_cost, downtime_cost, evident)
    population = Population.of(process, threshold, at, cycles)
    return Study.of(population, costs, interval, max_age, credibility, seed).best(policy)


def evaluate_inspection(
    process: Any,
    threshold: float | None = None,
    *,
    interval: float,
    level: float | None = None,
    risk: float | None = None,
    mean_rul: float | None = None,
    inspection_cost: float,
    preventive_cost: float,
    corrective_cost: float,
    downtime_cost: float,
    evident: bool = False,
    at: At = None,
    max_age: float | None = None,
    credibility: float = 0.9,
    cycles: int | None = None,
    seed: int | None = 0,
) -> InspectionPolicy:
    """The cost rate of one policy: `interval`, with one of `level`, `risk` and `mean_rul`.

    The other arguments are those of `optimize_inspection`.
    """
    given = [pair for pair in zip(POLICIES, (level, risk, mean_rul), strict=True) if pair[1] is not None]
    if len(given) != 1:
        raise ModelError(f"{len(given)} triggers are given. Give exactly one of level, risk and mean_rul.")
    (policy, trigger), population = given[0], Population.of(process, threshold, at, cycles)
    if policy == "risk":
        trigger = probability("risk", trigger)
    else:
        trigger = number(POLICIES[policy], trigger, "finite" if policy == "level" else "non-negative")
    costs = Costs(inspection_cost, preventive_cost, corrective_cost, downtime_cost, evident)
    study = Study.of(population, costs, number("interval", interval, "positive"), max_age, credibility, seed)
    return study.best(policy, trigger)
