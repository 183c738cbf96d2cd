"""Posterior-predictive checks and residuals: does the model make data like the fleet's?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from bayesdeg.data import Fleet
from bayesdeg.data.phrases import as_html
from bayesdeg.errors import DataError, warn
from bayesdeg.models.arrays import split_by_cost
from bayesdeg.models.drawing.replication import replicate, walk
from bayesdeg.notes import Note
from bayesdeg.progress import counted, shows
from bayesdeg.results import Fit
from bayesdeg.results.self_checks.outcome import Outcome

_MOST_READINGS = 6000
_FALSE_ALARM = 0.02
# A statistic can pass only if its replicas spread less than this either way. For the others, the bound is their median.
_GROSS = {
    "step_skewness": 2.0,
    "autocorrelation": 0.5,
    "curvature": 0.5,
    "reversals": 0.25,
    "specimen_skewness": 2.0,
    "scatter_growth": 1.0,
}

_ADVICE = {
    "rate_spread": "Units differ otherwise than modelled: use random effects, covariates or groups.",
    "step_sd": "The steps have another size than modelled: try noise=True or a transform.",
    "step_skewness": "The steps are skewed otherwise: compare the Wiener, gamma and inverse Gaussian models.",
    "largest_step": "The largest steps are not as modelled: try random_volatility=True, and look at the residuals.",
    "autocorrelation": "Steps depend on the one before: try noise=True or the OU model.",
    "curvature": "The trend bends otherwise: try another time_scale or a transform.",
    "reversals": "Readings turn back more or less often than modelled: try noise=True, or a rising process.",
    "specimen_sd": "Specimens scatter otherwise than modelled: check the stresses and batches.",
    "specimen_skewness": "The scatter is skewed otherwise: try another transform.",
    "largest_specimen": "One specimen lies farther out than modelled: look at the residuals.",
    "lack_of_fit": "Some test conditions lie off the curve: try another time_scale, or batches (groups=).",
    "scatter_growth": "The scatter changes otherwise with age: try random_effects=True or a transform.",
}

_CELLS = 2_000_000


@dataclass(frozen=True, repr=False)
class PredictiveCheck:
    """Replicas of a fleet, and statistics of them beside the fleet's own.

    Attributes:
        fleet: The units that were checked.
        replicas: Draws x readings.
        statistics: A row a replica, a column a statistic.
        observed: The fleet's statistics.
    """

    fleet: Fleet
    replicas: NDArray
    statistics: pd.DataFrame
    observed: pd.Series

    def __repr__(self) -> str:
        return self.table().to_string(index=False)

    def _repr_html_(self) -> str:
        return as_html("Posterior-predictive check", self.table())

    def table(self) -> pd.DataFrame:
        """Compare the fleet's statistics with those of its replicas.

        Returns:
            A row for each statistic, with the central 90 % of its replicas and its two-sided p-value. The `outcome` is
            "failed" for a p-value below 0.02, which comes with advice. It is "not checked" if the replicas are too few,
            or vary too much, to show even a gross fault, and otherwise "passed".
        """
        replicas = self.statistics
        tails = [
            (side.sum() + 1) / (replicas.count() + 1) for side in (replicas <= self.observed, replicas >= self.observed)
        ]
        p_value = np.minimum(2 * np.minimum(*tails), 1.0)
        lower, upper = (replicas.quantile(p) for p in (0.05, 0.95))
        table = pd.DataFrame({"observed": self.observed, "lower": lower, "upper": upper, "p_value": p_value})
        least, middle, most = (replicas.quantile(p) for p in (_FALSE_ALARM / 2, 0.5, 1 - _FALSE_ALARM / 2))
        gross = pd.Series(_GROSS).reindex(table.index).fillna(middle)
        could_fail = ((most - least) / 2 < gross) & (2 / (replicas.count() + 1) < _FALSE_ALARM)
        outcomes = [p_value < _FALSE_ALARM, could_fail], [Outcome.FAILED, Outcome.PASSED], Outcome.UNCHECKED
        table["outcome"] = np.select(*outcomes)
        table["advice"] = pd.Series(_ADVICE).reindex(table.index).where(p_value < _FALSE_ALARM, "")
        return table.rename_axis("statistic").reset_index()


@shows("Checking the fit")
def predictive_check(fit: Fit, draws: int = 400, seed: int = 0) -> PredictiveCheck:
    """Simulate new units at the fleet's own times and stresses, and compare statistics of their steps.

    Args:
        fit: A fitted model.
        draws: The number of fleets to simulate.
        seed: The seed of the random numbers. The same seed gives the same result.

    Returns:
        The simulated fleets and their statistics. Its `table()` gives p-values and advice.
    """
    fleet, rng = _checked_units(fit), np.random.default_rng(seed)
    replicas = np.concatenate([replicate(p.bound, p.thinned(count), fleet, rng) for p, count in fit.shares(draws)])
    replicas = _as_read(fit, replicas)
    if fit.is_destructive:
        statistics = _specimen_statistics(fit, np.vstack([fleet.value, replicas]))
        return PredictiveCheck(fleet, replicas, statistics.iloc[1:], statistics.iloc[0])
    frame = fit.frame
    sign, limit = frame.scale.sign, frame.farthest if frame.threshold is None else frame.threshold
    behind = None if frame.behind is None else sign * frame.behind
    observed = _statistics(fleet, sign * fleet.value[None], sign * limit, behind).iloc[0].dropna()
    statistics = _statistics(fleet, sign * replicas, sign * limit, behind)[observed.index]
    return PredictiveCheck(fleet, replicas, statistics, observed)


@shows("Finding residuals")
def residuals(fit: Fit, draws: int = 500, seed: int = 0) -> pd.DataFrame:
    """Set each reading against its forecast from the unit's earlier ones.

    `pit` is the forecast's cdf at the reading, and `residual` that as a normal score. Under the right
    model they are independent, uniform and standard normal.

    Args:
        fit: A fitted model.
        draws: The number of draws behind each forecast.
        seed: The seed of the random numbers. The same seed gives the same result.

    Returns:
        A row for each reading that has a forecast, with its `unit`, `time` and `value`, the forecast's median as
        `expected`, and `pit` and `residual`.
    """
    fleet = _checked_units(fit)
    if fit.is_destructive:
        return _residual_rows(fit, fleet, np.arange(fleet.n_readings), predictive_check(fit, draws, seed).replicas)
    pieces = forecasts(fit, fleet, origins_of(fleet), 1, draws, np.random.default_rng(seed))
    parts = [_residual_rows(fit, fleet, readings, values) for readings, _, values in pieces]
    return pd.concat(parts, ignore_index=True)


def _residual_rows(fit: Fit, fleet: Fleet, readings: NDArray, values: NDArray) -> pd.DataFrame:
    """`values` are draws x these readings. A model may see a unit's readings moved, so the table moves them back."""
    pit = _share_below(_as_read(fit, values), fleet.value[readings])
    zero, one = fit.preparation.in_own_terms(np.repeat([[0.0], [1.0]], fit.fitted.n_units, axis=1), fit.fitted)
    table = fleet.to_frame().iloc[readings, :3].assign(expected=np.median(values, axis=0))
    unit = fit.fitted.positions(table["unit"])
    own = {name: zero[unit] + (one - zero)[unit] * table[name] for name in ("value", "expected")}
    return table.assign(**own, pit=pit, residual=ndtri(pit))


def _as_read(fit: Fit, values: NDArray) -> NDArray:
    """Simulated readings of a graded fleet are grades, or the steps between them would never be like the fleet's."""
    return fit.grades.rounded(values) if fit.grades and fit.preparation.limits is None else values


def _share_below(draws: NDArray, values: NDArray) -> NDArray:
    """A draw that equals the value, as a grade may, counts half."""
    return ((draws < values).sum(axis=0) + (draws == values).sum(axis=0) / 2 + 0.5) / (len(draws) + 1)


def _checked_units(fit: Fit) -> Fleet:
    if fit.is_destructive:
        return fit.fitted
    fleet = fit.fitted.by_spell()
    fleet = fleet.take(np.flatnonzero(fleet.counts > 1))
    if not fleet.n_units:
        raise DataError("No unit has two readings, so there are no steps to check.")
    if fleet.n_readings <= _MOST_READINGS:
        return fleet
    part = fleet.sample_of(_MOST_READINGS)
    warn(Note("sample-of-units", f"Checked {part.n_units} evenly spaced units of {fleet.n_units}."))
    return part


def _statistics(fleet: Fleet, values: NDArray, threshold: float, behind: float | None = None) -> pd.DataFrame:
    """Of rising values, with a row a replica. Steps after a unit's failure do not count.

    Where there is a limit `behind` too, a unit that has fallen is mirrored, so that the two directions do not cancel.
    """
    ends = np.flatnonzero(~fleet.is_first & (np.diff(fleet.time, prepend=0) > 0))
    owner = fleet.owner[ends]
    beyond = (values >= threshold) | (values <= behind if behind is not None else False)
    crossings = np.pad(np.cumsum(beyond, axis=1), ((0, 0), (1, 0)))
    alive = crossings[:, ends] == crossings[:, fleet.offsets[owner]]
    span, rise = alive * np.diff(fleet.time)[ends - 1], np.where(alive, np.diff(values)[:, ends - 1], 0)
    late = fleet.time[ends] > np.quantile(fleet.time[ends], 1 / 3)
    _, starts, unit = np.unique(owner, return_index=True, return_inverse=True)
    if behind is not None:
        rise = np.where(np.add.reduceat(rise, starts, axis=1)[:, unit] < 0, -rise, rise)
    with np.errstate(all="ignore"):
        rates = np.add.reduceat(rise, starts, axis=1) / np.add.reduceat(span, starts, axis=1)
        steps = (rise - rates[:, unit] * span) / np.sqrt(span)  # NaN after failure
        sd = np.sqrt(_row_means(steps**2))
        pairs = np.flatnonzero(np.diff(owner) == 0)
        paces = [rise[:, half].sum(axis=1) / span[:, half].sum(axis=1) for half in (late, ~late)]
        found = {
            "rate_spread": np.sqrt(_row_means((rates - _row_means(rates)[:, None]) ** 2)),
            "step_sd": sd,
            "step_skewness": _row_means(steps**3) / sd**3,
            "largest_step": np.fmax.reduce(np.abs(steps), axis=1) / sd,
            "autocorrelation": _row_means(steps[:, pairs] * steps[:, pairs + 1]) / sd**2,
            "curvature": (paces[0] - paces[1]) / (np.abs(paces[0]) + np.abs(paces[1])),
            "reversals": (rise < 0).sum(axis=1) / alive.sum(axis=1),
        }
    return pd.DataFrame(found)


def _row_means(values: NDArray) -> NDArray:
    """As `np.nanmean`, whose warning about an empty row cannot be silenced for one thread alone."""
    return np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1)


def _specimen_statistics(fit: Fit, values: NDArray) -> pd.DataFrame:
    """A row for each row of `values`, of the specimens' deviations from the replicas in the rows after the first."""
    fleet, scale = fit.fitted, fit.frame.scale
    levels = scale.position(np, np.maximum(values, 1e-300 - scale.shift) if scale.transform != "none" else values)
    expected = levels[1:].mean(axis=0)
    errors = (levels - expected) / (levels[1:].std(axis=0) + 1e-300)
    errors -= errors.mean(axis=1, keepdims=True)
    cells = fleet.covariates[list(fit.links)].assign(_time=fleet.time)
    condition = cells.groupby(list(cells)).ngroup().to_numpy()
    means = pd.DataFrame(errors.T).groupby(condition).transform("mean").to_numpy().T
    sd, late = errors.std(axis=1), expected > np.median(expected)
    return pd.DataFrame(
        {
            "specimen_sd": sd,
            "specimen_skewness": np.mean(errors**3, axis=1) / sd**3,
            "largest_specimen": np.abs(errors).max(axis=1) / sd,
            "lack_of_fit": means.std(axis=1) / sd,
            "scatter_growth": np.log(errors[:, late].std(axis=1) / errors[:, ~late].std(axis=1)),
        }
    )


def forecasts(
    fit: Fit, fleet: Fleet, origins: NDArray, steps: int | None, draws: int, rng: np.random.Generator
) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
    """From each origin (a reading of `fleet`), the unit's next `steps` readings, or all of them.

    Yields, piece by piece, the readings forecast, how many steps ahead each lies, and draws x readings. A bound has no
    value to hold a forecast against, so it is not among them.
    """
    cost = draws * (20 + fleet.counts[fleet.owner[origins]])
    for part in counted(split_by_cost(origins, cost, _CELLS), "Forecasting"):
        copies = fleet.take(fleet.owner[part]).without_records()
        readings = _source_readings(fleet, fleet.owner[part], copies)
        ahead = readings - part[copies.owner]
        known, later = copies.keep(ahead <= 0), (ahead > 0) & (ahead <= (steps or np.inf))
        values = []
        for predictor, count in fit.shares(draws):
            bound = predictor.bound
            view = bound.evaluate(predictor.for_paths(count), bound.panel(known, events=False))
            values.append(walk(bound, view, copies, np.flatnonzero(later), rng))
        measured = copies.side[later] == 0
        yield readings[later][measured], ahead[later][measured], np.concatenate(values)[:, measured]


def origins_of(fleet: Fleet) -> NDArray:
    """The readings that have a later one, with no repair before that."""
    return np.flatnonzero(~fleet.is_first & ~fleet.follows_repair) - 1


def _source_readings(fleet: Fleet, units: NDArray, copies: Fleet) -> NDArray:
    return np.arange(copies.n_readings) + (fleet.offsets[units] - copies.offsets[:-1])[copies.owner]
