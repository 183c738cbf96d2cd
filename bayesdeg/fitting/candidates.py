"""The models that `model="auto"` considers for a fleet."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesdeg.data import Fleet
from bayesdeg.data.preparing.limits import Limits
from bayesdeg.data.wording import quoted
from bayesdeg.errors import BayesdegError
from bayesdeg.fitting.measurement import step_correlation
from bayesdeg.models import BoundModel, as_model
from bayesdeg.threads import in_threads

TRIED_UNITS = 80

Candidate = tuple[str, dict[str, Any]]

_USUAL: tuple[Candidate, ...] = (
    ("own-clock", {"condense": 8, "condense_recent": 5}),
    ("own-clock", {"condense": 20}),
    ("wandering", {"wanders": False, "shocks": True, "condense": 30}),
    ("wandering", {"time_scale": "power", "condense": 12}),
    ("wandering", {"time_scale": "power", "shocks": True, "condense": 20}),
    ("wandering", {"wanders": False, "random_effects": False, "shocks": True, "condense": 30}),
    ("wiener", {"time_scale": "learned", "noise": True, "rate_distribution": "lognormal", "condense": 12}),
)
# A few readings of each unit settle the parameters, but under much noise a unit's own state needs many.
_FOR_NOISE: Candidate = ("own-clock", {"condense": 20, "condense_recent": 120})
_EITHER_WAY: tuple[Candidate, ...] = tuple(
    ("wiener", {"noise": True, "rate_distribution": "two-way", "condense": 20} | own)
    for own in ({}, {"random_volatility": True}, {"time_scale": "power"})
)
# Where only survivors are left, the answer lies in the fast tail of the rates, which these integrate exactly.
_FOR_SURVIVORS: tuple[Candidate, ...] = (
    *_USUAL[:2],
    *(("wiener", _USUAL[-1][1] | {"time_scale": scale}) for scale in ("linear", "power", "learned")),
)
# The usual candidates have parameters of these names too, but each with a meaning of its own.
_AMBIGUOUS = {"sigma", "rate"}
_SHAPES = ({"time_scale": "linear"}, {"time_scale": "power"}, {"time_scale": "linear", "transform": "box-cox"})


def candidates(
    fleet: Fleet, threshold: Limits, direction: str | None, options: dict[str, Any], classical: bool = False
) -> tuple[list[BoundModel], list[str]]:
    """The candidates that take the user's options and the data, with the options laid over them; and a note if the
    user's priors or options have cost the usual ones their place.

    The Wiener, gamma, inverse Gaussian and OU families stand in where the usual candidates cannot serve: for a
    `classical` fit, for failure times alone, and for options or priors that only those families have.
    """
    straight = (
        options.get("time_scale", options.get("trend")) == "linear" and options.get("transform", "none") == "none"
    )
    # Without records, the only failure that anyone will see is a reading past the threshold.
    common = {
        "knee": "no_knee_before" in options or not straight,
        "failure": "level" if fleet.failed.any() else "reading",
    }
    ambiguous = sorted(_AMBIGUOUS & set(options.get("priors") or ()))
    usual = fleet.n_readings and not (classical or ambiguous)
    is_noisy = usual and np.median(fleet.counts) >= 100 and step_correlation(fleet) < -0.4
    first = (*_USUAL, *[_FOR_NOISE] * bool(is_noisy)) if usual else ()
    first = _FOR_SURVIVORS if usual and options.get("survivors_only") else first
    lists = [first, _families(fleet)]

    def bound_or_refused(candidate: Candidate, options: dict[str, Any] = options) -> BoundModel | BayesdegError:
        try:
            model = as_model(as_model(candidate[0], **common | candidate[1]), **options)
            bound = BoundModel.of(fleet, model, threshold, direction)
            _ = bound.panel(fleet), bound.parameters
        except BayesdegError as error:
            return error
        return bound

    def lacks_a_parameter(candidate: Candidate) -> bool:
        """For a refused one: whether only the priors stand in its way."""
        return "priors" in options and isinstance(bound_or_refused(candidate, options | {"priors": {}}), BoundModel)

    refusals: list[tuple[Candidate, BayesdegError]] = []
    for listed in [_EITHER_WAY] if isinstance(threshold, tuple) and _moves_both_ways(fleet) else lists:
        found: list[BoundModel] = []
        for candidate, bound in zip(listed, in_threads(bound_or_refused, listed), strict=True):
            if isinstance(bound, BayesdegError):
                refusals.append((candidate, bound))
            elif bound not in found and (not bound.model.reads_lives or _shows_the_curve(bound, fleet)):
                found.append(bound)
        if len(found) > 1 or (found and listed is not first):
            break
    else:
        raise refusals[-1][1]

    titles = " and ".join(dict.fromkeys(bound.model.title for bound in found))
    if listed is lists[1] and fleet.n_readings and not classical:
        cause = refusals[0][1] if refusals and not ambiguous else None
        return found, [_swap_note(titles, ambiguous, cause)]
    if lost := sum(lacks_a_parameter(candidate) for candidate, _ in refusals if listed is first):
        return found, [
            f"The automatic choice left out {lost} of its {len(listed)} candidates, which lack a parameter that the "
            f"priors name ({quoted(list(options['priors']))}). Leave out those priors to have them all tried."
        ]
    return found, []


def _swap_note(titles: str, ambiguous: list[str], refusal: BayesdegError | None) -> str:
    note = f"The automatic choice tried only {titles} models, in place of its usual candidates."
    if ambiguous:
        return (
            f"{note} The cause is the prior on {quoted(ambiguous)}, a name that means something else in each of the "
            "usual ones. Leave out that prior to have them tried, or name the model that it is meant for."
        )
    return f"{note} Those refused: {refusal}" if refusal else note


def _moves_both_ways(fleet: Fleet) -> bool:
    """The usual candidates have a positive rate, so they suit two-sided limits only if all units drift one way.

    A few that have moved a little the other way may show only noise, but a single one that has gone far counts.
    """
    fleet = fleet._with_columns(()).by_spell()
    changes = np.nan_to_num(fleet.last(fleet.value) - fleet.first(fleet.value))
    fewer, more = sorted((changes[changes > 0], -changes[changes < 0]), key=len)
    return len(fewer) > 0 and bool(len(fewer) >= 0.05 * fleet.n_units or fewer.max() > np.median(more) / 2)


def _shows_the_curve(bound: BoundModel, fleet: Fleet) -> bool:
    """Whether enough units have failed to learn the way to failure. A fleet's first few failures are often freaks."""
    failed = bound.selection.ends(fleet.spread_sample(TRIED_UNITS))[1]
    return failed.sum() >= min(max(0.4 * len(failed), 3), 12)


def _families(fleet: Fleet) -> list[Candidate]:
    degrading = {"rate_distribution": "lognormal", "noise": bool(fleet.n_readings)}
    listed: list[Candidate] = [("gamma", {}), ("ig", {}), ("wiener", degrading)]
    if fleet.n_readings:
        listed.insert(0, ("ou", degrading | {"random_volatility": True}))
    return [(family, own | shape) for family, own in listed for shape in _SHAPES[: 3 if fleet.n_readings else 2]]
