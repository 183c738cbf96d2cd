"""Which of a fleet's readings a model takes, and what they show of each unit's end."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.fleet import AFTER_GAP, FIRST_CROSSING
from bayesdeg.errors import DataError
from bayesdeg.models.frame import Frame
from bayesdeg.models.options import SharedOptions

_OVERSHOOT = 0.15  # of the distance from new to failed
_RECENCY = 1.6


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


# A few readings of each history in place of all of them. Dense readings are not independent evidence about the far
# future, and a filter that takes them to be becomes overconfident. Readings long after a failure say nothing about the
# way to it.


def evenly(fleet: Fleet, most: int, recent: bool = False) -> NDArray:
    """A mask of at most so many readings of each unit, with its first and last. `recent` crowds them late.

    A reading that was set aside still holds its place, so that the choice of the others does not hang on it.
    """
    shares = 1 - np.linspace(1, 0, most) ** (_RECENCY if recent else 1)
    kept = (fleet.counts <= most)[fleet.owner]
    long = fleet.counts > most
    place = np.arange(fleet.n_readings) + np.cumsum(fleet.marks.get(AFTER_GAP, 0))
    first, last = place[fleet.offsets[:-1][long]], place[fleet.offsets[1:][long] - 1]
    kept[np.searchsorted(place, first[:, None] + np.round(np.outer(last - first, shares)))] = True
    return kept


def until_failure(fleet: Fleet, threshold: float, span: float, as_record: bool) -> tuple[Fleet, NDArray]:
    """The fleet with each history ending at its first lasting crossing, and the mask of what is left of it.

    With `as_record`, the crossing becomes a failure record. Otherwise the first reading past it stays, moved back
    along its step if it overshoots by far.
    """
    crossing = fleet.since_last_repair().crossing_times(threshold, "up" if span > 0 else "down")
    excess = (fleet.value - threshold) / span
    shows_none = (fleet._side * span < 0) | fleet._is_excursion
    excess = np.where(shows_none, np.minimum(excess, -1e-9), excess)
    if fleet.spell.any():  # a unit that was repaired has not ended its history
        excess = np.where(fleet.spell < fleet.last(fleet.spell)[fleet.owner], np.minimum(excess, -1e-9), excess)
    earlier = fleet.running_total(excess >= 0) - (excess >= 0)
    kept, crosses = earlier == 0, (earlier == 0) & (excess >= 0) & ~(fleet.is_first | fleet.follows_repair)
    if as_record:  # a unit that is first seen past the limit has failed by then, and has not survived until then
        crosses |= fleet.is_first & (excess >= 0) & (fleet.time > 0)
    crossed = np.bincount(fleet.owner[crosses], minlength=fleet.n_units) > 0
    end_time = np.where(np.isfinite(crossing), np.nan, fleet.end_time)
    fleet = replace(fleet, end_time=end_time, failed=fleet.failed & np.isinf(crossing))
    if as_record:
        fleet = replace(fleet, end_time=np.where(crossed, crossing, end_time), failed=fleet.failed | crossed)
        return fleet.keep(kept)._without_readings(crosses[kept]), kept & ~crosses
    far = np.flatnonzero(crosses & (excess > _OVERSHOOT))
    time, value = fleet.time.copy(), fleet.value.copy()
    time[far] -= (excess[far] - _OVERSHOOT) / (excess[far] - excess[far - 1]) * (time[far] - time[far - 1])
    value[far] = threshold + _OVERSHOOT * span
    return replace(fleet, time=time, value=value).keep(kept), kept
