"""The ages at which a likelihood looks at each unit's hazard: its readings, its record, and enough ages between them.

The hazard is integrated by the trapezoid rule. So each node has a cell, which reaches halfway to its neighbours. Where
the meaning of the time changes, as at a unit's entry, there are two nodes at one age, and a cell ends between them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.log import places_among
from bayesdeg.models.arrays import Value
from bayesdeg.models.frame import Frame
from bayesdeg.models.panel import Panel
from bayesdeg.models.parts.covariates import design
from bayesdeg.models.sudden.hazard import Hazard

_LONGEST_STEP, _MOST_BETWEEN = 1 / 12, 36  # in typical histories; and the most steps from one reading to the next


@dataclass(frozen=True)
class Ends:
    """What became of each unit. Flags are 0.0 or 1.0, and a failure of unknown cause has both ways set.

    Attributes:
        age: The age of its last node.
        opens: The age at which its window opens. Without a window, it is that of its last node.
        failed: It failed then, or within its window.
        windowed: It was found failed then, and had last been seen running some time before.
        sudden, by_limit: The failure may have come about in this way.
        short_of_limit: Its record says something about the limit, because its readings have not reached that.
    """

    age: Value
    opens: Value
    failed: Value
    windowed: Value
    sudden: Value
    by_limit: Value
    short_of_limit: Value


@dataclass(frozen=True)
class Nodes:
    """The arrays have an entry for each node, unit by unit in order of age, unless they say otherwise.

    Attributes:
        previous, age: The ages of the node before, and of this one.
        low, high: The ends of its cell, as `Hazard.log_age` gives them.
        step: The panel's step in which it lies, if `in_step`. Otherwise it lies after the unit's last step.
        ends_step, begins_step, is_last: Its reading ends that step, or begins the next, or is the unit's last and
            belongs to no step. In the two last cases the likelihood takes it as given, and only it tells the level.
        next_step: The step that it begins.
        is_recent: The cell lies after the unit's entry, and after its last repair.
        at_risk: The unit is known to have survived the cell, and a failure there would have been recorded.
        in_window: The cell lies in the time within which the unit failed. None if there are no such records.
        design: The features of the hazard's covariates as they were last recorded, a row a term.
        last_design: The same for each unit.
    """

    owner: Value
    previous: Value
    age: Value
    low: Value
    high: Value
    step: Value
    in_step: Value
    ends_step: Value
    begins_step: Value
    is_last: Value
    next_step: Value
    is_recent: Value
    at_risk: Value
    in_window: Value
    design: Value
    last_design: Value
    ends: Ends | None
    has_steps: bool
    has_given: bool
    has_earlier: bool


def lay_out(fleet: Fleet, frame: Frame, panel: Panel, hazard: Hazard, crossings: NDArray | None) -> Nodes:
    """`crossings` says when each unit's readings reached the limit. With None, the records are left out."""
    units, time = np.arange(fleet.n_units), fleet.time / frame.time_unit
    first, last = (edge(time, frame.start.time / frame.time_unit) for edge in (fleet.first, fleet.last))
    origin = first if frame.start.kind == "free" else np.minimum(first, frame.start.time / frame.time_unit)
    ends, entry, until, opens = None, origin, origin, np.full(fleet.n_units, np.inf)
    if crossings is not None:
        ends, until, opens = _ends(fleet, frame, crossings, last)
        unstated = np.where(first <= hazard.from_new, 0.0, first)
        entry = np.clip(np.where(np.isnan(fleet.entry), unstated, fleet.entry / frame.time_unit), origin, until)
    end = last if ends is None else ends.age

    inner = [(units[own], ages[own]) for ages in (entry, until, opens) if (own := (ages > origin) & (ages < end)).any()]
    read = np.diff(fleet.offsets) > 0
    marks = [(units[own], ages[own]) for ages, own in ((origin, (origin < first) | ~read), (end, end > last))]
    knots = [(fleet.owner, time), *marks, *inner, *inner]
    owner, age = (np.concatenate(parts) for parts in zip(*knots, strict=True))
    order = np.lexsort((age, owner))
    owner, age, reading = _filled(owner[order], age[order], np.where(order < fleet.n_readings, order, -1))

    is_first, is_final = np.diff(owner, prepend=-1) != 0, np.diff(owner, append=-1) != 0
    previous = np.where(is_first, age, np.roll(age, 1))
    low, high = (previous + age) / 2, (age + np.where(is_final, age, np.roll(age, -1))) / 2
    # For each reading, the step that it ends. The last entry is for the nodes without one.
    step_of = np.full(fleet.n_readings + 2, -1)
    step_of[panel.reading] = np.arange(len(panel.reading))
    ends_step, next_step = step_of[reading] >= 0, np.where(reading >= 0, step_of[reading + 1], -1)
    is_given = (reading >= 0) & ~ends_step
    is_last = is_given & (reading == fleet.offsets[owner + 1] - 1)
    begins_step = is_given & ~is_last & (np.append(panel.opening, 1.0)[next_step] == 0)
    is_last &= panel.unread[owner] == 0
    step = places_among(panel.owner, panel.time, owner, age)
    step = np.where(ends_step, step_of[reading], step)
    features = design(fleet, frame.hazard_terms)
    features = np.hstack([features, np.zeros((len(features), 1))])
    known = np.maximum(places_among(fleet.owner, time, owner, age, after=True) - 1, fleet.offsets[owner])
    features = features[:, np.where(read[owner], known, -1)]
    middle, recent = (low + high) / 2, entry.copy()
    np.maximum.at(recent, fleet.owner[fleet.follows_repair], time[fleet.follows_repair])
    return Nodes(
        owner=owner,
        previous=previous,
        age=age,
        low=hazard.log_age(np, low),
        high=hazard.log_age(np, high),
        step=np.minimum(step, len(panel.owner) - 1),
        in_step=1.0 * (np.append(panel.owner, -1)[step] == owner),
        ends_step=1.0 * ends_step,
        begins_step=1.0 * begins_step,
        is_last=1.0 * is_last,
        next_step=np.maximum(next_step, 0),
        is_recent=1.0 * (middle >= recent[owner] - 1e-9),  # a repair is often at the very middle of its cell
        at_risk=1.0 * ((middle > entry[owner]) & (middle < until[owner])),
        in_window=1.0 * (middle > opens[owner]) if np.isfinite(opens).any() else None,
        design=features,
        last_design=features[:, is_final],
        ends=ends,
        has_steps=bool(len(panel.owner)),
        has_earlier=bool((recent > origin).any()),
        has_given=bool((begins_step | is_last).any()),
    )


def _ends(fleet: Fleet, frame: Frame, crossings: NDArray, last: NDArray) -> tuple[Ends, NDArray, NDArray]:
    """Also the age until which each unit is known to have survived, and the age at which its window opens, or inf."""
    crossed, has_limit = np.isfinite(crossings), frame.threshold is not None
    # A unit that is read past the limit has failed by it, so what its record says of the time after does not count.
    shown = np.minimum(
        places_among(fleet.owner, fleet.time, np.arange(fleet.n_units), np.where(crossed, crossings, 0.0)),
        fleet.offsets[1:] - 1,
    )
    age = np.where(crossed, last, np.fmax(fleet.end_time / frame.time_unit, last))
    failed, opens = fleet.failed & ~crossed, np.maximum(fleet.last_running / frame.time_unit, last)
    windowed = failed & (opens < age)
    until = np.select([crossed, windowed], [np.append(fleet.time, 0.0)[shown] / frame.time_unit, opens], age)
    # Without a limit, a record of wear only ends the time for which the unit was at risk of a sudden failure.
    sudden, by_limit = failed & (fleet.cause != "limit"), failed & (fleet.cause != "sudden") & has_limit
    flags = sudden | by_limit, windowed, sudden, by_limit, ~crossed & np.isfinite(fleet.end_time)
    ends = Ends(age, np.where(windowed, opens, age), *(1.0 * flag for flag in flags))
    return ends, until, np.where(windowed, opens, np.inf)


def _filled(owner: NDArray, age: NDArray, reading: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """With further nodes, evenly spaced, in every long gap. Those have no reading, which is -1."""
    gap = np.where(np.diff(owner, prepend=-1) != 0, 0.0, np.diff(age, prepend=0.0))
    counts = np.clip(np.ceil(gap / _LONGEST_STEP - 1e-6), 1, _MOST_BETWEEN).astype(int)
    knot = np.repeat(np.arange(len(age)), counts)
    left = np.cumsum(counts)[knot] - 1 - np.arange(len(knot))
    return owner[knot], age[knot] - gap[knot] * left / counts[knot], np.where(left, -1, reading[knot])
