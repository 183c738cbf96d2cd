"""What every part of a model can do. `options.PARTS` lists the parts from which a model's keywords choose."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesdeg.data import Fleet
from bayesdeg.errors import ModelError
from bayesdeg.models.arrays import Theta, Value
from bayesdeg.models.parts.priors import Parameter

if TYPE_CHECKING:
    from bayesdeg.models.base import Model
    from bayesdeg.models.drawing.cohort import Cohort
    from bayesdeg.models.frame import Frame
    from bayesdeg.models.panel import Panel


@dataclass(frozen=True)
class Part:
    """One aspect of a model, with its parameters, refusals, description and saved form. All of these are optional.

    Attributes:
        slot: A model has one part in each slot: the last in `options.PARTS` that its keywords choose.
        chosen_by: The values that keywords must have for this part to be chosen.
        keywords: The keywords that it adds to every model, with their defaults. They can be given to `bayesdeg.fit`
            and in TOML, and they are saved with the fit.
        labels: How a model's label shows a keyword, such as ``{"start": "start {:g}"}``.
    """

    model: Model

    slot: ClassVar[str]
    chosen_by: ClassVar[Mapping[str, Any]] = {}
    keywords: ClassVar[Mapping[str, Any]] = {}
    labels: ClassVar[Mapping[str, str]] = {}

    @classmethod
    def is_offered(cls, model: Model) -> bool:
        """Whether it can be a part of this model at all."""
        return True

    @property
    def is_chosen(self) -> bool:
        return all(self.option(name) == value for name, value in self.chosen_by.items())

    def option(self, name: str) -> Any:
        """The value of one of the model's keywords."""
        return getattr(self.model, name, self.model.part_options.get(name, self.keywords.get(name)))

    def normalise(self, name: str, value: Any) -> None:
        """During `check`, give one of the model's keywords its standard form."""
        object.__setattr__(self.model, name, value)

    def check(self) -> None:
        """Refuse keywords that are not valid, or that do not suit the rest of the model."""

    def check_number(self, name: str) -> None:
        if (value := self.option(name)) is not None and not (isinstance(value, Real) and np.isfinite(float(value))):
            raise ModelError(f"{name} is {value!r}. Give a finite number.")

    def learn(self, fleet: Fleet, frame: Frame) -> dict[str, Any]:
        """Numbers to take from the data before the fit, in a form that JSON can hold. They are saved as `found`."""
        return {}

    @property
    def found(self) -> Mapping[str, Any]:
        return self.model.findings[self.slot]

    def parameters(self, frame: Frame) -> list[Parameter]:
        """Its parameters, with their default priors on the internal scale."""
        return []

    def guess(self, panel: Panel, rate: float) -> tuple[float, dict[str, float]]:
        """Where a search should start: the mean rate for the dynamics, given the fleet's, and its own parameters."""
        return rate, {}

    def on_panel(self, panel: Panel) -> Panel:
        """The panel, with anything that the part works out from it once."""
        return panel

    def wrap(self, dynamics: Model) -> Any:
        """A part that changes the likelihood or the paths returns a `Wrapper` of the dynamics."""
        return dynamics

    def check_estimate(self, theta: Theta) -> None:
        """Refuse a maximum-likelihood estimate that means nothing."""

    @property
    def in_words(self) -> str:
        """A clause for the model's description."""
        return ""

    def notes(self, frame: Frame, fleet: Fleet) -> list[str]:
        """What a user should know about a fit to this fleet."""
        return []

    def columns(self, units: Cohort) -> dict[str, Value]:
        """Further columns of the RUL table, by name. Each is draws x units, and the table shows its mean."""
        return {}


@dataclass(frozen=True)
class Wrapper:
    """Dynamics that are those of `inner`, except in the methods that a subclass gives.

    These may be `log_likelihood`, `draw_units`, `advance`, `read`, `bridge_variance`, `excursions` and `unit_effect`,
    as `Model` describes them. The closed forms of `inner` no longer hold, so lives are simulated.
    """

    inner: Model

    has_process = has_totals = draws_lives = forgets_history = False

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "inner":  # copying and unpickling ask before `inner` is set
            raise AttributeError(name)
        return getattr(self.inner, name)

    def is_closed(self, integrate: bool) -> bool:
        return False


def choose(what: str, value: Any, choices: Sequence[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in choices:
        raise ModelError(f'The {what} is "{value}". Choose from {", ".join(map(str, choices))}.')
