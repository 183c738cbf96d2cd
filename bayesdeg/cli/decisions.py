"""Commands that turn a fit into an action."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayesdeg as bd
from bayesdeg.cli.messages import printable, say
from bayesdeg.cli.options import Condition, FitPath, Format, Level, Style, condition, grouped
from bayesdeg.cli.output import show
from bayesdeg.cli.prognosis import open_fit
from bayesdeg.cli.reading import Columns, read_like

Seed = Annotated[int, Option(help="The same seed gives the same result.")]


class Policy(StrEnum):
    compare = "compare"
    level = "level"
    risk = "risk"
    mean_rul = "mean-rul"


@dataclass(frozen=True)
class _WorkList:
    horizon: Annotated[float | None, Option(help="Work list: rank units by their chance of failing in this time.")] = (
        None
    )
    risk: Annotated[float | None, Option(help="Work list: the accepted chance of failure; by default 0.05.")] = None
    survived: Annotated[float | None, Option(help="Work list: time run since the last readings.")] = None
    data: Annotated[Path | None, Option(help="Work list: other units, or newer readings.")] = None


@dataclass(frozen=True)
class _Alarm:
    delay: Annotated[float | None, Option(help="Alarm: the time from the alarm until work starts.")] = None
    duration: Annotated[
        list[float] | None, Option(metavar="FIXED [PER_LEVEL]", help="Alarm: how long the work takes.")
    ] = None
    criterion: Annotated[
        str | None, Option(help="Alarm: cost, or unavailability, which is the default without costs.")
    ] = None
    maintenance_cost: Annotated[float | None, Option(help="Alarm: the cost of one maintenance.")] = None


@dataclass(frozen=True)
class _Inspection:
    inspection_cost: Annotated[float | None, Option(help="Inspection: the cost of one.")] = None
    preventive_cost: Annotated[float | None, Option(help="Inspection: of replacing a running unit.")] = None
    corrective_cost: Annotated[float | None, Option(help="Inspection: of replacing a failed unit.")] = None
    policy: Annotated[Policy | None, Option(help="Inspection: by default all are compared.")] = None
    interval: Annotated[float | None, Option(help="Inspection: a fixed time between them.")] = None
    evident: Annotated[bool, Option("--evident", help="Inspection: a failure shows at once.")] = False


@grouped
def maintain(
    fit: FitPath,
    work: _WorkList,
    alarm: _Alarm,
    inspection: _Inspection,
    columns: Columns,
    downtime_cost: Annotated[float | None, Option(help="Alarm and inspection: per unit of time down.")] = None,
    max_age: Annotated[float | None, Option(help="Alarm and inspection: replace at this age in any case.")] = None,
    cycles: Annotated[int | None, Option(help="Alarm and inspection: how many units to simulate.")] = None,
    level: Level = 0.9,
    at: Condition = None,
    seed: Seed = 0,
    style: Style = Format.table,
) -> None:
    """When to maintain: a work list (--horizon), an alarm level (--delay), or inspections (--inspection-cost)."""
    shared = {"downtime_cost": downtime_cost, "max_age": max_age, "cycles": cycles}
    asked = [group for group in (work, alarm, inspection) if group != type(group)()]
    if len(asked) != 1 or (asked[0] is work and any(value is not None for value in shared.values())):
        raise bd.ModelError(
            "Ask one question at a time. For a work list give --horizon. For an alarm level give --delay and "
            "--duration, and for its cost --maintenance-cost and --downtime-cost. For inspections give "
            "--inspection-cost, --preventive-cost, --corrective-cost and --downtime-cost."
        )
    if work.data is None and columns != Columns():
        raise bd.DataError("The options for reading a file need that file. Give it with --data.")
    options = shared | {"at": condition(at), "credibility": level, "seed": seed}
    if asked[0] is work:
        _print(*_work_list(open_fit(fit), work, columns, options), style)
    elif asked[0] is alarm:
        _print(*_alarm(open_fit(fit), alarm, options), style)
    else:
        _print(*_inspection(open_fit(fit), inspection, options), style)


def _require(**given: Any) -> None:
    if missing := ["--" + name.replace("_", "-") for name, value in given.items() if value is None]:
        raise bd.ModelError(f"This question also needs {', '.join(missing)}.")


def _work_list(fit: Any, work: _WorkList, columns: Columns, options: dict[str, Any]) -> tuple[str, Any]:
    _require(horizon=work.horizon)
    assert work.horizon is not None
    fleet = None if work.data is None else read_like(fit, columns, work.data)
    units, risk = (
        {"fleet": fleet, "survived": work.survived, "at": options["at"]},
        0.05 if work.risk is None else work.risk,
    )
    table, lines = bd.work_list(fit, work.horizon, risk, **units), []
    running = table[table["status"] == "running"]
    if len(running) < len(table):
        lines.append(f"Replace the {len(table) - len(running)} failed unit(s) now.")
    if (due := running[running["p_fail"] > risk]).size:
        first = due.loc[due["inspect_within"].idxmin()]
        lines.append(
            f"Inspect {len(due)} unit(s) within {work.horizon:g} to keep each one's risk below {100 * risk:g}%, "
            f'beginning with "{first["unit"]}" within {first["inspect_within"]:.4g}.'
        )
    elif len(running):
        lines.append(f"No running unit's risk within {work.horizon:g} is above {100 * risk:g}%.")
    try:
        lines.append(bd.failure_count(fit, work.horizon, seed=options["seed"], **units).describe())
    except bd.UnsupportedError as error:
        say(f"Note: {error}")
    return "\n".join(lines), table


def _alarm(fit: Any, alarm: _Alarm, options: dict[str, Any]) -> tuple[str, Any]:
    costs = {"maintenance_cost": alarm.maintenance_cost, "downtime_cost": options["downtime_cost"]}
    criterion = alarm.criterion or ("unavailability" if set(costs.values()) == {None} else "cost")
    _require(delay=alarm.delay, duration=alarm.duration, **(costs if criterion == "cost" else {}))
    duration: Any = alarm.duration[0] if alarm.duration and len(alarm.duration) == 1 else alarm.duration
    best = bd.optimize_alarm(fit, None, alarm.delay, duration, criterion, **options | costs)
    rows = best.curve[(best.curve.index % 10 == 0) | (best.curve["level"] == best.level)]
    return best.describe(), rows.assign(best=rows["level"] == best.level)


def _inspection(fit: Any, given: _Inspection, options: dict[str, Any]) -> tuple[str, Any]:
    costs = {name: value for name, value in vars(given).items() if name.endswith("_cost")}
    _require(**costs, downtime_cost=options["downtime_cost"])
    options = options | costs | {"evident": given.evident}
    if given.policy not in (None, Policy.compare):
        best = bd.optimize_inspection(fit, None, str(given.policy), interval=given.interval, **options)
        return best.describe(), best.limits
    if given.interval is not None:
        raise bd.ModelError("A comparison chooses the intervals itself. With --interval, give --policy too.")
    comparison = bd.compare_policies(fit, **options)
    advice = comparison.describe()
    if comparison.best in ("risk", "mean-rul"):
        advice += f"\nFor this rule as a limit on the reading at each inspection, add --policy {comparison.best}."
    return advice, comparison.table


def plan(
    fit: FitPath,
    budget: Annotated[float, Option(help="The most that the test may cost.")],
    unit_cost: Annotated[float, Option(help="Of one test unit.")],
    reading_cost: Annotated[float, Option(help="Of one reading of one unit.")],
    time_cost: Annotated[float, Option(help="Of running the test for one unit of time.")],
    percentile: Annotated[float, Option(help="The life to estimate: 10 is the age by which 10 % fail.")] = 10,
    step: Annotated[float | None, Option(help="Readings are whole steps apart; by default the pilot's.")] = None,
    max_duration: Annotated[float | None, Option(help="The longest test.")] = None,
    min_readings: Annotated[int | None, Option(help="The fewest readings of a unit.")] = None,
    max_readings: Annotated[int, Option(help="The most readings of a unit.")] = 100,
    level: Level = 0.9,
    at: Condition = None,
    seed: Seed = 0,
    style: Style = Format.table,
) -> None:
    """Plan a degradation test from a pilot fit: how many units, how often and how long."""
    best = bd.plan_test(
        open_fit(fit),
        budget=budget,
        unit_cost=unit_cost,
        reading_cost=reading_cost,
        time_cost=time_cost,
        step=step,
        percentile=percentile,
        max_duration=max_duration,
        min_readings=min_readings,
        max_readings=max_readings,
        at=condition(at),
        credibility=level,
        seed=seed,
    )
    _print(best.describe(), best.plans.head(10), style)


def _print(advice: str, table: Any, style: Format) -> None:
    """Beside CSV or JSON the advice goes to standard error, so that the output can be parsed."""
    if style is Format.table:
        print(*map(printable, advice.split("\n")), "", sep="\n")
    else:
        say(advice)
    show(table, style)
