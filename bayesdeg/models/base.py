"""What every model states, and what a family must supply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.models.arrays import Ops, Theta, Value
from bayesdeg.models.clock import CLOCKS, Clock
from bayesdeg.models.covariates import LINKS
from bayesdeg.models.frame import Frame
from bayesdeg.models.level import TRANSFORMS
from bayesdeg.models.panel import Panel
from bayesdeg.models.parameters import Parameter
from bayesdeg.models.priors import as_prior
from bayesdeg.models.specification import Specification
from bayesdeg.models.state import Forecast, History, Stretch, UnitDraw, UnitState
from bayesdeg.models.totals import Totals

ROUNDING = 1e-14
"""This share of a sum that later cancels is charged to the likelihood. At absurd parameters the sum is
huge, and its rounding error would otherwise pass for a perfect fit."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Specification, ABC):
    """The options that all degradation models share.

    Attributes:
        random_effects: Each unit has a rate of its own. False is the pooled model.
        rate_distribution: "conjugate" (the family's own) or "lognormal".
        noise: Readings carry independent normal errors.
        failure: Under noise, a unit fails when its true "level" or when a "reading" reaches the threshold.
        transform: Fit the readings as they are ("none"), their "log", or a "box-cox" power of them.
        start: The level of a new unit. Without it, a reading that all units share at the outset is
            the start; failing that, the start is estimated.
        unknown_start_time: Degradation begins at a common unknown time before the first reading.
        random_threshold: The failure level varies between units. The default is true when it is learned.
        resolution: The step to which readings are rounded; by default the smallest one seen.
        covariates: Column -> "arrhenius" (Celsius), "arrhenius-kelvin", "power", "log-linear" or
            "categorical". A row's stress holds for the time since the reading before.
        groups: Columns, such as site or batch, whose groups share a partly pooled factor on the rate.
        priors: Parameter -> a prior in the user's units, or a number that fixes it.
    """

    random_effects: bool = True
    rate_distribution: str = "conjugate"
    noise: bool = False
    failure: str = "level"
    transform: str = "none"
    start: float | None = None
    unknown_start_time: bool = False
    random_threshold: bool | None = None
    resolution: float | None = None
    covariates: Mapping[str, str] = field(default_factory=dict, hash=False)
    groups: Sequence[str] = ()
    priors: Mapping[str, Any] = field(default_factory=dict, hash=False)

    rate_name: ClassVar[str]
    """The parameter that varies between units; its spread is ``f"{rate_name}_spread"``."""
    rate_variance_power: ClassVar[float]
    """The process variance grows with this power of the unit's rate."""
    rises_only: ClassVar[bool] = False
    integrates_rate: ClassVar[bool] = False
    """The first-passage law has a closed form with the conjugate rate integrated out."""
    has_memory: ClassVar[bool] = False
    """The future depends on the level and on calendar time, not only on the distance and the clock."""

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if isinstance(option.default, bool) and not isinstance(value, bool | np.bool_):
                raise ModelError(f"{option.name} is {value!r}. Give true or false.")
        for name in ("start", "resolution"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and np.isfinite(float(value))):
                raise ModelError(f"{name} is {value!r}. Give a finite number.")
        if self.resolution is not None and self.resolution <= 0:
            raise ModelError(f"resolution is {self.resolution}. Give a positive step.")
        for name in ("covariates", "priors"):
            if not isinstance(getattr(self, name), Mapping):
                raise ModelError(f"{name} is {getattr(self, name)!r}. Give a mapping from names to choices.")
        choose("time scale", self.clock, CLOCKS)
        choose("rate_distribution", self.rate_distribution, ("conjugate", "lognormal"))
        choose("failure", self.failure, ("level", "reading"))
        choose("transform", self.transform, TRANSFORMS)
        for column, link in self.covariates.items():
            choose(f'link of covariate "{column}"', link, LINKS)
        if self.groups and not self.random_effects:
            raise UnsupportedError("groups lie above unit effects, so they need random_effects=True.")
        groups = (self.groups,) if isinstance(self.groups, str) else tuple(self.groups)
        object.__setattr__(self, "groups", groups)
        object.__setattr__(self, "covariates", dict(self.covariates))
        object.__setattr__(self, "priors", {name: as_prior(name, p) for name, p in self.priors.items()})

    @property
    def label(self) -> str:
        words = [self.title, f"{self.clock} time"]
        for name, value in self.changes().items():
            if name in ("transform", "rate_distribution"):
                words.append(f"{value} {'level' if name == 'transform' else 'rate'}")
            elif name == "start":
                words.append(f"start {value:g}")
            elif name == "random_effects":
                words.append("pooled")
            elif isinstance(value, bool):
                words.append(("" if value else "no ") + name.replace("_", " "))
        return ", ".join(words)

    @property
    @abstractmethod
    def clock(self) -> str:
        """The shape of the time scale or trend."""

    @property
    def time_shift(self) -> float:
        return 0.0

    @property
    def is_lognormal(self) -> bool:
        return self.random_effects and self.rate_distribution == "lognormal"

    @property
    def has_start_spread(self) -> bool:
        """Whether a random start has a spread parameter of its own."""
        return True

    @property
    def has_totals(self) -> bool:
        """Whether `summed` applies: sums over each unit's steps hold all that its readings say."""
        return False

    def summed(self, ops: Ops, theta: Theta, totals: Totals) -> list[Value]:
        """Terms whose sums over the last axis add up to the log-likelihood of all those units."""
        raise NotImplementedError

    @property
    def _is_plain(self) -> bool:
        plain = {"random_effects", "start", "resolution", "priors", "failure", "random_threshold"}
        return self.changes().keys() <= plain and not (self.random_threshold or "threshold_spread" in self.priors)

    def start_variance(self, theta: Theta) -> Value:
        return theta.get("start_spread", 0.0) ** 2

    def threshold_varies(self, frame: Frame) -> bool:
        if self.random_threshold is None:
            return frame.threshold is None or "threshold_spread" in self.priors
        return self.random_threshold

    def start_kind(self, known: bool) -> str:
        """See `frame.Start`."""
        return "known" if known else "free"

    @abstractmethod
    def parameters(self, frame: Frame) -> list[Parameter]:
        """The family's own parameters, each after any that its default prior is relative to."""

    @abstractmethod
    def guess(self, rate: float, variance: float) -> dict[str, float]:
        """Starting values from the pooled mean and variance per unit of clock."""

    @abstractmethod
    def condition(self, ops: Ops, theta: Theta, panel: Panel, history: History) -> UnitState:
        """The likelihood of each unit's readings, and its state after them."""

    @abstractmethod
    def variance(self, ops: Ops, theta: Theta, rate: Value, stretch: Stretch) -> Value:
        """The variance that the process adds over a stretch."""

    @abstractmethod
    def rate_at(self, state: UnitState, score: NDArray) -> NDArray:
        """The quantile of the conjugate rate at a normal score."""

    @abstractmethod
    def process(self, theta: Theta, unit: UnitDraw, clock: Clock, load: Stretch) -> Any:
        """The process that a unit follows from here on. `load` gives the factors alone."""

    @abstractmethod
    def advance(
        self, theta: Theta, unit: UnitDraw, stretch: Stretch, rng: np.random.Generator
    ) -> tuple[NDArray, NDArray]:
        """An exact draw of the level after a stretch, and the unit's trend there."""

    @abstractmethod
    def step_cdf(self, theta: Theta, panel: Panel, history: History, rate: NDArray) -> NDArray:
        """Each step's cdf at its reading, given the reading before and the unit's rate."""

    def unit_effect(self, theta: Theta, rate: NDArray) -> NDArray:
        """A unit's value of the parameter `rate_name`."""
        return rate

    def forecast(self, ops: Ops, theta: Theta, state: UnitState, ahead: Stretch) -> Forecast:
        return Forecast(
            mean=state.level + state.rate * ahead.exposure,
            slope=state.level_slope + ahead.exposure,
            variance=state.level_variance + self.variance(ops, theta, state.rate, ahead),
        )

    def exact_event(
        self, ops: Ops, theta: Theta, state: UnitState, ahead: Stretch, distance: Value
    ) -> tuple[Value, Value] | None:
        """Log density (per unit of clock) and log survival of first passage, if they have a closed form."""
        return None

    def log_uncrossed(self, ops: Ops, theta: Theta, steps: Stretch, before: Value, after: Value) -> Value:
        """Log chance of no crossing within each step, given the distances at its ends; None if certain."""
        return None


def choose(what: str, value: Any, choices: Sequence[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in choices:
        raise ModelError(f'The {what} is "{value}". Choose from {", ".join(map(str, choices))}.')


def node_count(panel: Panel) -> int:
    """A survival chance is close to a step in the rate, which takes a finer rule."""
    return 45 if panel.has_events else 21
