"""The alarm level of a continuously monitored unit (Deng 2015, chapter 4)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.decisions.arguments import number
from bayesdeg.decisions.maintenance.alarm_cycle import Cycle, ExactCycle, simulated_cycle
from bayesdeg.decisions.maintenance.population import Population
from bayesdeg.decisions.maintenance.rates import Rates, rare_failure_notes, retirement_notes
from bayesdeg.decisions.maintenance.terms import Setting, with_keywords
from bayesdeg.decisions.optimum import Optimum
from bayesdeg.errors import ModelError
from bayesdeg.models.options import choose
from bayesdeg.passage import first_passage
from bayesdeg.processes.process import Process
from bayesdeg.prognosis.intervals import tail_probability
from bayesdeg.progress import shows
from bayesdeg.results import Fit

_EDGES = {
    "start": "The optimum lies on an edge: it is best to order the work as soon as a unit is new, so monitoring "
    "gains nothing. A shorter delay would change that.",
    "threshold": "The optimum lies on an edge: it is best to run to failure, so an alarm gains nothing by this "
    "criterion.",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AlarmPolicy(Optimum):
    """The result of `optimize_alarm`. Its `edge` is None, "start" or "threshold".

    Attributes:
        level: The best alarm level, in the units of the readings.
        p_failure: The chance that a unit fails before work starts.
        cycle_length: The mean time from one renewal to the next.
    """

    level: float
    p_failure: float
    cycle_length: float

    @property
    def decision(self) -> dict[str, float]:
        return {"level": self.level}

    def _advice(self) -> str:
        return (
            f"Order maintenance when the level reaches {self.level:.5g}. A cycle lasts {self.cycle_length:.4g} on "
            f"average, and {self.p_failure:.1%} of units fail before the work starts."
        )


@dataclass(frozen=True)
class _Terms:
    """The work takes ``fixed + per_level * level``. Unavailability is the cost rate at costs of 0 and 1."""

    delay: float
    fixed: float
    per_level: float
    maintenance_cost: float
    downtime_cost: float

    def totals(self, cycle: Cycle) -> tuple[NDArray, NDArray]:
        """The mean cost and length of a cycle."""
        work = np.maximum(self.fixed + self.per_level * cycle.level, 0)
        return self.maintenance_cost + self.downtime_cost * (work + cycle.failed), cycle.alarm + self.delay + work

    def rate(self, cycle: Cycle) -> NDArray:
        cost, length = self.totals(cycle)
        return np.divide(cost, length, out=np.full(cost.shape, np.inf), where=length > 0)


@with_keywords(Setting)
@shows("Optimising the alarm")
def optimize_alarm(
    process: Fit | Process,
    threshold: float | None = None,
    delay: float | None = None,
    duration: float | tuple[float, float] | None = None,
    criterion: str = "cost",
    *,
    maintenance_cost: float | None = None,
    downtime_cost: float | None = None,
    setting: Setting,
) -> AlarmPolicy:
    """Find the level at which to order maintenance of a unit whose true level is watched all the time.

    With A the age at the alarm, F that at failure and W the length of the work, which renews the unit,

        unavailability = (E W + E(A + delay - F)+) / (E A + delay + E W),
        cost rate = maintenance_cost / (E A + delay + E W) + downtime_cost * unavailability.

    Units that are all alike are solved from first-passage laws. Unit effects, a fit or a `max_age` are simulated.

    Args:
        process: A `Fit`, or a process with known parameters.
        threshold: The failure level of a process. A fit has its own.
        delay: The time from the alarm until work starts.
        duration: (fixed, per_level): E W = fixed + per_level * E[level when work starts]. For a falling measure that
            level is the loss since new. One number is a fixed duration.
        criterion: "cost" or "unavailability".
        maintenance_cost: The cost of one maintenance.
        downtime_cost: The cost of one unit of time failed or under maintenance.
        setting: Given as keywords: `at`, `max_age`, `credibility`, `cycles` and `seed`. `Setting` describes them.

    Returns:
        The best alarm `level` with its criterion `value`, and the whole `curve`. `describe()` puts it in words.

    Examples:
        >>> best = bd.optimize_alarm(bd.GammaProcess(1, 1), 20, delay=2, duration=(2, 0.1), criterion="unavailability")
        >>> round(best.level)
        16
    """
    max_age, credibility, seed = setting.max_age, setting.credibility, setting.seed
    population, tail = Population.of(process, threshold, setting.at, setting.cycles), tail_probability(credibility)
    terms = _terms(population, delay, duration, criterion, maintenance_cost, downtime_cost)
    retirement = population.retirement(max_age)
    notes: list[str] = []
    found: dict[str, Any] = {}
    if max_age is None and _is_solvable(population):
        levels, cycle = _solve(population, terms)
        rates = Rates(terms.rate(cycle), np.zeros(len(levels)))
        best = _last_least(rates.value)
    else:
        progress = np.linspace(0, 1, 201)
        levels, cycle = (
            population.reading(progress),
            simulated_cycle(population, progress, terms.delay, retirement, seed),
        )
        rates = Rates.of(*terms.totals(cycle), tail if population.is_uncertain else None)
        best = _last_least(rates.value)
        count = population.draws * population.cycles
        weight = terms.downtime_cost * terms.delay / max(terms.totals(cycle)[0][:, best].mean(), 1e-300)
        notes += rare_failure_notes(cycle.failures[:, best].mean() * count, count, weight)
        notes += retirement_notes(cycle.retired[:, best].mean(), retirement, max_age is not None)
        if population.is_uncertain:
            point = population.plug_in()
            own = np.maximum(point.progress(levels), 0)
            guess = _last_least(terms.rate(_mean(simulated_cycle(point, own, terms.delay, retirement, seed))))
            found = {"plug_in": {"level": float(levels[guess])}, "plug_in_value": float(rates.value[guess])}
            if population.source.is_noisy:
                notes.append("The level is the true one: smooth the noisy readings before comparing them with it.")
        cycle = _mean(cycle)
    edge = {0: "start", len(levels) - 1: "threshold"}.get(best)
    found |= rates.at(best)
    return AlarmPolicy(
        level=float(levels[best]),
        p_failure=float(cycle.failures[best]),
        cycle_length=float(terms.totals(cycle)[1][best]),
        criterion="cost rate" if criterion == "cost" else criterion,
        curve=pd.DataFrame({"level": levels, **rates.columns()}),
        credibility=credibility,
        edge=edge,
        notes=(*([_EDGES[edge]] if edge else []), *notes),
        **found,
    )


def _terms(
    population: Population, delay: Any, duration: Any, criterion: str, maintenance: Any, downtime: Any
) -> _Terms:
    choose("criterion", criterion, ("cost", "unavailability"))
    pair = tuple(duration) if np.ndim(duration) else (duration, 0.0)
    if len(pair) != 2:
        raise ModelError(f"duration is {duration!r}. Give a time, or a pair (fixed, per_level).")
    fixed, per_level = number("duration", pair[0]), number("The duration per level", pair[1])
    if population.end < population.start:
        fixed, per_level = fixed + per_level * population.start, -per_level
    elif fixed + per_level * population.start < 0:
        raise ModelError(
            f"duration is {duration!r}, which is negative at the level {population.start:g} of a new unit. "
            "Raise its fixed part."
        )
    costs = 0.0, 1.0
    if criterion == "cost":
        costs = number("maintenance_cost", maintenance), number("downtime_cost", downtime)
    return _Terms(number("delay", delay), fixed, per_level, *costs)


def _is_solvable(population: Population) -> bool:
    """Whether the units are alike, and have a mean life."""
    process = population.source.common_process
    return process is not None and bool(first_passage(process, population.end).sf(1e4 * population.life) < 1e-9)


def _solve(population: Population, terms: _Terms) -> tuple[NDArray, Cycle]:
    """A grid over all levels, then finer ones around the best."""
    process = population.source.common_process
    assert process is not None
    exact = ExactCycle(process, population.start, population.end, terms.delay)
    progress = np.linspace(0, 1, 33)
    cycle = exact(population.reading(progress))
    for _ in range(4):
        best = _last_least(terms.rate(cycle))
        neighbours = progress[[max(best - 1, 0), min(best + 1, len(progress) - 1)]]
        more = np.setdiff1d(progress[best] + np.outer(neighbours - progress[best], [0.25, 0.5, 0.75]), progress)
        order = np.argsort(progress := np.concatenate([progress, more]))
        progress, cycle = progress[order], Cycle(*np.hstack([cycle, exact(population.reading(more))])[:, order])
    return population.reading(progress), cycle


def _mean(cycle: Cycle) -> Cycle:
    return Cycle(*np.mean(cycle, axis=1))


def _last_least(values: NDArray) -> int:
    """Among equally good alarms, the latest."""
    return len(values) - 1 - int(np.argmin(values[::-1]))
