"""A fit, or a mixture of fits, as a source of lives and paths."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.labels import Labels
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.data.screening.verdicts import SUSPECT
from bayesdeg.decisions.arguments import check_fit
from bayesdeg.decisions.sources.source import Source, Stage, Units, process_paths, stratified
from bayesdeg.errors import UnsupportedError
from bayesdeg.models.arrays import batches, draw_count, split_by_cost, take
from bayesdeg.models.drawing.cohort import Cohort
from bayesdeg.models.drawing.scores import ROWS, Chance, with_one_knee_a_draw
from bayesdeg.models.parts.failure import has_crossed
from bayesdeg.parallel import in_threads
from bayesdeg.passage import Law
from bayesdeg.processes import Process
from bayesdeg.prognosis import RUL, Lifetime
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.forecaster import Options, outcomes_of
from bayesdeg.prognosis.moments import AsOf, Survived, When, time_ahead
from bayesdeg.prognosis.predictor import ModelForecaster, able_shares
from bayesdeg.results import Fit
from bayesdeg.results.abilities import Ability

_CELLS, _PIECE_CELLS = 4_000_000, 300_000
_DRAWN_STATES, _IF_SURVIVED = 40_000, 4


@dataclass(frozen=True)
class FittedUnits(Units):
    """A flat cohort. Where it has a `process`, that draws a whole stage at once, which is faster."""

    cohort: Cohort
    process: Process | None

    @classmethod
    def of(cls, cohort: Cohort) -> FittedUnits:
        rows = np.arange(cohort.shape[0])
        cohort = cohort.flat(rows, 0 * rows)
        if not cohort.follows_process:
            return cls(cohort, None)
        return cls(cohort, cohort.process().map_parameters(lambda values: np.broadcast_to(values, cohort.shape)[:, 0]))

    def __len__(self) -> int:
        return self.cohort.shape[0]

    def follow(self, ages: NDArray, monitored: bool, rng: np.random.Generator) -> tuple[FittedUnits, Stage]:
        ages = ages / self.cohort.bound.frame.time_unit
        if self.process is None:
            cohort, levels, peaks, failed = self.cohort.watch(ages, monitored, Chance(rng, self.cohort.shape))
        else:
            cohort, levels, peaks = self._at_once(ages, monitored, rng)
            failed = has_crossed(peaks, cohort.limit)
        shown = [cohort.in_user_units(part, bounded=True) for part in (levels, peaks)[: 1 + monitored]]
        return replace(self, cohort=cohort), Stage(shown[0], shown[-1], failed)

    def keep(self, kept: NDArray) -> FittedUnits:
        return FittedUnits(self.cohort.rows(kept), self.process and self.process.map_parameters(lambda v: v[kept]))

    def _at_once(self, ages: NDArray, true: bool, rng: np.random.Generator) -> tuple[Cohort, NDArray, NDArray]:
        assert self.process is not None
        cohort, now = self.cohort, np.max(self.cohort.time) if np.ptp(self.cohort.time) == 0 else self.cohort.time
        grid = np.maximum(np.append(-np.inf, ages) - cohort.onset, now)
        levels, peaks = process_paths(self.process, grid, cohort.level[:, 0], 1, rng)
        shown = (
            levels
            if true
            else replace(cohort, state=cohort.state._replace(level=levels)).read(Chance(rng, levels.shape))
        )
        time = grid[-1] if grid.ndim == 1 else grid[:, -1:]
        return replace(cohort, state=cohort.state._replace(level=levels[:, -1:]), time=time), shown, peaks


@dataclass(frozen=True)
class FitSource(Source):
    fit: Fit
    at: At

    @classmethod
    def of(cls, fit: Fit, threshold: float | None, at: At) -> FitSource:
        check_fit(fit, threshold)
        return cls(fit, at)

    @property
    def is_uncertain(self) -> bool:
        return True

    def fleet(self, given: Any) -> Fleet:
        self.fit.require(Ability.REMAINING_LIFE, "A decision about running units")
        return self.fit.screened(given)

    @property
    def outset(self) -> float:
        return self.fit.frame.start.time

    def rul(self, fleet: Fleet, survived: Survived | AsOf) -> RUL:
        return self.fit.predictor.rul(fleet, self.fit.preparation, Options(self.at), survived)

    def chances(
        self, fleet: Fleet, survived: Survived | AsOf, horizon: When, draws: int | None, rng: np.random.Generator
    ) -> NDArray | None:
        self.fit.require(Ability.LIKELIHOOD | Ability.REMAINING_LIFE, "The failure count")
        fleet = self.fit.preparation.for_prediction(fleet)
        runs = outcomes_of(self.fit.predictor.forecasters, fleet).running
        since, running = self.time_survived(fleet, survived)[runs], fleet.take(np.flatnonzero(runs))
        if not running.n_units:
            return None
        ahead = time_ahead(running, horizon, running.last(running.time, self.outset) + since)
        # These chances need only show how the units go together, so their paths take long steps.
        options = Options(self.at, is_sketch=True)
        total = draws or int(np.clip(_DRAWN_STATES / running.n_units, 64, 1024))
        shares = able_shares(self.fit.shares(total), running)
        # One hidden state a draw is unbiased, except that conditioning on survival takes a ratio of means over states.
        hidden = int(np.clip(_DRAWN_STATES / (total * running.n_units), _IF_SURVIVED if (since > 0).any() else 1, 16))
        states = [1 if forecaster.closed_units(running, options).all() else hidden for forecaster, _ in shares]
        cost = 21 * running.counts + 30
        pieces = split_by_cost(np.arange(running.n_units), cost, _PIECE_CELLS)
        chances = np.empty((sum(count for _, count in shares), running.n_units))

        def fill(task: tuple[NDArray, np.random.Generator]) -> None:
            """All draws for a few units, since a blend aligns its members anew for each set of units."""
            units, own = task
            part, span = running.take(units), np.column_stack([since, since + ahead])[units]
            chances[:, units] = np.vstack(
                [
                    _chances(forecaster, count, rows, part, span, each, options, own)
                    for (forecaster, count), each in zip(shares, states, strict=True)
                    for rows in batches(count, each * cost[units].sum(), 0, _CELLS)
                ]
            )

        in_threads(fill, list(zip(pieces, rng.spawn(len(pieces)), strict=True)), "Chances of failing")
        return chances

    def check_paths(self) -> None:
        self.fit.require(Ability.LIKELIHOOD | Ability.LATER_READINGS | Ability.ONE_LIMIT, "A maintenance policy")
        if self.fit.preparation.repairs_go_on:
            raise UnsupportedError("A maintenance policy takes no repairs that go on. Use work_list or failure_count.")

    def units(self, draws: int, half: int, rng: np.random.Generator) -> Iterator[FittedUnits]:
        for forecaster, count in self.fit.shares(draws):
            scores = stratified(rng, (ROWS, 2 * count, half)).reshape(ROWS, -1, 1)
            cohort = forecaster.units(
                forecaster.repeated(count, 2 * half), None, with_one_knee_a_draw(scores, count), self.at, "A policy"
            )
            yield FittedUnits.of(cohort)

    @cached_property
    def span(self) -> tuple[float, float]:
        cohorts = [units.cohort for units in self.units(128, 4, np.random.default_rng(0))]
        starts = np.concatenate([c.in_user_units(c.level, bounded=True) for c in cohorts])
        ends = np.concatenate([c.in_user_units(c.limit + 0 * c.level, bounded=True) for c in cohorts])
        start, end = self.fit.frame.start.level, self.fit.threshold
        if end is None and self.fit.fails_suddenly:
            end = self._level_of_failures(cohorts)
        elif end is None or not np.allclose(ends, end, rtol=1e-9, atol=1e-12):
            end = float(np.quantile(ends, 0.95 if self.fit.direction == "up" else 0.05))
        return float(np.median(starts)) if start is None else start, end

    def _level_of_failures(self, cohorts: list[Cohort]) -> float:
        """For units without a limit: a level that few of them reach alive."""
        ages, rng, found = self.lifetime.ppf(np.linspace(0.02, 0.98, 49)), np.random.default_rng(0), []
        ages = np.unique(np.append(ages[np.isfinite(ages)], self.fit.frame.longest))
        for cohort in cohorts:
            with np.errstate(all="ignore"):
                _, levels, _, failed = cohort.watch(ages / self.fit.frame.time_unit, True, Chance(rng, cohort.shape))
            highest = np.where(np.cumsum(failed, axis=1) > failed, -np.inf, levels).max(axis=1, keepdims=True)
            found.append(cohort.in_user_units(highest, bounded=True))
        return float(np.quantile(np.concatenate(found), 0.98 if self.fit.direction == "up" else 0.02))

    @cached_property
    def lifetime(self) -> Law:
        """The lifetime of the simulated paths, in which the fleet's own lives have no say."""
        return Lifetime(self.fit.predictor.forecasters, Options(self.at, tol=1e-3, draws=16))

    def life_after(self, ages: NDArray, readings: NDArray) -> tuple[Law, NDArray]:
        start = self.fit.frame.start
        onset = max(member.bound.latest_onset(member.forecaster.theta) for _, member in self.fit.members)
        first = np.full(len(ages), start.time if start.kind == "known" else max(onset, 0.0))
        times = np.column_stack([first, np.maximum(ages, 1.001 * max(start.time, onset))])
        values = np.column_stack([np.full(len(ages), self.span[0]), readings])
        fleet = self.imagined(np.repeat(np.arange(len(ages)), 2), times.ravel(), values.ravel())
        if self.fit.fleet.labels.position:  # these are the readings of one position, and need no preparation
            return self.fit.predictor.rul(fleet, Preparation(), Options(tol=1e-3, draws=32), None), np.zeros((1, 1))
        return self.fit.rul(fleet, draws=32, tol=1e-3), np.zeros((1, 1))

    def imagined(self, unit: NDArray, time: NDArray, value: NDArray) -> Fleet:
        """A fleet of these readings under the source's condition, and in a new group where that names none."""
        frame = self.fit.frame
        stated: dict[str, Any] = {group.column: "\0new" for group in frame.groups}
        stated |= {term.column: term.centre for term in frame.reading_terms} | dict(self.at or {})
        steady = {name: next(iter(v.values())) if isinstance(v, dict) else v for name, v in stated.items()}
        sound = {SUSPECT: np.zeros(len(time), np.int8)}
        covariates = pd.DataFrame(steady, index=range(len(time)))
        labels = Labels(time=self.fit.fleet.labels.time)
        fleet = Fleet.from_arrays(unit, time, value, covariates=covariates, labels=labels, marks=sound)
        return replace(fleet, origin=np.full(fleet.n_units, "NaT", "M8[s]"))  # so that no past event is taken out

    @property
    def can_improve(self) -> bool:
        return all(m.bound.can.improve for _, m in self.fit.members)

    def plug_in(self) -> FitSource:
        return replace(self, fit=self.fit.plug_in())

    @property
    def forgets_history(self) -> bool:
        return all(m.bound.can.forget_history for _, m in self.fit.members)

    @property
    def is_noisy(self) -> bool:
        return any(member.bound.can.misread for _, member in self.fit.members)


def _chances(
    forecaster: ModelForecaster,
    draws: int,
    rows: slice,
    fleet: Fleet,
    span: NDArray,
    states: int,
    options: Options,
    rng: np.random.Generator,
) -> NDArray:
    """Each unit's chance of failing within its span, given each draw: draws x units.

    Each unit gets hidden states of its own. The usual lattice would make all units fast or slow together.
    """
    theta = take(forecaster.thinned(draws), rows)
    count = draw_count(theta)
    scores = stratified(rng, (ROWS, fleet.n_units, count, states)).reshape(ROWS, fleet.n_units, -1).swapaxes(1, 2)
    scores, weights = with_one_knee_a_draw(scores, count, rows.start, draws), np.full((count, states), 1 / states)
    theta = take(theta, np.repeat(np.arange(count), states))
    query = forecaster.query(theta, fleet, scores, weights, options, rng)
    before, after = np.moveaxis(forecaster.survival(query, span), -1, 0)
    return np.where(before > 0, np.clip(1 - after / np.maximum(before, 1e-300), 0, 1), np.nan)
