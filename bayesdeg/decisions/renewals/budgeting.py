"""Which units to renew in which period."""

from __future__ import annotations

import ctypes
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy  # it loads its solvers on first use, and a plan without a budget needs none
from numpy.typing import NDArray

from bayesdeg.errors import ModelError

_OPEN_UNITS, _MOST_NODES, _GAP = 60, 200, 1e-3
_MOST_CHOICES = 3_000_000  # the solver takes about 2 kB for each
_STDOUT, _ONE_AT_A_TIME = 1, threading.Lock()


def check_choices(units: int, periods: int) -> None:
    if units * periods > _MOST_CHOICES:
        raise ModelError(
            f"This plan has {units:,} units and {periods:,} periods, but with a budget their product may be at most "
            f"{_MOST_CHOICES:,}. Give fewer periods, and longer ones."
        )


def best_schedule(gains: NDArray, prices: NDArray, budgets: NDArray) -> NDArray:
    """The most gain (units x periods) whose prices keep to each period's budget.

    The linear programme splits at most a few units for each period. Those, and the units nearest to its margin, are
    then settled as an integer programme, so the work grows about as the fleet does.
    """
    periods = len(budgets)
    gains = np.where((prices[:, None] <= budgets) & (gains > 0), gains, 0.0)
    schedule = np.where(gains.any(axis=1), gains.argmax(axis=1), periods)
    if (spent(schedule, prices, periods) <= budgets).all():
        return schedule
    budgets, scale = np.minimum(budgets, prices.sum()) / prices.max(), gains.max()
    gains, prices = gains / scale, prices / prices.max()
    unit, period, limits = _programme(gains, prices)
    bounds = np.append(budgets, np.ones(len(prices)))
    relaxed = scipy.optimize.linprog(-gains[unit, period], limits, bounds, method="highs-ipm")
    whole, schedule = relaxed.x > 1 - 1e-9, np.full(len(prices), periods)
    schedule[unit[whole]] = period[whole]

    net = np.where(gains > 0, gains + np.outer(prices, relaxed.ineqlin.marginals[:periods]), -np.inf)
    second, first = np.sort(np.pad(net, ((0, 0), (0, 1))), axis=1)[:, -2:].T
    open_ = np.union1d(np.argsort(first - second, kind="stable")[:_OPEN_UNITS], unit[(relaxed.x > 1e-9) & ~whole])
    schedule[open_] = periods
    unit, period, limits = _programme(gains[open_], prices[open_])
    left = np.append(np.maximum(budgets - spent(schedule, prices, periods), 0), np.ones(len(open_)))
    with _without_solver_output():
        settled = scipy.optimize.milp(
            -gains[open_[unit], period],
            constraints=scipy.optimize.LinearConstraint(limits, ub=left),
            integrality=1,
            options={"mip_rel_gap": _GAP, "node_limit": _MOST_NODES},
        )
    if settled.x is not None:
        schedule[open_[unit[settled.x > 0.5]]] = period[settled.x > 0.5]
    return schedule


def in_turn(order: NDArray, prices: NDArray, budgets: NDArray, running: NDArray) -> NDArray:
    """Each period's budget goes to the next units in this order. It skips those that have probably failed."""
    schedule = np.full(len(prices), len(budgets))
    for period, budget in enumerate(budgets):
        order = order[running[order, period] >= 0.5]
        taken = np.searchsorted(np.cumsum(prices[order]), budget * (1 + 1e-9), "right")
        schedule[order[:taken]], order = period, order[taken:]
    return schedule


def spent(schedule: NDArray, prices: NDArray, periods: int) -> NDArray:
    return np.bincount(schedule, prices, periods + 1)[:periods]


def _programme(gains: NDArray, prices: NDArray) -> tuple[NDArray, NDArray, scipy.sparse.csr_matrix]:
    """The unit and period of each choice that gains. The rows are the periods' spending, and then the units."""
    unit, period = np.nonzero(gains)
    rows, choices = np.append(period, gains.shape[1] + unit), np.tile(np.arange(len(unit)), 2)
    entries = np.append(prices[unit], np.ones(len(unit)))
    return unit, period, scipy.sparse.csr_matrix((entries, (rows, choices)), (sum(gains.shape), len(unit)))


@contextmanager
def _without_solver_output() -> Iterator[None]:
    """HiGHS prints a debugging line from C, which none of its options turns off.

    Standard output belongs to the whole process, so whatever else is written to it meanwhile is passed on afterwards.
    """
    if sys.__stdout__ is None:  # a program without a console
        yield
        return
    c_library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    with _ONE_AT_A_TIME, tempfile.TemporaryFile() as held, open(os.dup(_STDOUT), "wb") as stdout:
        c_library.fflush(None)  # C has a buffer of its own
        os.dup2(held.fileno(), _STDOUT)
        try:
            yield
        finally:
            c_library.fflush(None)
            os.dup2(stdout.fileno(), _STDOUT)
            held.seek(0)
            stdout.writelines(line for line in held if not line.startswith(b"HighsMipSolver"))
