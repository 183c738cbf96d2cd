"""Which of the terms that a fleet shares by date the automatic choice gives to its candidates."""

from typing import Any

from bayesdeg.data import Fleet
from bayesdeg.data.preparing.limits import Limits
from bayesdeg.errors import BayesdegError
from bayesdeg.inference import Settings
from bayesdeg.inference.settings import check_size
from bayesdeg.models import BoundModel, as_model
from bayesdeg.models.calendar.finding import shared_by_date
from bayesdeg.models.calendar.patterns import SEASON

_BEAR_ON_THEM = (
    "covariates",
    "groups",
    "nested",
    "transform",
    "start",
    "random_threshold",
    "resolution",
    "repairs_go_on",
)


def with_shared_terms(
    fleet: Fleet, threshold: Limits, direction: str | None, options: dict[str, Any], settings: Settings, classical: bool
) -> dict[str, Any]:
    """The options, with `season` and `shared_steps` as the user gave them, or else where the readings call for them.

    A `classical` fit has no prior to stand in for a season that the record cannot show.
    """
    tried = {"season": fleet.has_dates, "shared_steps": True}
    stated = {name: options[name] for name in tried if options.get(name) is not None}
    others = {name: value for name, value in options.items() if name not in tried}
    try:
        plain = as_model("wandering", **{name: others[name] for name in _BEAR_ON_THEM if name in others})
        bound = BoundModel.of(fleet, plain, threshold, direction)
        probe = as_model(plain, **tried | stated)
    except BayesdegError:  # the candidates will say why
        return others | stated
    check_size(bound, settings)  # before anything is spent on hundreds of categories
    calendar = shared_by_date(fleet, probe, bound.frame)
    kinds = {"season" if pattern.kind == SEASON else "shared_steps" for pattern in calendar.patterns}
    return others | dict.fromkeys(kinds - ({"season"} if classical and calendar.is_undecided else set()), True) | stated
