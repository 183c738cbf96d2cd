"""What `bayesdeg.fit` takes as a model, and the three that have no likelihood of the usual kind."""

from __future__ import annotations

from abc import ABCMeta
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np

from bayesdeg.errors import ModelError
from bayesdeg.models.parts.priors import Prior, as_prior

KINDS: dict[str, type[Specification]] = {}
"""Every class of model that has been defined, by its family. A saved fit can name only these."""

_OF_A_SENSOR = ("shape", "rate", "rate_spread")

FOUND = "found"
"""Marks a field that is no option, because a fit sets it from its data."""


class _TakesAddedKeywords(ABCMeta):
    """A dataclass takes only its fields, so the keywords that parts add are gathered into one, `part_options`."""

    def __call__(cls: Any, *arguments: Any, **options: Any) -> Any:
        added = cls.added_keywords().keys() - {own.name for own in fields(cls)}
        if given := {name: options.pop(name) for name in list(options) if name in added}:
            options["part_options"] = {**options.get("part_options", {}), **given}
        return super().__call__(*arguments, **options)


@dataclass(frozen=True, kw_only=True, repr=False)
class Specification(metaclass=_TakesAddedKeywords):
    """A frozen set of options, which can be saved and written in TOML.

    `family` names the class in files and on the command line, and `title` in text. Both are the class's own
    name unless it states them.
    """

    family: ClassVar[str]
    title: ClassVar[str]
    default_method: ClassVar[str] = "nuts"
    own_methods: ClassVar[tuple[str, ...]] = ()
    """The methods that fit it, if those are not the usual ones."""
    can_be_named: ClassVar[bool] = True
    can_be_fitted: ClassVar[bool] = True
    """If not, its draws are made elsewhere, and only a saved fit names it."""

    def __init_subclass__(cls) -> None:
        cls.family = vars(cls).get("family", cls.__name__)
        cls.title = vars(cls).get("title", cls.family)
        if cls.family in KINDS and KINDS[cls.family].is_built_in() and not cls.is_built_in():
            raise ModelError(f'{cls.__name__} has the family "{cls.family}", which is built in. Give it another.')
        if vars(cls).get("can_be_named", True):
            KINDS[cls.family] = cls

    @classmethod
    def is_built_in(cls) -> bool:
        return cls.__module__.startswith("bayesdeg.")

    def __repr__(self) -> str:
        """Python that makes the model again. A prior is given as its text."""
        options = self.changes()
        if "priors" in options:
            options["priors"] = {name: repr(p) if isinstance(p, Prior) else p for name, p in options["priors"].items()}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in options.items())})"

    def changes(self) -> dict[str, Any]:
        """The options that differ from the defaults."""
        defaults = self.added_keywords()
        for own in fields(self):
            defaults[own.name] = own.default if own.default_factory is MISSING else own.default_factory()
        return {name: value for name, value in self._options().items() if value != defaults[name]}

    def as_saved_in(self, version: int) -> Self:
        """With what its options meant in an older format of saved fits."""
        return self

    def passed_on(self, *names: str) -> dict[str, Any]:
        """Those of these keywords that were stated, with which another fit can follow this one."""
        return {name: value for name, value in self.changes().items() if name in names}

    @classmethod
    def added_keywords(cls) -> dict[str, Any]:
        """The keywords that parts add to the class's own fields, with their defaults."""
        return {}

    def framing(self) -> Any:
        """The model by whose rules the start and the scales of a fleet are found."""
        return self

    def _options(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self) if FOUND not in own.metadata}

    @property
    def found(self) -> dict[str, Any]:
        """What a fit has set from its data, fit for JSON."""
        return {}

    def with_found(self, found: Mapping[str, Any]) -> Self:
        """The inverse of `found`."""
        return self

    @property
    def label(self) -> str:
        """A short description for tables."""
        return self.title

    @property
    def in_words(self) -> str:
        """What the model says, for an engineer; empty if it does not tell."""
        return ""

    @property
    def description(self) -> str:
        """Those words, with the technical label after them."""
        return f"{self.in_words} ({self.label})" if self.in_words else self.label


@dataclass(frozen=True, kw_only=True, repr=False)
class ConvolutionModel(Specification):
    """A weighted sum of gamma processes on linear time, each with a random rate of its own (Qin 2017).

    With several value columns, each is one sensor's gamma process, and failure is their weighted sum
    reaching the threshold. With one column only the sum is seen, and only GMM can fit it.

    Attributes:
        weights: One for each value column; by default all 1.
        components: How many processes make up a single column.
        start: The level of every sensor on a new unit, if the readings do not show it.
        priors: As for the gamma model, under names such as ``shape_<column>``.
    """

    weights: Sequence[float] | None = None
    components: int = 2
    start: float | None = None
    priors: Mapping[str, Prior | str | float] = field(default_factory=dict, hash=False)

    family = "convolution"
    title = "gamma convolution"
    in_words = "several kinds of wear add up, each at a rate that differs between units"

    def __post_init__(self) -> None:
        if self.weights is not None:
            object.__setattr__(self, "weights", tuple(np.ravel(self.weights).astype(float).tolist()))
            if not all(0 < weight < np.inf for weight in self.weights):
                raise ModelError(f"The weights are {self.weights}. Give a positive number for each value column.")
        if self.components not in (2, 3):
            raise ModelError(f"components is {self.components}. Give 2 or 3; one component is the gamma model.")
        object.__setattr__(self, "components", int(self.components))
        object.__setattr__(self, "priors", {name: as_prior(name, p) for name, p in self.priors.items()})

    def framing(self, sensors: int = 1) -> Any:
        """A gamma model of the weighted sum of so many sensors."""
        level = None if self.start is None else self.start * sum(self.weights or [1] * sensors)
        return KINDS["gamma"](start=level)  # type: ignore[call-arg]

    def component(self, sensor: str | None = None) -> Any:
        """The gamma model of one component, with the priors of this sensor."""
        priors = {name: self.priors[key] for name in _OF_A_SENSOR if (key := f"{name}_{sensor}") in self.priors}
        return KINDS["gamma"](start=self.start, priors=priors)  # type: ignore[call-arg]

    def check_priors(self, sensors: Sequence[str]) -> None:
        known = {f"{name}_{sensor}" for sensor in sensors for name in _OF_A_SENSOR}
        for name in self.priors.keys() - known:
            raise ModelError(f'There is a prior for "{name}", but the parameters here are {", ".join(sorted(known))}.')


@dataclass(frozen=True, kw_only=True, repr=False)
class EmpiricalModel(Specification):
    """Independent rises distributed like the observed ones, with no law assumed (Qin 2017, chapter 3).

    It needs equally spaced readings that never fall, and takes all units to be alike.

    Attributes:
        start: The level of a new unit, if the readings do not show it.
    """

    start: float | None = None

    family = "empirical"
    title = "empirical"
    default_method = "bootstrap"
    own_methods = ("bootstrap", "bayesian-bootstrap")
    in_words = "future steps are like the observed ones, and all units are alike"

    def framing(self) -> Any:
        return KINDS["gamma"](start=self.start)  # type: ignore[call-arg]


@dataclass(frozen=True, kw_only=True, repr=False)
class PseudoFailureModel(Specification):
    """The familiar two steps: a curve through each unit is extended to the threshold, and those times are fitted.

    The second step takes the times as exact, so its intervals leave out the uncertainty of the first.

    Attributes:
        curve: "linear", "power" (start + rate t**exponent, with one exponent for the fleet), "exponential", or
            "best", the one with the least AIC.
        distribution: "lognormal", "weibull", or "best", the more likely one.
        covariates: As for the other models. They act on log life, through each unit's last value.
    """

    curve: str = "best"
    distribution: str = "best"
    covariates: Mapping[str, str] = field(default_factory=dict, hash=False)

    family = "pseudo"
    title = "pseudo failure times"
    default_method = "mle"
    own_methods = ("mle",)
    in_words = "a curve through each unit is extended to the threshold"

    def __post_init__(self) -> None:
        if "eyring" in self.covariates.values():
            raise ModelError('The pseudo-failure-time method has no link "eyring". Use "log-linear", or another model.')
        for name, choices in (
            ("curve", ("linear", "power", "exponential")),
            ("distribution", ("lognormal", "weibull")),
        ):
            if getattr(self, name) not in (*choices, "best"):
                raise ModelError(f'The {name} is "{getattr(self, name)}". Choose from {", ".join(choices)}, best.')

    def framing(self) -> Any:
        return KINDS["wiener"](covariates=self.covariates)  # type: ignore[call-arg]

    @property
    def label(self) -> str:
        return ", ".join([self.title, *(word for word in (self.curve, self.distribution) if word != "best")])
