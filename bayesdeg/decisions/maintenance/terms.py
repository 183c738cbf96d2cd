"""The keywords that the maintenance policies share, stated once."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import TypeVar

from bayesdeg.prognosis.conditions import At

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class Setting:
    """
    at: The use condition of a fit with covariates.
    max_age: The age at which a unit is renewed in any case.
    credibility: The probability of the credible intervals.
    cycles: How many units to simulate in all.
    seed: For that simulation.
    """

    at: At = None
    max_age: float | None = None
    credibility: float = 0.9
    cycles: int | None = None
    seed: int | None = 0


@dataclass(frozen=True, kw_only=True)
class InspectionSetting(Setting):
    """
    inspection_cost: Of one inspection.
    preventive_cost, corrective_cost: Of replacing a running unit, and a failed one.
    downtime_cost: Per unit of time spent failed.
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
        described = [line for base in kind.__mro__[:-1] for line in inspect.cleandoc(base.__doc__ or "").splitlines()]
        run.__signature__ = signature  # type: ignore[attr-defined]
        run.__doc__ = "\n    ".join([inspect.cleandoc(function.__doc__ or "") + "\n\nKeyword Args:", *described])
        return run

    return decorate
