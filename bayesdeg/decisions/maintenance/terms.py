"""The keywords that the maintenance policies share, stated once."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import TypeVar

from bayesdeg.prognosis.conditions import At

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class Setting:
    """The keywords of `optimize_alarm` and of the inspection policies.

    Attributes:
        at: The use condition of a fit with covariates.
        max_age: The age at which a unit is renewed in any case.
        credibility: The probability of the credible intervals.
        cycles: The number of units to simulate.
        seed: The seed of that simulation.
    """

    at: At = None
    max_age: float | None = None
    credibility: float = 0.9
    cycles: int | None = None
    seed: int | None = 0


@dataclass(frozen=True, kw_only=True)
class InspectionSetting(Setting):
    """The further keywords of `optimize_inspection`, `evaluate_inspection` and `compare_policies`.

    Attributes:
        inspection_cost: The cost of one inspection.
        preventive_cost: The cost of replacing a running unit.
        corrective_cost: The cost of replacing a failed unit.
        downtime_cost: The cost of one unit of time spent failed.
        evident: A failure shows and is mended at once. By default it waits for the next inspection.
    """

    inspection_cost: float
    preventive_cost: float
    corrective_cost: float
    downtime_cost: float
    evident: bool = False


def with_keywords(kind: type[Setting]) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Turn a function's last parameter, `setting`, into the keywords of that class, for callers and for `help`."""

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        own, shared = inspect.signature(function), inspect.signature(kind).parameters

        @wraps(function)
        def run(*arguments: object, **keywords: object) -> Result:
            signature.bind(*arguments, **keywords)
            given = {name: keywords.pop(name) for name in shared if name in keywords}
            return function(*arguments, **keywords, setting=kind(**given))  # type: ignore[arg-type]

        signature = own.replace(parameters=[*list(own.parameters.values())[:-1], *shared.values()])
        described = [inspect.cleandoc(base.__doc__ or "").partition("Attributes:\n")[2] for base in kind.__mro__[:-1]]
        run.__signature__ = signature  # type: ignore[attr-defined]
        run.__doc__ = re.sub(r"    setting: .*(\n        .*)*", "\n".join(described), inspect.getdoc(function) or "")
        return run

    return decorate
