"""Refuse at once a fit that would only run out of memory later."""

import os

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.inference.settings import Settings
from bayesdeg.models import BoundModel

# Every method begins at the posterior's peak, whose curvature takes the square of this many evaluations.
MOST_PARAMETERS = 400
_COPIES = 8  # of the draws, while they are made and converted
_MOST_BYTES = 2**36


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
