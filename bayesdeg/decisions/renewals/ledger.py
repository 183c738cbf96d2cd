"""What a schedule of renewals costs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.decisions.renewals.budgeting import best_schedule, in_turn, spent
from bayesdeg.decisions.renewals.futures import simulated
from bayesdeg.decisions.renewals.prospects import Prospects

NOTHING = "run to failure"
_WASTE = 0.1  # of the planned cost, for a whole life thrown away. It makes the later of two like renewals the better.
_LEAST_RUNNING = 0.1  # a renewal that the unit is less likely to live to see would only tie up the budget


@dataclass(frozen=True)
class Ledger:
    """`planned` and `unplanned` are each unit's costs."""

    prospects: Prospects
    planned: NDArray
    unplanned: NDArray

    @cached_property
    def savings(self) -> NDArray:
        """Units x periods: by how much a renewal lowers the expected cost."""
        failures = self.prospects.failures()
        saved = self.unplanned[:, None] * (failures[:, -1:] - failures) - self.planned[:, None] * self.prospects.running
        return saved[:, :-1]

    def schedules(self, budgets: NDArray, orders: dict[str, NDArray]) -> dict[str, NDArray]:
        """The best one first, and then its rivals."""
        overdue, count = self.prospects.overdue, self.prospects.periods
        gains = self.savings - _WASTE * self.planned[:, None] * self.prospects.given_up()[:, :-1]
        is_open = ~overdue[:, None] & (self.prospects.running[:, :-1] >= _LEAST_RUNNING)
        best = best_schedule(gains * is_open, self.planned, budgets)
        budgets = np.where(np.isinf(budgets), spent(best, self.planned, count), budgets)
        found = {"this plan": best, NOTHING: np.full(len(best), count)}
        found |= {name: in_turn(order, self.planned, budgets, self.prospects.running) for name, order in orders.items()}
        return {name: np.where(overdue, 0, schedule) for name, schedule in found.items()}

    def expected(self, schedule: NDArray) -> pd.DataFrame:
        """A row for each period."""
        prospects, reached = self.prospects, self.prospects.reached(schedule)

        def renewed(worth: NDArray) -> NDArray:
            return np.bincount(schedule, reached * worth, prospects.periods + 1)[:-1]

        failures, every = prospects.by_period(schedule, np.ones(len(schedule))), np.ones(len(schedule))
        return pd.DataFrame(
            {
                "failures": failures,
                "renewals": renewed(~prospects.overdue),
                "replacements": failures + renewed(every),
                "cost": prospects.by_period(schedule, self.unplanned) + renewed(self._prices),
                "planned_cost": renewed(self.planned * ~prospects.overdue),
            }
        )

    def table(self, schedule: NDArray, ranks: NDArray, tail: float, rng: np.random.Generator) -> pd.DataFrame:
        """A row for each period and one for all, with intervals from these futures."""
        table = self.expected(schedule)
        table.loc[len(table)] = table.sum()
        worths = np.array([np.ones(len(schedule)), self.unplanned, self._prices])
        failures, renewals = simulated(self.prospects, schedule, ranks, worths, rng)
        drawn = {"failures": failures[0], "replacements": failures[0] + renewals[0], "cost": failures[1] + renewals[2]}
        for name, values in drawn.items():
            values = np.column_stack([values, values.sum(axis=1)])
            ends = np.quantile(values, [tail, 1 - tail], axis=0, method="inverted_cdf")
            for offset, (end, own) in enumerate(zip(("lower", "upper"), ends, strict=True), 1):
                place = list(table).index(name) + offset
                table.insert(
                    place, end if name == "failures" else f"{name}_{end}", own.astype(float if name == "cost" else int)
                )
        return table

    def comparison(self, schedules: dict[str, NDArray]) -> pd.DataFrame:
        """Each schedule's totals, and what the first saves on it."""
        table = pd.DataFrame([self.expected(own).sum() for own in schedules.values()])[["failures", "renewals", "cost"]]
        table.insert(0, "policy", list(schedules))
        return table.assign(saving=table["cost"] - table["cost"][0])

    def renewals(self, schedule: NDArray, names: NDArray, edges: NDArray) -> pd.DataFrame:
        """A row for each planned one."""
        own = np.flatnonzero((schedule < self.prospects.periods) & ~self.prospects.overdue)
        table = pd.DataFrame({"unit": names[own], "period": schedule[own] + 1, "start": edges[schedule[own]]})
        table["planned_cost"], table["p_fail_before"] = self.planned[own], 1 - self.prospects.reached(schedule)[own]
        table["saving"] = self.savings[own, schedule[own]]
        return table.sort_values(["period", "saving"], ascending=[True, False], ignore_index=True)

    @property
    def _prices(self) -> NDArray:
        return np.where(self.prospects.overdue, self.unplanned, self.planned)
