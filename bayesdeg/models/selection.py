"""Which of a fleet's readings a model takes, and what they show of each unit's end."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.fleet import FIRST_CROSSING
from bayesdeg.errors import DataError
from bayesdeg.models.frame import Frame
from bayesdeg.models.options import SharedOptions
from bayesdeg.models.parts.condensing import evenly, until_failure


@dataclass(frozen=True)
class Selection:
    model: SharedOptions
    frame: Frame

    @property
    def takes_all(self) -> bool:
        return not (self.model.condense or self.model.reads_lives)

    @property
    def common_threshold(self) -> float | None:
        """The level whose crossing is a failure, if it is known and the same for every unit."""
        return None if self.model.threshold_varies(self.frame.threshold) else self.frame.threshold

    def used(self, fleet: Fleet, fitting: bool) -> tuple[Fleet, NDArray]:
        """What the model takes, to be fitted or to predict from, and where those readings stand in the fleet."""
        model, places = self.model, np.arange(fleet.n_readings)
        if {*model._links, *model.groups} <= set(fleet.covariates):  # or else the error lists them all
            fleet = fleet._with_columns((*model._links, *model.groups))
        if fitting and not model.takes_repairs and fleet.spell.any() and not fleet.repairs_so_far.any():
            fleet, places = before_repairs(fleet, fleet.spell), places[fleet.spell == 0]
        if fitting and model.noise and (copies := _copies(fleet)).any():
            fleet, places = fleet._without_readings(copies), places[~copies]
        if self.takes_all:
            return fleet, places
        if fitting and self.common_threshold is not None:
            fleet, kept = until_failure(fleet, self.common_threshold, self.frame.span, model.reads_lives)
            places = places[kept]
        if model.reads_lives and not fitting and (passed := self._outlived(fleet)).any():
            fleet, places = fleet._without_readings(passed), places[~passed]
        if model.condense:
            recent = None if fitting else model.condense_recent
            kept, repaired = evenly(fleet, recent or model.condense, bool(recent)), fleet.follows_repair
            kept |= repaired | np.roll(repaired, -1)
            fleet, places = fleet.keep(kept), places[kept]
        return fleet, places

    def _outlived(self, fleet: Fleet) -> NDArray:
        """The readings that would end a life that goes on: dips, and a history that failed before a repair."""
        if not fleet.spell.any():
            return fleet._is_excursion
        earlier = fleet.spell < fleet.last(fleet.spell)[fleet.owner]
        failed = np.isfinite(self.frame.crossing_times(fleet._with_columns(()).keep(earlier)))
        return fleet._is_excursion | (earlier & failed[fleet.owner])

    def own_frame(self, fleet: Fleet) -> Frame:
        """With scales that no reading long after a failure has had a say in."""
        if self.takes_all:
            return self.frame
        frame = self.frame
        if self.common_threshold is not None:
            whole, fleet = fleet, until_failure(fleet, self.common_threshold, frame.span, as_record=False)[0]
            has_no_step = fleet.counts.max() < 2 <= whole.counts.max()
            if has_no_step and (frame.start.kind == "free" or not (fleet.time > frame.start.time).any()):
                raise DataError(
                    "No unit is read twice before it is past the limit, and this model uses no readings after a "
                    "failure. Check the threshold, or use the Wiener or gamma model."
                )
        own = Frame.of(fleet, self.model, frame.threshold, frame.direction)
        return replace(frame, time_unit=own.time_unit, scale=own.scale)

    def has_failed(self, fleet: Fleet) -> NDArray:
        """By its record, or by its readings where the threshold is known and the same for all."""
        model = self.model
        if self.common_threshold is None:
            return fleet.failed
        fleet = fleet._with_columns(()).since_last_repair()
        by_level = model.noise and model.failure == "level" and not model.reads_lives
        if by_level and FIRST_CROSSING not in fleet.marks:  # one wild reading is no failure
            fleet = fleet.with_readings(fleet.offsets[1:][fleet.counts > 0] - 1)
        return fleet.failed | np.isfinite(self.frame.crossing_times(fleet))

    def ends(self, fleet: Fleet) -> tuple[NDArray, NDArray]:
        """The age up to which each unit is known, and whether it failed then. A repair ends what is known."""
        fleet = before_repairs(fleet._with_columns(()), fleet.repairs_so_far)
        lives = np.where(fleet.failed, fleet.end_time, np.inf)
        if self.common_threshold is not None:
            lives = np.minimum(lives, self.frame.crossing_times(fleet))
        failed = np.isfinite(lives)
        return np.where(failed, lives, np.fmax(fleet.last(fleet.time, 0.0), fleet.end_time)), failed


def _copies(fleet: Fleet) -> NDArray:
    """The second readings at one age, if none differs from its first, as when a unit is logged while it stands idle.

    As measurements they would prove that there is no error at all, where the likelihood has no bound.
    """
    again = ~fleet.is_first & (np.diff(fleet.time, prepend=0) == 0)
    if again.any():
        again &= ~fleet.follows_repair & (fleet._side == 0) & (np.roll(fleet._side, 1) == 0)
        again &= not np.diff(fleet.value, prepend=0)[again].any()
    return again


def before_repairs(fleet: Fleet, repairs: NDArray) -> Fleet:
    """Each history up to its first repair, and without a record that comes after one."""
    if not repairs.any():
        return fleet
    whole = fleet.last(repairs, 0) == 0
    return replace(
        fleet.keep(repairs == 0), end_time=np.where(whole, fleet.end_time, np.nan), failed=whole & fleet.failed
    )
