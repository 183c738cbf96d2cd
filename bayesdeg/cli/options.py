"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand

from bayesdeg.errors import ModelError


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


DataPath = Annotated[
    Path, typer.Argument(metavar="DATA", help="The inspections: a table, or a folder with one a unit.")
]
FitPath = Annotated[Path, typer.Argument(metavar="FIT", help="A file that `bayesdeg fit` wrote.")]
Style = Annotated[Format, Option("--format", help="How to print the table.")]
Level = Annotated[float, Option(help="The probability of the intervals.")]
Solver = Annotated[str, Option("--method", help="The first-passage solver: auto, exact, volterra, laplace, ...")]
Condition = Annotated[
    list[str] | None,
    Option(
        "--at",
        metavar="COLUMN=VALUE",
        help="A future stress; in steps as load=0:1.0,500:1.4 (time from now).",
    ),
]


@dataclass(frozen=True)
class Modelling:
    """What to fit, and how."""

    threshold: Annotated[
        list[str] | None,
        Option(
            metavar="LEVEL",
            help="The failure level, or the column of each unit's; for several measures, MEASURE=LEVEL for each. "
            "Without it, the level is learned from the failures.",
        ),
    ] = None
    limits: Annotated[
        tuple[float, float] | None, Option(metavar="LOWER UPPER", help="Two-sided limits, in place of a threshold.")
    ] = None
    suspects: Annotated[
        str | None, Option(help="What becomes of readings that cannot be right: set-aside (default), keep or error.")
    ] = None
    dense: Annotated[str | None, Option(help="Histories of over 1,000 readings: condense (default) or keep.")] = None
    direction: Annotated[str | None, Option(help="up or down; by default towards the threshold.")] = None
    seed: Annotated[int | None, Option(help="The same seed gives the same result.")] = None
    start: Annotated[float | None, Option(help="The level of a new unit.")] = None
    time_scale: Annotated[str | None, Option(help="linear, power, exponential or learned.")] = None
    knee: Annotated[
        bool | None, Option("--knee/--no-knee", help="Allow for a knee past the data; on by default under auto.")
    ] = None
    no_knee_before: Annotated[float | None, Option(metavar="AGE", help="You know of no knee before this age.")] = None
    transform: Annotated[str | None, Option(help="none, log or box-cox.")] = None
    noise: Annotated[bool, Option("--noise", help="Readings carry measurement errors.")] = False
    pooled: Annotated[bool, Option("--pooled", help="All units share one rate.")] = False
    covariate: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=LINK", help="LINK: arrhenius, power, log-linear or categorical."),
    ] = None
    group: Annotated[list[str] | None, Option(metavar="COLUMN", help="A column of sites or batches.")] = None
    gauge_error: Annotated[float | None, Option(help="In a destructive test: the sd of a measurement.")] = None
    weights: Annotated[list[float] | None, Option(help="For the convolution: a weight for each --value.")] = None
    prior: Annotated[
        list[str] | None, Option(metavar="NAME=PRIOR", help="'sigma=HalfNormal(0.1)', or a number to fix it.")
    ] = None
    option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Any other model option: random_volatility=true.")
    ] = None
    draws: Annotated[int | None, Option(help="Draws for each chain.")] = None
    tune: Annotated[int | None, Option(help="Warm-up steps for each chain.")] = None
    chains: Annotated[int | None, Option(help="The number of chains.")] = None
    target_accept: Annotated[float | None, Option(help="NUTS's acceptance rate.")] = None

    def keywords(self) -> dict[str, Any]:
        """For `bayesdeg.fit`: only what the user gave."""
        if self.limits and self.threshold is not None:
            raise ModelError("--limits and --threshold both say when a unit fails. Give one of them.")
        renamed = {
            "threshold": self.limits or _threshold(self.threshold),
            "noise": self.noise or None,
            "random_effects": False if self.pooled else None,
            "covariates": pairs("--covariate", self.covariate) or None,
            "weights": self.weights or None,
            "groups": self.group or None,
            "priors": pairs("--prior", self.prior) or None,
        }
        own = ("limits", "pooled", "covariate", "group", "prior", "option")
        given = {name: value for name, value in vars(self).items() if name not in own} | renamed
        return {k: v for k, v in given.items() if v is not None} | pairs("--option", self.option)


def _threshold(words: list[str] | None) -> Any:
    if words and any("=" in word for word in words):
        return pairs("--threshold", words)
    if len(set(words or ())) > 1:
        raise ModelError("--threshold has several levels. Give one, or --limits, or MEASURE=LEVEL for each measure.")
    return _literal(words[0]) if words else None


def pairs(flag: str, texts: list[str] | None, convert: bool = True) -> dict[str, Any]:
    """NAME=VALUE words as a mapping, with numbers and true or false converted."""
    found = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not (name and equals and value):
            raise ModelError(f'{flag} is "{text}". Write it as NAME=VALUE.')
        found[name.strip()] = _literal(value.strip()) if convert else value.strip()
    return found


def condition(texts: list[str] | None) -> dict[str, Any]:
    """The words of --at, as `at=` takes them."""
    found = pairs("--at", texts, convert=False)
    for column, value in found.items():
        steps = [step.partition(":") for step in value.split(",")]
        if all(isinstance(_literal(time), float) and level for time, _, level in steps):
            found[column] = {float(time): level for time, _, level in steps}
    return found


def _literal(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a command's dataclass parameters as options of their own."""
    signature = inspect.signature(command)
    groups = {name: p.annotation for name, p in signature.parameters.items() if is_dataclass(p.annotation)}
    flat = [p.replace(kind=p.KEYWORD_ONLY) for name, p in signature.parameters.items() if name not in groups]
    for group in groups.values():
        keyword = inspect.Parameter.KEYWORD_ONLY
        flat += [inspect.Parameter(f.name, keyword, default=f.default, annotation=f.type) for f in fields(group)]

    @functools.wraps(command)
    def run(**options: Any) -> None:
        built: dict[str, Any] = {}
        for name, group in groups.items():
            built[name] = group(**{f.name: options.pop(f.name) for f in fields(group)})  # type: ignore[operator]
        command(**options, **built)

    run.__signature__ = signature.replace(parameters=flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


class ListCommand(TyperCommand):
    """Lets a repeatable option take several numbers at once, as in ``--percentiles 10 50 90``."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        repeatable = {flag for option in self.params if option.multiple for flag in option.opts} - {"--threshold"}
        spread: list[str] = []
        for word in args:
            if (
                len(spread) > 1
                and spread[-2] in repeatable
                and all(isinstance(_literal(text), float) for text in (spread[-1], word))
            ):
                spread.append(spread[-2])
            spread.append(word)
        return super().parse_args(ctx, spread)
