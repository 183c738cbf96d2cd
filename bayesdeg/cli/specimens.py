"""Commands that answer from the fit of a destructive test."""

from typing import Annotated

from typer import Option

from bayesdeg.cli.options import Condition, FitPath, Format, Level, Style, condition
from bayesdeg.cli.output import show
from bayesdeg.cli.prognosis import open_fit


def strength(
    fit: FitPath,
    ages: Annotated[list[float], Option(help="The ages at which to give the strength.")],
    percentile: Annotated[float, Option(help="The percentage of specimens that are worse.")] = 50,
    at: Condition = None,
    level: Level = 0.9,
    style: Style = Format.table,
) -> None:
    """Print the strength at given ages, from a destructive test."""
    show(open_fit(fit).strength(ages, percentile, at=condition(at), level=level), style)


def rating(
    fit: FitPath,
    lives: Annotated[list[float], Option(help="The lives that are to be reached.")],
    percentile: Annotated[float, Option(help="The percentage of specimens that may have failed by then.")] = 50,
    at: Condition = None,
    level: Level = 0.9,
    style: Style = Format.table,
) -> None:
    """Print the stress that allows a life, from a destructive test."""
    show(open_fit(fit).stress_for_life(lives, percentile, at=condition(at), level=level), style)
