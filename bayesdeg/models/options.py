"""The options that every model has, and the traits from which the shared parts lay out a fleet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from bayesdeg.data.preparing.repairs import SINCE_REPAIR
from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.models.arrays import Theta, Value
from bayesdeg.models.parts.clock import CLOCKS
from bayesdeg.models.parts.covariates import EYRING, LINKS, READING
from bayesdeg.models.parts.level import TRANSFORMS
from bayesdeg.models.parts.priors import Prior, as_prior
from bayesdeg.models.specification import Specification


@dataclass(frozen=True, kw_only=True, repr=False)
class SharedOptions(Specification):
    """The options that all degradation models share.

    Attributes:
        noise: Readings carry independent normal errors.
        failure: Under noise, a unit fails when its true "level" or when a "reading" reaches the threshold.
        transform: Fit the readings as they are ("none"), their "log", or a "box-cox" power of them.
        start: The level of a new unit. Without it, a reading that all units share at the outset is
            the start; failing that, the start is estimated.
        unknown_start_time: Degradation begins at a common unknown time before the first reading.
        random_threshold: The failure level varies between units. The default is true when it is learned.
        resolution: The step to which readings are rounded; by default the smallest one seen.
        covariates: Column -> "arrhenius" (Celsius), "arrhenius-kelvin", "power", "log-linear", "eyring" (beside
            a temperature) or "categorical". A row's stress holds for the time since the reading before. With "reading",
            the column shifts the reading in proportion, and leaves the wear as it is.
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

    can_be_named = False
    rises_only: ClassVar[bool] = False
    """The true level never falls."""
    has_memory: ClassVar[bool] = True
    """The future depends on more than the distance to the threshold, the clock and a constant rate."""
    takes_records: ClassVar[bool] = False
    """The likelihood includes failure records."""
    reads_once: ClassVar[bool] = False
    """Each unit has one reading, which destroys it. Its groups are integrated out, and it gives `specimen_law`."""
    takes_repairs: ClassVar[bool] = False
    """The likelihood lets a unit's level begin anew, at the steps where `Panel.restart` says so."""
    follows_level: ClassVar[bool] = False
    """It learns how the rate depends on the level, and gives `for_fleet` and `drift_by_level`."""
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
        for name in ("start", "resolution"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and np.isfinite(float(value))):
                raise ModelError(f"{name} is {value!r}. Give a finite number.")
        if self.resolution is not None and self.resolution <= 0:
            raise ModelError(f"resolution is {self.resolution}. Give a positive step.")
        if self.no_knee_before is not None and not (
            isinstance(self.no_knee_before, Real) and float(self.no_knee_before) >= 0 and self.knee
        ):
            raise ModelError(f"no_knee_before is {self.no_knee_before!r}. Give an age, with knee=True (--knee).")
        for name in ("condense", "condense_recent"):
            if (count := getattr(self, name)) is not None:
                if not (isinstance(count, Real) and float(count).is_integer() and float(count) >= 3 and self.condense):
                    raise ModelError(f"{name} is {count!r}. Give 3 or more readings, and give condense itself.")
                object.__setattr__(self, name, int(float(count)))
        if not isinstance(self.season, bool | np.bool_ | None):
            if not (isinstance(self.season, Real) and 0 < float(self.season) < np.inf):
                raise ModelError(f"season is {self.season!r}. Give a period such as 365.25, or true or false.")
            object.__setattr__(self, "season", float(self.season))
        else:
            object.__setattr__(self, "season", bool(self.season) or None)
        for name in ("covariates", "priors"):
            if not isinstance(getattr(self, name), Mapping):
                raise ModelError(f"{name} is {getattr(self, name)!r}. Give a mapping from names to choices.")
        choose("time scale", self.clock, CLOCKS)
        choose("failure", self.failure, ("level", "reading"))
        choose("transform", self.transform, TRANSFORMS)
        for column, link in self.covariates.items():
            choose(f'link of covariate "{column}"', link, LINKS)
        if self.reads_once and (self.season or self.shared_steps):
            raise UnsupportedError(f"The {self.title} model takes no season or shared steps. Give dates as groups=.")
        if READING in self.covariates.values() and not self._takes_shifts:
            raise UnsupportedError(f'The {self.title} model takes no covariate on the "reading". {self._for_shifts}')
        if self.repairs_go_on and not self._takes_shifts:
            raise UnsupportedError(f"The {self.title} model takes no repairs that go on. {self._for_shifts}")
        if self.survivors_only and not self.takes_records:
            raise UnsupportedError(f"The {self.title} model cannot allow for survivors only. Use wiener, or auto.")
        links = list(self.covariates.values())
        if EYRING in links and sum(link.startswith("arrhenius") for link in links) != 1:
            raise ModelError('The link "eyring" goes with one temperature. Give that column the link "arrhenius".')
        for name in ("groups", "varying_effects"):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        for column in set(self.varying_effects) - set(self.groups):
            raise ModelError(f'varying_effects names "{column}", which is not among the groups. Add it to groups=.')
        if self.nested and len(self.groups) < 2:
            raise ModelError("nested needs two or more groups. List them in groups= (--group), the outermost first.")
        object.__setattr__(self, "covariates", dict(self.covariates))
        object.__setattr__(self, "priors", {name: as_prior(name, p) for name, p in self.priors.items()})

    @property
    def label(self) -> str:
        words = [self.title, *([f"{self.clock} time"] if not self.reads_lives else [])]
        for name, value in self.changes().items():
            if name in ("transform", "rate_distribution"):
                words.append(f"{value} {'level' if name == 'transform' else 'rate'}")
            elif name == "start":
                words.append(f"start {value:g}")
            elif name == "condense":
                words.append(f"{value} readings")
            elif name == "season":
                words.append("season")
            elif name == "wanders":
                words[0] = "steady rate"
            elif name == "random_effects":
                words.append("pooled")
            elif isinstance(value, bool):
                words.append(("" if value else "no ") + name.replace("_", " "))
        return ", ".join(words)

    @property
    def _links(self) -> dict[str, str]:
        """The covariates, with the one that stands for repairs that go on."""
        return dict(self.covariates) | ({SINCE_REPAIR: READING} if self._repeats_repairs else {})

    @property
    def _repeats_repairs(self) -> bool:
        """Whether the recorded repairs go on, at intervals like those seen."""
        return self.repairs_go_on

    @property
    def _takes_shifts(self) -> bool:
        """A shift with an unknown size may turn a rise into a fall, and parts a crossing from the end of a life."""
        return not (self.reads_lives or self.reads_once or (self.rises_only and not self.noise))

    @property
    def _for_shifts(self) -> str:
        if self.reads_once:
            return "Correct the readings for it first."
        return "Use the wandering model, or auto." if self.reads_lives else "Use noise=True (--noise)."

    @property
    def needs_priors(self) -> bool:
        """Whether it learns a curve, which the data alone cannot identify."""
        return self.reads_lives or self.clock == "learned"

    @property
    def shape_in_words(self) -> str:
        if self.transform != "none":
            return "along a curve that bends with the damage"
        return "along a straight line" if self.clock == "linear" else "along a curve that bends with age"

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

    def threshold_varies(self, threshold: float | None) -> bool:
        """Whether each unit has a failure level of its own. `threshold` is None where it is learned."""
        if self.random_threshold is None:
            return threshold is None or "threshold_spread" in self.priors
        return self.random_threshold


def choose(what: str, value: Any, choices: Sequence[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in choices:
        raise ModelError(f'The {what} is "{value}". Choose from {", ".join(map(str, choices))}.')
