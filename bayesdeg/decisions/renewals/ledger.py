"""What a schedule of renewals costs, with intervals from whole futures of the fleet.

Each unit's life comes from its RUL distribution. How the lives go together comes from the models: under one draw, the
units share the parameters and the knee, and each life is given the rank that it has there.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from bayesdeg.data import Fleet
from bayesdeg.decisions.renewals.budgeting import best_schedule, in_turn, spent
from bayesdeg.decisions.renewals.prospects import Prospects
from bayesdeg.models.arrays import split_by_cost
from bayesdeg.parallel import in_threads
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.predictor import able_shares
from bayesdeg.prognosis.sampling.paths import lives_together
from bayesdeg.results import Fit
from bayesdeg.results.abilities import Ability

_LIVES, _FEWEST_FUTURES, _MOST_FUTURES, _CELLS = 40_000, 128, 1000, 30_000

NOTHING = "run to failure"
_WASTE = 0.1  # of the planned cost, for a whole life thrown away. It makes the later of two like renewals the better.
_LEAST_RUNNING = 0.1  # a renewal that the unit is less likely to live to see would only tie up the budget


def ranks_together(fit: Fit, fleet: Fleet, running: NDArray, at: At, rng: np.random.Generator) -> NDArray:
    """Futures x units, each uniform between 0 and 1, from the future with the longest lives to that with the shortest.

    Without a likelihood, the units share as much of their doubt as a fleet's size leaves in its mean and its spread.
    """
    count = int(np.clip(_LIVES / fleet.n_units, _FEWEST_FUTURES, _MOST_FUTURES))
    shared = 2 / (fit.fleet.n_units + 2) * (fit.draws.shape != (1, 1))
    lives = ndtr(rng.normal(0, shared**0.5, (count, 1)) + rng.normal(0, (1 - shared) ** 0.5, (count, fleet.n_units)))
    if fit.can(Ability.LIKELIHOOD) and running.size:
        own = fleet.take(running)
        shares = able_shares(fit.shares(count), own)
        pieces = split_by_cost(running, count * (1 + own.counts / 16), _CELLS)

        def of_piece(task: tuple[NDArray, np.random.Generator]) -> NDArray:
            part, unknown = fleet.take(task[0]), np.zeros(len(task[0]))
            return np.vstack([lives_together(p, n, part, unknown, Options(at), task[1]) for p, n in shares])

        drawn = np.hstack(in_threads(of_piece, list(zip(pieces, rng.spawn(len(pieces)), strict=True)), "Futures"))
        lives = lives[: len(drawn)]
        lives[:, running] = np.minimum(drawn, 1e300) * (1 + 1e-9 * rng.random(drawn.shape))
    ranks = (lives.argsort(axis=0).argsort(axis=0) + rng.random(lives.shape)) / len(lives)
    return ranks[np.argsort(-ranks[:, running].sum(axis=1))]


def simulated(
    prospects: Prospects, schedule: NDArray, ranks: NDArray, worths: NDArray, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """The failures and the renewals (worths x futures x periods), where each unit's count at its worth."""
    futures, periods, end = len(ranks), prospects.periods, prospects.cdf.shape[1] - 1
    failures, renewals = np.zeros((2, len(worths), futures * periods))

    def add(totals: NDArray, future: NDArray, unit: NDArray, time: NDArray) -> None:
        cell = future * periods + (time // prospects.steps).astype(int)
        totals += [np.bincount(cell, worth[unit], totals.shape[1]) for worth in worths]

    for units in np.array_split(np.arange(len(schedule)), 1 + ranks.size // 1_000_000):
        first, due = _inverse(prospects.cdf[units], ranks[:, units].T).T, prospects.steps * schedule[units]
        future, own = np.nonzero(np.minimum(first, due) < end)
        unit, time, fails = units[own], np.minimum(first, due)[future, own], (first < due)[future, own]
        add(renewals, future[~fails], unit[~fails], time[~fails])
        add(failures, future[fails], unit[fails], time[fails])
        while unit.size:
            row = prospects.kind[unit] * prospects.new.shape[1] + future * prospects.new.shape[1] // futures
            time = time + _inverse_by_row(prospects.new.reshape(-1, end + 1), row, rng.random(len(row)))
            future, unit, time = future[time < end], unit[time < end], time[time < end]
            add(failures, future, unit, time)
    return failures.reshape(-1, futures, periods), renewals.reshape(-1, futures, periods)


def _inverse(cdfs: NDArray, shares: NDArray) -> NDArray:
    row = np.repeat(np.arange(len(cdfs)), shares.shape[1])
    return _inverse_by_row(cdfs, row, shares.ravel()).reshape(shares.shape)


def _inverse_by_row(cdfs: NDArray, row: NDArray, shares: NDArray) -> NDArray:
    """Where on its grid each row's cdf reaches the share; inf if it does not."""
    found, reached = np.full(len(row), np.inf), shares < cdfs[row, -1]
    row, shares = row[reached], shares[reached]
    stacked = (cdfs + 2 * np.arange(len(cdfs))[:, None]).ravel()
    cell = np.clip(np.searchsorted(stacked, shares + 2 * row, "right") - 1 - row * cdfs.shape[1], 0, cdfs.shape[1] - 2)
    below, above = cdfs[row, cell], cdfs[row, cell + 1]
    found[reached] = cell + np.clip((shares - below) / np.maximum(above - below, 1e-300), 0, 1 - 1e-9)
    return found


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
