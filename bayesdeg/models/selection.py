"""Which of a fleet's readings a model takes, and what they show of each unit's end."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.fleet import AFTER_GAP
from bayesdeg.data.outcomes import Criterion, before_repairs
from bayesdeg.errors import DataError, ModelError
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.part import Part

if TYPE_CHECKING:
    from bayesdeg.models.base import Model

_OVERSHOOT = 0.15  # of the distance from new to failed
_RECENCY = 1.6


class Thinning(Part):
    """With `condense`, a model takes a few readings of each history in place of all of them.

    Dense readings are not independent evidence about the far future, and a filter that takes them to be becomes
    overconfident. Readings long after a failure say nothing about the way to it.
    """

    slot = "thinning"
    labels: ClassVar = {"condense": "{} readings"}

    def check(self) -> None:
        for name in ("condense", "condense_recent"):
            if (count := self.option(name)) is None:
                continue
            if not (
                isinstance(count, Real) and float(count).is_integer() and float(count) >= 3 and self.model.condense
            ):
                raise ModelError(f"{name} is {count!r}. Give 3 or more readings, and give condense itself.")
            self.normalise(name, int(float(count)))


@dataclass(frozen=True)
class Selection:
    model: Model
    frame: Frame

    @property
    def takes_all(self) -> bool:
        return not (self.model.condense or self.model.reads_lives)

    @property
    def explains_all(self) -> bool:
        """Whether its likelihood can be compared with that of any model of all the readings."""
        return self.takes_all and self.model.origin.explains_all

    @property
    def most_readings(self) -> int | None:
        """Of a unit, to which the model is fitted; None if there is no such limit."""
        return self.model.condense

    @property
    def common_threshold(self) -> float | None:
        return self.model.failure_rule.common_threshold(self.frame)

    def used(self, fleet: Fleet, fitting: bool) -> tuple[Fleet, NDArray]:
        """What the model takes, to be fitted or to predict from, and where those readings stand in the fleet."""
        model, places = self.model, np.arange(fleet.n_readings)
        columns = (*model.shared_terms.links(self.frame.repair_intervals), *model.groups)
        columns += tuple(term.column for term in self.frame.hazard_terms)
        if set(columns) <= set(fleet.covariates):  # or else the error lists them all
            fleet = fleet.with_columns(columns)
        if fitting and not model.takes_repairs and fleet.spell.any() and not fleet.repairs_so_far.any():
            fleet, places = before_repairs(fleet, fleet.spell), places[fleet.spell == 0]
        if fitting and (copies := model.measurement.copies(fleet)).any():
            fleet, places = fleet.without_readings(copies), places[~copies]
        if self.takes_all:
            return fleet, places
        if fitting and self.common_threshold is not None:
            fleet, kept = until_failure(fleet, self.common_threshold, self.frame.span, model.reads_lives)
            places = places[kept]
        if model.reads_lives and not fitting and (passed := self._outlived(fleet)).any():
            fleet, places = fleet.without_readings(passed), places[~passed]
        if model.condense:
            recent = None if fitting else model.condense_recent
            kept, repaired = evenly(fleet, recent or model.condense, bool(recent)), fleet.follows_repair
            kept |= repaired | np.roll(repaired, -1)
            fleet, places = fleet.keep(kept), places[kept]
        return fleet, places

    def _outlived(self, fleet: Fleet) -> NDArray:
        """The readings that would end a life that goes on: dips, and a history that failed before a repair."""
        if not fleet.spell.any():
            return fleet.is_excursion
        earlier = fleet.spell < fleet.last(fleet.spell)[fleet.owner]
        failed = np.isfinite(self.frame.crossing_times(fleet.with_columns(()).keep(earlier)))
        return fleet.is_excursion | (earlier & failed[fleet.owner])

    def own_frame(self, fleet: Fleet) -> Frame:
        """The frame, with scales that are found without the readings after a failure."""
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

    @property
    def criterion(self) -> Criterion:
        return self.model.failure_rule.criterion(self.frame)

    def has_failed(self, fleet: Fleet) -> NDArray:
        return self.criterion.has_failed(fleet)

    def ends(self, fleet: Fleet) -> tuple[NDArray, NDArray]:
        """The age up to which each unit is known, and whether it failed then. A repair ends what is known."""
        return self.criterion.first_lives(fleet)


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
    key = "until failure", threshold, span, as_record  # the candidates of an automatic choice ask alike
    return fleet.derived(key, lambda: _until_failure(fleet, threshold, span, as_record), always=True)


def _until_failure(fleet: Fleet, threshold: float, span: float, as_record: bool) -> tuple[Fleet, NDArray]:
    crossing = fleet.since_last_repair().crossing_times(threshold, "up" if span > 0 else "down")
    excess = (fleet.value - threshold) / span
    shows_none = (fleet.side * span < 0) | fleet.is_excursion
    excess = np.where(shows_none, np.minimum(excess, -1e-9), excess)
    if fleet.spell.any():  # a unit that was repaired has not ended its history
        excess = np.where(fleet.spell < fleet.last(fleet.spell)[fleet.owner], np.minimum(excess, -1e-9), excess)
    earlier = fleet.running_total(excess >= 0) - (excess >= 0)
    kept, crosses = earlier == 0, (earlier == 0) & (excess >= 0) & ~fleet.begins_spell
    if as_record:  # a unit that is first seen past the limit has failed by then, and has not survived until then
        crosses |= fleet.is_first & (excess >= 0) & (fleet.time > 0)
    crossed = np.bincount(fleet.owner[crosses], minlength=fleet.n_units) > 0
    end_time = np.where(np.isfinite(crossing), np.nan, fleet.end_time)
    fleet = replace(fleet, end_time=end_time, failed=fleet.failed & np.isinf(crossing))
    if as_record:
        fleet = replace(fleet, end_time=np.where(crossed, crossing, end_time), failed=fleet.failed | crossed)
        return fleet.keep(kept).without_readings(crosses[kept]), kept & ~crosses
    far = np.flatnonzero(crosses & (excess > _OVERSHOOT))
    time, value = fleet.time.copy(), fleet.value.copy()
    time[far] -= (excess[far] - _OVERSHOOT) / (excess[far] - excess[far - 1]) * (time[far] - time[far - 1])
    value[far] = threshold + _OVERSHOOT * span
    return replace(fleet, time=time, value=value).keep(kept), kept
