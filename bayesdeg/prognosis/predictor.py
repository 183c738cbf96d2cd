"""From parameter draws to first-passage laws, for units with a history and for a new one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from bayesdeg.data import Fleet
from bayesdeg.models import BoundModel
from bayesdeg.models.arrays import Theta, Value, distinct_draws, draw_count, evenly_spaced, split_by_cost, take
from bayesdeg.models.drawing.cohort import Cohort
from bayesdeg.models.drawing.scores import DRAW_STRIDE, lattice, representatives, with_one_knee_a_draw
from bayesdeg.models.evaluation import Evaluation
from bayesdeg.models.parts.clock import Load, Warp
from bayesdeg.models.parts.pace import Adjustment, Knee
from bayesdeg.passage import Law, first_passage
from bayesdeg.passage.solvers import methods
from bayesdeg.prognosis.conditions import At, Conditions, has_steps
from bayesdeg.prognosis.forecaster import Forecaster, Options
from bayesdeg.prognosis.mixture import Components
from bayesdeg.prognosis.sampling.lives import Lives, as_laws, sketched
from bayesdeg.prognosis.sampling.simulation import Sampling, Schedule, simulate_lives

if TYPE_CHECKING:
    from bayesdeg.prognosis.rul import RUL

SAMPLED_DRAWS, SKETCH_LIVES = 100, 256
_FIRST_DRAWS, _FIRST_LIVES, _MOST_LIVES = 32, 1024, 16_384
_FEWEST_DISTINCT, _MOST_DISTINCT = 16, 256  # draws, under each of which a filter runs for each unit
_COLUMN_CELLS = 2000  # under each state
_GOLDEN, _SILVER = 0.6180339887, 0.4142135624  # strides that spread numbers evenly, alone and in pairs
_USUAL_KNEE = Knee()

Adjust = Callable[[Fleet | None, At], Adjustment]
"""The adjustment of a fleet's units, or of a new unit, under a condition."""


class LifeQuery(NamedTuple):
    """Whose lives are wanted: a fleet's units, or a new one. A life counts from `origin`, on the view's clock.

    `scores` has a column for each state to be drawn, and `weights` is groups x states.
    """

    view: Evaluation
    fleet: Fleet | None
    origin: Value
    scores: NDArray
    weights: NDArray
    conditions: Conditions
    options: Options
    sampling: Sampling


@dataclass(frozen=True)
class ModelForecaster(Forecaster):
    """One model's draws on the internal scale.

    Attributes:
        fitted_units: Tells how much the draws can differ.
        horizon: The age past which the pace is uncertain, if the model allows for that.
        knee: The prior of that pace.
        adjust: What a blend of models asks of this member.
    """

    bound: BoundModel
    theta: Theta
    fitted_units: int
    horizon: float | None = None
    knee: Knee = _USUAL_KNEE
    adjust: Adjust | None = None

    @property
    def count(self) -> int:
        return draw_count(self.theta)

    @property
    def is_paced(self) -> bool:
        return self.horizon is not None or self.adjust is not None or self.frame.has_shared_terms

    def simulates(self, options: Options) -> bool:
        """Whether paths are simulated: on request, or because no solver applies."""
        return self.bound.is_simulated(options.method, has_steps(options.at))

    @property
    def solver(self) -> str:
        """In words, how a life is found under a steady load, unless the user names a method."""
        if self.bound.draws_lives:
            return "lives drawn directly"
        if self.simulates(Options()):
            return "lives from simulated paths"
        scores = lattice(1)[0][..., None]
        view = self.bound.new_unit(self.thinned(1), scores, {})
        return f'lives from the solver "{methods(Cohort.of(self.bound, view, scores, Load(), True).process())[0]}"'

    def samples(self, options: Options) -> bool:
        return self.simulates(options) or self.is_paced

    def is_closed(self, options: Options) -> bool:
        """Whether, given the parameters, a unit's life has a closed form with nothing left to draw."""
        return not self.samples(options) and self.bound.is_closed(options.method != "volterra")

    def has_closed_population(self, options: Options) -> bool:
        """The same for a new unit, whose start and groups may have to be drawn."""
        return self.is_closed(options) and self.bound.new_units_are_alike

    def closed_units(self, fleet: Fleet, options: Options) -> NDArray:
        """The same for each unit: a censored step, a bound or an unknown start leaves something to draw."""
        panel = self.bound.panel(fleet, events=False)
        fleet = panel.with_bounds or panel.fleet
        closed = (fleet.counts > 0) & self.is_closed(options)
        closed[panel.owner[panel.censored]] = closed[fleet.last(fleet.side, 0) != 0] = False
        return closed

    def size(self, options: Options, closed: bool) -> int:
        """Laws mixed, or lives sampled, for each unit. The larger the fleet fitted, the less the draws differ."""
        if closed and self.count == 1:
            return 1
        if self.samples(options):
            # Simulation by name serves to check a solver, which needs the whole distribution to be close.
            effort = max(options.effort, 4 * (options.method == "simulation"))
            wanted: float = 4 * options.draws if options.draws else _FIRST_LIVES * effort
        elif closed:
            wanted = options.draws or self._closed_draws * options.effort / self.most_effort(options, True)
        else:
            wanted = options.draws or np.clip(64_000 / self.fitted_units, 256, 1024)
        if options.method == "laplace" and not options.draws:  # a hundred times the cost of a closed form
            wanted = min(wanted, 128)
        return 2 ** int(np.ceil(np.log2(wanted)))

    def most_effort(self, options: Options, closed: bool) -> int:
        if options.draws or not (closed or self.samples(options)):
            return 1
        if not closed:
            return _MOST_LIVES // _FIRST_LIVES
        # Where a unit may never fail, that chance rests on a few extreme draws, so all are kept.
        return max(self._closed_draws // _FIRST_DRAWS, 1) if self.bound.always_fails and self.count > 1 else 1

    def cost(self, fleet: Fleet, options: Options, closed: NDArray) -> NDArray:
        readings = self.bound.cells(fleet.counts)
        each = 4 + readings / 32 if self.samples(options) else 30 + readings
        return np.where(closed, self.size(options, True) * (fleet.counts + 30), self.size(options, False) * each)

    def thinned(self, count: int) -> Theta:
        """`count` evenly spaced draws, in order; repeated if there are fewer."""
        return take(self.theta, evenly_spaced(count, self.count))

    @property
    def median_draw(self) -> Theta:
        """Each parameter's median, as the only draw."""
        return {name: np.median(draws, axis=0, keepdims=True) for name, draws in self.theta.items()}

    def representative(self, count: int) -> Theta:
        """`count` draws that stand for all."""
        if count not in self._representatives:
            self._representatives[count] = take(self.theta, representatives(self.theta, count))
        return self._representatives[count]

    def for_paths(self, count: int) -> Theta:
        """`count` draws. A filter runs under each distinct one, so as for lives, each serves a few paths."""
        few = self.representative(self.bound.affordable_draws(min(count, max(count // 4, _FIRST_DRAWS))))
        return replace(self, theta=few).thinned(count)

    def takes(self, fleet: Fleet) -> NDArray:
        return self.bound.takes(fleet)

    def has_failed(self, fleet: Fleet) -> NDArray:
        return self.bound.selection.has_failed(fleet)

    def repeated(self, draws: int, times: int) -> Theta:
        """So many representative draws, each so many times over."""
        return take(self.representative(draws), np.repeat(np.arange(draws), times))

    def unit_laws(self, fleet: Fleet, options: Options, closed: bool) -> Components:
        query = self.unit_query(fleet, options, self.size(options, closed), closed)
        return self._sampled_laws(query, self.lives(query).stratified()) if self.is_paced else self.laws(query)

    def columns(self, rul: RUL) -> dict[str, NDArray]:
        """Those of the model's parts, as means over the units' states."""
        if not self.bound.adds_columns or not (count := rul.fleet.n_units):
            return {}
        found: dict[str, NDArray] = {}
        for units in split_by_cost(np.arange(count), self.bound.cells(rul.fleet.counts) + 30, _COLUMN_CELLS):
            query = self.unit_query(rul.fleet.take(units), Options(), _FIRST_LIVES)
            cohort = self._cohort(query)
            for name, values in cohort.further_columns().items():
                values = np.broadcast_to(values, cohort.shape)
                mean = np.minimum(query.weights[0] @ values, values.max(axis=0))  # rounding could take a chance past 1
                found.setdefault(name, np.empty(count))[units] = mean
        return found

    def sketch(self, fleet: Fleet, options: Options) -> NDArray:
        return sketched([self.lives(self.unit_query(fleet, options, SKETCH_LIVES))], np.ones((1, fleet.n_units)))

    def population_laws(self, options: Options, common: bool = False) -> Components:
        """With `common`, simulated lives use the same random numbers under every draw."""
        usual = 2000 if self.has_closed_population(options) and options.method != "laplace" else 250
        draws = options.draws or (SAMPLED_DRAWS if self.samples(options) else usual)
        return self.laws(self.population_query(options, draws if self.is_paced else min(self.count, draws), common))

    def unit_query(self, fleet: Fleet, options: Options, size: int, closed: bool = False) -> LifeQuery:
        scores, weights = lattice(size)
        if closed:  # in such an order that every fourth draw is a run of them, and so representative too
            theta = take(self.representative(size), np.arange(size).reshape(min(size, 4), -1).T.ravel())
            return self.query(theta, fleet, scores[..., None], np.full((1, size), 1 / size), options)
        distinct = size
        if self.samples(options):
            # Half as many serve where there are enough draws to choose representative ones from.
            most = _MOST_DISTINCT // 2 if self.count >= _MOST_DISTINCT else _MOST_DISTINCT
            distinct = int(np.clip(size // (16 if options.is_sketch else 4), _FEWEST_DISTINCT, most))
            if self._has_one_law_a_draw and not self.simulates(options):
                distinct = max(distinct // 4, _FIRST_DRAWS * (not options.is_sketch))
        theta = take(self.representative(distinct), np.arange(size) * DRAW_STRIDE % size * distinct // size)
        sampling = Sampling(1, is_sketch=options.is_sketch)
        return self.query(theta, fleet, scores[..., None], weights[None], options)._replace(sampling=sampling)

    def query(
        self,
        theta: Theta,
        fleet: Fleet,
        scores: NDArray,
        weights: NDArray,
        options: Options,
        rng: np.random.Generator | None = None,
    ) -> LifeQuery:
        """Of a fleet's units. With `rng`, simulated units are independent; otherwise they share fixed numbers."""
        conditions = Conditions.of(self.frame, options.at, new_unit=False)
        view = conditions.applied(self.bound.evaluate(theta, self.bound.panel(fleet, events=False)))
        sampling = Sampling(4, rng=rng, is_sketch=options.is_sketch)
        return LifeQuery(view, fleet, view._now, scores, weights, conditions, options, sampling)

    def population_query(self, options: Options, draws: int, common: bool = False) -> LifeQuery:
        nodes = 1 if self.has_closed_population(options) else (128 if draws > 1 else 1024)
        scores, weights = lattice(nodes)
        scores = with_one_knee_a_draw(np.tile(scores, draws)[..., None], draws)
        conditions = Conditions.of(self.frame, options.at, new_unit=True)
        view = conditions.applied(self.bound.new_unit(self.repeated(draws, nodes), scores, conditions.groups))
        sampling = Sampling(4 if (options.draws or 0) > SAMPLED_DRAWS else 8, common)
        return LifeQuery(view, None, -view.onset, scores, np.tile(weights, (draws, 1)), conditions, options, sampling)

    def units(self, theta: Theta, fleet: Fleet | None, scores: NDArray, at: At, purpose: str) -> Cohort:
        """A fleet's units, or a new one, ready to run under a steady condition, which `purpose` needs."""
        conditions = Conditions.steady(self.frame, at, purpose, new_unit=fleet is None)
        if fleet is None:
            view = self.bound.new_unit(theta, scores, conditions.groups)
        else:
            view = self.bound.evaluate(theta, self.bound.panel(fleet, events=False))
        view, load = conditions.applied(view), conditions.loads(view)[0]
        # A unit with readings may have failed, so its threshold need not lie ahead.
        cohort = replace(Cohort.of(self.bound, view, scores, load if fleet is None else None), load=load)
        return cohort.paced(self.horizon, self.knee, scores, self._adjustment(fleet, at)) if self.is_paced else cohort

    def cohorts(self, theta: Theta, fleet: Fleet | None, scores: NDArray, at: At, purpose: str) -> list[Cohort]:
        """As `units`, with a cohort for each place at which a unit is read."""
        return [self.units(theta, fleet, scores, at, purpose)]

    def worst(self, readings: Sequence[NDArray], fleet: Fleet | None) -> NDArray:
        """From the readings (... x units) of each of the `cohorts`."""
        return readings[0]

    @property
    def alone(self) -> ModelForecaster:
        """For a unit that is read at one place."""
        return self

    def laws(self, query: LifeQuery) -> Components:
        """A mixture for each row of the query's weights."""
        if self.samples(query.options):
            return self._sampled_laws(query, self.lives(query))
        law, warp = self._solved(query, self._cohort(query))
        return Components(law, query.origin, self.frame.time_unit, query.weights, warp)

    def survival(self, query: LifeQuery, times: NDArray) -> NDArray:
        """The chance of lasting past `times` (units x any), for each row of the query's weights."""
        if not self.samples(query.options):
            return self.laws(query).evaluate("sf", times[None])
        lives = self._adjusted(query, self.lives(query))
        return np.einsum("gpu,gpuk->guk", lives.shares, lives.fine[..., None] > times)

    def lives(self, query: LifeQuery) -> Lives:
        """A sample, before any adjustment. It needs `samples` to hold."""
        cohort, repeats = self._cohort(query), query.sampling.repeats
        loads, begins = query.conditions.loads(query.view), self._begins(query)
        left = cohort.time_left() if len(loads) == 1 else None
        if left is not None:
            found = np.repeat(np.maximum(cohort.time + left - query.origin, 0), repeats, axis=0)[None]
        elif self._follows_paths(query):
            schedule = Schedule(query.origin, begins, loads)
            found = simulate_lives(cohort, schedule, len(query.weights), query.sampling)
        else:
            times = self._solved(query, cohort)[0].drawn_at(*self._chances(query, cohort))
            found = (times - np.asarray(query.origin)[..., None]).swapaxes(1, 2).reshape(1, -1, cohort.shape[1])
        earlier = [(load, query.origin + end) for load, end in zip(loads, begins[1:], strict=False)]
        cohort = cohort.paced(self.horizon, self.knee, query.scores, Adjustment(), earlier)
        return Lives.of(cohort, found, query.origin, query.scores, query.weights)

    @cached_property
    def _representatives(self) -> dict[int, Theta]:
        return {}

    @property
    def _closed_draws(self) -> int:
        return 2 ** int(np.ceil(np.log2(np.clip(64_000 / self.fitted_units, 8, 512))))

    def _sampled_laws(self, query: LifeQuery, lives: Lives) -> Components:
        lives = self._adjusted(query, lives)
        return as_laws(lives.real, lives.shares)

    def _adjusted(self, query: LifeQuery, lives: Lives) -> Lives:
        return lives.adjusted(self._adjustment(query.fleet, query.options.at)) if self.adjust else lives

    def _adjustment(self, fleet: Fleet | None, at: At) -> Adjustment:
        return Adjustment() if self.adjust is None else self.adjust(fleet, at)

    def _begins(self, query: LifeQuery) -> list[float]:
        return (query.conditions.begins / self.frame.time_unit).tolist()

    def _cohort(self, query: LifeQuery) -> Cohort:
        integrates = not self._follows_paths(query) and query.options.method != "volterra"
        return Cohort.of(self.bound, query.view, query.scores, query.conditions.loads(query.view)[-1], integrates)

    def _follows_paths(self, query: LifeQuery) -> bool:
        """A solver's distribution cannot be inverted under a load in steps, and elsewhere paths may be quicker."""
        options = query.options
        is_rough = options.is_sketch or (query.fleet is None and (options.draws or 0) > SAMPLED_DRAWS)
        is_quicker = options.method == "auto" and self.bound.paths_are_quicker(is_rough, options.effort > 1)
        return self.simulates(options) or (self.is_paced and (is_quicker or len(query.conditions.begins) > 1))

    @property
    def _has_one_law_a_draw(self) -> bool:
        return self.bound.always_fails and self.bound.is_closed(True)

    def _chances(self, query: LifeQuery, cohort: Cohort) -> tuple[NDArray, NDArray]:
        """What `Law.drawn_at` takes, for each state, unit and repeat."""
        shape, repeats, rng = cohort.shape, query.sampling.repeats, query.sampling.rng
        paths = np.arange(shape[0] * repeats).reshape(-1, 1, repeats)
        first, second = (0.5, 0.5) if rng is None else (own.random((*shape, 1)) for own in (rng, *rng.spawn(1)))
        shares, spare = (first + _GOLDEN * paths) % 1, (second + _SILVER * paths) % 1
        if repeats == 1 and rng is None and self._has_one_law_a_draw and _has_drawn_nothing(cohort):
            shares = ndtr(-query.scores[0])[..., None]  # the lattice's first row is free, and reaches into the tails
        return shares, spare

    def _solved(self, query: LifeQuery, cohort: Cohort) -> tuple[Law, Warp | None]:
        loads, options = query.conditions.loads(query.view), query.options
        warp, time = None, np.broadcast_to(cohort.time, cohort.shape)
        if len(loads) > 1:
            begins = [np.maximum(query.origin + begin, time) for begin in self._begins(query)]
            cohort, warp = cohort.under(loads, begins)
        start = (time, cohort.level)
        return first_passage(cohort.process(), cohort.threshold, start, options.method, options.tol, "up"), warp


def _has_drawn_nothing(cohort: Cohort) -> bool:
    """Whether several rows have the first one's parameters, and each unit is the same in all of them."""
    rows = np.flatnonzero((which := distinct_draws(cohort.theta)[1]) == which[0])
    parts = (np.broadcast_to(part, cohort.shape)[rows] for part in (*cohort.state, cohort.threshold))
    return len(rows) > 1 and all((part == part[0]).all() for part in parts)


def able_shares(shares: list[tuple[ModelForecaster, int]], fleet: Fleet) -> list[tuple[ModelForecaster, int]]:
    """Without the members that cannot explain all the readings. If that is all of them, they stay and say why."""
    return [pair for pair in shares if pair[0].takes(fleet).all()] or shares


def allocate_draws(members: Sequence[tuple[float, ModelForecaster]], draws: int) -> list[tuple[ModelForecaster, int]]:
    """This many draws, shared among the members by weight."""
    counts = np.diff(np.round(np.cumsum([0, *(weight for weight, _ in members)]) * draws)).astype(int)
    return [(predictor, int(count)) for (_, predictor), count in zip(members, counts, strict=True) if count]
