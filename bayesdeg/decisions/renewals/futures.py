"""Whole futures of a fleet, for the intervals of a plan.

Each unit's life comes from its RUL distribution. How the lives go together comes from the models: under one draw, the
units share the parameters and the knee, and each life is given the rank that it has there.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from bayesdeg.data import Fleet
from bayesdeg.decisions.renewals.prospects import Prospects
from bayesdeg.models.arrays import split_by_cost
from bayesdeg.parallel import in_threads
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.sampling.paths import lives_together
from bayesdeg.results import Fit
from bayesdeg.results.abilities import Ability

_LIVES, _FEWEST_FUTURES, _MOST_FUTURES, _CELLS = 40_000, 128, 1000, 30_000


def ranks_together(fit: Fit, fleet: Fleet, running: NDArray, at: At, rng: np.random.Generator) -> NDArray:
    """Futures x units, each uniform between 0 and 1, from the future with the longest lives to that with the shortest.

    Without a likelihood, the units share as much of their doubt as a fleet's size leaves in its mean and its spread.
    """
    count = int(np.clip(_LIVES / fleet.n_units, _FEWEST_FUTURES, _MOST_FUTURES))
    shared = 2 / (fit.fleet.n_units + 2) * (fit.draws.shape != (1, 1))
    lives = ndtr(rng.normal(0, shared**0.5, (count, 1)) + rng.normal(0, (1 - shared) ** 0.5, (count, fleet.n_units)))
    if fit._can(Ability.LIKELIHOOD) and running.size:
        own = fleet.take(running)
        shares = [pair for pair in fit.shares(count) if pair[0].takes(own).all()] or fit.shares(count)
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
