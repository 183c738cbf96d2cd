"""What a fit sees and what it must predict, in each of five situations."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

import bayesdeg as bd

MOST_UNITS = 60
CUTS = (0.3, 0.5, 0.7)  # of the median life


def read_index(folder, only=None):
    index = pd.read_csv(folder / "index.csv", dtype=str, keep_default_na=False).to_dict("records")
    return [row for row in index if not only or row["name"] in only]


@dataclass(frozen=True)
class Measured:
    """A whole fleet. `lives` is infinite for a unit that never crosses, and `links` names its stresses and groups."""

    fleet: bd.Fleet
    threshold: float
    lives: np.ndarray
    links: dict

    @classmethod
    def read(cls, path, threshold, window, links):
        """A life ends at the first crossing of the running median of `window` readings, interpolated."""
        table = pd.read_csv(path, dtype={"unit": str}, usecols=["unit", "time", "value", *links]).dropna()
        names = sorted(set(table["unit"]))
        kept = [names[round(at)] for at in np.linspace(0, len(names) - 1, min(len(names), MOST_UNITS))]
        table = table[table["unit"].isin(kept)].sort_values(["unit", "time"], kind="stable")
        way = np.sign(threshold - table.groupby("unit")["value"].first().median())

        def life(rows):
            past = way * (rows["value"].rolling(window, center=True, min_periods=1).median().to_numpy() - threshold)
            first = int((past >= 0).argmax())
            step = slice(first - 1, first + 1)
            return np.interp(0, past[step], rows["time"].iloc[step]) if first else np.inf

        fleet, lives = bd.read_fleet(table, value="value"), {name: life(rows) for name, rows in table.groupby("unit")}
        return cls(fleet, threshold, np.array([lives[name] for name in fleet.units]), links)

    @classmethod
    def listed(cls, folder, row, links=()):
        """The fleet of a row of the folder's index."""
        path = folder / f"{row['name']}.csv"
        return cls.read(path, float(row["threshold"]), int(row.get("median_of") or 1), dict(links))

    @property
    def crossing(self):
        return np.flatnonzero(np.isfinite(self.lives))

    @property
    def median(self):
        return np.median(self.lives[self.crossing])

    def percentiles(self):
        """Those of B10 and B50 that the whole fleet's Kaplan-Meier curve reaches."""
        running = self.fleet.last(self.fleet.time)[np.isinf(self.lives)]
        curve = stats.ecdf(stats.CensoredData(self.lives[self.crossing], right=running)).cdf
        reached = {percent: curve.quantiles[curve.probabilities >= percent / 100 - 1e-9] for percent in (10, 50)}
        return {percent: ages[0] for percent, ages in reached.items() if ages.size}

    def question(self, seen, units, ages, has_percentiles=False):
        """About these units as they were at these ages, leaving out any that had failed or was unread by then."""
        histories = self.fleet.take(units).until(ages)
        kept = np.flatnonzero((histories.last(histories.time, 0.0) > 0) & (self.lives[units] > ages))
        histories = replace(histories.take(kept), units=kept.astype(str).astype(object))
        return Question(seen, histories, self.lives[units[kept]], self.percentiles() if has_percentiles else {})

    def at_the_cuts(self, seen, units):
        return self.question(seen, np.repeat(units, len(CUTS)), np.tile(CUTS, len(units)) * self.median)


@dataclass(frozen=True)
class Question:
    """`lives` are the true ones of the `histories`, and `percentiles` the true ones of the fleet."""

    seen: bd.Fleet
    histories: bd.Fleet
    lives: np.ndarray
    percentiles: dict


def mature(whole):
    for fold in range(3):
        held = whole.crossing[fold::3]
        yield whole.at_the_cuts(whole.fleet.take(np.setdiff1d(np.arange(len(whole.lives)), held)), held)


def young(whole):
    seen, ages = whole.fleet.until(whole.median / 2), np.full(len(whole.crossing), whole.median / 2)
    if seen.n_readings >= 2 * seen.n_units:
        yield whole.question(seen.take(np.flatnonzero(seen.counts)), whole.crossing, ages, True)


def service(whole):
    """A unit that has failed was taken out at the next reading."""
    fleet = whole.fleet
    past = fleet.keep(fleet.time >= whole.lives[fleet.owner])
    for seed in range(2):
        ages = np.random.default_rng(seed).permutation(np.linspace(0.15, 1.35, fleet.n_units)) * whole.median
        seen = fleet.until(np.minimum(ages, past.first(past.time, np.inf)))
        ages = seen.last(seen.time, 0.0)[whole.crossing]
        yield whole.question(seen.take(np.flatnonzero(seen.counts)), whole.crossing, ages, True)


def few(whole):
    for seed in range(2):
        units = np.random.default_rng(seed).permutation(whole.crossing)
        yield whole.at_the_cuts(whole.fleet.take(np.sort(units[:3])), units[3:15])


SETTINGS = {"mature": mature, "young": young, "service": service, "few": few, "conditions": mature}
