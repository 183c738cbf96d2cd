"""The readings of a fleet, sorted by unit and time."""

from __future__ import annotations

from collections.abc import Callable, Container, Hashable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesdeg.data.crossings import first_crossings
from bayesdeg.data.dating import Dating, moment_in_words
from bayesdeg.data.labels import Labels
from bayesdeg.data.log import Log, runs
from bayesdeg.data.phrases import as_html
from bayesdeg.data.reading.table import widened
from bayesdeg.data.recording import CAUSES, recorded
from bayesdeg.errors import DataError
from bayesdeg.notes import Note

# The marks that a reading can have from its source: it is below or above its gauge's range; it is the first after a
# repair; a counter of repairs; its day from 1970, where time is a usage meter; and the number of its table, among
# several.
BELOW, ABOVE, REPAIRED, REPAIR_COUNT, DAY, TABLE = "below", "above", "repaired", "repair_count", "day", "table"
# While it is being read: the start date that its row states, in seconds from 1970. That is NaN where the cell is blank,
# and -inf for a part's last reading on the day on which the next part begins.
STARTED = "started"
# And once it is prepared for a model: the recorded repairs before it; those together with unrecorded ones; and
# whether the reading before it was set aside.
REPAIRS, SPELL, AFTER_GAP = "repairs", "spell", "after_gap"
# Also: it is past the limit, but no failure, since clearly sound readings follow; and it is a last reading that leaps
# towards failure.
EXCURSION, LEAP = "excursion", "leap"
# Present where any crossing is a failure. It is true for the units that have crossed since their last recorded repair.
FIRST_CROSSING = "first_crossing"
# In a sample of a fleet: for how many units the reading's unit stands, relative to the average one.
WEIGHT = "weight"
# Under a health index: which of the sensors is faulty, counted from 1, and negative if the others do not suffice.
FAULTY_SENSOR = "faulty_sensor"

Derived = TypeVar("Derived")
_MOST_REMEMBERED = 1_000_000  # readings


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """Inspection readings of several units. Make one with `read_fleet`.

    Unit i owns the readings ``offsets[i]:offsets[i + 1]``. A unit known from a failure record
    alone owns none.

    Attributes:
        units: Names, as text, in order of first appearance.
        offsets: Where each unit's readings begin; one longer than `units`.
        time: Age of the unit at each reading.
        value: The readings.
        rows: Each reading's row in its source, for messages.
        covariates: The source's other columns, a row a reading.
        end_time: For each unit, when it failed or was last known to run; NaN without a record.
        failed: For each unit, whether `end_time` is a failure.
        removed: For each unit, whether it has been taken out of service, before or after a failure.
        labels: The user's column names.
        notes: What was left out or interpreted while reading.
        origin: Where times were dates: each unit's date at age zero. Ages are then in days.
        understood: How the source was read, as pairs such as ("Separator", "semicolon").
        marks: What else is known of each reading, such as that it follows a repair or is suspect.
        with_blanks: Where rows with a blank sensor were left out of the sum: the fleet as read, with them. A health
            index and a limit on each measure use it. `select` and `until` keep it, and records go to it.
        record_details: What records say beyond a time and a status; None if none does. Read it through `last_running`,
            `entry` and `cause`. The two times count back from `end_time`, so that they follow it when ages shift.
        log: The rows whose reading was blank, set aside or thinned out. Their stress and limit still count.
        rivals: Where a fit has prepared parts with several positions: each position that may fail first, as a unit
            with its part's name.
    """

    units: NDArray
    offsets: NDArray
    time: NDArray
    value: NDArray
    rows: NDArray
    covariates: pd.DataFrame
    end_time: NDArray
    failed: NDArray
    removed: NDArray
    labels: Labels = field(default_factory=Labels)
    notes: tuple[Note, ...] = ()
    origin: NDArray | None = None
    understood: tuple[tuple[str, str], ...] = ()
    marks: dict[str, NDArray] = field(default_factory=dict)
    with_blanks: Fleet | None = None
    record_details: NDArray | None = None
    log: Log | None = None
    rivals: Fleet | None = None

    @classmethod
    def from_arrays(
        cls,
        unit: ArrayLike,
        time: ArrayLike,
        value: ArrayLike,
        *,
        rows: ArrayLike | None = None,
        covariates: pd.DataFrame | None = None,
        labels: Labels | None = None,
        notes: Iterable[str] = (),
        marks: dict[str, NDArray] | None = None,
    ) -> Fleet:
        """Build a fleet from clean columns in any order.

        Args:
            unit: Each reading's unit.
            time: The unit's age at each reading.
            value: The readings.
            rows: Each reading's row in its source, for messages.
            covariates: Further columns, with a row for each reading.
            labels: The user's names for the columns.
            notes: What was left out or interpreted while reading.
            marks: What else is known of each reading, as in `Fleet.marks`.

        Returns:
            The fleet.
        """
        codes, names = pd.factorize(
            unit if isinstance(unit, np.ndarray) and unit.dtype.kind == "i" else pd.Series(unit)
        )
        time, value = (np.asarray(widened(np.asarray(cells)), float) for cells in (time, value))
        if not len(codes) == len(time) == len(value):
            raise DataError("The unit, time and value columns differ in length. Give one entry a reading.")
        rows = np.arange(1, len(time) + 1) if rows is None else np.asarray(rows)
        bad = np.flatnonzero((codes < 0) | ~np.isfinite(time) | ~np.isfinite(value))
        if bad.size:
            raise DataError(
                f"Row {rows[bad[0]]} has a missing or infinite entry. Mend it, or use read_fleet, "
                "which leaves blank readings out."
            )
        if (time < 0).any():
            at = int(np.argmax(time < 0))
            raise DataError(
                f'Unit "{names[codes[at]]}" has time {time[at]:g} (row {rows[at]}). '
                "Time is the unit's age: count it from zero."
            )
        order = np.lexsort((time, codes))
        if covariates is None:
            covariates = pd.DataFrame(index=range(len(time)))
        else:
            covariates = covariates.iloc[order].reset_index(drop=True)
        return cls(
            units=np.array([str(name) for name in names], dtype=object),
            offsets=np.concatenate([[0], np.cumsum(np.bincount(codes, minlength=len(names)))]),
            time=time[order],
            value=value[order],
            rows=rows[order],
            covariates=covariates,
            end_time=np.full(len(names), np.nan),
            failed=np.zeros(len(names), bool),
            removed=np.zeros(len(names), bool),
            labels=labels or Labels(),
            notes=tuple(map(Note.of, notes)),
            marks={name: values[order] for name, values in (marks or {}).items()},
        )

    @classmethod
    def unread(cls, units: Iterable[object]) -> Fleet:
        """Units without readings."""
        return cls.from_arrays([], [], []).with_records(units, 0.0).without_records()

    def __len__(self) -> int:
        return len(self.units)

    def __repr__(self) -> str:
        failures = f", {self.failed.sum()} recorded failures" if self.has_records else ""
        return f"<Fleet: {self.n_units} units, {self.n_readings} readings{failures}>"

    def _repr_html_(self) -> str:
        return as_html(repr(self).strip("<>"), self.to_frame())

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets the data, without what has been derived from them."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

    def derived(self, key: Hashable, make: Callable[[], Derived], always: bool = False) -> Derived:
        """What `make` gives, which is found once for each key. A fleet never changes, so that stays true.

        Unless it is `always` kept, a very large fleet finds it anew, since memory then counts for more than time.
        """
        if self.n_readings > _MOST_REMEMBERED and not always:
            return make()
        known = vars(self).setdefault("_derived", {})
        return known[key] if key in known else known.setdefault(key, make())

    @property
    def n_units(self) -> int:
        return len(self.units)

    @property
    def n_readings(self) -> int:
        return len(self.time)

    @property
    def has_records(self) -> bool:
        """Whether any unit has a failure or survival record."""
        return bool(np.isfinite(self.end_time).any())

    @property
    def has_life_records(self) -> bool:
        """Whether it has records other than removals. A model that takes no records can do without those."""
        return bool((np.isfinite(self.end_time) & (self.failed | ~self.removed)).any())

    @property
    def _whole(self) -> Fleet:
        """With the rows in which only some of the sensors were read."""
        return self.with_blanks if self.labels.sensors and self.with_blanks else self

    @property
    def details(self) -> NDArray:
        """`record_details` as units x 3, with NaN for all that is not stated."""
        return np.full((self.n_units, 3), np.nan) if self.record_details is None else self.record_details

    @property
    def last_running(self) -> NDArray:
        """For a failure that was found at an inspection, the age at which the unit last ran; otherwise NaN."""
        return np.where(self.failed, self.end_time - self.details[:, 0], np.nan)

    @property
    def entry(self) -> NDArray:
        """The age from which a unit's failure would have been recorded; NaN where its record does not say."""
        return np.maximum(self.end_time - self.details[:, 1], 0.0)

    @property
    def cause(self) -> NDArray:
        """For each unit, "sudden" or "limit" if its record of a failure says which, and otherwise ""."""
        return np.select([self.failed & (self.details[:, 2] == code) for code in range(len(CAUSES))], CAUSES, "")

    def with_details(self, details: NDArray) -> Fleet:
        """With these `details`."""
        return replace(self, record_details=None if np.isnan(details).all() else details)

    @cached_property
    def counts(self) -> NDArray:
        """Readings per unit."""
        return np.diff(self.offsets)

    @cached_property
    def owner(self) -> NDArray:
        """For each reading, the position of its unit."""
        return np.repeat(np.arange(self.n_units), self.counts)

    @cached_property
    def is_first(self) -> NDArray:
        """For each reading, whether it is its unit's first."""
        return np.diff(self.owner, prepend=-1) != 0

    @property
    def rank(self) -> NDArray:
        """For each reading, how many of its unit's readings come before it."""
        return np.arange(self.n_readings) - self.offsets[self.owner]

    @property
    def is_destructive(self) -> bool:
        """Whether it looks like a destructive test: specimens that were each read once, at several ages."""
        return self.n_units > 3 and bool((self.counts == 1).all()) and not self.has_records and np.ptp(self.time) > 0

    @property
    def has_dates(self) -> bool:
        """Whether `dates` can place an age on the calendar."""
        return self.origin is not None or DAY in self.marks

    @property
    def is_below_limit(self) -> NDArray:
        """For each reading, whether it says only that the level was below its value, the detection limit."""
        return self.marks[BELOW] > 0 if BELOW in self.marks else np.zeros(self.n_readings, bool)

    @property
    def side(self) -> NDArray:
        """For each reading: -1 or 1 if it says only that the level was below or above its value, and otherwise 0."""
        return (self.marks.get(ABOVE, np.zeros(self.n_readings)) > 0).astype(np.int8) - self.is_below_limit

    @property
    def is_excursion(self) -> NDArray:
        return self.marks[EXCURSION] > 0 if EXCURSION in self.marks else np.zeros(self.n_readings, bool)

    @cached_property
    def all_rows(self) -> Log:
        """The rows of the readings and those of the log, together."""
        own = Log(self.owner, self.time, self.rows, self.covariates)
        return own if self.log is None else Log.joined([own, self.log]) or own

    @cached_property
    def repairs_so_far(self) -> NDArray:
        """For each reading, the recorded repairs that its unit has had."""
        if REPAIRS in self.marks:
            return self.marks[REPAIRS]
        repaired = self.marks.get(REPAIRED, np.zeros(self.n_readings, bool)) > 0
        if REPAIR_COUNT in self.marks:
            count = pd.Series(self.marks[REPAIR_COUNT]).groupby(self.owner).ffill().to_numpy()
            repaired = repaired | ((np.diff(count, prepend=np.nan) > 0) & ~self.is_first)
        return self.running_total(repaired)

    @property
    def spell(self) -> NDArray:
        """For each reading, the repairs before it, recorded or found by screening."""
        spells = self.marks.get(SPELL)
        return self.repairs_so_far if spells is None else spells

    @property
    def follows_repair(self) -> NDArray:
        """For each reading, whether a repair lies between it and the reading before, or the unit's start."""
        spell = self.spell
        return spell != np.where(self.is_first, 0, np.roll(spell, 1)) if spell.any() else spell > 0

    @property
    def begins_spell(self) -> NDArray:
        """For each reading, whether it is its unit's first, or the first after a repair."""
        return self.is_first | self.follows_repair

    @property
    def sequence(self) -> NDArray:
        """For each reading, a number that gives the order in which they were written down."""
        return self.rows + (self.marks[TABLE].astype(np.int64) << 40) if TABLE in self.marks else self.rows

    @property
    def new_level(self) -> float:
        """The typical first reading of the youngest units. Units first seen late in life may be far gone."""
        ages, firsts = self.time[self.is_first], self.value[self.is_first]
        return float(np.median(firsts[ages <= np.quantile(ages, 0.25)]))

    def running_total(self, flags: NDArray) -> NDArray:
        """For each reading, how many of its unit's readings up to it are flagged."""
        if not flags.any():
            return np.zeros(self.n_readings, np.int8)
        total = np.cumsum(flags)
        return total - np.append(0, total)[self.offsets[:-1]][self.owner]

    def first(self, column: NDArray, default: float = np.nan) -> NDArray:
        """Each unit's first entry of a per-reading column."""
        return np.append(column, default)[np.where(self.counts > 0, self.offsets[:-1], -1)]

    def last(self, column: NDArray, default: float = np.nan) -> NDArray:
        """Each unit's last entry of a per-reading column."""
        return np.append(column, default)[np.where(self.counts > 0, self.offsets[1:] - 1, -1)]

    def by_inspection(self, column: NDArray) -> NDArray:
        """A per-reading column as a table with a row a unit, and NaN after each unit's last reading."""
        table = np.full((self.n_units, max(self.counts.max(initial=0), 1)), np.nan)
        table[np.arange(table.shape[1]) < self.counts[:, None]] = column
        return table

    def positions(self, names: Iterable[object]) -> NDArray:
        """Where the named units stand in `units`."""
        wanted = [str(name) for name in names]
        found = pd.Index(self.units).get_indexer(wanted)
        if (found < 0).any():
            known = ", ".join(f'"{name}"' for name in self.units[:5])
            raise DataError(f'There is no unit "{wanted[np.argmin(found)]}". The fleet begins with {known}.')
        return found

    def select(self, names: Iterable[object]) -> Fleet:
        """Take the named units.

        Args:
            names: The units' names.

        Returns:
            A fleet of those units.
        """
        fleet = self.take(self.positions(names))
        return fleet if self._whole is self else replace(fleet, with_blanks=self._whole.select(fleet.units))

    def take(self, positions: ArrayLike) -> Fleet:
        """The units at these positions, in this order."""
        positions = np.asarray(positions, int)
        if self.with_blanks is None and len(positions) == len(self) and (positions == np.arange(len(self))).all():
            return self
        counts = self.counts[positions]
        offsets = np.concatenate([[0], np.cumsum(counts)])
        return replace(
            self.with_readings(runs(self.offsets[positions], counts), offsets),
            log=self.log and self.log.of_units(positions),
            units=self.units[positions],
            end_time=self.end_time[positions],
            failed=self.failed[positions],
            removed=self.removed[positions],
            record_details=None if self.record_details is None else self.record_details[positions],
            origin=None if self.origin is None else self.origin[positions],
        )

    def spread_sample(self, units: int) -> Fleet:
        """At most this many units, evenly spaced through the fleet."""
        return self.take(np.unique(np.linspace(0, self.n_units - 1, min(units, self.n_units)).round().astype(int)))

    def sample_of(self, readings: int, fewest: int = 1, most: int | None = None) -> Fleet:
        """Evenly spaced units that hold about this many readings, within these limits on their number."""
        return self.spread_sample(int(np.clip(self.n_units * readings // max(self.n_readings, 1), fewest, most)))

    def keep(self, readings: NDArray) -> Fleet:
        """The same units with only the readings where the mask is true.

        The stress and the repairs between those readings still count. A history that loses its last reading ends at
        the last one that is kept.
        """
        readings = np.asarray(readings, bool)
        if self.with_blanks is None and readings.all():
            return self
        ends = np.where(self.last(readings, 1) > 0, np.inf, -np.inf)
        np.maximum.at(ends, self.owner[readings], self.time[readings])
        return self.without_readings(~readings, ends)

    def without_readings(self, dropped: NDArray, ends: NDArray | None = None) -> Fleet:
        """Drop readings. Their rows go to the log, up to an age for each unit, and their repairs to the next one."""
        kept, log = np.flatnonzero(~dropped), self.log
        fleet = self.with_readings(kept)
        if ends is not None:
            dropped, log = dropped & (self.time <= ends[self.owner]), log and log.until(ends)
        if self.covariates.shape[1] and dropped.any():
            log = Log.joined([log, Log(self.owner, self.time, self.rows, self.covariates).at(np.flatnonzero(dropped))])
        marks = fleet.marks
        if REPAIRS not in marks and marks.keys() & {REPAIRED, REPAIR_COUNT}:
            so_far = self.repairs_so_far[kept]
            marks = marks | {REPAIRED: so_far > np.where(fleet.is_first, 0, np.roll(so_far, 1))}
            if REPAIR_COUNT in marks:
                marks[REPAIR_COUNT] = pd.Series(self.marks[REPAIR_COUNT]).groupby(self.owner).ffill().to_numpy()[kept]
        return replace(fleet, marks=marks, log=log)

    def with_columns(self, names: Container[str]) -> Fleet:
        """The fleet with only these covariates. The others would only be copied along."""
        if len(kept := [name for name in self.covariates if name in names]) == self.covariates.shape[1]:
            return self
        log = self.log if kept else None
        log = log and replace(log, covariates=log.covariates.reindex(columns=kept))
        return replace(self, covariates=self.covariates[kept], log=log)

    def measured(self) -> Fleet:
        """The fleet without the readings that are only bounds, such as "<0.5"."""
        return self.without_readings(side != 0) if (side := self.side).any() else self

    def bare(self) -> Fleet:
        """The measured readings alone, without bounds or covariates."""
        return self.with_columns(()).measured()

    def aged(self, factor: float, shifts: NDArray) -> Fleet:
        """The fleet with every age multiplied, and then moved by its unit's shift."""
        log = self.log
        return replace(
            self,
            time=factor * self.time + shifts[self.owner],
            end_time=factor * self.end_time + shifts,
            record_details=None if self.record_details is None else self.record_details * [factor, factor, 1],
            log=log and replace(log, time=factor * log.time + shifts[log.owner]),
        )

    def since_last_repair(self) -> Fleet:
        """Each unit's readings in its present spell. Only a recorded repair undoes a first crossing that counts."""
        if not (spell := self.spell).any():
            return self
        if FIRST_CROSSING in self.marks:
            spell = np.where(self.marks[FIRST_CROSSING], self.repairs_so_far, spell)
        return self.keep(spell == self.last(spell)[self.owner])

    def by_spell(self) -> Fleet:
        """The fleet with each stretch between repairs as a unit of its own, at the same ages and without records."""
        if not (repaired := np.flatnonzero(self.follows_repair & ~self.is_first)).size:
            return self
        begins, parent = np.r_[self.offsets[:-1], repaired], np.r_[np.arange(self.n_units), self.owner[repaired]]
        order = np.lexsort((parent, begins))
        offsets, parent = np.append(begins[order], self.n_readings), parent[order]
        origin = None if self.origin is None else self.origin[parent]
        fleet = replace(self, units=self.units[parent], offsets=offsets, origin=origin).without_records()
        if (log := self.log) is None:
            return fleet
        beside = log.beside(self.owner, self.time)
        owner = np.where(beside < 0, np.searchsorted(parent, log.owner), fleet.owner[beside])
        return replace(fleet, log=replace(log, owner=owner))

    def until(self, time: ArrayLike) -> Fleet:
        """Take what had been read by a given age.

        Args:
            time: One age, or an age for each unit.

        Returns:
            The same units with their earlier readings, and without failure records.
        """
        limit = np.broadcast_to(np.asarray(time, float), self.units.shape)
        fleet = self.without_readings(~(self.time <= limit[self.owner]), limit).without_records()
        if self._whole is self:
            return fleet
        return replace(fleet, with_blanks=self._whole.select(self.units).until(limit))

    def without_records(self) -> Fleet:
        """Leave out the records of failures and removals.

        Returns:
            The readings alone.
        """
        failed, removed = np.zeros((2, self.n_units), bool)
        never = np.full(self.n_units, np.nan)
        return replace(self, end_time=never, failed=failed, removed=removed, record_details=None)

    def with_records(
        self,
        units: Iterable[object],
        times: ArrayLike,
        failed: ArrayLike = True,
        *,
        last_running: ArrayLike = np.nan,
        entry: ArrayLike = np.nan,
        cause: ArrayLike = "",
    ) -> Fleet:
        """Add failure records.

        A name that the fleet lacks becomes a unit without readings.

        Args:
            units: The units' names.
            times: Their ages at failure, or when they were last known to be running.
            failed: Whether the units failed then: one value, or one for each unit.
            last_running: For a failure that was only found at its time, the age at which the unit was last seen
                running. NaN says that the time is exact.
            entry: The age from which a unit's failure would have been recorded. NaN leaves that to its readings.
            cause: "sudden", or "limit" for a unit that reached the threshold, or "" if it is not known.

        Returns:
            The fleet with these records.
        """
        return recorded(self._whole, units, times, failed, last_running, entry, cause)

    def with_removed(self, units: Iterable[object]) -> Fleet:
        """Record that units have been taken out of service.

        Their readings still inform a fit, but they appear in no work list, count or plan.

        Args:
            units: The units' names.

        Returns:
            The fleet with these units marked.
        """
        removed = self.removed.copy()
        removed[self.positions(names := list(units))] = True
        return replace(self, removed=removed, with_blanks=self.with_blanks and self.with_blanks.with_removed(names))

    def run_to_failure(self) -> Fleet:
        """Record that every unit failed at its last reading.

        Returns:
            The fleet with those failure records.
        """
        whole = self._whole
        return whole.with_records(whole.units, whole.last(whole.time))

    def crossing_times(self, threshold: float, direction: str = "up") -> NDArray:
        """Find when each unit's readings first reach a threshold.

        In the fleet that a fit has prepared, a crossing that is followed by clearly sound readings does not count.

        Args:
            threshold: The failure level.
            direction: "up" if the readings rise to it, and "down" if they fall.

        Returns:
            An age for each unit, interpolated between readings. It is inf for a unit that never reaches the threshold.
        """
        return first_crossings(self, threshold, 1 if direction == "up" else -1)

    def dates(self, ages: ArrayLike) -> NDArray:
        """The date of one age a unit; NaT for an age that is infinite or past any calendar."""
        return self._calendar().dates(ages)

    def ages_on(self, dates: ArrayLike) -> NDArray:
        """The inverse of `dates`."""
        return self._calendar().ages_on(dates)

    def _calendar(self) -> Dating:
        if self.origin is not None:
            return Dating(self.origin.astype("M8[s]"))
        if DAY not in self.marks:
            raise DataError("This fleet's times are not dates, so there is no calendar to place an age on.")
        return Dating.of_meter(self, self.marks[DAY])

    def place(self, at: int, rows: Fleet | Log | None = None) -> tuple[str, str]:
        """The unit, and the date or age and the row, of a reading or of one of these `rows`, worded for a message."""
        own = self if rows is None else rows
        moment = moment_in_words(self, own.owner[at], own.time[at])
        return f'Unit "{self.units[own.owner[at]]}"', f"{moment} (row {own.rows[at]})"

    def located(self, reading: int) -> dict[str, Any]:
        """The place of a note on this reading."""
        return {"unit": str(self.units[self.owner[reading]]), "row": int(self.rows[reading])}

    def to_frame(self) -> pd.DataFrame:
        """Make the tidy table.

        Returns:
            A row for each reading: `unit`, `time`, `value`, and then the covariates.
        """
        tidy = pd.DataFrame({"unit": self.units[self.owner], "time": self.time, "value": self.value})
        distinct = {name: f"{name}_covariate" for name in tidy}
        return pd.concat([tidy, self.covariates.rename(columns=distinct)], axis=1)

    def with_readings(self, readings: NDArray, offsets: NDArray | None = None) -> Fleet:
        """The same units with the readings at these places, which must come unit by unit."""
        if offsets is None:
            offsets = np.concatenate([[0], np.cumsum(np.bincount(self.owner[readings], minlength=self.n_units))])
        return replace(
            self,
            offsets=offsets,
            time=self.time[readings],
            value=self.value[readings],
            rows=self.rows[readings],
            covariates=self.covariates.iloc[readings].reset_index(drop=True),
            marks={name: values[readings] for name, values in self.marks.items()},
            with_blanks=None,
        )


def as_numbers(cells: ArrayLike) -> NDArray:
    """A covariate's cells as floats, with NaN for any that is not a number."""
    return pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(float, na_value=np.nan)
