"""``bayesdeg fit``."""

import sys
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

import bayesdeg as bd
from bayesdeg.cli.cluster import Scheduler, client_of, column_names, is_partitioned
from bayesdeg.cli.flags import Format, Modelling, Style, grouped, output_option
from bayesdeg.cli.headings import model_option, sampling_option
from bayesdeg.cli.messages import note, printable, say
from bayesdeg.cli.output import check_output, show
from bayesdeg.cli.overwriting import refuse_inputs
from bayesdeg.cli.reading import Columns
from bayesdeg.cli.shell import command_line

_MOST_RANKED = 500
ModelName = Annotated[
    str,
    typer.Option(
        help="The default, auto, blends the models that best forecast the fleet's own record. Or name one: wiener, "
        "gamma, ig, ou, path, own-clock, wandering, level-dependent, convolution, empirical, destructive, "
        "pseudo, or a TOML file."
    ),
]
Method = Annotated[
    str | None,
    sampling_option(
        help="How to estimate the model: nuts (the default for a named model), smc (the default for auto), mle"
        " or gmm. The empirical model takes bootstrap or bayesian-bootstrap."
    ),
]


@grouped
def fit(
    columns: Columns,
    modelling: Modelling,
    output: Annotated[Path, output_option("The file in which to save the fit, such as fit.nc.")],
    data: Annotated[
        Path | None,
        typer.Argument(metavar="DATA", help="The inspection readings. They may be left out if --failures is given."),
    ] = None,
    model: ModelName = "auto",
    method: Method = None,
    by: Annotated[
        str | None,
        model_option(
            metavar="COLUMN", help="Fit each group that this column names on its own. The output is then a folder."
        ),
    ] = None,
    scheduler: Scheduler = None,
    style: Style = Format.table,
) -> None:
    """Fit a model to inspection readings, and save it.

    It prints the most urgent units and the B10 life, and then the model and its parameters. With --format csv or
    json, it prints the parameters alone.
    """
    if by is None:
        check_output(output)
    with client_of(scheduler) as client:
        options = {"method": method, **modelling.keywords()}
        if by is not None:
            _fit_groups(columns.read(data), by, model, output, style, executor=client, **options)
            return
        if is_partitioned(data, scheduler):
            threshold = options.pop("threshold", None)
            result = bd.fit_partitioned(data, model, threshold, client=client, **column_names(columns), **options)
        else:
            fleet = columns.read(data)
            say(f"Fitting {fleet.n_units} units, {fleet.n_readings} readings ...")
            if client is not None and method != "gmm":
                note("One fit of a file that is not Parquet runs here, not on the cluster.")
            result = bd.fit(fleet, model, executor=client, **options)
    result.save(output)
    if style is Format.table:
        print(*map(printable, _answer(result)), "", sep="\n", flush=True)
    say(result.describe())
    show(result.summary().reset_index(), style)
    sys.stdout.flush()
    say(f"Saved {output}. Next: {_next_commands(result, output)}")


def _next_commands(result: Any, output: Path) -> str:
    from bayesdeg.report.use_condition import tested_at
    from bayesdeg.results.abilities import Ability

    first = command_line("bayesdeg", "rul" if result._can(Ability.REMAINING_LIFE) else "life", output)
    if tested_at(result):
        first = command_line("bayesdeg", "life", output) + "".join(f" --at {name}=..." for name in result._links)
    sensors = command_line("bayesdeg", "summary", output, "--sensors")
    return f"{first}, or {sensors}" if result._can(Ability.HEALTH_INDEX) else first


def _answer(result: Any) -> list[str]:
    """The most urgent units, or a test's activation energy, and B10, in the report's words."""
    from bayesdeg.report import answer
    from bayesdeg.report.findings import Findings
    from bayesdeg.report.use_condition import tested_at

    # Ranking a large fleet can take longer than its fit, and is then left to `bayesdeg rul`.
    ranks = result.fleet.n_units <= _MOST_RANKED and result.fleet.n_readings > 0
    is_test = bool(tested_at(result))
    found, lines = Findings.answer(result, 0.9, None, None, ranks and not is_test), []
    if is_test:
        from bayesdeg.report.qualification import stress_sentences

        lines += stress_sentences(result, found.condition.new_unit, 0.9)
    if len(found.units):
        lines.append(answer.fleet_state(found))
        for unit in answer.first_units(found):
            words = [f'  "{unit.unit}"', unit.text, unit.interval, unit.flag and f"Flag: {unit.flag}."]
            lines.append(" ".join(filter(None, words)))
    lines.append("{}. {}".format(*answer.b10_life(found)))
    return [line.replace("\N{NO-BREAK SPACE}", " ") for line in lines]


def _fit_groups(fleet: Any, column: str, model: str, folder: Path, style: Format, **options: Any) -> None:
    import pandas as pd

    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise bd.DataError(f"Cannot make the folder {folder}: {error.strerror}. Choose another place.") from error
    fits = bd.fit_by_group(fleet, column, model, **options)
    paths = {name: folder / f"{quote(name, safe='')}.nc" for name in fits}
    refuse_inputs(paths.values())
    for name, result in fits.items():
        result.save(paths[name])
    show(pd.concat({name: result.summary() for name, result in fits.items()}, names=[column]).reset_index(), style)
    say(f"Saved {len(fits)} fits in {folder}.")
