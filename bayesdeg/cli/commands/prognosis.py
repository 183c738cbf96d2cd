"""Commands that answer from a saved fit."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayesdeg as bd
from bayesdeg.cli.cluster import Scheduler, client_of, column_names, is_partitioned
from bayesdeg.cli.flags import (
    AsOfDay,
    Condition,
    FitPath,
    Format,
    Horizon,
    Level,
    OtherUnits,
    SolverFlag,
    Style,
    ages_option,
    condition,
    grouped,
    literal,
    output_option,
    pairs,
    survived_option,
)
from bayesdeg.cli.headings import cluster_option
from bayesdeg.cli.messages import note, say
from bayesdeg.cli.output import check_output, for_people, note_source, show, with_dates_as
from bayesdeg.cli.reading import Columns, read_like
from bayesdeg.errors import warn


def is_fit_file(path: Path) -> bool:
    """By its ending, or by HDF5's signature."""
    if path.suffix.lower() == ".nc":
        return True
    try:
        with path.open("rb") as file:
            return file.read(4) == b"\x89HDF"
    except OSError:
        return False


def open_fit(path: Path, checked: bool = False) -> Any:
    """Load a fit, and repeat its convergence warnings: whoever reads the answer should see them.

    With `checked`, its failed self-checks are repeated too. That is for sign-offs and budgets.
    """
    result = bd.load(path)
    note_source(path, result)
    for problem in result.problems:
        warn(problem)
    for caution in result.cautions if checked else ():
        if isinstance(caution, bd.SelfCheckWarning):
            warn(caution)
    if result.refit_advice:
        warn(result.refit_advice, bd.RefitWarning)
    return result


@grouped
def rul(
    fit: FitPath,
    columns: Columns,
    data: OtherUnits = None,
    level: Level = 0.9,
    horizon: Horizon = None,
    as_of: AsOfDay = None,
    survived: Annotated[list[str] | None, survived_option()] = None,
    at: Condition = None,
    method: SolverFlag = "auto",
    errors: Annotated[bool, Option("--errors", help="Add the quantiles' Monte Carlo error.")] = False,
    output: Annotated[
        Path | None, output_option("The folder for the results, if --data is partitioned.", cluster_option)
    ] = None,
    scheduler: Scheduler = None,
    style: Style = Format.table,
) -> None:
    """Print each unit's remaining useful life.

    Life counts from the unit's last reading, or from --as-of.
    """
    result, until, day = open_fit(fit), horizon and literal(horizon), as_of and literal(as_of)
    if output or scheduler or is_partitioned(data, None):
        if not (data and output) or survived or errors:
            raise bd.UnsupportedError(
                "Partitioned RUL needs --data PARQUET and -o FOLDER, and takes neither --survived nor --errors. "
                "For a single table in a file, use --format csv > FILE."
            )
        with client_of(scheduler) as client:
            how = {"level": level, "horizon": until, "at": condition(at), "method": method, "client": client}
            how |= {"as_of": day}
            say(f"Wrote {bd.write_rul(result, data, output, **column_names(columns), **how)} units to {output}.")
        return
    fleet = result.screened(read_like(result, columns, data))
    lives = result.rul(
        data and fleet, survived=times_survived(survived, fleet), at=condition(at), method=method, as_of=day
    )
    table = lives.table(level, until, errors)
    show(for_people(table, result, style), style)
    if lasting := int((table["rul_mean"] == float("inf")).sum()):
        note(f"Under this model {lasting} of the units may never fail (see p_never), so their mean life is inf.")


@grouped
def forecast(
    fit: FitPath,
    columns: Columns,
    ahead: Annotated[
        list[str], Option(metavar="[UNIT=]TIME|DATE", help="The time from each unit's last reading, or a date.")
    ],
    data: OtherUnits = None,
    level: Level = 0.9,
    at: Condition = None,
    style: Style = Format.table,
) -> None:
    """Forecast each unit's reading at a later time or date."""
    from bayesdeg.prognosis.moments import date_form

    result = open_fit(fit)
    fleet = result.screened(read_like(result, columns, data))
    table = result.forecast(_by_unit("--ahead", ahead, fleet), level, fleet=data and fleet, at=condition(at))
    since = table["time"] - fleet.last(fleet.time)[fleet.positions(table["unit"])]
    show(with_dates_as(date_form(fleet, since.min()), table), style)


def times_survived(words: list[str] | None, fleet: Any) -> dict[str, float] | None:
    """The words of --survived, as `survived=` takes them."""
    known = _by_unit("--survived", words, fleet)
    for word in (time for time in known.values() if not isinstance(time, float)):
        raise bd.ModelError(f'--survived is "{word}". Give a time, or UNIT=TIME.')
    return known or None


def _by_unit(flag: str, words: list[str] | None, fleet: Any) -> dict[str, Any]:
    """A bare word holds for every unit, and UNIT=WORD for that one."""
    known: dict[str, Any] = {}
    for word in sorted(words or (), key=lambda word: "=" in word):
        named = pairs(flag, [word if "=" in word else f"all={word}"])
        known |= named if "=" in word else dict.fromkeys(fleet.units[~fleet.removed], named["all"])
    return known


@grouped
def update(
    fit: FitPath,
    columns: Columns,
    output: Annotated[Path, output_option("Where to save the result; it may be FIT itself.")],
    data: Annotated[
        Path | None, Argument(metavar="DATA", help="The new readings. They may be left out if --failures is given.")
    ] = None,
) -> None:
    """Add new readings, or records of failures and removals, to a saved fit.

    The fleet's parameters stay as they are, and a warning says when a new fit is due.
    """
    check_output(output)
    result = bd.load(fit)
    updated = result.update(columns.read(data, like=result.fleet.labels))
    updated.save(output)
    say(f"Saved {output} with {updated.fleet.n_readings - result.fleet.n_readings} more readings.")


def life(
    fit: FitPath,
    percentiles: Annotated[
        list[float] | None,
        Option(help="The percentages of units that have failed, such as 10 for B10. The default is 10 50 90."),
    ] = None,
    level: Level = 0.9,
    at: Condition = None,
    method: SolverFlag = "auto",
    ages: Annotated[list[float] | None, ages_option()] = None,
    style: Style = Format.table,
) -> None:
    """Print the lifetime percentiles of a new unit, or its reliability.

    With --ages, it prints the reliability at those ages instead of the percentiles.
    """
    if ages and percentiles:
        raise bd.ModelError("--ages and --percentiles print different tables. Give one of them.")
    lifetime = (result := open_fit(fit)).lifetime(at=condition(at), method=method)
    if ages:
        show(lifetime.reliability(ages, level), style)
        return
    table = lifetime.percentiles(percentiles or [10, 50, 90], level)
    show(for_people(table, result, style, "lower", "upper", "predictive"), style)
    from bayesdeg.report.wording import Timing

    mean, never = float(lifetime.mean_if_failing()), float(lifetime.p_never)
    words = Timing.of(result.fleet, mean).words(mean)
    if never > 1e-4:
        note(f"Under this model {never:.2%} of new units never fail. The mean life of the others is {words}.")
    elif style is Format.table:
        say(f"The mean life is {words}.")


def summary(
    fit: FitPath,
    level: Level = 0.9,
    intervals: Annotated[
        str, Option(help="Take the intervals from the draws, or for a classical fit by the wald or profile method.")
    ] = "draws",
    sensors: Annotated[bool, Option("--sensors", help="Print the weights of the health index instead.")] = False,
    stresses: Annotated[
        bool, Option("--stresses", help="Print the activation energy, and the like for other stresses, instead.")
    ] = False,
    scatter: Annotated[
        bool, Option("--scatter", help="Print the scatter at each level of the groups instead.")
    ] = False,
    at: Condition = None,
    style: Style = Format.table,
) -> None:
    """Print the model and the parameters of a saved fit."""
    if sensors + stresses + scatter > 1:
        raise bd.ModelError("--sensors, --stresses and --scatter print different tables. Give one of them.")
    result = open_fit(fit)
    say(result.describe())
    if stresses or scatter:
        show((result.stress_effects if stresses else result.variance_components)(at=condition(at), level=level), style)
    else:
        show(result.health_index if sensors else result.summary(level, intervals).reset_index(), style)


def inverse(
    fit: FitPath,
    failures: Annotated[list[float] | None, Option(help="Ages at failure, none of them censored.")] = None,
    shape: Annotated[float | None, Option(help="The shape of a Weibull life, in place of --failures.")] = None,
    scale: Annotated[float | None, Option(help="The scale of that Weibull life.")] = None,
    level: Level = 0.9,
    at: Condition = None,
    style: Style = Format.table,
) -> None:
    """Find the failure level that explains known ages at failure."""
    from scipy.stats import weibull_min

    weibull = [value for value in (shape, scale) if value is not None]
    if len(weibull) != (0 if failures else 2) or not all(0 < value < float("inf") for value in weibull):
        raise bd.ModelError("The lifetime is unclear. Give either --failures, or a positive --shape and --scale.")
    lifetime = failures or weibull_min(shape, scale=scale)
    show(bd.failure_level(open_fit(fit), lifetime, level=level, at=condition(at)), style)
