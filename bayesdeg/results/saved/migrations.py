"""From the earlier format versions of a saved fit to the present one.

An older fit differs from a new one in these ways:

- Version 1: Parameters of a column that clashed with the model's own are renamed. Its readings were not screened, so
  the fit keeps them all and screens only later ones.
- Version 2: The fleet's usual size and scatter at each age, against which later readings are screened, are worked out
  from its readings.
- Up to version 3: It holds no rows without a reading, so the stress on such rows is unknown to it. Its readings below a
  detection limit now count as bounds in a prediction.
- Up to version 5: Its lifetime is that of its models alone, and is not led through the fleet's own lives. Naming a
  group does not imply those around it.
- Up to version 6: It keeps its knee's prior and its calibration, but a blend is aligned as a new one is.
- Up to version 7: Parts that `split_replacements` gave a successor are out of service. No other unit is, so a record
  that said "suspended" still means running.
- Up to version 8: A part with several positions is judged by its leading one alone, and a covariate of the reading
  stays at its mean. Its notes were plain text. Those on suspect readings and on the gravest doubts get their code and
  severity, and the rest have the code "other". Its model keeps the meaning that it had: a stress acts on the rate, a
  noisy gamma or inverse Gaussian process has `normal_filter`, and a level-dependent unit keeps its own drift for ever.
- Version 9: The chance that a surge lasts begins at a third, and not at a half.
"""

import re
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
from bayesdeg.notes import Note, Severity

_EARLIER_KNEE = [0.3, 0.9, 0.3]
# Before version 9 a note was only its text. These words of the earlier releases mark the notes that matter most.
_EARLIER_NOTES = (
    (r'Unit ".*" reads .*, which ', "suspect", Severity.SUSPECT),
    ("At the rate of its last step", "latest-rate", Severity.SUSPECT),
    (r'Unit ".*" is past its limit', "excursion", Severity.SUSPECT),
    ("Every unit is past the limit", "all-past-limit", Severity.SERIOUS),
    ("The readings move away from the threshold", "moving-away", Severity.SERIOUS),
    ("Each step undoes a part", "noise-left-out", Severity.CAUTION),
    ("Hardly any unit was read before", "late-entry", Severity.CAUTION),
    ("The first readings range from", "part-worn", Severity.CAUTION),
    ("Histories count from their first readings", "start-estimated", Severity.INFO),
    (r"Left out \S+ blank reading", "blank-readings", Severity.INFO),
)


def migrated(version: int, model: Any, frame: Frame, draws: Draws) -> tuple[Any, Frame, Draws]:
    model = model.as_saved_in(version)
    if version < 2 and isinstance(model, Model):
        return _with_distinct_names(model, frame, draws)
    if version < 9 and "repair_growth" in draws.values and "drift_spread" in draws.values:
        # Under the level-dependent model of version 8, a unit kept its own drift for ever.
        draws = replace(draws, values=draws.values | {"drift_turnover": 0 * draws.values["drift_spread"] + 1e-12})
    return model, frame, draws


def migrated_note(text: str) -> Note:
    known = ((code, severity) for words, code, severity in _EARLIER_NOTES if re.search(words, text))
    code, severity = next(known, ("other", Severity.CAUTION))
    about = re.search(r'Unit "(.*?)" .*?\(row (\d+)\)', text)
    return Note(code, text, severity, **({"unit": about[1], "row": int(about[2])} if about else {}))


def migrated_fleet(version: int, fleet: Fleet) -> Fleet:
    """Before version 8, a replaced part went on running, and a start date that all units shared was kept only once."""
    return fleet if version > 7 else with_predecessors_removed(with_origins_remembered(fleet))


def migrated_choice(version: int, choice: dict[str, Any]) -> dict[str, Any]:
    if version < 9 and "correction" in choice:  # the line on the knee is now written from the switch
        choice = choice | {"explanation": re.sub(r"\nPast the ages in the data, a knee .*", "", choice["explanation"])}
    if version == 9 and (seen := choice.get("correction", {}).get("surges_seen")):  # as if one more had faded
        return choice | {"correction": choice["correction"] | {"surges_seen": [seen[0], seen[1] + 1]}}
    if version > 4 or "correction" not in choice:
        return choice
    return choice | {"correction": choice["correction"] | {"aligns_new_units": True}}


def migrated_member(
    version: int, member: dict[str, Any], variables: Iterable[str], statistics: Iterable[str]
) -> dict[str, Any]:
    """Before version 9, the knee and its horizon stood among the facts of the draws."""
    member = _with_variables(version, member, variables, statistics)
    if "own" in member:
        return member
    info = dict(member["info"])
    own = {name: info.pop(name) for name in ("horizon", "knee") if name in info}
    if version < 5 and own.get("horizon"):  # the knee's prior was not saved
        own["knee"] = _EARLIER_KNEE
    return member | {"info": info, "own": own}


def _with_variables(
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
    return model.with_renamed_priors(renamed), bound.frame, draws
