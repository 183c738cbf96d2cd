"""Simple methods that an engineer might use instead. Each gives the 5 and 95 % points of remaining life, a row a unit.

Their readings rise towards the threshold.
"""

import numpy as np
from scipy import stats

ENDS = np.array([0.05, 0.95])
# How a line's reach, in multiples of the unit's age, turns into a life. They were fitted across 34 real fleets.
_SHRINKAGE, _SHIFT, _WIDTH_POWER, _LOG_WIDTH, _EARLY_SIDE = 0.57, -0.29, 0.16, -0.28, 1.1
_RIDGE = 0.5


def _paths(fleet):
    return list(zip(*(np.split(column, fleet.offsets[1:-1]) for column in (fleet.time, fleet.value)), strict=True))


def age_only(seen, histories, threshold):
    """A lognormal life, with Student's allowance for few failures."""
    lives, ages = seen.crossing_times(threshold, "up"), histories.last(histories.time)
    failed, ends = np.isfinite(lives) & (lives > 0), seen.last(seen.time)
    if (count := failed.sum()) < 2:
        return np.full((histories.n_units, 2), np.nan)
    mean, sd = stats.norm.fit(stats.CensoredData(np.log(lives[failed]), right=np.log(ends[~failed & (ends > 0)])))
    law = stats.t(count - 1, mean, sd * np.sqrt((count + 1) / (count - 1)))
    return np.exp(law.isf(np.outer(law.sf(np.log(ages)), 1 - ENDS))) - ages[:, None]


def line(seen, histories, threshold):
    """Theil and Sen's line through the later half of each unit's own readings."""

    def log_reach(times, values):
        if len(distinct := np.unique(times)) < 2:
            return 0.0
        recent = times >= min(times[-1] / 2, distinct[-2])
        slope, now = stats.theilslopes(values[recent], times[recent] - times[-1], method="joint")[:2]
        return np.log(np.clip((threshold - now) / max(slope * times[-1], 1e-300), 0.01, 30))

    reach = np.array([[log_reach(*path)] for path in _paths(histories)])
    spread = np.exp(_WIDTH_POWER * reach + _LOG_WIDTH) * [-_EARLY_SIDE, 1]
    return histories.last(histories.time)[:, None] * np.exp(_SHRINKAGE * reach + _SHIFT + spread)


def regression(seen, histories, threshold):
    """A ridge regression of log remaining life on the log gap to the threshold and the recent rise.

    It is fitted anew for each unit, to the failed units as they were at its age. Without three such, the line serves.
    """

    def features(times, values, age):
        then, now = np.interp([age / 2, age], times, values)
        return np.log(max(threshold - now, np.ptp(values) / 1000 + 1e-12)), now - then

    found, lives, earlier = line(seen, histories, threshold), seen.crossing_times(threshold, "up"), _paths(seen)
    for unit, path in enumerate(_paths(histories)):
        age = path[0][-1]
        if len(peers := np.flatnonzero(np.isfinite(lives) & (lives > age))) < 3:
            continue
        table, logs = np.array([features(*earlier[peer], age) for peer in peers]), np.log(lives[peers] - age)
        scale = np.where(np.ptp(table, axis=0) > 0, table.std(axis=0), np.inf)
        own, table = ((rows - table.mean(axis=0)) / scale for rows in (np.array(features(*path, age)), table))
        inverse = np.linalg.inv(table.T @ table + _RIDGE * np.eye(2))
        slopes, freedom = inverse @ table.T @ logs, len(logs) - 3 + _RIDGE * np.trace(inverse)
        variance = np.sum((logs - logs.mean() - table @ slopes) ** 2) / freedom
        sd = np.sqrt(variance * (1 + 1 / len(logs) + own @ inverse @ own))
        found[unit] = np.exp(stats.t.ppf(ENDS, freedom, logs.mean() + own @ slopes, sd))
    return found
