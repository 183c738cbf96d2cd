"""What can be done with a model, in the terms of the code that does it.

Code outside `models/` reads these as `bound.can`, and never the options and traits from which they follow. A new part
or new dynamics therefore change this file at most, and not their callers.
"""

from __future__ import annotations

from dataclasses import dataclass

from bayesdeg.models.base import Model
from bayesdeg.models.frame import Frame
from bayesdeg.models.sudden.rule import SuddenFailure


@dataclass(frozen=True)
class Capabilities:
    """Each field completes the sentence "The model can ...".

    Attributes:
        do_without_priors: It learns no curve, so the data alone can settle its parameters.
        stand_by: It also takes any later readings, so it can predict a unit that other models refuse.
        explain_repeats: A reading that equals the one before has a bounded likelihood.
        fit_many_units: A unit's likelihood takes one pass over its readings.
        forget_history: A unit's age and latest reading hold all that its history says.
        reread_units: A unit is not destroyed by its reading.
        outlive_failure: Its paths go on past the threshold, and it is fitted to readings there.
        tell_units_apart: Units differ by more than their luck.
        misread: A reading is not the true level.
        improve: The level may fall without bound.
        fail_suddenly: A unit may fail at any level, by a hazard.
        reach_a_limit: Some level, stated or learned, is a failure.
        jump: The level may rise at once.
        keep_pace: Its time scale is the age itself.
        rate_by_level: It learns how the rate depends on the level.
        allow_for_a_knee: Its predictions do so.
        expect_a_knee: It allows for one at any age past the data.
        allow_for_survivors: Units that failed before their first reading are taken to be missing.
        count_from_new: A history counts from the unit's first reading or its start, and not from a run-in's end.
        shift_readings: A shared term may move the readings.
        find_seasons, find_steps: It has looked for these among the dates.
        read_intervals: It takes coarse readings as intervals.
        repeat_unrecorded_repairs: Repairs go on in its predictions, though the data record none.
    """

    do_without_priors: bool
    stand_by: bool
    explain_repeats: bool
    fit_many_units: bool
    forget_history: bool
    reread_units: bool
    outlive_failure: bool
    tell_units_apart: bool
    misread: bool
    improve: bool
    fail_suddenly: bool
    reach_a_limit: bool
    jump: bool
    keep_pace: bool
    rate_by_level: bool
    allow_for_a_knee: bool
    expect_a_knee: bool
    allow_for_survivors: bool
    count_from_new: bool
    shift_readings: bool
    find_seasons: bool
    find_steps: bool
    read_intervals: bool
    repeat_unrecorded_repairs: bool

    @classmethod
    def of(cls, model: Model, frame: Frame) -> Capabilities:
        return cls(
            do_without_priors=not model.needs_priors,
            stand_by=model.noise and not model.needs_priors,
            explain_repeats=model.noise or model.rises_only,
            fit_many_units=model.nodes == 1,
            forget_history=frame.start.kind == "known" and model.dynamics.forgets_history,
            reread_units=not model.reads_once,
            outlive_failure=not model.reads_lives,
            tell_units_apart=model.units_differ,
            misread=model.noise,
            improve=not model.rises_only and model.transform == "none",
            fail_suddenly=isinstance(model.failure_rule, SuddenFailure),
            reach_a_limit=model.failure_rule.has_limit(frame.threshold),
            jump=getattr(model, "shocks", False),
            keep_pace=model.clock == "linear",
            rate_by_level=model.follows_level,
            allow_for_a_knee=model.knee,
            expect_a_knee=model.knee and model.no_knee_before is None,
            allow_for_survivors=model.survivors_only,
            count_from_new=model.origin.explains_all,
            shift_readings=model.shared_terms.takes_shifts,
            find_seasons=bool(model.season),
            find_steps=model.shared_steps,
            read_intervals=model.measurement.takes_intervals,
            repeat_unrecorded_repairs=model.repairs_go_on and not frame.repair_intervals,
        )
