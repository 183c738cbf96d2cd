"""The answer in plain words."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from bayesdeg.data import Fleet
from bayesdeg.data.phrases import number_of
from bayesdeg.data.timing import period_in_words, shown_unit
from bayesdeg.decisions.ranking import first_named
from bayesdeg.prognosis.moments import date_form, within
from bayesdeg.report.findings import Findings
from bayesdeg.report.urgency import on_calendar, stated_limits
from bayesdeg.report.use_condition import in_words, tested_at
from bayesdeg.report.wording import Timing, as_read, chance, date, due, percent, reading
from bayesdeg.results import Fit
from bayesdeg.results.abilities import Ability

FIRST_UNITS = 5
_NO_TIME = 1e-6  # of the unit's age


@dataclass(frozen=True)
class UrgentUnit:
    unit: str
    text: str
    interval: str = ""
    flag: str = ""


def title(fit: Fit) -> str:
    if tested_at(fit):
        return "Test report"
    return "Remaining life report" if fit.can(Ability.REMAINING_LIFE) else "Lifetime report"


def scope(found: Findings) -> str:
    fit, fleet = found.fit, found.fit.fleet
    size = f"{number_of(fleet.n_units, 'unit')}, {number_of(fleet.n_readings, 'reading')}."
    if fit.threshold is None and fit.fails_suddenly:
        failure = f"Units fail suddenly, at no fixed level of “{fleet.labels.value}”."
    elif fit.threshold is None:
        failure = f"The level of “{fleet.labels.value}” at which a unit fails was learned from the failures."
    elif fleet.labels.grades and isinstance(fit.limits, float):
        failure = f"A unit fails when “{fleet.labels.value}” is “{as_read(fit.limits, fleet)}” or worse."
    elif isinstance(stated := stated_limits(fit), dict):
        limits = " or ".join(f"“{name}” reaches {_limit(limit, fleet)}" for name, limit in stated.items())
        failure = f"A unit fails when {limits}."
    elif isinstance(fit.limits, tuple):
        failure = f"A unit fails when “{fleet.labels.value}” leaves {' to '.join(map(reading, fit.limits))}."
    else:
        moves = "rises" if fit.direction == "up" else "falls"
        limit = _limit(fit.limits if isinstance(fit.limits, str) else fit.threshold, fleet)
        about = "about " if fit.threshold_varies else ""
        failure = f"A unit fails when “{fleet.labels.value}” {moves} to {about}{limit}."
    if fit.threshold is not None and fit.fails_suddenly:
        failure += " It may also fail suddenly before that."
    measure = shown_unit(fleet).name or f"the units of “{fleet.labels.time}”"
    failure = failure if fleet.n_readings else "The fit rests on failure times alone."
    return f"{size} {failure} Times are in {measure}."


def fleet_state(found: Findings) -> str:
    running, total = found.running, len(found.units)
    failed, removed = (int(found.units[outcome].sum()) for outcome in ("failed", "removed"))
    if failed == total:
        return (
            f"{'The one unit has' if total == 1 else f'All {total:,} units have'} failed, so none is left to schedule."
        )
    text = f"{len(running):,} of {number_of(total, 'unit')} {'is' if len(running) == 1 else 'are'} still running"
    text += f"; {failed:,} {'has' if failed == 1 else 'have'} failed." if failed else "."
    text += f" {number_of(removed, 'unit')} {'was' if removed == 1 else 'were'} removed before failing." * bool(removed)
    if found.horizon is not None:
        period = within(found.horizon, lambda time: period_in_words(time, found.fit.fleet))
        if isinstance(found.horizon, Real):
            period += " of when each was last seen" if found.as_of is None else f" of {found.as_of}"
        text += f" Expect about {running['p_fail'].sum():,.1f} of the running units to fail {period}."
    if found.condition.running_units:
        text += f" The forecasts assume a future of {in_words(found.condition.running_units)}."
    return text


def to_replace(found: Findings) -> str:
    """The failed units that are still in place, which stand before all the running ones in a work list."""
    names = found.units.loc[found.units["to_replace"], "unit"].tolist()
    return f"Still to be replaced: {first_named(names)}." if names else ""


def first_units(found: Findings) -> list[UrgentUnit]:
    dated, rows = on_calendar(found.units), found.running.head(FIRST_UNITS)
    timing = Timing.of(found.fit.fleet)
    form = date_form(found.fit.fleet, rows["left_median"].min()) if dated else None
    return [UrgentUnit(row.unit, *_outlook(row, found.level, timing, form), row.flag) for row in rows.itertuples()]


def b10_life(found: Findings) -> tuple[str, str]:
    """A headline, and the sentences below it."""
    if found.b10 is None:
        return "B10 is not available", found.left_out["Life of a new unit"]
    b10, timing = found.b10, Timing.of(found.fit.fleet)
    middle, lower, upper = timing.texts(b10["time"], b10["lower"], b10["upper"])
    where = f" at {in_words(found.condition.new_unit)}" if found.condition.new_unit else ""
    interval = f"The {percent(found.level)} interval is {lower} to {_in_unit(upper, b10['upper'], timing)}."
    if math.isinf(b10["lower"]):
        interval = ""
    if math.isinf(b10["time"]):
        return "B10 is never reached", f"Under this model fewer than one new unit in ten ever fails{where}. {interval}"
    text = f"One new unit in ten fails by this age{where}. {interval}"
    if found.condition.assumed:
        text += f" No use condition was given, so {in_words(found.condition.assumed)} is assumed."
    if found.cross_check is not None:
        name, other = found.cross_check
        middle_other, *ends = timing.texts(other["time"], other["lower"], other["upper"])
        text += f" The classical method ({name}), which extends each unit's own curve, gives "
        text += f"{_in_unit(middle_other, other['time'], timing)} ({' to '.join(ends)})."
    return f"B10 is {timing.after(middle)}", text


def _limit(limit: float | str, fleet: Fleet) -> str:
    return f"its own “{limit}”" if isinstance(limit, str) else as_read(limit, fleet)


def _in_unit(text: str, life: float, timing: Timing) -> str:
    return text if math.isinf(life) else timing.after(text)


def _outlook(row: Any, level: float, timing: Timing, form: str | None) -> tuple[str, str]:
    """`form` is that of the dates, if the units have any."""
    middle, lower, upper = timing.texts(row.left_median, row.left_lower, row.left_upper)
    seen = timing.words(row.time + row.run_since)
    since = f" after the age of {seen}, when it was last seen running" if row.run_since else ""
    if math.isinf(row.rul_lower):
        return f"is not expected to fail: the chance that it ever does is {chance(max(1 - row.p_never, 1e-9))}.", ""
    if math.isinf(row.rul_median):
        return f"may never fail ({chance(row.p_never)} chance), but could within {timing.after(lower)}{since}.", ""
    lower, upper = (timing.after(lower), upper) if math.isinf(row.left_upper) else (lower, timing.after(upper))
    text = f"has about {timing.after(middle)} left{since}"
    if row.left_median < _NO_TIME * (row.time + row.run_since):
        text = "is at its limit, and is expected to fail at once"
        lower = "0"
    if form and date(row.date_median) != "-":
        text = f"is expected to fail around {date(row.date_median, form)}"
        lower, upper = date(row.date_lower, form), due(row.date_upper, row.rul_upper, form)
    text += f", most likely by “{row.first}”" if hasattr(row, "first") else ""
    return text, f"({percent(level)} interval: {lower} to {upper})."
