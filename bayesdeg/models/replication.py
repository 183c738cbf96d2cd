"""A fleet's readings as a model would make them, at the fleet's own times and stresses."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.models.arrays import Theta, draw_count
from bayesdeg.models.bound import BoundModel
from bayesdeg.models.cohort import Cohort
from bayesdeg.models.evaluation import Evaluation
from bayesdeg.models.scores import Chance


def walk(
    bound: BoundModel, view: Evaluation, owner: NDArray, time: NDArray, design: NDArray, rng: np.random.Generator
) -> NDArray:
    """Readings (draws x entries) that follow on from each unit's history in `view`.

    The entries are sorted by `owner`, then by `time` (user units); `design` holds their features.
    """
    cohort = Cohort.at_random(bound, view, rng)
    units, rank = np.arange(cohort.shape[1]), np.arange(len(owner)) - np.searchsorted(owner, owner)
    levels = np.empty((cohort.shape[0], len(owner)))
    for step in range(rank.max(initial=-1) + 1):
        entries = np.flatnonzero(rank == step)
        cohort, units = cohort.columns(np.searchsorted(units, owner[entries])), owner[entries]
        cohort = replace(cohort, load=view.load(design[:, entries], view.panel.group[:, units]))
        chance = Chance(rng, cohort.shape)
        cohort = cohort.advance(time[entries] / bound.frame.time_unit, chance)
        levels[:, entries] = cohort.read(chance)
    return cohort.in_user_units(levels)


def replicate(bound: BoundModel, theta: Theta, fleet: Fleet, rng: np.random.Generator) -> NDArray:
    """The fleet's readings (draws x readings) as new units would give them, from the same starts and stresses."""
    bound, fleet = bound.with_every_reading(), fleet.by_spell()
    panel = bound.panel(fleet, events=False)
    given = np.ones(fleet.n_readings, bool)
    given[panel.reading] = False
    view = bound.evaluate(theta, replace(bound.panel(fleet.keep(given), events=False), group=panel.group))
    values = np.tile(fleet.value, (draw_count(theta), 1))
    values[:, panel.reading] = walk(bound, view, panel.owner, fleet.time[panel.reading], panel.design, rng)
    return values
