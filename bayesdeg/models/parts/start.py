"""Where and when units begin to degrade."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.preparing.unknown_ages import AGE_ESTIMATED
from bayesdeg.errors import DataError, ModelError
from bayesdeg.models.frame import Frame, Start
from bayesdeg.models.parts.part import Part
from bayesdeg.models.parts.priors import Parameter, positive, real, spread

if TYPE_CHECKING:
    from bayesdeg.models.base import Model


class Origin(Part):
    """The level of a new unit: stated, shown by the readings, or a parameter. `frame.Start` lists the kinds."""

    slot = "start"
    labels: ClassVar = {"start": "start {:g}"}
    explains_all: ClassVar[bool] = True
    """Whether the likelihood covers every reading after a unit's first."""

    def check(self) -> None:
        self.check_number("start")

    def find(self, fleet: Fleet) -> Start:
        model, start = self.model, self._stated_or_shared(fleet)
        if start.kind != "known" and model.unknown_start_time:
            raise ModelError("An unknown start time needs the level of a new unit. Give start= (--start).")
        if start.kind == "free" and model.survivors_only:
            raise ModelError("survivors_only needs the level of a new unit under this model. Give start= (--start).")
        if start.kind == "free" and (fleet.counts == 0).any():
            raise DataError(
                f'Unit "{fleet.units[fleet.counts == 0][0]}" has a record but no readings, so its starting '
                "level is unknown. Give the level of a new unit (start=, --start)."
            )
        return start

    def parameters(self, frame: Frame) -> list[Parameter]:
        return self._level(frame) if frame.start.kind in ("common", "random") else []

    def derived(self, frame: Frame) -> list[Parameter]:
        """Where histories are conditioned on their first reading, the start is estimated after the fit."""
        return self._level(frame) if frame.start.kind == "free" else []

    def anchors(self, fleet: Fleet, frame: Frame) -> tuple[NDArray, NDArray]:
        """Which readings the likelihood takes as given, and which readings are the known start itself."""
        model, start, first = self.model, frame.start, fleet.is_first
        at_start = first & (fleet.time <= start.time)
        is_baseline = at_start & (fleet.value == start.level) & (start.kind == "known")
        if model.reads_once:
            anchors = is_baseline
        elif start.kind == "free":
            anchors = first
        elif start.kind == "known":
            # Under noise, a reading beside a stated start is one more measurement of it.
            anchors = is_baseline if model.noise and model.start is not None else at_start
        else:
            anchors = at_start & (start.kind == "common") & (not model.noise)
        if AGE_ESTIMATED in fleet.marks and model.takes_repairs:  # the other models need the way from the start
            anchors = anchors | (first & (fleet.marks[AGE_ESTIMATED] > 0))
        return anchors, is_baseline

    def counted(self, fleet: Fleet) -> Fleet:
        """Without the readings that come before the dynamics apply."""
        return fleet

    def to_predict_from(self, fleet: Fleet, frame: Frame) -> Fleet:
        """The same readings, with only what they say of each unit's future."""
        return fleet

    def _level(self, frame: Frame) -> list[Parameter]:
        start = real("start", 0, 2, is_reading=True)
        if frame.start.level is not None:
            start = replace(start, prior=frame.start.level, stated=True)
        if frame.start.kind == "common" or not self.model.has_start_spread:
            return [start]
        return [start, spread("start_spread", 0.5, factor=frame.scale.unit)]

    def _stated_or_shared(self, fleet: Fleet) -> Start:
        model = self.model
        if model.start is not None:
            return Start(model.start_kind(known=True), 0.0, float(model.start))
        if not fleet.n_readings:
            return Start("known", 0.0, 0.0)
        if not model.reads_once and (level := _unseen_start(fleet, model)) is not None:
            return Start(model.start_kind(known=True), 0.0, level)
        time = float(fleet.time.min())
        levels = fleet.value[fleet.time == time]
        everyone = len(levels) == fleet.n_units
        # One unit's reading is no evidence that the others began there; nor is a later chance agreement.
        shared = (everyone or len(levels) > 1) if time == 0 else (everyone and len(levels) > 1)
        shared = shared and not fleet.side[fleet.time == time].any()
        if shared and np.ptp(levels) == 0 and not (model.noise and len(levels) == 1):
            return Start("known", time, float(levels[0]))
        return Start(model.start_kind(known=False))


class Onset(Part):
    """Degradation begins at a common unknown time before the first reading."""

    slot = "onset"
    chosen_by: ClassVar = {"unknown_start_time": True}

    def parameters(self, frame: Frame) -> list[Parameter]:
        first = frame.earliest / frame.time_unit
        return [positive("start_time", max(first, 0.1), 1, factor=frame.time_unit, lower=-np.inf, upper=first)]


def pooled_start(starts: NDArray, errors: NDArray, rng: np.random.Generator | None) -> tuple[NDArray, NDArray]:
    """The mean and the sd of the units' true starts, from estimates and their variances (draws x units).

    It is a random-effects meta-analysis, after DerSimonian and Laird. Without `rng`, its own error is left out.
    """
    count = starts.shape[1]

    def pooled(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total = weights.sum(axis=1, keepdims=True)
        return (weights * starts).sum(axis=1, keepdims=True) / total, total

    weights = 1 / (errors + starts.var(axis=1, keepdims=True) + 1e-12)
    mean, total = pooled(weights)
    share = weights * (1 - weights / total)
    squares = (weights * (starts - mean) ** 2).sum(axis=1, keepdims=True)
    if rng is not None and count > 3:
        squares = squares * (count - 1) / rng.chisquare(count - 1, squares.shape)
    excess = squares - (share * errors).sum(axis=1, keepdims=True)
    # One unit shows no spread, and both terms are then only rounding.
    variance = np.maximum(excess, 0) * (count > 1) / (share.sum(axis=1, keepdims=True) + 1e-100)
    mean, total = pooled(1 / (errors + variance + 1e-12))
    if rng is not None:
        mean = rng.normal(mean, 1 / np.sqrt(total))
    return mean, np.sqrt(variance)


def _unseen_start(fleet: Fleet, model: Model) -> float | None:
    """Where units begin that are first read beyond the gauge's range, unless the model can estimate that itself.

    It is where the lines through their measured readings begin. Below a detection limit, it is zero unless they
    clearly begin higher.
    """
    sides = fleet.first(fleet.side, 0)
    young = sides[fleet.first(fleet.time, np.inf) <= np.quantile(fleet.time[fleet.is_first], 0.25)]
    if not (side := int(np.sign(sides.sum()))) or np.mean(young == side) < 0.5:
        return None
    limit = side * float((side * fleet.first(fleet.value)[sides == side]).max())
    from_zero = side < 0 and limit > 0 and model.transform != "log"
    if not from_zero and model.start_kind(known=False) != "free":
        return None
    seen = fleet.bare()
    seen = seen.keep((seen.spell == 0) & ((seen.value > 0) | (model.transform != "log")))
    value = np.log(seen.value) if model.transform == "log" else seen.value
    with np.errstate(all="ignore"):
        rate = (seen.last(value) - seen.first(value)) / (seen.last(seen.time) - seen.first(seen.time))
        starts = seen.first(value) - rate * seen.first(seen.time)
    starts = (np.exp(starts) if model.transform == "log" else starts)[np.isfinite(starts)]
    if from_zero and (len(starts) < 3 or starts.mean() < max(3 * starts.std() / np.sqrt(len(starts)), limit / 4)):
        return 0.0
    if not starts.size or side * (level := float(np.median(starts))) <= side * limit:
        return 0.9 * limit if from_zero else None
    return level
