"""A run-in that is over, after which each history is counted."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.fleet import ABOVE, BELOW
from bayesdeg.data.timing import time_in_words
from bayesdeg.errors import DataError, ModelError, UnsupportedError
from bayesdeg.models.frame import Frame, Start
from bayesdeg.models.parts.start import Origin
from bayesdeg.models.selection import evenly
from bayesdeg.notes import Note

_MOST_UNITS, _READINGS = 100, 12
_LATEST = 0.25  # of a typical history. What lasts longer is a bend of the curve.
_USUAL = 0.99  # of the early readings
_SETTLED, _STANDS_OUT = 2.0, 4.0  # standard errors


class RunIn(Origin):
    """New units settle by an amount of their own, in either direction, which says nothing of their later rate.

    So each history counts from its first reading after the run-in. `start` and `start_spread` then describe where the
    later wear would have begun, had there been no run-in.
    """

    keywords: ClassVar = {"run_in": 0}
    labels: ClassVar = {"run_in": "after a run-in"}
    explains_all = False

    @property
    def is_chosen(self) -> bool:
        return bool(self.option("run_in"))

    @property
    def end(self) -> float:
        """The age by which it is over."""
        return float(self.found["end"])

    def check(self) -> None:
        model, given = self.model, self.option("run_in")
        if not (isinstance(given, Real | np.bool_) and 0 < float(given) < np.inf):
            raise ModelError(f"run_in is {given!r}. Give the age by which it is over, or true to have it found.")
        if model.start is not None or model.survivors_only or model.unknown_start_time:
            raise UnsupportedError(
                "run_in counts each history from the end of its run-in, so it does not go with start, survivors_only "
                "or unknown_start_time. Leave out one of the two."
            )
        if model.start_kind(known=False) != "free":
            raise UnsupportedError(
                f"This {model.title} model follows each unit from new, so it takes no run_in. Use the wiener, gamma, "
                "ig, wandering or level-dependent model, without a random start."
            )

    def learn(self, fleet: Fleet, frame: Frame) -> dict[str, Any]:
        given = self.option("run_in")
        if (end := end_of_run_in(fleet, frame) if isinstance(given, bool | np.bool_) else float(given)) is None:
            raise DataError(
                "The readings show no run-in that is over within the first quarter of a typical history. Give its "
                "age as run_in= (--run-in), or leave that option out."
            )
        if not (fleet.time[:-1] >= end)[~fleet.is_first[1:]].any():
            raise DataError(f"No unit is read twice after the run-in ends at {end:g}. Give an earlier age.")
        early = fleet.value[(fleet.is_first | (np.roll(fleet.time, 1) < end)) & (fleet.side == 0)]
        return {"end": end, "usual": frame.scale.sign * float(np.quantile(frame.scale.sign * early, _USUAL))}

    def anchors(self, fleet: Fleet, frame: Frame) -> tuple[NDArray, NDArray]:
        anchors, is_baseline = super().anchors(fleet, frame)
        return anchors | (np.roll(fleet.time, 1) < self.end), is_baseline

    def counted(self, fleet: Fleet) -> Fleet:
        return fleet.without_readings(fleet.time < self.end)

    def to_predict_from(self, fleet: Fleet, frame: Frame) -> Fleet:
        """A unit that is still running in has shown only that it has not failed, so its readings become that bound.

        One that has gone farther than units usually do in their run-in is predicted from where it stands.
        """
        limit, sign = frame.farthest if frame.threshold is None else frame.threshold, frame.scale.sign
        is_usual = sign * fleet.last(fleet.value) < min(sign * limit, sign * self.found["usual"] + frame.resolution)
        is_young = (fleet.last(fleet.time) < self.end) & is_usual
        if not (young := (is_young & (fleet.last(fleet.spell, 0) == 0))[fleet.owner]).any():
            return fleet
        side = np.where(young, -sign, fleet.side)
        marks = fleet.marks | {ABOVE: side > 0, BELOW: side < 0}
        return replace(fleet, value=np.where(young, limit, fleet.value), marks=marks)

    @property
    def in_words(self) -> str:
        return "once a run-in is over"

    def notes(self, frame: Frame, fleet: Fleet) -> list[str]:
        text = (
            f"Units have a run-in, which is over by the age of {time_in_words(self.end, fleet)}. Rates come from the "
            "readings after that, and a unit that has none yet is predicted as a new one of its age."
        )
        return [Note("run-in", text)]

    def _stated_or_shared(self, fleet: Fleet) -> Start:
        return Start("free")


def end_of_run_in(fleet: Fleet, frame: Frame) -> float | None:
    """The first age after which the units' next steps go at their later rates; None unless their first steps
    clearly stand out, and that age comes early. A quiet time before an onset is no run-in."""
    fleet = fleet.bare()
    fleet = fleet.take(np.argsort(fleet.units.astype(str))).spread_sample(_MOST_UNITS)
    fleet = fleet.keep(fleet.spell == 0)
    fleet = fleet.keep(evenly(fleet, _READINGS))
    at = np.flatnonzero(~fleet.is_first & (fleet.time > np.roll(fleet.time, 1)))
    if not at.size:
        return None
    position = frame.scale.position(np, fleet.value)
    owner, begin = fleet.owner[at], fleet.time[at - 1]
    span, rise = fleet.time[at] - begin, position[at] - position[at - 1]

    def excess(age: float) -> tuple[float, bool]:
        """Of the first steps from this age: their excess in standard errors, and whether they are faster than the
        later ones or go the other way."""
        is_later = begin >= age
        is_next = is_later & (begin < age + np.median(span)) & (np.diff(np.where(is_later, owner, -1), prepend=-1) != 0)
        rest = is_later & ~is_next
        time, gained = (np.bincount(owner, rest * part, fleet.n_units)[owner] for part in (span, rise))
        is_next &= time > 0
        if not is_next.any() or (free := rest.sum() - len(np.unique(owner[rest]))) < 1:
            return np.nan, False
        usual = span * gained / np.where(time > 0, time, np.inf)
        scatter = np.sqrt(((rise - usual) ** 2 / span)[rest].sum() / free) + 1e-12
        scores = (rise - usual)[is_next] / np.sqrt(span[is_next] * (1 + span[is_next] / time[is_next])) / scatter
        is_quiet = rise[is_next].sum() * (rise - usual)[is_next].sum() <= 0  # it lies between nil and the later rate
        return abs(scores.sum()) / np.sqrt(len(scores)), not is_quiet

    size, is_lively = excess(begin.min())
    if not (size > _STANDS_OUT and is_lively):
        return None
    early = begin[(begin > begin.min()) & (begin <= _LATEST * frame.time_unit)]
    ages = np.unique(np.quantile(early, np.linspace(0, 1, _READINGS), method="lower")) if early.size else early
    return next((float(age) for age in ages if excess(age)[0] < _SETTLED), None)
