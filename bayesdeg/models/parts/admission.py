"""Which readings a model can have made at all: repeats, falls and ties need measurement error."""

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.errors import DataError
from bayesdeg.models.frame import Frame
from bayesdeg.models.options import SharedOptions


def admissible(fleet: Fleet, model: SharedOptions, frame: Frame) -> NDArray:
    """Which units' readings the model can have made at all; `build_panel` names most faults of the others."""
    fleet = fleet._bare()
    wrong = (fleet.value + frame.scale.shift <= 0) & (model.transform != "none")
    if not model.noise:
        wrong |= ~fleet.is_first & (np.diff(fleet.time, prepend=0) == 0) & ~fleet.follows_repair
    if not model.takes_repairs:
        wrong |= fleet.spell > 0
    if not model.noise and model.rises_only:
        wrong |= (fleet.value - _previous_values(fleet, frame)) * frame.scale.sign <= -frame.precision
    return np.bincount(fleet.owner[wrong], minlength=fleet.n_units) == 0


def count_ties(fleet: Fleet, frame: Frame) -> int:
    """The readings that a rising model without noise takes as censored."""
    fleet = fleet._bare()
    ties = np.abs(fleet.value - _previous_values(fleet, frame)) < frame.precision
    return 0 if is_negligible(frame) else int(ties.sum())


def refuse_repeats(fleet: Fleet, repaired: NDArray) -> None:
    repeats = np.flatnonzero(~fleet.is_first & ~repaired & (np.diff(fleet.time, prepend=0) == 0))
    if repeats.size:
        at = repeats[0]
        unit, where = fleet.place(at)
        raise DataError(
            f"{unit} has two readings {where}: {fleet.value[at]:g}, and {fleet.value[at - 1]:g} in row "
            f"{fleet.rows[at - 1]}. Remove one, or use noise=True (--noise), which takes both."
        )


def refuse_falls(fleet: Fleet, model: SharedOptions, frame: Frame, reading: NDArray, previous: NDArray) -> None:
    wrong = np.flatnonzero((fleet.value[reading] - previous) * frame.scale.sign <= -frame.precision)
    if wrong.size:
        at = reading[wrong[0]]
        unit, where = fleet.place(at)
        did, may = ("falls", "rises") if frame.direction == "up" else ("rises", "falls towards the threshold")
        raise DataError(
            f"{unit} {did} from {previous[wrong[0]]:g} to {fleet.value[at]:g} {where}, but the {model.title} "
            f"process only {may}. Use noise=True (--noise), or the Wiener model, if that is measurement error. "
            "If the cell is wrong, correct it; if the unit was repaired, give repairs= (--repairs)."
        )


def is_negligible(frame: Frame) -> bool:
    """Whether a step that rounds to nothing is too small to need censoring."""
    span = abs(frame.scale.reading(np, 1.0) - frame.scale.reading(np, 0.0))
    return bool(max(frame.resolution / 2, frame.precision) < 1e-6 * span)


def _previous_values(fleet: Fleet, frame: Frame) -> NDArray:
    """The reading before each, or the known start; NaN where there is neither."""
    tied_to_start = (fleet.time > frame.start.time) & (frame.start.kind == "known")
    values = np.where(fleet.is_first, np.where(tied_to_start, frame.start.level or 0, np.nan), np.roll(fleet.value, 1))
    return np.where(fleet.follows_repair, np.nan, values)
