"""The command for the inverse problem."""

from typing import Annotated

from typer import Option

import bayesdeg as bd
from bayesdeg.cli.commands.prognosis import open_fit
from bayesdeg.cli.flags import Condition, FitPath, Format, Level, Style, condition
from bayesdeg.cli.output import show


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
