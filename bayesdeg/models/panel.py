"""A fleet as the likelihoods want it: steps from one reading to the next, on the internal scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, is_dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.fleet import WEIGHT
from bayesdeg.errors import DataError, UnsupportedError
from bayesdeg.models.arrays import Value
from bayesdeg.models.calendar.moves import Moves, Steps
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.censoring import lost_after_repair, trial_values, unseen_since
from bayesdeg.models.parts.covariates import design, latest_design
from bayesdeg.models.parts.duty import Duty, Gaps

if TYPE_CHECKING:
    from bayesdeg.models.base import Model


@dataclass(frozen=True)
class Panel:
    """Arrays, or the PyTensor variables that stand for them. Flags are 0.0 or 1.0."""

    # One entry a step.
    reading: Value  # the fleet's reading that ends the step
    owner: Value
    time: Value
    position: Value
    previous_time: Value
    previous_position: Value
    continues: Value  # it begins where the step before ends
    restart: Value  # it begins at the first reading after a repair; the step across a repair is left out
    previous_noisy: Value  # it begins at a reading, not at a known start
    opening: Value  # it begins at the start, whose level or time may be a parameter
    design: Value  # terms x steps
    measured: Value  # not a censored zero step
    censored: Value  # the steps that are
    vanishing: Value  # censored below so small a bound that it may stand as a measured step of that size

    # One entry a unit.
    count: Value  # of measured steps
    last_step: Value  # counted from 1; 0 if no step ends at the last reading
    last_restart: Value  # the last reading is the first after a repair
    last_time: Value
    last_position: Value
    last_noisy: Value
    unread: Value  # the unit stands at its start
    origin_position: Value  # where its first step begins
    from_start: Value  # that is the start, not a reading
    last_design: Value
    group: Value  # groupings x units
    position_sum: Value
    log_jacobian: Value
    event_time: Value
    failed: Value
    survived: Value
    watched: Value  # known not to have crossed between its readings

    # Scalars.
    start_position: Value
    threshold_position: Value

    has_censored: bool
    has_events: bool
    has_repairs: bool
    fleet: Fleet  # the readings that it was laid out from, in the user's units

    # Where stress changes within a step, or between a unit's last reading and its record.
    duty: Duty | None = None
    last_duty: Duty | None = None
    # Where stress speeds up time, and changes within a history.
    gaps: Gaps | None = None

    # Where readings are beyond the gauge's range: for a likelihood, and for a prediction.
    bounds: Bounds | None = None
    unseen: tuple[Unseen, ...] = ()
    with_bounds: Fleet | None = None  # `fleet` before those readings were taken out

    # Where the frame has shared terms.
    moves: Moves | None = None

    # Where only survivors are in the data: the same units without readings, known to have run until their first.
    entries: Panel | None = None
    # In a sample of a fleet, the factor on each unit's log-likelihood.
    weight: Value = None
    # What the failure rule has laid out for itself.
    records: Any = None
    # The cells in which a change of phase may lie.
    cells: Any = None

    def unit_free(self) -> Panel:
        """Rounded, and without the Jacobian, so that it is the same to the last bit in any units of measurement.

        A sampler amplifies the least difference, so this is what makes a change of units give the same draws.
        """
        changes = np.abs([self.time - self.previous_time, self.position - self.previous_position])
        plain = replace(self, log_jacobian=np.zeros_like(self.log_jacobian))
        if ((changes > 0) & (changes < 1e-7)).any():
            return plain
        return with_arrays(plain, lambda v: np.asarray(np.round(v * 2.0**36) / 2.0**36) if v.dtype.kind == "f" else v)

    def with_values(self, xp: Value, frame: Frame, fleet: Fleet, values: Value) -> Panel:
        """With other readings in place of the fleet's. Which steps are censored stays as it is, and so do bounds."""
        if not fleet.n_readings:
            return self
        if len(measured := np.flatnonzero((fleet.side == 0) | lost_after_repair(fleet))) < fleet.n_readings:
            own = replace(self, reading=np.searchsorted(measured, self.reading))
            own = own.with_values(xp, frame, fleet.with_readings(measured), values[measured])
            return replace(own, reading=self.reading)
        scale, last = frame.scale, np.maximum(fleet.offsets[1:] - 1, 0)
        moved = scale.position(xp, values) - scale.position(np, fleet.value)
        sloped = scale.log_slope(xp, values) - scale.log_slope(np, fleet.value)
        origin = last.copy()
        leading = np.diff(self.owner, prepend=-1) != 0
        origin[self.owner[leading]] = self.reading[leading] - 1

        def total(terms: Value) -> Value:
            running = xp.concatenate([np.zeros(1), xp.cumsum(terms[self.reading] * self.measured)])
            ends = np.searchsorted(self.owner, np.arange(fleet.n_units + 1))
            return running[ends[1:]] - running[ends[:-1]]

        return replace(
            self,
            position=self.position + moved[self.reading],
            previous_position=self.previous_position + moved[self.reading - 1] * (1 - self.opening),
            last_position=self.last_position + moved[last] * (1 - self.unread),
            origin_position=self.origin_position + moved[origin] * (1 - self.from_start),
            position_sum=self.position_sum + total(moved),
            log_jacobian=self.log_jacobian + total(sloped),
        )


@dataclass(frozen=True)
class Bounds:
    """What the likelihood needs of readings beyond the gauge's range. See `parts.censoring`.

    Attributes:
        unit: Each bound's unit.
        copies: Units with trial values in the place of a bound: for each trial value, one for each bound.
        log_width: The width that each of those stands for.
    """

    unit: Value
    copies: Panel
    log_width: Value


@dataclass(frozen=True)
class Unseen:
    """For each unit, a bound that was read after its last measured reading. Where `side` is 0, there is none.

    `side` is 1 if the level was nearer to failure than `position`, and -1 if it was farther from it.
    """

    time: NDArray
    position: NDArray
    side: NDArray
    design: NDArray
    duty: Duty | None
    moves: Moves | None


def with_arrays(part: Any, change: Callable[[NDArray], Value]) -> Any:
    """A panel, with every array in it changed."""
    if isinstance(part, np.ndarray):
        return change(part)
    if not is_dataclass(part) or isinstance(part, type | Fleet):
        return part
    return replace(part, **{name: with_arrays(value, change) for name, value in vars(part).items()})


def build_panel(fleet: Fleet, model: Model, frame: Frame, *, events: bool) -> Panel:
    """Check a fleet against the model and lay it out.

    With `events` it is to be fitted, which brings in the failure records. Otherwise it is to be predicted from.
    """
    frame.scale.check(fleet, [])
    panel = _with_bounds(fleet if events else model.origin.to_predict_from(fleet, frame), model, frame, events)
    if events and WEIGHT in fleet.marks:
        panel = replace(panel, weight=fleet.first(fleet.marks[WEIGHT], 1.0))
    if not (
        events and model.survivors_only and (is_late := (first := fleet.first(fleet.time)) > frame.start.time).any()
    ):
        return panel
    unread = fleet.without_readings(np.ones(fleet.n_readings, bool), np.nan_to_num(first, nan=np.inf))
    unread = replace(unread, end_time=np.where(is_late, first, np.nan), failed=np.zeros(fleet.n_units, bool))
    return replace(panel, entries=_laid_out(unread, model, frame, events))


def _with_bounds(fleet: Fleet, model: Model, frame: Frame, events: bool) -> Panel:
    if not (is_bound := fleet.side != 0).any():
        return _laid_out(fleet, model, frame, events)
    # Nothing says where a repair has put a unit that has not been measured since, so its bound stands for its level.
    is_bound &= ~lost_after_repair(fleet)
    panel = _laid_out(fleet.without_readings(is_bound), model, frame, events)
    panel = replace(panel, reading=np.flatnonzero(~is_bound)[panel.reading])
    if not events:
        unseen = _unseen(fleet, frame, panel, unseen_since(fleet, frame.scale.sign) & is_bound)
        return replace(panel, unseen=unseen, with_bounds=fleet)
    if (trials := trial_values(fleet, model, frame)) is None:
        return panel
    copies = _laid_out(trials.copies, model, frame, events and trials.copies.has_records)
    copies = copies.with_values(np, frame, trials.copies, trials.values)
    # A batch of specimens shares a shift, which the copies of one specimen must not take for evidence of each other.
    group = np.broadcast_to(np.arange(len(copies.count)), copies.group.shape) if model.reads_once else copies.group
    copies = replace(copies, group=np.array(group), log_jacobian=np.zeros_like(copies.log_jacobian))
    return replace(panel, bounds=Bounds(trials.unit, copies, trials.log_width.ravel()))


def _unseen(fleet: Fleet, frame: Frame, panel: Panel, wanted: NDArray) -> tuple[Unseen, ...]:
    found, now, rank = [], panel.last_time * frame.time_unit, fleet.running_total(wanted) * wanted
    features, units = design(fleet, frame.terms), np.arange(fleet.n_units)
    for number in range(1, rank.max(initial=0) + 1):
        at, (position, side), own = np.flatnonzero(rank == number), np.zeros((2, fleet.n_units)), fleet.owner
        ages, stress = np.array([now, now]), panel.last_design.copy()
        ages[1, own[at]], stress[:, own[at]] = fleet.time[at], features[:, at]
        position[own[at]], side[own[at]] = frame.scale.position(np, fleet.value[at]), fleet.side[at] * frame.scale.sign
        duty = Duty.of(fleet.measured(), frame.terms, units, ages, stress, frame.time_unit)
        now = ages[1]
        moves = panel.moves and panel.moves.last_read_at(now, frame)
        found.append(Unseen(now / frame.time_unit, position, side, stress, duty, moves))
    return tuple(found)


def _laid_out(fleet: Fleet, model: Model, frame: Frame, events: bool) -> Panel:
    """Every reading is taken as measured."""
    start, first = frame.start, fleet.is_first
    if model.reads_once and (fleet.counts > 1).any():
        raise DataError(
            f'Unit "{fleet.units[fleet.counts > 1][0]}" has several readings, but the {model.title} model takes '
            "one of each specimen. Give destructive=True (--destructive) if each row is a specimen of its own."
        )
    anchors, is_baseline = model.origin.anchors(fleet, frame)
    repaired = _repaired(fleet, model)
    reading, is_baseline = np.flatnonzero(~(anchors | repaired)), is_baseline & ~repaired
    before = np.maximum(reading - 1, 0)
    opening = first[reading] | is_baseline[before]
    start_level = start.level if start.level is not None else frame.scale.reading(np, 0.0)
    restart, last_restart = repaired[before] & ~opening, fleet.last(repaired, 0) > 0
    previous_time = np.where(opening, start.time, fleet.time[before])
    previous_value = np.where(opening, start_level, fleet.value[before])
    value, censored, vanishing = model.measurement.admit(fleet, frame, reading, previous_value)
    owner, rule = fleet.owner[reading], model.failure_rule

    def per_unit(terms: NDArray) -> NDArray:
        return np.bincount(owner, terms * ~censored, fleet.n_units).astype(float)

    unread = (fleet.counts == 0) | ((fleet.counts == 1) & (fleet.last(is_baseline, 0) > 0))
    last_time = fleet.last(fleet.time, start.time)
    failed, survived, watched = rule.records(fleet, frame, last_time) if events else np.zeros((3, len(fleet)))
    features, units = design(fleet, frame.terms), np.arange(fleet.n_units)
    steps = np.bincount(owner, minlength=fleet.n_units)
    position = frame.scale.position(np, value)
    unit, leading = frame.time_unit, np.diff(owner, prepend=-1) != 0
    origin, from_start = fleet.last(fleet.value, start_level), unread.copy()
    origin[owner[leading]], from_start[owner[leading]] = previous_value[leading], opening[leading]
    if frame.terms and events and not fleet.counts.all() and (bare := np.setdiff1d(units, fleet.all_rows.owner)).size:
        raise DataError(
            f'Unit "{fleet.units[bare[0]]}" has a record but no readings, so its covariates are unknown. Add a '
            "reading at its start that carries them."
        )
    has_event = failed + survived > 0
    # A unit without an event gets a harmless time, so that its masked term stays finite.
    event_time = np.where(has_event, np.fmax(fleet.end_time, last_time), last_time + unit)
    last_design, until_event = latest_design(fleet, frame.terms, features), np.array([last_time, event_time])
    placed = Steps(reading, opening, ~censored, previous_time, last_time, event_time, unread, has_event)
    panel = Panel(
        reading=reading,
        owner=owner,
        time=fleet.time[reading] / unit,
        position=position,
        previous_time=previous_time / unit,
        previous_position=frame.scale.position(np, previous_value),
        continues=1.0 * ~(leading | restart),
        restart=1.0 * restart,
        previous_noisy=1.0 * ~opening,
        opening=1.0 * opening,
        design=features[:, reading],
        measured=1.0 * ~censored,
        vanishing=1.0 * vanishing,
        censored=np.flatnonzero(censored),
        count=per_unit(np.ones(len(reading))),
        last_step=np.where((steps > 0) & ~last_restart, np.cumsum(steps), 0),
        last_restart=1.0 * last_restart,
        last_time=last_time / unit,
        last_position=frame.scale.position(np, fleet.last(fleet.value, start_level)),
        last_noisy=1.0 * ~unread,
        unread=1.0 * unread,
        origin_position=frame.scale.position(np, origin),
        from_start=1.0 * from_start,
        last_design=last_design,
        group=np.array([group.index(fleet) for group in frame.groups], int).reshape(-1, fleet.n_units),
        position_sum=per_unit(position),
        log_jacobian=per_unit(frame.scale.log_slope(np, value)) - failed * np.log(unit),
        event_time=event_time / unit,
        failed=failed,
        survived=survived,
        watched=watched,
        start_position=np.array(frame.scale.position(np, start_level)),
        threshold_position=np.array(0.0 if frame.threshold is None else frame.scale.position(np, frame.threshold)),
        has_censored=bool(censored.any()),
        has_events=bool(watched.any()),
        has_repairs=bool(repaired.any()),
        fleet=fleet,
        duty=Duty.of(
            fleet, frame.terms, owner, np.array([previous_time, fleet.time[reading]]), features[:, reading], unit
        ),
        last_duty=Duty.of(fleet, frame.terms, units, until_event, last_design, unit) if has_event.any() else None,
        moves=Moves.of(fleet, frame, placed, from_baseline=start.kind == "known" and model.start is None),
    )
    if model.stress.ages_by_stress(frame):
        panel = replace(panel, gaps=Gaps.of(fleet, frame.terms, reading, previous_time, last_time, unit))
    for part in model.parts.values():
        panel = part.on_panel(panel)
    return panel if (records := rule.lay_out(fleet, frame, panel, events)) is None else replace(panel, records=records)


def _repaired(fleet: Fleet, model: Model) -> NDArray:
    if not model.takes_repairs and fleet.repairs_so_far.any():
        raise UnsupportedError(
            f"The {model.title} model takes no repairs. Use the wiener, gamma, ig, wandering, line or level-dependent "
            "model, or auto."
        )
    return fleet.follows_repair & model.takes_repairs
