"""How much to sample, and with which seed. A fit that would only run out of memory later is refused at once."""

import os
import secrets
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.models import BoundModel

# Every method begins at the posterior's peak, whose curvature takes the square of this many evaluations.
MOST_PARAMETERS = 400
_COPIES = 8  # of the draws, while they are made and converted
_MOST_BYTES = 2**36


@dataclass(frozen=True)
class Settings:
    """`draws` counts for each of the `chains`. With `target_accept` None, NUTS raises it if it diverges.

    `is_sized` says that the user gave `draws` or `chains`. Without that, an automatic choice decides how many it needs.
    """

    seed: int
    draws: int = 1000
    tune: int = 400
    chains: int = 4
    target_accept: float | None = None
    progress: bool = True
    executor: Any = None
    is_sized: bool = False

    def __post_init__(self) -> None:
        for name, least in (("seed", 0), ("draws", 4), ("tune", 1), ("chains", 1)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or value < least:
                raise ModelError(f"{name} is {value!r}. Give a whole number of at least {least}.")
            object.__setattr__(self, name, int(value))
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise ModelError(f"target_accept is {self.target_accept}. Give a number between 0 and 1.")

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> "Settings":
        """Remove the settings from among other options, where None stands for the default. A seed is then drawn."""
        names = [field.name for field in fields(cls) if field.name != "is_sized"]
        given = {name: value for name in names if (value := options.pop(name, None)) is not None}
        given.setdefault("seed", secrets.randbits(31))
        return cls(**given, is_sized="draws" in given or "chains" in given)

    @property
    def total_draws(self) -> int:
        return self.draws * self.chains

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


def check_size(bound: BoundModel, settings: Settings, units: int = 0) -> None:
    """`units` is the number whose likelihood is held under every draw at once."""
    count = sum(parameter.size or 1 for parameter in bound.parameters if parameter.is_free)
    if count > MOST_PARAMETERS:
        raise UnsupportedError(_too_many(bound, count))
    check_draws(settings, count + units // 3)


def check_draws(settings: Settings, width: int) -> None:
    """`width` is the count of numbers that a draw takes."""
    each, memory = 8 * _COPIES * max(width, 1), _memory()
    if settings.total_draws * each > memory:
        raise ModelError(
            f"draws is {settings.draws:,} for each of {settings.chains} chains, which would take about "
            f"{settings.total_draws * each / 1e9:,.0f} GB of memory, and at most {memory / 1e9:,.0f} GB can be used. "
            "Give fewer draws (draws=, --draws): 1,000 a chain are enough for most purposes."
        )


def _too_many(bound: BoundModel, count: int) -> str:
    levels = {term.column: len(term.categories) for term in bound.frame.terms}
    levels |= {group.column: len(group.labels) for group in bound.sampled_groups}
    size = f"{count:,} parameters, and at most {MOST_PARAMETERS} can be fitted"
    column = max(levels, key=lambda name: levels[name], default=None)
    if column is None or not levels[column]:
        return f"The {bound.model.title} model has {size}. Use a simpler model."
    return (
        f'Column "{column}" has {levels[column]:,} levels, so the model has {size}. Merge them into fewer, or leave '
        "the column out: each unit has a rate of its own anyway, which takes in what a small group shares."
    )


def _memory() -> int:
    try:
        return min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), _MOST_BYTES)
    except (AttributeError, ValueError, OSError):  # Windows does not tell in this way
        return _MOST_BYTES
