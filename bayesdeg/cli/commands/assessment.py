"""``bayesdeg compare``, ``backtest`` and ``check``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayesdeg as bd
from bayesdeg.cli.cluster import Scheduler, client_of
from bayesdeg.cli.commands.fitting import Method, ModelName
from bayesdeg.cli.commands.prognosis import is_fit_file, open_fit
from bayesdeg.cli.flags import (
    Condition,
    DataPath,
    FitPath,
    Format,
    Level,
    Modelling,
    Style,
    condition,
    grouped,
)
from bayesdeg.cli.messages import say
from bayesdeg.cli.output import show
from bayesdeg.cli.reading import Columns


@grouped
def compare(
    sources: Annotated[list[Path], Argument(metavar="DATA | FIT...", help="A data file, or saved fits of one.")],
    columns: Columns,
    modelling: Modelling,
    model: Annotated[
        list[str] | None,
        Option(help="A model to fit, or several. The default is wiener, gamma, ig, ou, empirical and pseudo."),
    ] = None,
    method: Annotated[list[str] | None, Option(help="A method of estimation. Repeat it for several.")] = None,
    level: Level = 0.9,
    at: Condition = None,
    tolerance: Annotated[
        float | None,
        Option(help="The largest error of a forecast that counts as accurate in the columns ipa_1 and ipa_inf."),
    ] = None,
    style: Style = Format.table,
) -> None:
    """Compare models by how well they predict, and by their B10."""
    if len(sources) == 1 and not is_fit_file(sources[0]):
        fits = columns.read(sources[0])
    else:
        fits = {str(path): open_fit(path) for path in sources}
    options = modelling.keywords()
    show(bd.compare(fits, model, methods=method, level=level, at=condition(at), tolerance=tolerance, **options), style)


@grouped
def backtest(
    data: DataPath,
    columns: Columns,
    modelling: Modelling,
    model: ModelName = "auto",
    method: Method = None,
    folds: Annotated[int, Option(help="The number of groups of units that are held out in turn.")] = 3,
    cuts: Annotated[
        list[float] | None,
        Option(help="The ages at which to predict, as shares of the median life. The default is 0.3 0.5 0.7."),
    ] = None,
    level: Level = 0.9,
    alpha: Annotated[float, Option(help="The relative error that alpha-lambda accuracy allows.")] = 0.2,
    cases: Annotated[bool, Option("--cases", help="Print every prediction, not the summary.")] = False,
    scheduler: Scheduler = None,
    style: Style = Format.table,
) -> None:
    """Test the predictions on units that the fit has not seen."""
    settings: dict[str, Any] = {"folds": folds, "cuts": cuts or (0.3, 0.5, 0.7), "level": level, "alpha": alpha}
    with client_of(scheduler) as client:
        result = bd.backtest(
            columns.read(data), model, method=method, executor=client, **settings, **modelling.keywords()
        )
    say(f"Median life {result.median_life:.4g}; coverage should be near {level:g}.")
    show(result.cases if cases else result.summary(), style)


def check(
    fit: FitPath,
    residuals: Annotated[bool, Option("--residuals", help="Print each reading's residual instead.")] = False,
    ks: Annotated[bool, Option("--ks", help="Print Kolmogorov-Smirnov tests instead.")] = False,
    stress: Annotated[bool, Option("--stress", help="Check the stress law at each tested condition instead.")] = False,
    priors: Annotated[bool, Option("--priors", help="Show how much B10 and RUL rest on the priors instead.")] = False,
    at: Condition = None,
    replicates: Annotated[int, Option(help="The number of fleets to simulate for the p-values of --ks.")] = 200,
    scheduler: Scheduler = None,
    style: Style = Format.table,
) -> None:
    """Check whether the model produces data like yours."""
    result = open_fit(fit)
    if ks + residuals + stress + priors > 1:
        raise bd.ModelError("--stress, --priors, --ks and --residuals print different tables. Give one of them.")
    if stress or priors:
        show(result.stress_check() if stress else result.prior_sensitivity(at=condition(at)), style)
    elif ks:
        with client_of(scheduler) as client:
            table = bd.goodness_of_fit(result, replicates, executor=client)
        say(f"Tested: {table.attrs['model']}.")
        show(table, style)
    else:
        show(bd.residuals(result) if residuals else bd.predictive_check(result).table(), style)
