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
from bayesdeg.data.outcomes import Outcomes
from bayesdeg.data.screening.verdicts import SUSPECT
from bayesdeg.decisions.arguments import check_fit
from bayesdeg.decisions.sources.source import Outlook, Source, Stage, Units, process_paths, stratified
from bayesdeg.errors import UnsupportedError
from bayesdeg.models.arrays import batches, draw_count, split_by_cost, take
from bayesdeg.models.drawing.cohort import Cohort
from bayesdeg.models.drawing.scores import ROWS, Chance, with_one_knee_a_draw
from bayesdeg.parallel import in_threads
from bayesdeg.passage import Law
from bayesdeg.processes import Process
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.moments import AsOf, Survived, When, time_ahead
from bayesdeg.prognosis.predictor import Predictor
from bayesdeg.results import Fit
from bayesdeg.results.abilities import Ability

_CELLS, _PIECE_CELLS = 4_000_000, 300_000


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
        move = self._step_by_step if self.process is None else self._at_once
        cohort, levels, peaks = move(ages / self.cohort.bound.frame.time_unit, monitored, rng)
        shown = [cohort.in_user_units(part, bounded=True) for part in (levels, peaks)[: 1 + monitored]]
        # Written so that a level that has overflowed to NaN counts as failed.
        return replace(self, cohort=cohort), Stage(shown[0], shown[-1], ~(peaks < cohort.limit))

    def keep(self, kept: NDArray) -> FittedUnits:
        return FittedUnits(self.cohort.rows(kept), self.process and self.process.map_parameters(lambda v: v[kept]))

    def _step_by_step(self, ages: NDArray, true: bool, rng: np.random.Generator) -> tuple[Cohort, NDArray, NDArray]:
        cohort, chance = self.cohort, Chance(rng, self.cohort.shape)
        levels, peaks = np.empty((2, len(ages), len(self)))
        for point, age in enumerate(ages):
            before, cohort = cohort, cohort.advance(age, chance)
            peaks[point] = cohort.shown(cohort.bridge_since(before, chance)[0])[:, 0]
            levels[point] = (cohort.shown(cohort.level) if true else cohort.read(chance))[:, 0]
        return cohort, levels.T, peaks.T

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
        self.fit._require(Ability.REMAINING_LIFE, "A decision about running units")
        return self.fit.screened(given)

    @property
    def outset(self) -> float:
        return self.fit.bound.frame.start.time

    def outcomes(self, fleet: Fleet) -> Outcomes:
        self.fit._require(Ability.LIKELIHOOD | Ability.REMAINING_LIFE, "The failure count")
        fleet = self.fit.preparation.for_prediction(fleet)
        return Outcomes.of(fleet, np.logical_and.reduce([m.predictor.has_failed(fleet) for _, m in self.fit.members]))

    def outlook(self, fleet: Fleet, survived: Survived | AsOf, horizon: When, risk: float) -> Outlook:
        known = {"as_of": survived.when} if isinstance(survived, AsOf) else {"survived": survived}
        rul = self.fit.rul(fleet, at=self.at, **known)  # type: ignore[arg-type]
        since = self.time_survived(rul.fleet, survived) - rul._since
        chance = rul.cdf_at((since + time_ahead(rul.fleet, horizon, rul._now + since))[:, None])[:, 0]
        return Outlook(rul.fleet, rul.time, rul.outcomes, chance, rul.ppf(risk) - since, rul.value, rul.flags)

    def chances(
        self, fleet: Fleet, survived: Survived | AsOf, horizon: When, draws: int | None, rng: np.random.Generator
    ) -> Iterator[NDArray]:
        runs, fleet = self.outcomes(fleet).running, self.fit.preparation.for_prediction(fleet)
        since, running = self.time_survived(fleet, survived)[runs], fleet.take(np.flatnonzero(runs))
        if not running.n_units:
            yield np.zeros((1, 0))
            return
        ahead = time_ahead(running, horizon, running.last(running.time, self.outset) + since)
        total, options = draws or int(np.clip(2e5 / running.n_units, 64, 1024)), Options(self.at)
        shares = self.fit.shares(total)
        # A member that cannot have made the readings has no say. If none can, the first says why.
        shares = [pair for pair in shares if pair[0].takes(running).all()] or shares
        # One hidden state a draw is unbiased, except that conditioning on survival takes a ratio of means over states.
        hidden = 16 if (since > 0).any() else int(np.clip(1e5 / (total * running.n_units), 1, 16))
        states = [1 if predictor.closed_units(running, options).all() else hidden for predictor, _ in shares]
        cost = 21 * running.counts + 30
        pieces = split_by_cost(np.arange(running.n_units), cost, _PIECE_CELLS)
        chances = np.empty((sum(count for _, count in shares), running.n_units))

        def fill(task: tuple[NDArray, np.random.Generator]) -> None:
            """All draws for a few units, since a blend aligns its members anew for each set of units."""
            units, own = task
            part, span = running.take(units), np.column_stack([since, since + ahead])[units]
            chances[:, units] = np.vstack(
                [
                    _chances(predictor, count, rows, part, span, each, options, own)
                    for (predictor, count), each in zip(shares, states, strict=True)
                    for rows in batches(count, each * cost[units].sum(), 0, _CELLS)
                ]
            )

        in_threads(fill, list(zip(pieces, rng.spawn(len(pieces)), strict=True)), "Chances of failing")
        yield from (chances[rows] for rows in batches(len(chances), running.n_units, 0, _CELLS))

    def check_paths(self) -> None:
        self.fit._require(Ability.LIKELIHOOD | Ability.LATER_READINGS | Ability.ONE_LIMIT, "A maintenance policy")
        if self.fit.preparation.repairs_go_on:
            raise UnsupportedError("A maintenance policy takes no repairs that go on. Use work_list or failure_count.")

    def units(self, draws: int, half: int, rng: np.random.Generator) -> Iterator[FittedUnits]:
        for predictor, count in self.fit.shares(draws):
            scores = stratified(rng, (ROWS, 2 * count, half)).reshape(ROWS, -1, 1)
            cohort = predictor.units(
                predictor.repeated(count, 2 * half), None, with_one_knee_a_draw(scores, count), self.at, "A policy"
            )
            yield FittedUnits.of(cohort)

    @cached_property
    def span(self) -> tuple[float, float]:
        cohorts = [units.cohort for units in self.units(128, 4, np.random.default_rng(0))]
        starts = np.concatenate([c.in_user_units(c.level, bounded=True) for c in cohorts])
        ends = np.concatenate([c.in_user_units(c.limit + 0 * c.level, bounded=True) for c in cohorts])
        start, end = self.fit.bound.frame.start.level, self.fit.threshold
        if end is None or not np.allclose(ends, end, rtol=1e-9, atol=1e-12):
            end = float(np.quantile(ends, 0.95 if self.fit.direction == "up" else 0.05))
        return float(np.median(starts)) if start is None else start, end

    @cached_property
    def lifetime(self) -> Law:
        return self.fit._by_models.lifetime(at=self.at, tol=1e-3, draws=16)

    def life_after(self, ages: NDArray, readings: NDArray) -> tuple[Law, NDArray]:
        start = self.fit.bound.frame.start
        onset = max(member.bound.latest_onset(member.predictor.theta) for _, member in self.fit.members)
        first = np.full(len(ages), start.time if start.kind == "known" else max(onset, 0.0))
        times = np.column_stack([first, np.maximum(ages, 1.001 * max(start.time, onset))])
        values = np.column_stack([np.full(len(ages), self.span[0]), readings])
        fleet = self.imagined(np.repeat(np.arange(len(ages)), 2), times.ravel(), values.ravel())
        return self.fit.rul(fleet, draws=32, tol=1e-3), np.zeros((1, 1))

    def imagined(self, unit: NDArray, time: NDArray, value: NDArray) -> Fleet:
        """A fleet of these readings under the source's condition, and in a new group where that names none."""
        frame = self.fit.bound.frame
        stated: dict[str, Any] = {group.column: "\0new" for group in frame.groups}
        stated |= {term.column: term.centre for term in frame.reading_terms} | dict(self.at or {})
        steady = {name: next(iter(v.values())) if isinstance(v, dict) else v for name, v in stated.items()}
        sound = {SUSPECT: np.zeros(len(time), np.int8)}
        covariates = pd.DataFrame(steady, index=range(len(time)))
        fleet = Fleet.from_arrays(unit, time, value, covariates=covariates, marks=sound)
        return replace(fleet, origin=np.full(fleet.n_units, "NaT", "M8[s]"))  # so that no past event is taken out

    @property
    def can_improve(self) -> bool:
        return not any(m.model.rises_only or m.model.transform != "none" for _, m in self.fit.members)

    def plug_in(self) -> FitSource:
        return replace(self, fit=self.fit.plug_in())

    @property
    def forgets_history(self) -> bool:
        return all(m.bound.frame.start.kind == "known" and m.model.forgets_history for _, m in self.fit.members)

    @property
    def is_noisy(self) -> bool:
        return any(member.model.noise for _, member in self.fit.members)


def _chances(
    predictor: Predictor,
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
    theta = take(predictor.thinned(draws), rows)
    count = draw_count(theta)
    scores = stratified(rng, (ROWS, fleet.n_units, count, states)).reshape(ROWS, fleet.n_units, -1).swapaxes(1, 2)
    scores, weights = with_one_knee_a_draw(scores, count, rows.start, draws), np.full((count, states), 1 / states)
    theta = take(theta, np.repeat(np.arange(count), states))
    laws = predictor.laws(predictor.query(theta, fleet, scores, weights, options, rng))
    before, after = np.moveaxis(laws.evaluate("sf", span[None]), -1, 0)
    # Where a draw leaves a unit no chance of having run so long, it counts as failing.
    return np.clip(1 - after / np.maximum(before, 1e-300), 0, 1)
