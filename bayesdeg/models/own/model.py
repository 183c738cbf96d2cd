"""A `Hierarchy` as a model of ours, so that it has every prediction, check and decision that the others have."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.direction import direction_word
from bayesdeg.data.preparing.limits import Limits
from bayesdeg.errors import UnsupportedError
from bayesdeg.models.arrays import ARRAYS, Theta, Value
from bayesdeg.models.base import Model, State
from bayesdeg.models.drawing.scores import Chance
from bayesdeg.models.evaluation import Evaluation
from bayesdeg.models.families.ou import OUModel
from bayesdeg.models.filters.posterior import RateState
from bayesdeg.models.frame import Frame, Start
from bayesdeg.models.own.form import Form
from bayesdeg.models.own.hierarchy import Hierarchy
from bayesdeg.models.own.readings import Setting
from bayesdeg.models.parts.clock import Clock, Load, Stretch
from bayesdeg.models.parts.priors import Parameter
from bayesdeg.models.specification import FOUND
from bayesdeg.processes import Process

PLACE = "place"
"""The one entry of `theta` that matters: where a draw stands in the trace, from 0 to 1."""

SAMPLED_ELSEWHERE = (
    "The model was sampled outside bayesdeg, and a fit holds only its draws. For that, use PyMC and ArviZ on the model "
    "and its trace, such as az.loo or az.compare, or fit a named model."
)


@dataclass(frozen=True, kw_only=True, repr=False)
class HierarchyModel(Model):
    """A unit's state holds its own parameters, on the internal scale, beside its level."""

    hierarchy: Any = field(default=None, compare=False, metadata={FOUND: True})
    time_unit: float = field(default=1.0, metadata={FOUND: True})

    family = "pymc"
    title = "own model"
    can_be_fitted = False
    takes_repairs = takes_records = True

    @classmethod
    def framed(
        cls, setting: Setting, fleet: Fleet, threshold: Limits, varies: bool, direction: str | None
    ) -> tuple[Self, Frame]:
        """The model, to which `holding` adds a hierarchy, and its frame. With `varies`, the threshold is a median."""
        if setting.form.rises_only:
            if direction not in (None, stated := direction_word(setting.sign)):
                raise UnsupportedError(
                    f'The direction is "{direction}", but the process moves the readings {stated}. Give the same one.'
                )
            direction = stated
        model = cls(noise=setting.has_noise, random_threshold=varies or None)
        frame = Frame.of(
            fleet, replace(model, start=setting.baseline if not setting.start_time else None), threshold, direction
        )
        start = Start("free" if setting.is_free else "random")
        if setting.baseline is not None:
            model, start = replace(model, start=setting.baseline), Start("known", setting.start_time, setting.baseline)
            is_past = frame.threshold is not None and frame.scale.sign * (setting.baseline - frame.threshold) >= 0
            frame = replace(frame, is_failed_when_new=bool(is_past and not varies))
        return replace(model, time_unit=frame.time_unit), replace(frame, start=start)

    def holding(self, hierarchy: Hierarchy) -> Self:
        return replace(self, hierarchy=hierarchy)

    @property
    def found(self) -> dict[str, Any]:
        return {"hierarchy": self.hierarchy.saved, "time_unit": self.time_unit}

    def with_found(self, found: Mapping[str, Any]) -> Self:
        return replace(self, hierarchy=Hierarchy.restored(found["hierarchy"]), time_unit=found["time_unit"])

    @property
    def rises_only(self) -> bool:  # type: ignore[override]
        return self.hierarchy is not None and self._form.rises_only

    @property
    def label(self) -> str:
        return ", ".join([self.title, self._form.family, f"{self._form.clock} time", *["noise"] * self.noise])

    @property
    def in_words(self) -> str:
        return "units degrade as your own model says"

    @property
    def work(self) -> int:
        return 21 if self.rises_only else 4

    def parameters(self, frame: Frame) -> list[Parameter]:
        return []

    def log_likelihood(self, view: Evaluation) -> Value:
        raise UnsupportedError(f"This needs the likelihood of a whole population. {SAMPLED_ELSEWHERE}")

    def draw_state(self, view: Evaluation, scores: NDArray) -> State:
        return self.draw_units(view, scores, None, False)[0]

    def draw_units(self, view: Evaluation, scores: NDArray, load: Load | None, integrate: bool) -> tuple[State, Value]:
        scale = view.frame.scale
        values = self.hierarchy.drawn(view.panel.fleet, view.theta[PLACE][:, 0], scores, load is not None)
        values = self.hierarchy.setting.form.rescaled(values, self.time_unit, scale.origin, scale.extent)[1]
        level, threshold = values.pop("start"), values.pop("threshold")
        values = {"trend_level" if name == "level" else name: value for name, value in values.items()}
        return _state_type(tuple(values))(level, **values), threshold

    def advance(self, theta: Theta, state: State, stretch: Stretch, chance: Chance) -> State:
        span = stretch.begin, stretch.begin + stretch.time
        return state._replace(level=self._form.advanced(_values(state), state.level, *span, 1, chance))

    def read(self, theta: Theta, state: State, chance: Chance) -> NDArray:
        return chance.normal(state.level, state.noise) if self.noise else state.level

    def process(self, theta: Theta, state: State, time: Value, clock: Clock, load: Load) -> Process:
        return self._form.process(_values(state))

    def bridge_variance(self, theta: Theta, state: State, stretch: Stretch) -> Value:
        """As in the OU model, it covers one memory of the process, and `excursions` the rest of a longer step."""
        if self.rises_only:
            return 0.0
        values = _values(state)
        time = np.minimum(stretch.time, 1 / (values.get("reversion", 0.0) + 1e-100))
        step = self._form.normal_step(ARRAYS, values, stretch.begin, stretch.begin + time)
        return step.variance / step.memory

    def excursions(self, theta: Theta, state: State, stretch: Stretch, limit: Value) -> Value:
        if self._form.family != "OU":
            return None
        values = _values(state)
        begin, end = (
            values["level"] + values["scale"] * self._form.shown(ARRAYS, values, time)
            for time in (stretch.begin, stretch.begin + stretch.time)
        )
        own = {"sigma": values["sigma"], "reversion": values["reversion"] + 1e-100}
        return OUModel().excursions(
            own, RateState(state.level, end - begin, base=begin), Stretch(stretch.time, 1.0), limit
        )

    @property
    def _form(self) -> Form:
        return self.hierarchy.setting.form.in_time_unit(self.time_unit)


@cache
def _state_type(names: tuple[str, ...]) -> Any:
    return namedtuple("OwnState", ("level", *names))


def _values(state: State) -> Theta:
    """The process's parameters. An OU process calls its trend's start `level`."""
    found = state._asdict()
    return found | {"level": found.get("trend_level")}
