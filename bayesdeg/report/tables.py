"""The report's tables, as text ready for the page."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from bayesdeg.data.grades import Grades
from bayesdeg.prognosis.moments import date_form, within
from bayesdeg.report.findings import Findings
from bayesdeg.report.plots.checks import STATISTICS
from bayesdeg.report.wording import Timing, age_label, as_read, chance, due, life, number, percent, reading, timed
from bayesdeg.results.abilities import Ability
from bayesdeg.results.self_checks.outcome import Outcome

MOST_ROWS = 5000


@dataclass(frozen=True)
class PageColumn:
    """`keys` are what a column of numbers sorts by; a column of text has none."""

    heading: str
    texts: list[str]
    keys: list[str] | None = None


def unit_table(found: Findings) -> list[PageColumn]:
    table, fleet = found.units.head(MOST_ROWS), found.fit.fleet
    if table.empty:
        return []
    failed, ends = table["status"] != "running", {"lower": "Early", "median": "Median", "upper": "Late"}
    forecasts = table.filter(regex="^(rul|p)_").mask(failed, axis=0)
    timing = Timing.of(fleet, forecasts["rul_median"].median())
    unit = " (years)" if timing.length > 1 else ""
    columns = [
        _numbers("Rank", pd.Series(range(1, len(table) + 1), table.index).mask(failed), reading),
        PageColumn(fleet.labels.unit, table["unit"].tolist()),
        PageColumn("Status", table["status"].tolist()),
        *([PageColumn("Flag", table["flag"].tolist())] if (table["flag"] != "").any() else []),
        *(_numbers(f"{name} RUL{unit}", forecasts[f"rul_{end}"] / timing.length, life) for end, name in ends.items()),
    ]
    form = date_form(fleet, forecasts["rul_median"].min())
    for end, name in ends.items() if "date_median" in table else ():
        dates, remaining = table[f"date_{end}"], forecasts[f"rul_{end}"]
        seconds = (dates - pd.Timestamp(0).as_unit("s")).dt.total_seconds().mask(remaining > 2e6, math.inf)
        texts = [due(day, left, form) for day, left in zip(dates, remaining, strict=True)]
        columns.append(PageColumn(f"{name} date", texts, _keys(seconds)))
    if "first" in table:
        columns += [
            PageColumn("Likely first limit", table["first"].tolist()),
            _numbers("Its chance", table["p_first"], chance),
        ]
    if table["run_since"].any():
        columns.append(_numbers("Run since", table["run_since"].mask(failed), reading))
    if found.horizon is not None:
        period = within(found.horizon, reading)
        columns.append(_numbers(f"Fails {period}", forecasts["p_fail"], chance))
    if (forecasts["p_never"] >= 0.001).any():
        columns.append(_numbers("Never fails", forecasts["p_never"], chance))
    ages = Timing.of(fleet, table["time"].median())
    last = (
        {"Last age (years)": (table["time"] / ages.length).round(1)}
        if ages.length > 1
        else {f"Last {age_label(fleet)}": table["time"]}
    )
    levels = {f"Last {fleet.labels.value}": table["value"]} | ({"Limit": table["limit"]} if "limit" in table else {})
    read = [_numbers(heading, cells, reading) for heading, cells in last.items()]
    read += [_numbers(heading, cells, partial(as_read, fleet=fleet)) for heading, cells in levels.items()]
    return columns + read if fleet.n_readings else columns


def suspect_table(found: Findings) -> list[PageColumn]:
    table = found.fit.suspects.head(MOST_ROWS)
    if grades := Grades.of(found.fit.fleet):
        table["value"] = grades.shown(table["value"])
    table["set_aside"] = table["set_aside"].map({True: "yes", False: "no"})
    return plain_table(table.rename(columns=lambda name: name.replace("_", " ").capitalize())) if len(table) else []


def sensor_table(found: Findings) -> list[PageColumn]:
    return plain_table(found.fit.health_index) if found.fit._can(Ability.HEALTH_INDEX) else []


def strength_table(found: Findings) -> list[PageColumn]:
    """For a destructive test: the median strength at the use condition, when new and at the B1, B10 and B50 ages."""
    if not found.fit._can(Ability.STRENGTH) or found.percentiles is None:
        return []
    ages = [0.0, *(age for age in found.percentiles["time"].iloc[:3] if 0 < age < math.inf)]
    table = found.fit.strength(ages, at=found.condition.new_unit, level=found.level).drop(columns="percentile")
    return plain_table(table.rename(columns={"time": age_label(found.fit.fleet), "value": "median"}))


def percentile_table(found: Findings) -> list[PageColumn]:
    if (table := found.percentiles) is None:
        return []
    timing = Timing.of(found.fit.fleet, table["time"].iloc[1])
    texts = [timing.texts(row.time, row.lower, row.upper) for row in table.itertuples()]
    return [
        PageColumn("Share failed", [f"{percent(share / 100)} (B{share:g})" for share in table["percentile"]]),
        PageColumn(
            timing.heading("By age") if timing.unit else timed("By age", found.fit.fleet),
            [middle for middle, _, _ in texts],
        ),
        PageColumn(
            f"{percent(found.level)} interval",
            [lower if lower == upper else f"{lower} to {upper}" for _, lower, upper in texts],
        ),
    ]


def check_table(found: Findings) -> list[PageColumn]:
    if not found.checks:
        return []
    parts = {words: check.table() for words, check in found.checks.items()}
    table = pd.concat(t.assign(statistic=t["statistic"].replace(STATISTICS) + words) for words, t in parts.items())
    is_failed = (outcome := table.pop("outcome")) == Outcome.FAILED
    table["advice"] = table["advice"].where(is_failed, outcome)
    return plain_table(table.rename(columns={"p_value": "p-value", "advice": "result"}))


def plain_table(table: pd.DataFrame) -> list[PageColumn]:
    return [
        _numbers(str(name), cells, (lambda value: number(value, 4)) if cells.dtype.kind == "f" else reading)
        if cells.dtype.kind in "iuf"
        else PageColumn(str(name), [str(cell) for cell in cells])
        for name, cells in table.items()
    ]


def _numbers(heading: str, cells: pd.Series, write: Callable[[Any], str]) -> PageColumn:
    return PageColumn(heading, ["-" if math.isnan(cell) else write(cell) for cell in cells], _keys(cells))


def _keys(cells: Iterable[float]) -> list[str]:
    """As JavaScript reads numbers."""
    return ["" if math.isnan(cell) else f"{cell:.10g}".replace("inf", "Infinity") for cell in cells]
