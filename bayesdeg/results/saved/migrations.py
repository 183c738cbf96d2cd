"""From the earlier format versions of a saved fit to the present one."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

from bayesdeg.data import Fleet
from bayesdeg.data.reading.memory import with_origins_remembered
from bayesdeg.data.screening.criteria import SAMPLED_UNITS
from bayesdeg.data.screening.statistics import Course
from bayesdeg.data.screening.verdicts import Verdicts
from bayesdeg.data.successors import with_predecessors_removed
from bayesdeg.inference import Draws
from bayesdeg.models import BoundModel, Model
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.names import variable_name

FORMAT_VERSION = 8
_EARLIER_KNEE = [0.3, 0.9, 0.3]


def migrated(version: int, model: Any, frame: Frame, draws: Draws) -> tuple[Any, Frame, Draws]:
    if version < 5 and draws.info.get("horizon"):  # the knee's prior was not saved
        draws = replace(draws, info=draws.info | {"knee": _EARLIER_KNEE})
    if version < 2 and isinstance(model, Model):
        return _with_distinct_names(model, frame, draws)
    return model, frame, draws


def migrated_fleet(version: int, fleet: Fleet) -> Fleet:
    """Before version 8, a replaced part went on running, and a start date that all units shared was kept only once."""
    return fleet if version > 7 else with_predecessors_removed(with_origins_remembered(fleet))


def migrated_choice(version: int, choice: dict[str, Any] | None) -> dict[str, Any] | None:
    if version > 4 or not choice or "correction" not in choice:
        return choice
    return choice | {"correction": choice["correction"] | {"aligns_new_units": True}}


def migrated_names(
    version: int, member: dict[str, Any], variables: Iterable[str], statistics: Iterable[str]
) -> dict[str, Any]:
    """Version 4 records which variable holds each parameter. Before it, a variable had its name in PyMC."""
    if version > 3:
        return member
    if "parameters" in member:
        held_in = {name: variable_name(name) for name in member["parameters"]}
    else:
        held_in = {name: name for name in variables}
    return member | {"variables": held_in, "statistics": list(statistics)}


def migrated_preparation(version: int, saved: dict[str, Any], fleet: Fleet) -> dict[str, Any]:
    """Version 2 kept three figures of the units' sizes, where version 3 has their course by age."""
    if version > 2 or not saved.get("norms"):
        return saved
    norms = {name: value for name, value in saved["norms"].items() if name not in ("size", "pace", "roughness")}
    course = Course.of(Verdicts.of(fleet).standing()[0].spread_sample(SAMPLED_UNITS), norms["scatter"])
    return saved | {"norms": norms | {"course": course and asdict(course)}}


def _with_distinct_names(model: Model, frame: Frame, draws: Draws) -> tuple[Model, Frame, Draws]:
    """Version 1 named a column's parameters after it, whatever they clashed with.

    Where a group's spread had the name of one of the model's parameters, one value was fitted for both.
    """
    bound = BoundModel(replace(model, priors={}), frame).named()
    former = {term.name: term.column + term.suffix for term in bound.frame.terms}
    for group in bound.frame.groups:
        former |= {group.spread: f"{group.column}_spread", group.effect: f"{group.column}_effect"}
    former = {p.name: former.get(p.name, p.name) for p in bound.parameters + bound.derived}

    def renamed(by_name: Any) -> dict[str, Any]:
        return {name: by_name[old] for name, old in former.items() if old in by_name}

    columns = {title: renamed(column) for title, column in draws.columns.items()}
    draws = replace(draws, values=renamed(draws.values), columns=columns, point=draws.point and renamed(draws.point))
    return replace(model, priors=renamed(model.priors)), bound.frame, draws
