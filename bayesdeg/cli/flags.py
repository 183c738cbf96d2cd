"""Options that several commands share."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

import typer
from typer import Option
from typer.core import TyperCommand

from bayesdeg.cli.headings import (
    failure_option,
    field_option,
    model_option,
    sampling_option,
    write_options,
)
from bayesdeg.errors import ModelError

Result = TypeVar("Result")

WORDS = "bayesdeg.words"
"""The key of `Context.meta` that holds a command's arguments as they were typed."""


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


# Options that commands list under different headings, or that only some of them require.
# `under` is `Option` itself, or one of the headings' options.


def output_option(help: str) -> Any:
    """Each command says in `help` what it writes."""
    return Option("--output", "-o", metavar="FILE", help=help)


def data_option(under: Callable[..., Any] = Option) -> Any:
    return under(help="Use the units in this file, which may hold other units or newer readings.")


def as_of_option(under: Callable[..., Any] = Option) -> Any:
    return under(metavar="DATE|TIME", help="Count from this day for all units. Running units have lasted until then.")


def horizon_option(under: Callable[..., Any] = Option) -> Any:
    return under(
        metavar="TIME|DATE",
        help='Give the chance of failing within this time, such as 180 or "2 years", or by this date.',
    )


def survived_option(under: Callable[..., Any] = Option) -> Any:
    return under(
        metavar="[UNIT=]TIME",
        help="The time that all units, or one unit, have run without failure since their last reading.",
    )


def suspects_option(under: Callable[..., Any] = Option) -> Any:
    return under(
        show_default=False,
        help="Readings that cannot be right are named and set aside (set-aside, the default). Say keep to have them "
        "only named, or error to refuse the file.",
    )


def direction_option(under: Callable[..., Any] = Option) -> Any:
    return under(
        help="Say up if a reading above the limit is a failure, or down if one below it is. By default the readings "
        "show which."
    )


def ages_option() -> Any:
    return Option(metavar="AGE...", help="The ages at which to give the result.")


OtherUnits = Annotated[Path | None, data_option()]
AsOfDay = Annotated[str | None, as_of_option()]
Horizon = Annotated[str | None, horizon_option()]
DataPath = Annotated[
    Path,
    typer.Argument(metavar="DATA", help="The inspection readings: a table, or a folder with a table for each unit."),
]
FitPath = Annotated[Path, typer.Argument(metavar="FIT", help="A file that `bayesdeg fit` wrote.")]
Level = Annotated[float, Option(help="The probability that an interval holds the true value.")]
SeedFlag = Annotated[int | None, Option(help="The same seed gives the same result.")]
SolverFlag = Annotated[
    str, Option("--method", help="The first-passage solver, such as exact, volterra, laplace or simulation.")
]
Percentile = Annotated[
    float, Option(help="The percentage of units that do worse: 50 is the median, and for a life 10 is B10.")
]
Condition = Annotated[
    list[str] | None,
    Option(
        "--at",
        metavar="COLUMN=VALUE",
        help="The stress or use condition from now on. For a load that changes, give steps with their times "
        "from now, as in load=0:1.0,500:1.4.",
    ),
]


@dataclass(frozen=True)
class Modelling:
    """What to fit, and how."""

    threshold: Annotated[
        list[str] | None,
        Option(
            metavar="LEVEL",
            help="The reading at which a unit has failed, or the column that holds each unit's own limit. For "
            "several measures, repeat it as MEASURE=LEVEL. Without it, the level is learned from the failure "
            "records.",
        ),
    ] = None
    limits: Annotated[
        tuple[float, float] | None,
        failure_option(
            metavar="LOWER UPPER", help="Use these in place of --threshold if a unit fails on leaving a range."
        ),
    ] = None
    first_crossing: Annotated[
        bool,
        failure_option(
            "--first-crossing",
            help="A unit has failed once any reading reaches the limit, even if its later readings are sound.",
        ),
    ] = False
    suspects: Annotated[str | None, suspects_option(field_option)] = None
    survivors_only: Annotated[
        bool,
        field_option("--survivors-only", help="Units that failed before their first reading are not in the file."),
    ] = False
    sudden: Annotated[
        bool | None,
        field_option("--sudden/--no-sudden", help="Units may fail at any level, at a risk that the level raises."),
    ] = None
    repairs_go_on: Annotated[
        bool,
        field_option(
            "--repairs-go-on", help="Repairs or cleaning will go on as they have. By default a life assumes no more."
        ),
    ] = False
    dense: Annotated[
        str | None,
        field_option(
            help="A history of over 1,000 readings is condensed to 100 (condense, the default). Say keep to use "
            "them all."
        ),
    ] = None
    value_range: Annotated[
        tuple[float, float] | None,
        field_option(
            "--range", metavar="LEAST GREATEST", help="The values that a reading can have. Forecasts keep to them."
        ),
    ] = None
    direction: Annotated[str | None, direction_option(failure_option)] = None
    seed: SeedFlag = None
    start: Annotated[float | None, model_option(help="The reading of a new unit, if the data do not show it.")] = None
    time_scale: Annotated[
        str | None, model_option(help="The shape of the mean path: linear, power, exponential or learned.")
    ] = None
    phases: Annotated[
        str | None,
        model_option(
            help="Let each unit change its pace once, at an age or a level of its own: age, level or none. The default "
            "model looks for a change by age."
        ),
    ] = None
    run_in: Annotated[
        str | None,
        model_option(
            metavar="AGE",
            help="Count each history from this age, by which new units have settled. Give true to have the age found, "
            "as the default model does, or false if there is no run-in.",
        ),
    ] = None
    populations: Annotated[
        int | None,
        model_option(help="The number of populations of rates, 1 or 2. The default model looks for a second one."),
    ] = None
    heavy_tails: Annotated[
        bool, model_option("--heavy-tails", help="Allow for a rare unit whose rate is far from the fleet's.")
    ] = False
    knee: Annotated[
        bool | None,
        model_option(
            "--knee/--no-knee",
            help="Allow for wear that speeds up at an age that no unit has reached. The default model does so.",
        ),
    ] = None
    no_knee_before: Annotated[
        float | None, model_option(metavar="AGE", help="State that wear does not speed up before this age.")
    ] = None
    without: Annotated[
        list[str] | None,
        model_option(
            metavar="CORRECTION",
            help="Switch off a correction of the default model: alignment, calibration, knee, own_lives or surge.",
        ),
    ] = None
    season: Annotated[
        float | None,
        model_option(
            metavar="PERIOD",
            help="The period of a season in the rate or the reading. With dates, the default model tries a year.",
        ),
    ] = None
    no_season: Annotated[bool, model_option("--no-season", help="State that there is no season.")] = False
    shared_steps: Annotated[
        bool | None,
        model_option(
            "--shared-steps/--no-shared-steps",
            help="Look for steps and rough periods that hit all units at once. The default model does so.",
        ),
    ] = None
    transform: Annotated[
        str | None, model_option(help="Model the readings on another scale: none, log, shifted-log or box-cox.")
    ] = None
    baseline: Annotated[
        str | None, model_option(help="With --sudden, how the hazard changes with age: weibull or smooth.")
    ] = None
    hazard_on: Annotated[
        list[str] | None,
        model_option(metavar="WHAT", help="With --sudden, what the hazard depends on: level, rate or a column."),
    ] = None
    noise: Annotated[bool, model_option("--noise", help="Allow for measurement error in the readings.")] = False
    pooled: Annotated[bool, model_option("--pooled", help="Give all units the same rate, without random effects.")] = (
        False
    )
    covariate: Annotated[
        list[str] | None,
        model_option(
            metavar="COLUMN=LINK",
            help="Let the rate depend on a stress. The link is arrhenius, power, log-linear, eyring or categorical. "
            "With the link reading, the column shifts the reading and not the wear.",
        ),
    ] = None
    group: Annotated[
        list[str] | None,
        model_option(metavar="COLUMN", help="Let the rate differ between the sites or batches that this column names."),
    ] = None
    nested: Annotated[
        bool,
        model_option("--nested", help="State that each --group lies within those before it, as machines in sites."),
    ] = False
    varying_effects: Annotated[
        list[str] | None,
        model_option(
            metavar="COLUMN", help="Let the effects of the stresses differ between the groups of this --group."
        ),
    ] = None
    earlier: Annotated[
        Path | None,
        model_option(metavar="FIT", help="The saved fit of a related fleet, from which this one may learn."),
    ] = None
    gauge_error: Annotated[
        float | None, model_option(help="The standard deviation of the measurement error in a destructive test.")
    ] = None
    weights: Annotated[
        list[float] | None,
        model_option(
            metavar="WEIGHT...", help="The weight of each --value in the sum that the convolution model fits."
        ),
    ] = None
    prior: Annotated[
        list[str] | None,
        model_option(
            metavar="NAME=PRIOR",
            help="Replace a default prior, as in 'sigma=HalfNormal(0.1)'. A number fixes the parameter.",
        ),
    ] = None
    option: Annotated[
        list[str] | None,
        model_option(metavar="NAME=VALUE", help="Set any other option of the model, as in random_volatility=true."),
    ] = None
    draws: Annotated[
        int | None,
        sampling_option(
            help="The number of posterior draws in each chain. A named model takes 1,000, and auto as many as it needs."
        ),
    ] = None
    tune: Annotated[int | None, sampling_option(help="The number of warm-up steps in each chain.")] = None
    chains: Annotated[int | None, sampling_option(help="The number of chains. The default is 4.")] = None
    target_accept: Annotated[
        float | None, sampling_option(help="The acceptance rate that NUTS aims for. Raise it if there are divergences.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """For `bayesdeg.fit`: only what the user gave."""
        if self.limits and self.threshold is not None:
            raise ModelError("--limits and --threshold both say when a unit fails. Give one of them.")
        if self.no_season and self.season is not None:
            raise ModelError("--season and --no-season contradict each other. Give one of them.")
        renamed = {
            "season": False if self.no_season else self.season,
            "threshold": self.limits or _threshold(self.threshold),
            "run_in": self.run_in and literal(self.run_in),
            "noise": self.noise or None,
            "heavy_tails": self.heavy_tails or None,
            "survivors_only": self.survivors_only or None,
            "repairs_go_on": self.repairs_go_on or None,
            "first_crossing": self.first_crossing or None,
            "random_effects": False if self.pooled else None,
            "covariates": pairs("--covariate", self.covariate, form="COLUMN=LINK, as in design=categorical") or None,
            "weights": self.weights or None,
            "without": self.without or None,
            "groups": self.group or None,
            "hazard_on": self.hazard_on or None,
            "nested": self.nested or None,
            "varying_effects": self.varying_effects or None,
            "priors": _priors(pairs("--prior", self.prior), self.earlier),
        }
        own = ("limits", "no_season", "pooled", "covariate", "group", "prior", "earlier", "option")
        given = {name: value for name, value in vars(self).items() if name not in own} | renamed
        return {k: v for k, v in given.items() if v is not None} | pairs("--option", self.option)


def _priors(stated: dict[str, Any], earlier: Path | None) -> Any:
    if earlier is None:
        return stated or None
    from bayesdeg import load

    return [load(earlier), stated]


def _threshold(words: list[str] | None) -> Any:
    if words and any("=" in word for word in words):
        return pairs("--threshold", words)
    if len(set(words or ())) > 1:
        raise ModelError("--threshold has several levels. Give one, or --limits, or MEASURE=LEVEL for each measure.")
    return literal(words[0]) if words else None


def pairs(flag: str, texts: list[str] | None, convert: bool = True, form: str = "NAME=VALUE") -> dict[str, Any]:
    """NAME=VALUE words as a mapping, with numbers and true or false converted."""
    found = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not (name and equals and value):
            raise ModelError(f'{flag} is "{text}". Write it as {form}.')
        found[name.strip()] = literal(value.strip()) if convert else value.strip()
    return found


def condition(texts: list[str] | None) -> dict[str, Any]:
    """The words of --at, as `at=` takes them."""
    found = pairs("--at", texts, convert=False)
    for column, value in found.items():
        steps = [step.partition(":") for step in value.split(",")]
        if all(isinstance(literal(time), float) and level for time, _, level in steps):
            found[column] = {float(time): level for time, _, level in steps}
    return found


def literal(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)


def grouped(command: Callable[..., Result]) -> Callable[..., Result]:
    """Show Typer the fields of a command's dataclass parameters as options of their own."""
    parameters = inspect.signature(command).parameters
    groups = {name: p.annotation for name, p in parameters.items() if is_dataclass(p.annotation)}
    flat = [p for name, p in parameters.items() if name not in groups]
    flat += [keyword_option(f.name, f.type, f.default) for group in groups.values() for f in fields(group)]

    @wraps(command)
    def run(**options: Any) -> Result:
        built: dict[str, Any] = {}
        for name, group in groups.items():
            built[name] = group(**{f.name: options.pop(f.name) for f in fields(group)})  # type: ignore[operator]
        return command(**options, **built)

    return showing_options(run, flat)


def keyword_option(name: str, annotation: Any, default: Any = inspect.Parameter.empty) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def showing_options(run: Callable[..., Result], parameters: list[inspect.Parameter]) -> Callable[..., Result]:
    """Typer reads a command's options from its signature. Give a wrapper the one that Typer is to see."""
    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__signature__ = inspect.signature(run).replace(parameters=keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def command_class(command: Callable[..., Any]) -> type[TyperCommand]:
    """A command that lists its options under headings, and takes several numbers after one, as in ``--ages 1 2 5``.

    Typer has no setting for either, so two methods of Click's command are overridden. Typer does not document them.
    If it stops calling them, commands still run, with plain help and with the flag repeated for each number.
    """
    repeatable = {
        "--" + name.replace("_", "-")
        for name, parameter in inspect.signature(command).parameters.items()
        if _is_list(parameter.annotation) and name != "threshold"
    }

    class Command(TyperCommand):
        def format_options(self, ctx: Any, formatter: Any) -> None:
            try:
                write_options(self.get_params(ctx), ctx, formatter)
            except (AttributeError, TypeError):  # help without headings is better than none
                super().format_options(ctx, formatter)

        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            ctx.meta[WORDS] = list(args)
            return super().parse_args(ctx, _with_flags_repeated(args, repeatable))

    return Command


def _is_list(annotation: Any) -> bool:
    return get_origin(annotation) is list or any(map(_is_list, get_args(annotation)))


def _with_flags_repeated(words: list[str], repeatable: set[str]) -> list[str]:
    """``--ages 1 2`` as ``--ages 1 --ages 2``."""
    spread: list[str] = []
    for word in words:
        if (
            len(spread) > 1
            and spread[-2] in repeatable
            and all(_is_amount(text, spread[-2]) for text in (spread[-1], word))
        ):
            spread.append(spread[-2])
        spread.append(word)
    return spread


def _is_amount(word: str, flag: str) -> bool:
    return isinstance(literal(word), float) or (
        flag == "--ages" and bool(re.fullmatch(r"\d+(\.\d+)? *[A-Za-z]+", word))
    )
