"""The steps between a record and a model. A fit keeps them, and applies them to all later readings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.direction import wear_sign
from bayesdeg.data.fleet import ABOVE, AFTER_GAP, BELOW, EXCURSION, FIRST_CROSSING, LEAP, REPAIRS, SPELL, Fleet
from bayesdeg.data.indices.health import HealthIndex
from bayesdeg.data.indices.sensors import without_blank_sensors
from bayesdeg.data.indices.worst import WorstShare
from bayesdeg.data.phrases import number_of, quoted, setting
from bayesdeg.data.preparing.limits import Limits, OwnLimits, ThresholdLike
from bayesdeg.data.preparing.repairs import as_routine
from bayesdeg.data.preparing.unknown_ages import UnknownAges
from bayesdeg.data.screening import criteria
from bayesdeg.data.screening.account import (
    excursion_notes,
    latest_rate_notes,
    suspect_notes,
    suspect_table,
    suspect_words,
    unit_flags,
)
from bayesdeg.data.screening.causes import Cause, having
from bayesdeg.data.screening.judging import judged
from bayesdeg.data.screening.margins import Margins, excursions, have_crossed
from bayesdeg.data.screening.norms import Norms
from bayesdeg.data.screening.verdicts import SUSPECT, VERDICT_MARKS, Verdicts
from bayesdeg.errors import DataError, ModelError, UnsupportedError
from bayesdeg.notes import Note

POLICIES = ("set-aside", "keep", "error")
_REINTERPRETED = (Cause.HOST, Cause.REPAIR)

DENSE, BLOCKS = 1000, 100


@dataclass(frozen=True)
class Stated:
    """The options of a fit that bear on its preparation. `takes_rivals`: its model can follow several positions."""

    suspects: str = "set-aside"
    dense: str = "condense"
    direction: str | None = None
    transform: str | None = None
    start: float | None = None
    index: HealthIndex | WorstShare | None = None
    first_crossing: bool = False
    repairs_go_on: bool | None = False
    takes_rivals: bool = False

    def __post_init__(self) -> None:
        for name, choices in (("suspects", POLICIES), ("dense", ("condense", "keep"))):
            if getattr(self, name) not in choices:
                raise ModelError(f'{setting(name)} is "{getattr(self, name)}". Choose from {quoted(choices)}.')


@dataclass(frozen=True, eq=False)
class Preparation:
    """The default changes nothing in a record that has not been screened.

    Attributes:
        policy: What becomes of suspect readings; one of `POLICIES`.
        condenses: Whether dense telemetry is condensed.
        index: What makes one value of several sensors, unless that is their sum.
        ages: What estimates the units' ages, if they were part worn at time zero.
        threshold: That of the prepared readings, if it is known.
        first_crossing: Whether a unit has failed once it reads past the threshold, whatever follows.
        value_range: The least and the greatest value that a reading can have; None for an open end.
    """

    policy: str = "set-aside"
    norms: Norms | None = None
    limits: OwnLimits | None = None
    condenses: bool = False
    index: HealthIndex | WorstShare | None = None
    repairs_go_on: bool = False
    ages: UnknownAges | None = None
    threshold: Limits = None
    first_crossing: bool = False
    value_range: list[float | None] | None = None

    @classmethod
    def learned(cls, fleet: Fleet, threshold: ThresholdLike, stated: Stated) -> tuple[Preparation, Fleet]:
        """Learn the preparation from the fleet to be fitted. Also returns that fleet with its suspects marked."""
        if isinstance(threshold, dict):
            index = WorstShare.of(fleet.with_blanks or fleet, threshold, stated.direction)
            stated, threshold = replace(stated, index=index, direction="up"), 1.0
        fleet = cls(stated.suspects, index=stated.index).valued(fleet)
        limits = OwnLimits.of(fleet, threshold, stated.transform == "log") if isinstance(threshold, str) else None
        if limits and (stated.transform in ("box-cox", "shifted-log") or stated.start is not None):
            raise UnsupportedError(
                'A limit for each unit goes with neither a shifted transform nor start=. Use transform="log" or '
                "none, and give each unit's level when new as a reading at time 0."
            )
        norms = Norms.of(fleet.bare(), _sign(fleet, limits.limits(fleet) if limits else threshold, stated))
        found = cls(stated.suspects, norms, limits, stated.dense == "condense", stated.index)
        found = replace(found, threshold=found.common_limits(threshold), first_crossing=bool(stated.first_crossing))
        record = found._screened(fleet)
        causes = record.marks[SUSPECT]
        if norms and (having("mends_well", causes) | np.isin(causes, (Cause.HOST, Cause.APART))).any():
            # Faults of whole units have had a say in what is usual, so judge again without them.
            again = Norms.of(Verdicts.of(record).standing()[0], norms.sign) or norms
            on_hosts = np.count_nonzero(causes == Cause.HOST) > criteria.ALL_ON_HOSTS * fleet.n_units
            again = replace(again, host_meter=bool(on_hosts and norms.entry > 0), zero_gap=norms.zero_gap)
            again = replace(again, codes=norms.codes)
            found = replace(found, norms=again)
            record = found._screened(fleet)
        found = replace(found, repairs_go_on=bool(stated.repairs_go_on))
        if isinstance(stated.start, Real) and norms and norms.sign:
            way = abs(threshold - stated.start) if isinstance(threshold, float) else norms.span
            ages = UnknownAges.of(found.sound(record, False), float(stated.start), norms.sign, way)
            found = replace(found, ages=ages)
        if found.norms and (stuck := record.marks[SUSPECT] == Cause.STUCK).any():
            found = replace(found, norms=replace(found.norms, range_ends=np.unique(record.value[stuck]).tolist()))
        return found, record

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Preparation:
        """The inverse of `dataclasses.asdict`, after JSON."""
        # Formats 2 and 3 hold a stand-in for readings below a detection limit. The models take those as bounds.
        saved = {name: value for name, value in saved.items() if name != "detection"}
        if limits := saved.get("limits"):
            saved = saved | {"limits": OwnLimits(**limits)}
        if ages := saved.get("ages"):
            saved = saved | {"ages": UnknownAges(**ages)}
        if isinstance(pair := saved.get("threshold"), list):
            saved = saved | {"threshold": tuple(pair)}
        if norms := saved.get("norms"):
            saved = saved | {"norms": Norms.from_dict(norms)}
        if index := saved.get("index"):
            saved = saved | {"index": WorstShare(**index) if "limits" in index else HealthIndex.from_dict(index)}
        return cls(**saved)

    @property
    def acts(self) -> bool:
        return self.policy != "keep"

    def common_limits(self, threshold: ThresholdLike) -> Limits:
        """The threshold of the prepared readings, given the one that was stated."""
        if self.limits is not None:
            return self.limits.common
        assert not isinstance(threshold, str)
        return 1.0 if isinstance(threshold, dict) else threshold

    def valued(self, fleet: Fleet) -> Fleet:
        """The fleet with one value for each reading: the index, or else the sum of the sensors, where none is blank."""
        if isinstance(self.index, HealthIndex):
            return self.index.applied(fleet.with_blanks or fleet, self.acts)
        if self.index is not None:
            return self.index.applied(fleet.with_blanks or fleet)
        return without_blank_sensors(fleet) if fleet.labels.sensors else fleet

    def judged(self, fleet: Fleet, again: bool = False) -> Fleet:
        """The record with its suspect readings marked. One that is marked already stays so, unless `again`."""
        return self._checked(fleet) if SUSPECT in fleet.marks and not again else self._screened(self.valued(fleet))

    def _screened(self, fleet: Fleet) -> Fleet:
        margins = self._margins(fleet, own=True)
        return self._checked(judged(fleet, self.norms, margins, self.limits is not None, self.first_crossing))

    def _margins(self, fleet: Fleet, own: bool = False) -> Margins:
        """The margins to the limits of prepared readings; or with `own`, of readings in each unit's own terms."""
        limits = self.limits.limits(fleet) if own and self.limits else self.threshold
        return Margins.of(fleet, limits, self.norms.sign if self.norms else 0)

    def _checked(self, record: Fleet) -> Fleet:
        """Raises if the policy does not allow for what was found."""
        found = Verdicts.of(record)
        if self.policy == "error" and (acted := found.is_set_aside | np.isin(found.cause, _REINTERPRETED)).any():
            cause = found.cause[acted & (found.is_set_aside | ~found.is_set_aside.any())].min()
            first = suspect_words(found, np.flatnonzero(acted & (found.cause == cause)))
            raise DataError(f'{first} Correct it, or give suspects="set-aside" or "keep" (--suspects).')
        if not self.acts and (record.time < 0).any():
            unit, where = record.place(int(np.argmax(record.time < 0)))
            raise DataError(f"{unit} has a reading {where}, which is before its start. Correct its date.")
        return record

    def suspects(self, record: Fleet) -> pd.DataFrame:
        return suspect_table(record, self.acts)

    def notes(self, record: Fleet, told: NDArray | None = None) -> list[Note]:
        """`told` marks the readings that have had their note."""
        dense = dense_notes(record) if self.condenses else []
        aged = [] if self.ages is None else [self.ages.note]
        margins = self._margins(record, own=True)
        untold = (
            record if told is None else replace(record, marks=record.marks | {SUSPECT: record.marks[SUSPECT] * ~told})
        )
        suspects = suspect_notes(untold, self.acts) + latest_rate_notes(record, margins)
        if (margins.at(record.value, record.owner) <= 0).any():
            suspects += excursion_notes(self.for_prediction(record))
        return suspects + dense + aged

    def new_notes(self, old: Fleet, record: Fleet) -> list[Note]:
        """The notes on the record, except for what was said of the same units before."""
        old = old.take(np.flatnonzero(pd.Index(old.units).isin(record.units)))
        if not old.n_units or SUSPECT not in old.marks:
            return self.notes(record)

        def verdicts(fleet: Fleet) -> pd.MultiIndex:
            return pd.MultiIndex.from_arrays([fleet.units[fleet.owner], fleet.time, fleet.value, fleet.marks[SUSPECT]])

        told = set(self.notes(old))
        return [note for note in self.notes(record, verdicts(record).isin(verdicts(old))) if note not in told]

    def flags(self, record: Fleet, current: Fleet) -> NDArray:
        return unit_flags(record, current, self.norms, self._margins(current), self.acts)

    def for_estimate(self, record: Fleet) -> Fleet:
        """The readings to estimate from. Those set aside are left out, and so are units that have no others."""
        return record.derived((self, "estimate"), lambda: self._for_estimate(record))

    def _for_estimate(self, record: Fleet) -> Fleet:
        fleet = self._prepared(record, self.sound(record, predicting=False), predicting=False)
        left = (fleet.counts > 0) | (record.counts == 0)
        return fleet if left.all() else fleet.take(np.flatnonzero(left))

    def for_prediction(self, record: Fleet, doubtful: bool = True) -> Fleet:
        """The histories of all units. `doubtful` keeps readings that were roughly mended, or may show a failure."""
        return record.derived((self, "prediction", doubtful), lambda: self._for_prediction(record, doubtful))

    def _for_prediction(self, record: Fleet, doubtful: bool) -> Fleet:
        return self._prepared(record, self.sound(record, predicting=doubtful), predicting=True)

    def in_own_terms(self, values: NDArray, record: Fleet) -> NDArray:
        """Prepared readings (... x units) as each unit's own gauge would show them."""
        return values if self.limits is None else self.limits.restored(values, self.limits.limits(record))

    def in_range(self, values: NDArray) -> NDArray:
        """Forecast readings, in the user's terms, held to what a reading can be."""
        return values if self.value_range is None else np.clip(values, self.value_range[0], self.value_range[1])

    def with_range(self, given: Any, record: Fleet, threshold: ThresholdLike) -> Preparation:
        try:
            low, high = (far if end is None else float(end) for end, far in zip(given, (-np.inf, np.inf), strict=True))
        except (TypeError, ValueError):
            low = high = np.nan
        if not low < high:
            raise ModelError(f"value_range is {given!r}. Give the least and the greatest reading, such as (0, 100).")
        if record.labels.sensors:
            raise UnsupportedError("value_range goes with one value column. Leave it out, or fit each on its own.")
        if isinstance(threshold, float | tuple) and not low <= np.min(threshold) <= np.max(threshold) <= high:
            raise ModelError(f"The threshold lies outside value_range, which is {low:g} to {high:g}. Correct one.")
        if (outside := Verdicts.of(record).is_sound & ((record.value < low) | (record.value > high))).any():
            unit, where = record.place(at := int(outside.argmax()))
            raise DataError(f"{unit} reads {record.value[at]:g} {where}, outside value_range. Correct one of them.")
        return replace(self, value_range=[None if np.isinf(end) else end for end in (low, high)])

    def sound(self, record: Fleet, predicting: bool) -> Fleet:
        """The first step alone: the record as mended, in the user's own terms, with its spells between repairs."""
        fleet = record.derived((self, "mended", predicting), lambda: self._mended(record, predicting))
        return fleet if self.ages is None else self.ages.applied(fleet)

    def _mended(self, record: Fleet, predicting: bool) -> Fleet:
        found = Verdicts.of(record if self.acts else replace(record, marks={}))
        if not (found.cause.any() or record.spell.any()):
            return replace(record, marks=_without(record.marks, *VERDICT_MARKS))
        kept = found.is_sound
        if predicting:
            real = having("may_be_real", found.cause)
            kept |= found.is_mended | real
            found = replace(
                found, value_change=np.where(real & having("mends_well", found.cause), 0, found.value_change)
            )
        repairs = record.repairs_so_far
        marks = {REPAIRS: repairs, SPELL: record.spell + record.running_total(found.cause == Cause.REPAIR)}
        marks = _without(record.marks, *VERDICT_MARKS) | (marks if marks[SPELL].any() else {})
        marks[AFTER_GAP] = ~np.roll(kept, 1) & ~record.is_first
        if (leaps := found.cause == Cause.SUDDEN).any():
            marks[LEAP] = leaps
        if self.norms and (stuck := found.cause == Cause.STUCK).any():
            side = np.where(stuck, np.sign(record.value - self.norms.start), record.side)
            marks |= {BELOW: side < 0, ABOVE: side > 0}
        fleet, places = replace(found, record=replace(record, marks=marks)).mended(kept)
        moved = found.time_change[places]
        origin = fleet.origin
        if origin is not None:
            origin = origin - np.round(86400 * fleet.first(moved, 0.0)).astype("m8[s]")
        end_time = np.maximum(fleet.end_time + fleet.last(moved, 0.0), fleet.last(fleet.time, 0.0))
        return replace(fleet, end_time=end_time, origin=origin)

    def _prepared(self, record: Fleet, fleet: Fleet, predicting: bool) -> Fleet:
        if self.index is not None:
            fleet = replace(fleet, labels=replace(fleet.labels, sensors=()))
        if self.repairs_go_on:
            fleet = as_routine(fleet)
        if self.condenses:
            fleet = condensed(fleet, self._margins(record, own=True), self.first_crossing)
        if self.limits is not None:
            fleet = self.limits.moved(fleet, self.limits.limits(record))
        if self.first_crossing:
            return replace(fleet, marks=fleet.marks | {FIRST_CROSSING: have_crossed(fleet, self._margins(fleet))})
        if self.norms is None or not (passed := excursions(fleet, self._margins(fleet), self.norms, predicting)).any():
            return fleet
        return replace(fleet, marks=fleet.marks | {EXCURSION: passed})


def _sign(fleet: Fleet, limits: Any, stated: Stated) -> int:
    """0 if a unit can fail either way. A threshold that is not finite is refused later."""
    if isinstance(limits, tuple):
        return 0
    known = limits if limits is not None and np.isfinite(limits).all() else None
    return wear_sign(fleet, known, stated.direction, start=stated.start if isinstance(stated.start, Real) else None)


def _without(marks: dict[str, NDArray], *names: str) -> dict[str, NDArray]:
    return {name: values for name, values in marks.items() if name not in names}


def condensed(fleet: Fleet, margins: Margins, first_crossing: bool = False) -> Fleet:
    """Each history of more than `DENSE` readings is cut into `BLOCKS` blocks, of which the last readings stay.

    Each of those is replaced by the end of its block's least-squares line, which takes out most of the measurement
    error. A history that never turns back has none to take out. The first reading stays too, as the beginning of
    the first block's line unless the unit starts at exactly zero. No line is drawn through a block with a bound in it.

    A reading that decides whether its unit has failed stays as it was taken, if the line would decide otherwise.
    """
    dense = np.flatnonzero(fleet.counts > DENSE)
    if not dense.size:
        return fleet
    kept, value, is_bound = (fleet.counts <= DENSE)[fleet.owner], fleet.value.copy(), fleet.side != 0
    for unit in dense:
        first, end = fleet.offsets[unit : unit + 2]
        repairs = first + 1 + np.flatnonzero(np.diff(fleet.spell[first:end]))
        edges = np.union1d(np.linspace(first, end, BLOCKS + 1).round().astype(int), repairs)
        kept[edges[1:] - 1] = kept[first] = kept[repairs] = True
        steps = np.diff(fleet.value[first:end])
        if min(steps.max(), -steps.min()) <= 0:
            continue
        block, starts, counts = np.repeat(np.arange(len(edges) - 1), np.diff(edges)), edges[:-1] - first, np.diff(edges)
        time, level = fleet.time[first:end], fleet.value[first:end]
        time = time - (np.add.reduceat(time, starts) / counts)[block]
        slope = np.add.reduceat(time * level, starts) / np.maximum(np.add.reduceat(time**2, starts), 1e-300)
        line = (np.add.reduceat(level, starts) / counts)[block] + slope[block] * time
        value[first:end] = np.where(np.logical_or.reduceat(is_bound[first:end], starts)[block], level, line)
        value[first] *= fleet.value[first] != 0
    is_past = margins.at(fleet.value, fleet.owner) <= 0
    decides = np.roll(fleet.begins_spell, -1) | first_crossing
    if first_crossing:
        spell = np.cumsum(fleet.begins_spell)
        kept[np.flatnonzero(is_past)[np.unique(spell[is_past], return_index=True)[1]]] = True
    differs = is_past != (margins.at(value, fleet.owner) <= 0)
    return replace(fleet, value=np.where(decides & differs, fleet.value, value)).keep(kept)


def dense_notes(fleet: Fleet) -> list[Note]:
    count = int((fleet.counts > DENSE).sum())
    note = Note(
        "dense-readings",
        f"There are more than {DENSE} readings for {number_of(count, 'unit')}. "
        f"Each such history was cut into {BLOCKS} blocks, and each "
        "block was replaced by the end of the straight line through it. To use every reading, give "
        f"{setting('dense', 'keep')}.",
    )
    return [note] if count else []
