"""Do the stress law and a common curve hold at every condition of a test?

Two figures sum up a condition: the log of its total wear, and the share of that which shows in the first half of its
readings. Each is taken less what the fit expects, and less what a refit of the law or of the curve would take up. Tests
simulated from the fit go through the same steps, and show how large chance makes what is left. A fit that
misses the law takes its units for more varied than they are, so wear is measured against the scatter within conditions.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.errors import UnsupportedError
from bayesdeg.models.drawing.replication import replicate
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.covariates import as_labels, design
from bayesdeg.results.population.stresses import stresses_of
from bayesdeg.results.self_checks.outcome import FALSE_ALARM, Outcome, SelfCheck, Topic

if TYPE_CHECKING:
    from bayesdeg.results.fit import Fit

MOST_CONDITIONS = 20
_REPLICAS, _FREEDOM = 200, 15  # the tails are Student's, since few units leave their scatter uncertain
_NOTABLE_RATIO, _NOTABLE_SHARE = 1.15, 0.05
_GROSS_RATIO = 2.0  # a condition passes only if wear that is off by this factor would fail there


def tested_conditions(fit: Fit, fleet: Fleet) -> tuple[pd.DataFrame, NDArray] | None:
    """The distinct conditions, and each reading's. None unless each unit has kept one of a few, with a stress."""
    columns = list(fit.links)
    if not stresses_of(fit) or not fleet.n_readings:
        return None
    cells = fleet.covariates[columns]
    which = cells.groupby(columns, dropna=False).ngroup().to_numpy()
    if which.max() >= MOST_CONDITIONS or (which != fleet.first(which)[fleet.owner]).any():
        return None
    return cells.iloc[np.unique(which, return_index=True)[1]].reset_index(drop=True), which


def stress_table(fit: Fit, fleet: Fleet) -> pd.DataFrame:
    frame, fleet = fit.frame, fleet.measured()
    fleet = fleet.keep(fleet.spell == 0)
    if (tested := tested_conditions(fit, fleet)) is None or len(tested[0]) < 2:
        raise UnsupportedError(
            f"stress_check needs a test with 2 to {MOST_CONDITIONS} conditions, of which each unit keeps one. Fit with "
            "covariates=, or use predictive_check."
        )
    (table, which), rng = tested, np.random.default_rng(0)
    shares = [(predictor, count) for predictor, count in fit.shares(_REPLICAS) if predictor.takes(fleet).all()]
    values = np.vstack([fleet.value, *(replicate(p.bound, p.thinned(count), fleet, rng) for p, count in shares)])
    wear, early, within = _figures(fit, fleet, which, values)
    features = design(fleet, frame.terms)[:, np.unique(which, return_index=True)[1]]
    log_ratio, p_law = _left(wear, law := _law(frame, features), within)
    gross = np.median(wear[1:], axis=0) + np.log(_GROSS_RATIO) * np.eye(len(table))
    p_gross = np.array([_left(np.vstack([row, wear[1:]]), law, within)[1][own] for own, row in enumerate(gross)])
    share, p_curve = _left(early, np.ones((len(table), 1)), np.ones_like(within))
    least = FALSE_ALARM / len(table)
    is_off = (p_law < least) & (np.abs(log_ratio) > np.log(_NOTABLE_RATIO))
    is_off |= (p_curve < least) & (np.abs(share) > _NOTABLE_SHARE)
    units = np.bincount(which[fleet.is_first], minlength=len(table))
    table = table.assign(units=units, wear_ratio=np.exp(log_ratio), p_law=p_law, early_share=share, p_curve=p_curve)
    outcome = np.select([is_off, p_gross < least], [Outcome.FAILED, Outcome.PASSED], Outcome.UNCHECKED)
    return table.assign(holds=~is_off, outcome=outcome)


def check_stress(fit: Fit, fleet: Fleet) -> SelfCheck | None:
    if not stresses_of(fit):
        return None
    if not fit.has_likelihood or (tested := tested_conditions(fit, fleet)) is None or len(tested[0]) < 2:
        reason = (
            f"That takes a model of the readings, and 2 to {MOST_CONDITIONS} conditions of which each unit keeps one."
        )
        return SelfCheck(Topic.STRESS, Outcome.UNCHECKED, reason)
    table = stress_table(fit, fleet)
    if (failed := table[~table["holds"]]).empty:
        if not (left := int((table["outcome"] == Outcome.UNCHECKED).sum())):
            return SelfCheck(Topic.STRESS, Outcome.PASSED, "Twice the wear at any one of them would have shown.")
        reason = (
            f"At {left} of the {len(table)} conditions, even twice the wear would not show. Test more units or levels."
        )
        if table["p_law"].isna().all():
            reason = f"The law can pass through any {len(table)} conditions. Test one more level."
        return SelfCheck(Topic.STRESS, Outcome.UNCHECKED, reason)
    row = failed.iloc[failed[["p_law", "p_curve"]].min(axis=1).argmin()]
    where = ", ".join(f"{name} = {as_labels([row[name]])[0]}" for name in fit.links)
    finding = (
        f"the wear comes {'earlier' if row['early_share'] > 0 else 'later'} in the test than the common curve says"
    )
    if row["p_law"] < np.nan_to_num(row["p_curve"], nan=1.0):
        finding = f"the wear is {row['wear_ratio']:.2f} times what the law gives"
    return SelfCheck(
        Topic.STRESS,
        Outcome.FAILED,
        f"At {where}, {finding}. The mechanism may change with the stress. See stress_check (bayesdeg check --stress), "
        "and fit again without the conditions farthest from use, or with another link. Keep at least three levels of "
        "the stress, since any law passes through two.",
    )


def _figures(fit: Fit, fleet: Fleet, which: NDArray, values: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Tests x conditions, twice, and each test's scatter. A condition counts until half of its units have failed."""
    frame, count = fit.frame, which.max() + 1
    with np.errstate(all="ignore"):
        positions = np.clip(np.nan_to_num(frame.scale.position(np, values), nan=-50.0), -50, 50)
    if fit.is_destructive:
        theta = {"start": fit.bound.panel(fleet).start_position, **fit.forecaster.theta}
        counts, rises = fleet.time > 0, positions - np.median(theta["start"])
    else:
        lives = pd.Series(frame.crossing_times(fleet)[fleet.owner]).where(fleet.is_first)
        ends = lives.clip(upper=fleet.time.max()).groupby(which).transform("median").to_numpy()
        counts = ~fleet.is_first & ((fleet.time <= ends) | (fleet.rank < 3))
        rises = positions - positions[:, fleet.offsets[fleet.owner]]
    middle = pd.Series(fleet.time).where(counts).groupby(which).transform("mean").to_numpy()
    whole, early = (rises @ (np.eye(count)[which] * kept[:, None]) for kept in (counts, counts & (fleet.time < middle)))
    whole = np.maximum(whole, 0.05 * np.abs(np.median(whole[1:], axis=0)) + 1e-12)
    starts = np.flatnonzero(fleet.is_first)
    starts = starts[np.add.reduceat(counts, starts) > 0]
    units, own = np.add.reduceat(rises * counts, starts, axis=1), which[starts]
    relative = units * np.bincount(own, minlength=count)[own] / whole[:, own] - 1
    within = np.sqrt(np.mean(relative**2, axis=1, keepdims=True)) if relative.shape[1] > 2 * count else 1.0
    return np.log(whole), np.clip(early / whole, -1, 2), np.maximum(within, np.full((len(values), 1), 1e-6))


def _law(frame: Frame, features: NDArray) -> NDArray:
    """Conditions x the terms in which log wear is linear."""
    crossed = [features[own] * features[hot] for own, hot in frame.crossed_terms]
    return np.column_stack([np.ones(features.shape[1]), *features, *crossed])


def _left(figures: NDArray, terms: NDArray, scatter: NDArray) -> tuple[NDArray, NDArray]:
    """For the first row, what these terms leave unexplained at each condition, and its p-value among the other rows."""
    deviations = figures - np.median(figures[1:], axis=0)
    weights = 1 / (deviations[1:].std(axis=0) + 1e-6)
    left = deviations - (deviations * weights) @ np.linalg.pinv(terms * weights[:, None], rcond=1e-8).T @ terms.T
    sd = (left[1:] * scatter[0] / scatter[1:]).std(axis=0)
    with np.errstate(all="ignore"):
        return left[0], np.where(sd * weights > 1e-4, 2 * special.stdtr(_FREEDOM, -np.abs(left[0]) / sd), np.nan)
