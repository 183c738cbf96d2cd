"""Lives under a hazard of sudden failure.

Each simulated path gives its whole chance of survival at every age, and not one drawn time of death. So a risk of one
in a thousand is as accurate as one of a half, and it changes smoothly with a unit's readings.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.errors import ModelError
from bayesdeg.models.arrays import Value
from bayesdeg.models.drawing.cohort import Cohort
from bayesdeg.models.drawing.scores import Chance
from bayesdeg.models.parts.failure import Step
from bayesdeg.models.sudden.rule import SuddenFailure
from bayesdeg.passage.laws.competing import CompetingLaw
from bayesdeg.passage.laws.sampled import SampledLaw
from bayesdeg.prognosis.conditions import At, Conditions
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.mixture import Components, Mixture
from bayesdeg.prognosis.predictor import LifeQuery, ModelForecaster
from bayesdeg.prognosis.sampling.simulation import Schedule

if TYPE_CHECKING:
    from bayesdeg.prognosis.rul import RUL

# A step is this share of the time gone, plus a little. Far past the data it grows faster.
_GROWTH, _FIRST, _FIRST_WHEN_NEW, _FAR = 0.13, 0.15, 0.02, 3.0
_NEVER = 3000.0  # times the distance that counts as far; a unit that lasts so long counts as never failing
_QUARTERS, _DISTINCT_GROUPS = 4, 8
_FEWEST_PATHS, _MOST_PATHS, _ALL_PATHS, _NEW_UNIT_REPEATS = 256, 2048, 50_000, 4


@dataclass(frozen=True)
class HazardForecaster(ModelForecaster):
    """The draws of a model whose units may fail suddenly."""

    interpolates = False

    def size(self, options: Options, closed: bool) -> int:
        """The larger the fleet, the fewer paths each unit gets. Their error is then the same for all units alike."""
        wanted = (
            4 * options.draws if options.draws else np.clip(_ALL_PATHS / self.fitted_units, _FEWEST_PATHS, _MOST_PATHS)
        )
        if self.frame.threshold is None and not any("association" in name for name in self.theta):
            wanted = min(wanted, 64)  # the hazard does not depend on the path, so only the draws differ
        return 2 ** int(np.round(np.log2(wanted)))

    def most_effort(self, options: Options, closed: bool) -> int:
        return 1

    def cost(self, fleet: Fleet, options: Options, closed: NDArray) -> NDArray:
        """It is overstated, which makes the pieces so small that the arrays of one step stay in the cache."""
        return self.size(options, False) * (60 + self.bound.cells(fleet.counts) / 32)

    def laws(self, query: LifeQuery) -> Components:
        self.simulates(query.options)  # it refuses a solver
        cohort, groups = self._cohort(query), len(query.weights)
        repeats = min(query.sampling.repeats, _NEW_UNIT_REPEATS)
        schedule = Schedule(query.origin, self._begins(query), query.conditions.loads(query.view))
        weights = cohort.given_running(query.weights)
        if repeats > 1:
            rows = np.repeat(np.arange(cohort.shape[0]), repeats)
            schedule = schedule.selected(lambda values: values[rows] if np.ndim(values) > 1 else values)
            cohort, weights = cohort.rows(rows), weights[rows]
        paths = cohort.shape[0]
        if query.sampling.rng is not None:
            chance = Chance(query.sampling.rng, cohort.shape)
        else:
            distinct = paths // groups * (1 if query.sampling.common else min(groups, _DISTINCT_GROUPS))
            chance = Chance(np.random.default_rng(0), (distinct, 1), np.arange(paths) % distinct)
        parts = _QUARTERS if paths // groups % _QUARTERS == 0 else 1
        weights = weights.reshape(groups, -1, parts, cohort.shape[1])
        first = _FIRST_WHEN_NEW if query.fleet is None else _FIRST
        with np.errstate(all="ignore"):
            law = _followed(cohort, schedule, weights / weights.sum(axis=1, keepdims=True), chance, first)
        return Components(law, 0.0, 1.0, np.full((groups, parts), 1 / parts))

    def survival(self, query: LifeQuery, times: NDArray) -> NDArray:
        return self.laws(query).evaluate("sf", times[None])

    def columns(self, rul: RUL) -> dict[str, NDArray]:
        """`p_sudden` is the chance that a unit's failure is a sudden one, given that it fails."""
        survived = np.nan_to_num(rul.survived)[:, None]

        def share(lives: Mixture, units: NDArray) -> NDArray:
            if not rul.outcomes.running[units].any():
                return np.full(len(units), np.nan)
            sudden = sum(
                part.average(cast("CompetingLaw", part.law).sudden_after(survived[units])) for part in lives.parts
            )
            failing = lives.survival_chance * (1 - lives.p_never)
            return np.clip(np.reshape(sudden, -1) / np.maximum(failing, 1e-300), 0, 1)

        found = 1.0 if self.frame.threshold is None else rul.by_piece(share)
        return {"p_sudden": np.where(rul.outcomes.running, found, np.nan)} | super().columns(rul)


def hazard_table(
    members: Sequence[tuple[ModelForecaster, int]], readings: NDArray, age: float | None, at: At, tail: float
) -> pd.DataFrame:
    """See `Fit.hazard`. Each member comes with its number of draws."""
    if not (readings.ndim == 1 and readings.size and np.isfinite(readings).all()):
        raise ModelError(f"The readings are {readings.tolist()}. Give finite numbers.")
    if age is not None and not 0 < age < np.inf:
        raise ModelError(f"The age is {age}. Give a positive age.")
    # A blend's member on age alone only tempers its risks. Here it would flatten an edge of the interval.
    found, by_level = [], [(member, count) for member, count in members if "association" in member.theta]
    for member, count in by_level or members:
        stated = Conditions.steady(member.frame, at, "The hazard", new_unit=False).features[0]
        features = np.nan_to_num(stated[len(member.frame.terms) :, None])
        age, hazards = member.bound.hazard(member.thinned(count), readings, age, features)
        found.append(hazards)
    if (impossible := np.isnan(np.concatenate(found)).all(axis=0)).any():
        raise ModelError(
            f"The reading {readings[impossible][0]:g} is too low for the fit's logarithm. Give a higher one."
        )
    lower, middle, upper = np.nanquantile(np.concatenate(found), [tail, 0.5, 1 - tail], axis=0)
    return pd.DataFrame({"value": readings, "time": age, "hazard": middle, "lower": lower, "upper": upper})


def _followed(units: Cohort, schedule: Schedule, weights: NDArray, chance: Chance, first: float) -> CompetingLaw:
    """A law for each group, part and unit, in the user's units. `weights` is groups x paths x parts x units."""
    rule, theta, frame = cast("SuddenFailure", units.rule), units.theta, units.bound.frame
    has_limit = frame.threshold is not None

    def mean(values: Value) -> NDArray:
        values = np.broadcast_to(values, units.shape).reshape(weights.shape)
        return np.einsum("gpqu,gpqu->gqu", weights, values).reshape(-1, units.shape[1])

    age = np.broadcast_to(units.time, units.shape)[0]
    origin = np.broadcast_to(schedule.origin, units.shape)[0]
    crossing = np.where(units.is_running, np.inf, age)
    met, risk, exposure = np.zeros(units.shape), rule.relative_risk(units), rule.baseline(theta, age)
    ages, sudden, escaped = [age], [mean(0.0)], [mean(1.0)]
    for end in _ages(units, schedule, age, first):
        before = replace(units, load=schedule.mean_load(ages[-1], end, origin))
        units = before.advance(end, chance)
        later_risk, later_exposure = rule.relative_risk(units), rule.baseline(theta, end)
        added = (later_exposure - exposure) * (risk + later_risk) * (units.load.hazard_factor / 2)
        if has_limit:
            step = Step(ages[-1], end, before.level, units.level, *units.bridge_since(before, chance))
            crossing = np.minimum(crossing, step.failure_age(units.threshold, chance))
            share = np.clip((crossing - ages[-1]) / (end - ages[-1]), 0, 1)
            # The hazard up to the crossing, if the risk changes evenly from one end of the step to the other.
            added = np.where(
                share > 0, added * share * (2 * risk + share * (later_risk - risk)) / (risk + later_risk), 0.0
            )
        met += np.fmin(added, 1e3)  # a path that has overflowed is dead
        risk, exposure, dead = later_risk, later_exposure, -np.expm1(-met)
        ages.append(end)
        sudden.append(mean(dead))
        escaped.append(mean(np.exp(-met)) if sudden[-1].max() > 1 - 1e-6 else 1 - sudden[-1])

    def by_law(values: NDArray) -> NDArray:
        return values.reshape(weights.shape).transpose(0, 2, 3, 1).reshape(-1, units.shape[1], weights.shape[1])

    limit = None
    if has_limit:
        limit = SampledLaw(
            by_law((crossing - origin) * frame.time_unit),
            by_law(weights.reshape(units.shape) * (np.exp(-met) + 1e-200)),
        )
    lives = (np.array(ages) - origin).T * frame.time_unit
    return CompetingLaw(
        lives,
        np.stack(sudden, axis=-1),
        np.stack(escaped, axis=-1),
        limit,
        1 / np.sqrt(weights.shape[1] * weights.shape[2]),
    )


def _ages(units: Cohort, schedule: Schedule, begin: NDArray, first: float) -> Iterator[NDArray]:
    """Where the steps end, for each unit. They are short for as long as the unit takes to wear by a few histories."""
    paces = [np.exp(np.log(load.mean_factor + np.zeros(units.shape)).mean(axis=0)) for load in schedule.loads]
    way = (
        np.maximum(np.median(units.threshold - units.level, axis=0), 1)
        if units.bound.frame.threshold is not None
        else 1
    )
    first, far = first / np.maximum(np.max(paces, axis=0), 1), _FAR * way / np.minimum(np.min(paces, axis=0), 1)
    gone = np.zeros(len(begin))
    while (gone < _NEVER * far).any():
        step = _GROWTH * (first + gone) * np.where(gone < 20 * far, np.minimum(1 + gone / far, 4), 20)
        # A unit that has reached its end stands all but still, so that its result does not depend on the others.
        gone = gone + np.where(gone < _NEVER * far, step, 1e-9 * gone)
        yield begin + gone
