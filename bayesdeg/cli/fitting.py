"""``bayesdeg fit``."""

from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

import bayesdeg as bd
from bayesdeg.cli.cluster import Scheduler, client_of, column_names, is_partitioned
from bayesdeg.cli.messages import say
from bayesdeg.cli.options import Format, Modelling, Style, grouped
from bayesdeg.cli.output import show
from bayesdeg.cli.reading import Columns

ModelName = Annotated[
    str,
    typer.Option(
        help="auto, wiener, gamma, ig, ou, path, own-clock, wandering, convolution, empirical, destructive, pseudo, "
        "or a TOML file."
    ),
]
Method = Annotated[
    str | None,
    typer.Option(
        help="nuts (default), smc (default for auto), mle or gmm; for empirical, bootstrap or bayesian-bootstrap."
    ),
]


@grouped
def fit(
    columns: Columns,
    modelling: Modelling,
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to save the fit.")],
    data: Annotated[
        Path | None, typer.Argument(metavar="DATA", help="The inspections; may be left out with --failures.")
    ] = None,
    model: ModelName = "auto",
    method: Method = None,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Fit each group on its own; the output is then a folder.")
    ] = None,
    scheduler: Scheduler = None,
    style: Style = Format.table,
) -> None:
    """Fit a model, save it, and print its parameters."""
    if by is None:
        check_output(output, data, columns.failures)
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
                say("Note: one fit of a file that is not Parquet runs here, not on the cluster.")
            result = bd.fit(fleet, model, executor=client, **options)
    result.save(output)
    say(result.describe())
    show(result.summary().reset_index(), style)
    following = "life" if result.is_destructive or model == "pseudo" else "rul"
    sensors = f", or bayesdeg summary {output} --sensors" * (
        result.threshold is None and bool(result.fleet.labels.sensors)
    )
    say(f"Saved {output}. Next: bayesdeg {following} {output}{sensors}")


def check_output(output: Path, *sources: Path | None) -> None:
    """Refuse, before any long work, a path that cannot be written or that holds the data."""
    from bayesdeg.data.writing import check_writable

    check_writable(output)
    if output.resolve() in [source.resolve() for source in sources if source]:
        raise bd.DataError(f"The output {output} would overwrite the data. Choose another name.")


def _fit_groups(fleet: Any, column: str, model: str, folder: Path, style: Format, **options: Any) -> None:
    import pandas as pd

    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise bd.DataError(f"Cannot make the folder {folder}: {error.strerror}. Choose another place.") from error
    fits = bd.fit_by_group(fleet, column, model, **options)
    for name, result in fits.items():
        result.save(folder / f"{quote(name, safe='')}.nc")
    show(pd.concat({name: result.summary() for name, result in fits.items()}, names=[column]).reset_index(), style)
    say(f"Saved {len(fits)} fits in {folder}.")
