"""The keywords that every model has, and the parts that they choose."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np

from bayesdeg.errors import ModelError
from bayesdeg.models.arrays import Theta, Value
from bayesdeg.models.parts.clock import Clock, ExponentialClock, LearnedClock, PowerClock
from bayesdeg.models.parts.covariates import READING
from bayesdeg.models.parts.effects import ConjugateRates, LognormalRates, TwoWayRates, UnitEffects, WeibullRates
from bayesdeg.models.parts.failure import Threshold
from bayesdeg.models.parts.level import Transform
from bayesdeg.models.parts.measurement import Measurement, NormalError
from bayesdeg.models.parts.pace import UnseenKnee
from bayesdeg.models.parts.part import Part, choose
from bayesdeg.models.parts.phases import Phases
from bayesdeg.models.parts.populations import HeavyTails, TwoPopulations
from bayesdeg.models.parts.priors import Prior, as_prior
from bayesdeg.models.parts.run_in import RunIn
from bayesdeg.models.parts.shared_terms import SharedTerms
from bayesdeg.models.parts.start import Onset, Origin
from bayesdeg.models.parts.stress import StressOnRate, StressOnTime
from bayesdeg.models.selection import Thinning
from bayesdeg.models.specification import FOUND, Specification
from bayesdeg.models.sudden.rule import SuddenFailure

if TYPE_CHECKING:
    from bayesdeg.models.base import Model

PARTS: list[type[Part]] = [
    Clock,
    PowerClock,
    ExponentialClock,
    LearnedClock,
    UnitEffects,
    ConjugateRates,
    LognormalRates,
    WeibullRates,
    TwoWayRates,
    HeavyTails,
    TwoPopulations,
    Phases,
    Origin,
    RunIn,
    Measurement,
    NormalError,
    Transform,
    Onset,
    Threshold,
    SuddenFailure,
    SharedTerms,
    StressOnTime,
    StressOnRate,
    UnseenKnee,
    Thinning,
]
"""The registry. In each slot, a model has the last part that its keywords choose. Parameters follow this order."""

_CHOICES = {"clock": "time scale", "rate_distribution": "rate_distribution"}
"""The keywords whose value names a part, and what a message calls them."""


@dataclass(frozen=True, kw_only=True, repr=False)
class SharedOptions(Specification):
    """The options that all degradation models share.

    Attributes:
        noise: Readings carry independent normal errors.
        failure: Under noise, a unit fails when its true "level" or when a "reading" reaches the threshold.
        transform: Fit the readings as they are ("none"), their "log", or a "box-cox" power of them. For counts and
            other readings that can be zero, "shifted-log" first adds one of the smallest positive readings.
        start: The level of a new unit. Without it, a reading that all units share at the outset is
            the start; failing that, the start is estimated.
        unknown_start_time: Degradation begins at a common unknown time before the first reading.
        random_threshold: The failure level varies between units. The default is true when it is learned.
        resolution: The step to which readings are rounded; by default the smallest one seen.
        covariates: Column -> "arrhenius" (Celsius), "arrhenius-kelvin", "power", "log-linear", "eyring" (beside
            a temperature) or "categorical". A row's stress holds for the time since the reading before. With "reading",
            the column shifts the reading in proportion, and leaves the wear as it is.
        stress_on: A stress speeds up "time", so that its factor is the ratio of lives, or only the "rate".
        season: The period of a season in the rate or in the reading. True looks for a yearly one where there are dates.
        shared_steps: Look for steps and rough periods that hit all units at once, and allow for more of them.
        survivors_only: Units that failed before their first reading are not in the data.
        repairs_go_on: Repairs or cleaning will go on as they have so far. Without it, a life assumes no more of them.
        groups: Columns, such as site or batch, whose groups share a partly pooled factor on the rate.
        nested: Each of `groups` lies within those before it, even if its labels repeat among them.
        varying_effects: Those of `groups` between which the effects of the stresses differ too.
        priors: Parameter -> a prior in the user's units, or a number that fixes it.
        knee: Allow for a knee that no unit has reached: past the ages that the data show, the whole fleet's pace is
            uncertain. It changes predictions, not the parameters.
        no_knee_before: The age before which you know that there is no such knee.
        condense: Fit to at most this many evenly spaced readings of each history, up to its first crossing of the
            threshold.
        condense_recent: With `condense`, predict from this many readings, spaced more closely late in the history.
        sudden: A unit may also fail suddenly, with a hazard that depends on its age and its true level. The threshold
            is then optional. `baseline` is "weibull" or "smooth", and `hazard_on` lists what the hazard depends on
            beside age: "level" (the default), "rate", and the names of columns.
        phases: Each unit changes its pace once, at an "age" or a "level" of its own.
        run_in: The age by which new units have settled, or True to have it found. Each history counts from then.
        populations: With 2, there is a faster and a slower population of units.
        heavy_tails: A rare unit's rate is far from the rest.
        part_options: Holds the values of the keywords that further parts add. Give those like any others.
        findings: What the parts have taken from the readings. A fit sets it.
    """

    noise: bool = False
    failure: str = "level"
    transform: str = "none"
    start: float | None = None
    unknown_start_time: bool = False
    random_threshold: bool | None = None
    resolution: float | None = None
    covariates: Mapping[str, str] = field(default_factory=dict, hash=False)
    groups: Sequence[str] = ()
    priors: Mapping[str, Prior | str | float] = field(default_factory=dict, hash=False)
    knee: bool = False
    no_knee_before: float | None = None
    condense: int | None = None
    condense_recent: int | None = None
    season: float | bool | None = None
    shared_steps: bool = False
    survivors_only: bool = False
    repairs_go_on: bool = False
    nested: bool = False
    varying_effects: Sequence[str] = ()
    part_options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    findings: Mapping[str, Any] = field(default_factory=dict, compare=False, metadata={FOUND: True})

    can_be_named = False
    own_parts: ClassVar[tuple[type[Part], ...]] = ()
    """Parts that only these dynamics have. Each takes precedence over the registered part from which it derives."""

    # What the dynamics declare to the parts.
    rises_only: ClassVar[bool] = False
    """The true level never falls."""
    has_memory: ClassVar[bool] = True
    """The future depends on more than the distance to the threshold, the clock and a constant rate."""
    takes_records: ClassVar[bool] = False
    """The likelihood includes failure records."""
    learns_repairs: ClassVar[bool] = False
    """The dynamics have repairs of their own, which nobody recorded."""
    reads_once: ClassVar[bool] = False
    """Each unit has one reading, which destroys it. Its groups are integrated out, and it gives `specimen_law`."""
    takes_repairs: ClassVar[bool] = False
    """The likelihood lets a unit's level begin anew, at the steps where `Panel.restart` says so."""
    follows_level: ClassVar[bool] = False
    """It learns how the rate depends on the level, and gives `drift_by_level`."""
    reads_lives: ClassVar[bool] = False
    """The time at which a unit's readings cross the threshold is its failure record."""
    may_dip: ClassVar[bool] = False
    """A learned time scale enters only the mean, so it may run backwards at first."""
    nodes: ClassVar[int] = 1
    """How many times over the likelihood runs through a history, which sizes its batches."""
    rate_variance_power: ClassVar[float] = 1.0
    """A group that multiplies the rate multiplies the variance by this power of that factor."""

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if isinstance(option.default, bool) and not isinstance(value, bool | np.bool_):
                raise ModelError(f"{option.name} is {value!r}. Give true or false.")
        for name in ("covariates", "priors", "part_options"):
            if not isinstance(getattr(self, name), Mapping):
                raise ModelError(f"{name} is {getattr(self, name)!r}. Give a mapping from names to choices.")
        defaults = self.added_keywords()
        for name, value in self.part_options.items():
            choose("keyword", name, list(defaults))
            if isinstance(defaults[name], bool) and not isinstance(value, bool | np.bool_):
                raise ModelError(f"{name} is {value!r}. Give true or false.")
        object.__setattr__(self, "part_options", {k: v for k, v in self.part_options.items() if v != defaults[k]})
        for kind in PARTS:
            for name in (
                self.part_options.keys() & kind.keywords.keys() if not kind(cast("Model", self)).is_chosen else ()
            ):
                if name not in kind.chosen_by and kind.keywords.keys() & kind.chosen_by.keys():
                    needed = ", ".join(f"{key}={value}" for key, value in kind.chosen_by.items())
                    raise ModelError(f"{name} goes with {needed}. Give that too, or leave {name} out.")
        for keyword, what in _CHOICES.items():
            if choices := [kind.chosen_by[keyword] for kind in self._offered() if keyword in kind.chosen_by]:
                choose(what, getattr(self, keyword), choices)
        for part in self.parts.values():
            part.check()
        object.__setattr__(self, "priors", {name: as_prior(name, p) for name, p in self.priors.items()})

    @cached_property
    def parts(self) -> dict[str, Any]:
        """The `Part` in each slot."""
        return {part.slot: part for part in (kind(cast("Model", self)) for kind in self._offered()) if part.is_chosen}

    def _offered(self) -> list[type[Part]]:
        kinds = [each for kind in PARTS for each in (kind, *(own for own in self.own_parts if kind in own.__bases__))]
        return [
            kind
            for kind in (*kinds, *(own for own in self.own_parts if own not in kinds))
            if kind.is_offered(cast("Model", self))
        ]

    @property
    def origin(self) -> Origin:
        return self.parts[Origin.slot]

    @property
    def measurement(self) -> Measurement:
        return self.parts[Measurement.slot]

    @property
    def failure_rule(self) -> Threshold:
        return self.parts[Threshold.slot]

    @property
    def shared_terms(self) -> SharedTerms:
        return self.parts[SharedTerms.slot]

    @property
    def stress(self) -> StressOnTime:
        return self.parts[StressOnTime.slot]

    def as_saved_in(self, version: int) -> Self:
        """Before format 9, a stress acted on the rate."""
        if version < 9 and set(self.covariates.values()) - {"categorical", READING}:
            return replace(self, part_options={**self.part_options, "stress_on": "rate"})
        return self

    @classmethod
    def added_keywords(cls) -> dict[str, Any]:
        return {name: default for kind in (*PARTS, *cls.own_parts) for name, default in kind.keywords.items()}

    def _options(self) -> dict[str, Any]:
        options = super()._options()
        added = options.pop("part_options")
        return options | added

    @property
    def found(self) -> dict[str, Any]:
        return dict(self.findings)

    def with_found(self, found: Mapping[str, Any]) -> Self:
        return replace(self, findings=dict(found))

    @property
    def label(self) -> str:
        words = [self.title, *([f"{self.clock} time"] if not self.reads_lives else [])]
        forms = {name: form for part in self.parts.values() for name, form in part.labels.items()}
        for name, value in self.changes().items():
            if form := (forms | {"random_effects": "pooled"}).get(name):
                words.append(form.format(value))
            elif isinstance(value, bool):
                words.append(("" if value else "no ") + name.replace("_", " "))
        return ", ".join(words)

    @property
    def description(self) -> str:
        words = ", ".join(filter(None, [self.in_words, *(part.in_words for part in self.parts.values())]))
        return f"{words} ({self.label})" if words else self.label

    @property
    def takes_survivors(self) -> bool:
        """Whether the likelihood can allow for units that failed before their first reading."""
        return self.takes_records

    @property
    def units_differ(self) -> bool:
        return True

    @property
    def needs_priors(self) -> bool:
        """Whether it learns a curve, which the data alone cannot identify."""
        return self.reads_lives or self.parts[Clock.slot].needs_priors or self.failure_rule.needs_priors

    @property
    def shape_in_words(self) -> str:
        is_plain = self.transform == "none"
        return self.parts[Clock.slot].shape_in_words if is_plain else "along a curve that bends with the damage"

    @property
    def clock(self) -> str:
        """The shape of the time scale. A model offers the choice by having an option `time_scale`."""
        return getattr(self, "time_scale", "linear")

    @property
    def time_shift(self) -> float:
        return 0.0

    @property
    def has_start_spread(self) -> bool:
        """Whether a random start has a spread parameter of its own."""
        return True

    def start_variance(self, theta: Theta) -> Value:
        return theta.get("start_spread", 0.0) ** 2

    def start_kind(self, known: bool) -> str:
        """See `frame.Start`."""
        return "known" if known else "random"
