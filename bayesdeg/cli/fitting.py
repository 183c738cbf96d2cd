"""``bayesdeg fit``."""

from pathlib import Path
from typing import Annotated

import typer

import bayesdeg as bd
from bayesdeg.cli.messages import say
from bayesdeg.cli.options import Format, Modelling, Style, grouped
from bayesdeg.cli.output import show
from bayesdeg.cli.reading import Columns

ModelName = Annotated[
    str, typer.Option(help="auto, wiener, gamma, ig, ou, path, convolution, empirical, or a TOML file.")
]
Method = Annotated[
    str | None, typer.Option(help="nuts (default), smc, mle or gmm; for empirical, bootstrap or bayesian-bootstrap.")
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
    style: Style = Format.table,
) -> None:
    """Fit a model, save it, and print its parameters."""
    from bayesdeg.data.writing import check_writable

    check_writable(output)
    if output.resolve() in [source.resolve() for source in (data, columns.failures) if source]:
        raise bd.DataError(f"The output {output} would overwrite the data. Choose another name.")
    fleet = columns.read(data)
    say(f"Fitting {fleet.n_units} units, {fleet.n_readings} readings ...")
    result = bd.fit(fleet, model, method=method, **modelling.keywords())
    result.save(output)
    say(result.describe())
    show(result.summary().reset_index(), style)
    say(f"Saved {output}. Next: bayesdeg rul {output}")
