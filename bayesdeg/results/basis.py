"""What every fit holds, and what it can do."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.indices.health import HealthIndex
from bayesdeg.data.preparing.limits import ThresholdLike
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.data.time_units import time_unit_of
from bayesdeg.inference import Draws
from bayesdeg.models import BoundModel, Model
from bayesdeg.models.parts.covariates import REPAIR
from bayesdeg.models.parts.pace import Knee
from bayesdeg.prognosis.predictor import Predictor
from bayesdeg.prognosis.specimens import DESTROYED, SpecimenPredictor
from bayesdeg.results.abilities import PREDICTING, Abilities, Ability
from bayesdeg.results.approaches import approach_of


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """The fields of a `Fit`, on which its `Estimates` and its `Predictions` both draw."""

    bound: BoundModel
    fleet: Fleet
    draws: Draws
    notes: tuple[str, ...] = ()
    preparation: Preparation = field(default_factory=Preparation)

    @property
    def model(self) -> Model:
        self._require(Ability.MODEL, "model")
        return self.bound.model

    @property
    def label(self) -> str:
        return self.model.label

    @cached_property
    def identity(self) -> str:
        """A short code for these draws, readings and records. It survives saving, and an update changes it."""
        digest, fleet = hashlib.sha256(repr(self.limits).encode()), self.fleet
        drawn = [values for _, values in sorted(self.draws.values.items())]
        for numbers in (fleet.time, fleet.value, np.nan_to_num(fleet.end_time), fleet.failed, *drawn):
            digest.update(np.ascontiguousarray(numbers, "<f8").tobytes())
        digest.update(np.flatnonzero(fleet.removed).astype("<i8").tobytes())
        return digest.hexdigest()[:12]

    @property
    def time_unit(self) -> str:
        """What ages and lives are counted in, such as "hours"; empty if the data do not say."""
        return time_unit_of(self.fleet)

    @property
    def method(self) -> str:
        return self.draws.method

    @property
    def threshold(self) -> float | None:
        """None when it was learned, and is a parameter. Of two-sided limits it is the one that the fleet moves
        towards, and of the units' own limits the median."""
        return self.bound.frame.threshold

    @property
    def limits(self) -> ThresholdLike:
        """The threshold as it was given: a number, a pair, a column's name, or None."""
        return self.bound.frame.limits if self.preparation.limits is None else self.preparation.limits.column

    @property
    def direction(self) -> str:
        return self.bound.frame.direction

    @property
    def suspects(self) -> pd.DataFrame:
        """A row for each doubtful reading: `unit`, `time`, `value`, `row`, `reason`, and whether it is `set_aside`."""
        return self.preparation.suspects(self.fleet)

    @cached_property
    def fitted(self) -> Fleet:
        """The readings from which the parameters were estimated."""
        return self.preparation.for_estimate(self.fleet)

    @property
    def members(self) -> tuple[tuple[float, Self], ...]:
        """The fits whose predictions are mixed, with their weights: here only this one."""
        return ((1.0, self),)

    @property
    def is_destructive(self) -> bool:
        """Whether it is the fit of a destructive test, whose specimens have no remaining life."""
        return self._can(Ability.STRENGTH)

    @property
    def has_likelihood(self) -> bool:
        return self._can(Ability.LIKELIHOOD)

    @cached_property
    def predictor(self) -> Predictor:
        self._require(Ability.LIKELIHOOD, "This")
        info = self.draws.info
        knee = Knee(*info.get("knee", ()))
        kind = SpecimenPredictor if self._can(Ability.STRENGTH) else Predictor
        return kind(self.bound, self.bound.theta(self.draws.flat()), info["units"], info.get("horizon"), knee)

    def plug_in(self) -> Self:
        """Treat the estimate, or the posterior median, as the truth.

        Returns:
            A fit without parameter uncertainty. Its intervals are too narrow.
        """
        return self._with_members([replace(member, draws=member.draws.at_point()) for _, member in self.members])

    def _with_members(self, members: list[Self]) -> Self:
        return members[0]

    def _can(self, wanted: Ability) -> bool:
        return wanted in self._abilities

    def _require(self, wanted: Ability, purpose: str) -> None:
        """Refuse the purpose by name, unless the fit has all that it needs."""
        if not self._can(wanted):
            raise self._abilities.refusal(wanted, purpose, self.label)

    @cached_property
    def _abilities(self) -> Abilities:
        """Those of the model, and those that come with the method and the data."""
        model = self.bound.model
        approach = approach_of(model)
        return (approach.abilities if approach else _abilities_of(model)).given(
            {
                Ability.MAXIMUM: "log_likelihood" in self.draws.info,
                Ability.COVARIANCE: "covariance" in self.draws.info,
                Ability.HEALTH_INDEX: isinstance(self.preparation.index, HealthIndex),
                Ability.ONE_LIMIT: not isinstance(self.limits, str | tuple),
            }
        )

    @property
    def _by_measure(self) -> dict[str, Self]:
        """The fit of each measure, by the words that name it after a noun. A single measure needs none."""
        return {"": self}

    @property
    def _models(self) -> list[Self]:
        """Every fit of one model that this one contains or is."""
        return [member for measure in self._by_measure.values() for _, member in measure.members]

    @property
    def _links(self) -> dict[str, str]:
        """The link of each covariate, by its column."""
        return {t.column: t.link for fit in self._models for t in fit.bound.frame.terms if t.link != REPAIR}

    @property
    def _groups(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(group.column for fit in self._models for group in fit.bound.frame.groups))

    @property
    def _threshold_varies(self) -> bool:
        """Whether each unit has an unknown failure level of its own."""
        return any(fit.bound.threshold_varies for fit in self._models)

    def _ages_at_failure(self, prepared: Fleet) -> NDArray:
        """By each unit's record or by its first crossing since a repair, whichever is earlier; inf without either."""
        recorded = np.where(prepared.failed, prepared.end_time, np.inf)
        if self.bound.frame.threshold is None or self._threshold_varies or not self._can(Ability.LATER_READINGS):
            return recorded
        return np.minimum(recorded, self.bound.frame.crossing_times(prepared.since_last_repair()))


def _abilities_of(model: Model) -> Abilities:
    found = PREDICTING.given(
        {Ability.LIKELIHOOD: True, Ability.STRENGTH: model.reads_once, Ability.UNIT_EFFECTS: model.effect_name}
    )
    if not model.units_differ:
        found = found.without(Ability.UNIT_EFFECTS, "A pooled model has none. Fit with random_effects=True.")
    return found.without(Ability.LATER_READINGS | Ability.REMAINING_LIFE, DESTROYED) if model.reads_once else found
