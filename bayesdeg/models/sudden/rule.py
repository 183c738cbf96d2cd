"""The failure rule under which a unit may fail at any level, with a hazard that its level raises."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.phrases import number_of, quoted, setting
from bayesdeg.data.time_units import with_unit
from bayesdeg.errors import DataError, ModelError, UnsupportedError
from bayesdeg.models.arrays import ARRAYS, Theta, Value
from bayesdeg.models.drawing.scores import Chance
from bayesdeg.models.frame import Frame
from bayesdeg.models.panel import Panel
from bayesdeg.models.parts.covariates import EYRING, READING, Term, cells_of, terms_of
from bayesdeg.models.parts.failure import Threshold
from bayesdeg.models.parts.part import choose
from bayesdeg.models.parts.priors import Parameter
from bayesdeg.models.sudden.hazard import LEVEL, RATE, Hazard, log_risk
from bayesdeg.models.sudden.joint import WithHazard, pace_of
from bayesdeg.models.sudden.nodes import Nodes, lay_out
from bayesdeg.notes import Note, Severity

if TYPE_CHECKING:
    from bayesdeg.models.bound import BoundModel
    from bayesdeg.models.drawing.cohort import Cohort

_FEW_FAILURES = 10
_MOST_LOG_RISK = 200.0  # a path that has run away is dead long before, and this keeps its hazard finite
_UNSUITED = ("season", "shared_steps", "repairs_go_on", "unknown_start_time", "knee", "survivors_only")
_OTHER_PARTS = ("phases", "run_in", "populations", "heavy_tails")


class SuddenFailure(Threshold):
    """A unit fails suddenly, or at the threshold if one is stated, whichever comes first. See `hazard.py`.

    Its keywords are `sudden`; `baseline`, which is "weibull" or "smooth"; and `hazard_on`, a list of what the hazard
    depends on beside age: "level", "rate", and the names of columns.
    """

    chosen_by: ClassVar = {"sudden": True}
    keywords: ClassVar = {"sudden": False, "baseline": "weibull", "hazard_on": [LEVEL]}
    prediction = "hazard"

    @property
    def labels(self) -> dict[str, str]:  # type: ignore[override]
        causes = " and ".join(self.option("hazard_on")).replace("{", "{{").replace("}", "}}") or "age alone"
        return {"sudden": "sudden failure", "baseline": "{} baseline", "hazard_on": f"hazard on {causes}"}

    def check(self) -> None:
        model, given = self.model, self.option("hazard_on")
        if not model.has_moments or model.reads_once or model.reads_lives:
            raise UnsupportedError(
                f"The {model.title} model takes no sudden failure. Use line, wiener, path, ou, gamma, ig, "
                "wandering or auto."
            )
        super().check()
        choose("baseline", self.option("baseline"), ("weibull", "smooth"))
        given = [given] if isinstance(given, str) else given
        if not (isinstance(given, Sequence) and all(isinstance(name, str) for name in given)):
            raise ModelError(f'hazard_on is {given!r}. Give a list of "level", "rate" and the names of columns.')
        if "hazard_on" in model.part_options:
            self.normalise("part_options", {**model.part_options, "hazard_on": list(dict.fromkeys(given))})
        unsuited = [setting(name) for name in _UNSUITED if getattr(model, name)]
        unsuited += [setting(name) for name in _OTHER_PARTS if name in model.changes()]
        unsuited += ['a covariate of the "reading"'] * (READING in model.covariates.values())
        for name in unsuited + ['failure="reading"'] * (model.failure == "reading"):
            raise UnsupportedError(f"Sudden failure does not go with {name}. Leave out one of the two.")

    def check_threshold(self, fleet: Fleet, threshold: float | None) -> None:
        if threshold is not None:
            super().check_threshold(fleet, threshold)
        elif self.model.random_threshold:
            raise UnsupportedError("Beside sudden failure, random_threshold needs the mean level. Give threshold=.")
        if not fleet.n_readings:
            raise DataError("Sudden failure is fitted to readings and records together, but there are no readings.")
        if not (fleet.failed & (fleet.cause != "limit")).any() and "hazard_rate" not in self.model.priors:
            raise DataError(
                f"No unit has a record of a sudden failure, so the hazard is unknown. Give {setting('failures')}, or "
                'a prior for "hazard_rate".'
            )

    def has_limit(self, threshold: float | None) -> bool:
        return threshold is not None

    def terms(self, fleet: Fleet) -> tuple[Term, ...]:
        """A column has the link that it has as a covariate of the rate. Any other is log-linear, or categorical."""
        links = {}
        for column in (name for name in self.option("hazard_on") if name not in (LEVEL, RATE)):
            plain = "log-linear" if pd.api.types.is_numeric_dtype(cells_of(fleet, column)) else "categorical"
            links[column] = plain if (link := self.model.covariates.get(column, plain)) == EYRING else link
        return tuple(replace(term, on_hazard=True) for term in terms_of(fleet, links) if term.column in links)

    def learn(self, fleet: Fleet, frame: Frame) -> dict[str, Any]:
        if frame.behind is not None:
            raise UnsupportedError("Sudden failure does not go with two-sided limits. Give one limit, or none.")
        if (stated := fleet.entry > 0).any() and (fleet.entry > fleet.first(fleet.time, np.inf) * (1 + 1e-9)).any():
            late = fleet.units[stated & (fleet.entry > fleet.first(fleet.time, np.inf))][0]
            raise DataError(
                f'Unit "{late}" has a reading before its entry. Give an entry at or before its first reading.'
            )
        return asdict(Hazard.of(fleet, frame, self.option("baseline") == "smooth", self.model.noise))

    @cached_property
    def hazard(self) -> Hazard:
        return Hazard(**self.found)

    @property
    def needs_priors(self) -> bool:
        return self.option("baseline") == "smooth"

    def parameters(self, frame: Frame) -> list[Parameter]:
        return super().parameters(frame) + self.hazard.parameters(frame, self.option("hazard_on"))

    def wrap(self, dynamics: Any) -> WithHazard:
        return WithHazard(dynamics, self.hazard)

    @property
    def in_words(self) -> str:
        causes = ["age", *self.option("hazard_on")]
        listed = " alone" if len(causes) == 1 else "".join(f", {name}" for name in causes[1:-1]) + f" and {causes[-1]}"
        return f"and may fail suddenly, at a risk that depends on age{listed}"

    def notes(self, frame: Frame, fleet: Fleet) -> list[str]:
        notes: list[str] = []
        if (count := int((fleet.failed & (fleet.cause != "limit")).sum())) < _FEW_FAILURES:
            text = (
                f"The hazard rests on {number_of(count, 'failure')}, so its intervals are wide and lean on the priors."
            )
            notes.append(Note("few-failures", text, Severity.CAUTION))
        if frame.threshold is None and (worn := fleet.units[fleet.cause == "limit"]).size:
            text = (
                f"The records of {quoted(worn, 3)} say that the limit was reached, but no threshold is given. Lives "
                f"and risks count only sudden failures. To count both ways, give {setting('threshold')}."
            )
            notes.append(Note("wear-not-counted", text, Severity.SERIOUS, unit=worn[0]))
        entries = np.where(np.isnan(fleet.entry), fleet.first(fleet.time, 0.0), fleet.entry)
        if (early := float(np.quantile(entries, 0.1))) > max(self.hazard.from_new, 0.1) * frame.time_unit:
            text = (
                f"Units count as at risk from their first readings, and hardly any was read before the age of "
                f"{with_unit(early, fleet, 3)}. Before it, the hazard of a new unit is extrapolated. If earlier "
                'failures would be in the records too, give those a column "entry" with the age 0.'
            )
            notes.append(Note("late-entry", text, Severity.CAUTION))
        return notes

    def by_reading(
        self, bound: BoundModel, theta: Theta, readings: NDArray, age: float | None, features: NDArray
    ) -> tuple[float, NDArray]:
        """See `BoundModel.hazard`. The unit has the fleet's mean rate, and `features` are those of its covariates."""
        frame, hazard = bound.frame, self.hazard
        time = np.array([hazard.age if age is None else age / frame.time_unit])
        total = hazard.log_baseline(ARRAYS, theta, hazard.log_age(np, time)) + hazard.offset(ARRAYS, theta, time)
        with np.errstate(invalid="ignore", divide="ignore"):
            levels = frame.scale.level(ARRAYS, theta, frame.scale.position(np, readings))
        total = total + log_risk(frame, theta, features) + theta.get("association", 0.0) * levels
        slope = pace_of(ARRAYS, theta, bound.clock, time, 1.0) * self.model.linear(ARRAYS, theta).rate
        total = total + theta.get("rate_association", 0.0) * slope
        return time[0] * frame.time_unit, np.exp(np.minimum(total, _MOST_LOG_RISK)) / frame.time_unit

    # What the data say.

    def records(self, fleet: Fleet, frame: Frame, last_time: NDArray) -> tuple[NDArray, ...]:
        """The dynamics score none of them."""
        return tuple(np.zeros((3, fleet.n_units)))

    def lay_out(self, fleet: Fleet, frame: Frame, panel: Panel, events: bool) -> Nodes:
        crossings = np.full(fleet.n_units, np.inf) if events else None
        if events and (limit := self.common_threshold(frame)) is not None:
            recent = fleet.with_columns(()).since_last_repair()
            # A later failure shows that a reading just past the limit was a misreading, and its record still counts.
            clearly = recent.crossing_times(limit + frame.scale.sign * self.hazard.slack, frame.direction)
            fails_later = fleet.failed & (fleet.end_time > fleet.last(fleet.time))
            crossings = np.where(fails_later & np.isinf(clearly), np.inf, frame.crossing_times(recent))
        return lay_out(fleet, frame, panel, self.hazard, crossings)

    # Simulated units.

    def relative_risk(self, units: Cohort) -> Value:
        """The factor on the Weibull baseline where the units stand, without that of their covariates."""
        theta = units.theta
        total = self.hazard.offset(ARRAYS, theta, units.time)
        if "association" in theta:
            total = total + theta["association"] * units.level
        if "rate_association" in theta:
            pace = pace_of(ARRAYS, theta, units.bound.clock, units.aged, units.load.mean_factor)
            total = total + theta["rate_association"] * pace * self.model.linear(ARRAYS, theta).rate_of(units.state)
        return np.exp(np.minimum(total, _MOST_LOG_RISK))

    def baseline(self, theta: Theta, age: Value) -> Value:
        """The Weibull hazard, integrated from age zero."""
        return self.hazard.baseline(ARRAYS, theta, self.hazard.log_age(np, age))

    def stop(self, before: Cohort, after: Cohort, chance: Chance) -> Value:
        exposure = self.baseline(after.theta, after.time) - self.baseline(after.theta, before.time)
        met = exposure * after.load.hazard_factor * (self.relative_risk(before) + self.relative_risk(after)) / 2
        return -np.log1p(-chance.uniform()) / (met + 1e-300)
