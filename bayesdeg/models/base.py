"""The interface that every model implements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.errors import UnsupportedError
from bayesdeg.models.arrays import ARRAYS, Ops, Theta, Value, draw_count
from bayesdeg.models.drawing.scores import THRESHOLD, Chance, TabledChance
from bayesdeg.models.evaluation import Evaluation
from bayesdeg.models.frame import Frame
from bayesdeg.models.loops.loop import Read, run_loop
from bayesdeg.models.options import SharedOptions
from bayesdeg.models.panel import Panel
from bayesdeg.models.parts.clock import Clock, Load, Stretch, Warp
from bayesdeg.models.parts.limit import Limit, still_ahead
from bayesdeg.models.parts.parameters import Parameter
from bayesdeg.models.parts.totals import Totals
from bayesdeg.processes import Process

_TRIES = 8

if TYPE_CHECKING:  # each model has a NamedTuple of its own
    State = Any
else:
    State = tuple
"""A NamedTuple of arrays that broadcast to draws x units. Its field `level` is the true level, and the others
are the model's own business."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(SharedOptions, ABC):
    """A degradation model. A subclass gives `parameters`, `log_likelihood`, `draw_state` and `advance`.

    It inherits every method of fitting, prognosis, checks, policies, the report and saving, and the options
    `noise`, `failure`, `transform`, `start`, `random_threshold`, `covariates`, `groups` and `priors`. Options of
    its own are fields of a frozen dataclass, each with a default that JSON can hold.

    All its methods work on the internal scale, where a typical history lasts 1 and rises by 1.
    ``models/wandering_rate.py`` is a complete example.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.groups and not self.units_differ:
            raise UnsupportedError(
                "With groups, units differ within each group too. Leave out groups, or give random_effects=True."
            )

    @abstractmethod
    def parameters(self, frame: Frame) -> list[Parameter]:
        """List the model's own parameters.

        Args:
            frame: The scales and the direction that the fit found in the data.

        Returns:
            The parameters with their default priors, each after any that it is relative to.
        """

    @abstractmethod
    def log_likelihood(self, view: Evaluation) -> Value:
        """The log density of each unit's levels, with all that is hidden about the unit integrated out.

        Written with ``view.ops``, it serves both PyTensor and NumPy. A model that sets ``takes_records`` adds
        ``view.log_records(...)`` where ``view.panel.has_events``.

        Args:
            view: The readings and the parameters.

        Returns:
            An entry for each unit, on the last axis.
        """

    @abstractmethod
    def draw_state(self, view: Evaluation, scores: NDArray) -> State:
        """Draw each unit's state at its last reading, given its readings.

        Args:
            view: The readings and the parameters.
            scores: ``scores[0]`` to ``scores[4]`` are independent standard normal numbers, with a row for each draw.
                The first reaches farthest into the tails, so it should decide what matters most for a life.

        Returns:
            A NamedTuple with a field `level`, and any other fields that `advance` needs.
        """

    @abstractmethod
    def advance(self, theta: Theta, state: State, stretch: Stretch, chance: Chance) -> State:
        """Draw the state after a stretch of time of any length, zero included.

        Args:
            theta: The parameters by name, on the internal scale.
            state: The units' state, as `draw_state` or `advance` gave it.
            stretch: The stretch of time, with its stress.
            chance: The source of random numbers.

        Returns:
            The new state.
        """

    # What a model may add.

    def read(self, theta: Theta, state: State, chance: Chance) -> NDArray:
        """Draw the level that an inspection shows. By default its error is normal with sd `noise`.

        Args:
            theta: The parameters by name, on the internal scale.
            state: The units' state, as `draw_state` or `advance` gave it.
            chance: The source of random numbers.

        Returns:
            A reading for each unit.
        """
        return chance.normal(state.level, theta["noise"]) if self.noise else state.level

    def process(self, theta: Theta, state: State, time: Value, clock: Clock, load: Load) -> Process:
        """Give the process that units follow from this state, for the solvers. Without it, lives are simulated.

        Args:
            theta: The parameters by name, on the internal scale.
            state: The units' state, as `draw_state` or `advance` gave it.
            time: The units' ages.
            clock: The model's time scale.
            load: What stress and group multiply the mean and the variance of a rise by.

        Returns:
            The process, with a batch entry for each draw and unit.
        """
        raise NotImplementedError

    def bridge_variance(self, theta: Theta, state: State, stretch: Stretch) -> Value:
        """The variance of the path's Brownian part over a stretch, if it has one.

        A simulation then counts the crossings between its points, which it would otherwise miss.

        Args:
            theta: The parameters by name, on the internal scale.
            state: The units' state, as `draw_state` or `advance` gave it.
            stretch: The stretch of time, with its stress.

        Returns:
            The variance for each unit. By default it is zero.
        """
        return 0.0

    def time_left(self, state: State, load: Load) -> NDArray | None:
        """The time to failure under a constant load, if the state already decides it. No path is then simulated.

        Args:
            state: The units' state, as `draw_state` or `advance` gave it.
            load: What stress and group multiply the mean and the variance of a rise by.

        Returns:
            The time for each unit, or None if the state does not decide it.
        """
        return None

    def guess(self, rate: float, variance: float) -> dict[str, float]:
        """Suggest where a search should start.

        Args:
            rate: The mean rise for one unit of clock.
            variance: The variance of that rise.

        Returns:
            Values on the internal scale, by name. A parameter that is left out starts at its prior's median.
        """
        return {}

    def notes(self, frame: Frame, fleet: Fleet) -> list[str]:
        """What a user should know about a fit of this model to this fleet.

        Args:
            frame: The scales and the direction that the fit found in the data.
            fleet: The readings that are fitted.

        Returns:
            Sentences, which become warnings and stay with the fit.
        """
        return []

    # What the built-in families refine, mostly for speed.

    def for_repairs(self, fleet: Fleet) -> Self:
        """For a model whose repairs can go on without a record: knowing whether this fleet has one."""
        return self

    def for_fleet(self, fleet: Fleet, frame: Frame) -> Self:
        """With any options that are set from the readings that it is fitted to."""
        return self

    def with_repairs_going_on(self) -> Self:
        """The model of the readings as they came about, with any unrecorded repairs that it has learned."""
        return self

    @property
    def longest_step(self) -> float:
        """The longest stretch over which `advance` is accurate."""
        return np.inf

    def step_between_repairs(self, theta: Theta) -> Value | None:
        """Where `advance` draws repairs: the longest stretch in which more than one is unlikely."""
        return None

    @property
    def is_inspected(self) -> bool:
        """Whether a life is simulated reading by reading, `longest_step` apart, until one is past the threshold.

        The model then gives `unrounded` and `chance_of_reading`, and its state has a field `last_reading`.
        """
        return False

    def judged(self, state: State) -> NDArray:
        """The level that says whether a unit has failed."""
        return state.level

    def unrounded(self, theta: Theta, state: State, chance: Chance) -> NDArray:
        """As `read`, before any rounding."""
        raise NotImplementedError

    def chance_of_reading(self, theta: Theta, state: State, gap: Value) -> Value:
        """The chance that a reading's error exceeds this gap."""
        raise NotImplementedError

    def drift_by_level(self, theta: Theta, level: Value) -> tuple[Value, Value]:
        """For a model that `follows_level`: the mean rate at a level, and its sd between units."""
        raise NotImplementedError

    @property
    def takes_intervals(self) -> bool:
        """Whether a reading says only that the level lay in an interval."""
        return False

    def lower_limit(self, position: float) -> float:
        """Where a unit fails, if the limit behind the fleet is stated at this position."""
        return position

    def carried_back(self, view: Evaluation, level: Value, back: Stretch) -> tuple[Value, Value]:
        """For a model that conditions on first readings, which are at `level`: the mean and variance of the rise
        over the stretch before them."""
        raise NotImplementedError

    @property
    def effect_name(self) -> str | None:
        """The parameter of which each unit has a value of its own, if `unit_effect` gives it."""
        return None

    def unit_effect(self, theta: Theta, state: State) -> NDArray:
        raise NotImplementedError

    @property
    def units_differ(self) -> bool:
        return True

    @property
    def forgets_history(self) -> bool:
        """Whether, from a known start, a unit's age and latest reading hold all that its history says."""
        return False

    @property
    def has_totals(self) -> bool:
        """Whether `summed` applies: sums over each unit's steps hold all that its readings say."""
        return False

    def summed(self, ops: Ops, theta: Theta, totals: Totals) -> list[Value]:
        """Terms whose sums over the last axis add up to the log-likelihood of all those units."""
        raise NotImplementedError

    def is_closed(self, integrate: bool) -> bool:
        """Whether, given the parameters and the readings, `process` leaves nothing to be drawn."""
        return False

    @property
    def has_process(self) -> bool:
        return type(self).process is not Model.process

    def as_one_load(
        self, theta: Theta, clock: Clock, state: State, gap: NDArray, loads: Sequence[Load], begins: Sequence[NDArray]
    ) -> tuple[Load, Warp]:
        """For a model without memory: loads that begin at these times, as a constant one on a warped clock."""
        raise NotImplementedError

    def plain_process(self, values: dict[str, NDArray]) -> Process | None:
        """The process with these parameters in the user's units, if the model is no more than that."""
        return None

    @property
    def work(self) -> int:
        """Roughly the array cells that a reading takes under one draw."""
        return 4

    def step_cdf(self, view: Evaluation) -> NDArray | None:
        """Each step's cdf at its reading, where that has a closed form."""
        return None

    def with_wider_rates(self, theta: Theta, log_variance: NDArray) -> Theta | None:
        """The parameters under which each unit's rate has a further lognormal factor, if there are such."""
        return None

    def approximations(self, panel: Panel, frame: Frame) -> frozenset[str]:
        """The parts of the likelihood that are approximate. Only models that agree in them can be nested."""
        return frozenset()

    def contains(self, other: Model) -> bool:
        """Whether holding some of this model's parameters could give the other one."""
        return type(self) is type(other) and (other.transform, self.transform) != ("log", "none")

    def draw_units(self, view: Evaluation, scores: NDArray, load: Load | None, integrate: bool) -> tuple[State, Value]:
        """Each unit's state and own failure level. See `Cohort.of`."""
        state, limit = self.draw_state(view, scores), Limit(view.threshold, view.threshold_variance)
        if load is None:
            return state, limit.mean
        if self.noise and self.failure == "reading":
            move = self._typical_move(view.theta, state, between_readings(view, load), len(view.panel.count))
            limit = limit.for_readings(move, view.noise)
        return state, limit.mean + still_ahead(limit.mean - state.level, limit.variance, scores[THRESHOLD])

    def _log_survival(self, view: Evaluation) -> Value:
        """Of units without readings, until their records."""
        return self.log_likelihood(view)

    def _typical_move(self, theta: Theta, state: State, stretch: Stretch, units: int) -> NDArray:
        """The root mean square of the change in each state's level over a stretch, from a few tries."""
        count = max(draw_count(theta), len(state.level))

        def square(chance: Chance) -> Value:
            return (self.advance(theta, state, stretch, chance).level - state.level) ** 2

        def step(total: list[Value], read: Read) -> tuple[list[Value], None]:
            return [total[0] + square(TabledChance((1, count, _TRIES), _TRIES, read))], None

        total = run_loop(step, [np.zeros((1, 1, units))], np.zeros(units, int), np.full(units, _TRIES))
        chance = Chance(np.random.default_rng(0), (count, 1), np.arange(count))
        return np.sqrt((total[0][0] if total else sum(square(chance) for _ in range(_TRIES))) / _TRIES)


def between_readings(view: Evaluation, load: Load) -> Stretch:
    """The fleet's usual time between readings, late in a unit's life."""
    spacing, age = view.frame.spacing / view.frame.time_unit, np.maximum(view.last_time, 1.0)
    return Stretch(spacing, view.clock.slope(ARRAYS, view.theta, age) * spacing, *load, age)
