"""Units that are not like the fleet: a second population of rates, and heavy tails for a unit's rate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.models.arrays import Ops, Theta, Value
from bayesdeg.models.parts.cases import Case, Cases
from bayesdeg.models.parts.clock import Stretch
from bayesdeg.models.parts.part import Part
from bayesdeg.models.parts.priors import Parameter, Prior, positive

if TYPE_CHECKING:
    from bayesdeg.models.base import Model
    from bayesdeg.models.drawing.cohort import Cohort
    from bayesdeg.models.evaluation import Evaluation
    from bayesdeg.models.frame import Frame
    from bayesdeg.models.panel import Panel


class RateSplit(NamedTuple):
    """The split of the units' mean log rates into two groups that leaves the least scatter.

    Attributes:
        rate: The geometric mean of all.
        ratio, odds: Of the faster group to the slower, in rate and in number.
        scatter: The sd of the log rates within the groups.
    """

    rate: float
    ratio: float
    odds: float
    scatter: float

    @classmethod
    def of(cls, panel: Panel) -> RateSplit | None:
        """None if fewer than three units have worn."""
        steps = (panel.position - panel.previous_position) * panel.measured, panel.time - panel.previous_time
        rise, span = (np.bincount(panel.owner, own) for own in steps)
        known = (rise > 0) & (span > 0)
        if len(logs := np.sort(np.log(rise[known] / span[known]))) < 3:
            return None
        slow, sums = np.arange(1, len(logs)), np.cumsum(logs)
        fast, gaps = slow[::-1], (sums[-1] - sums[:-1]) / slow[::-1] - sums[:-1] / slow
        best = np.argmax(between := slow * fast * gaps**2 / len(logs) ** 2)
        scatter = np.sqrt(max(logs.var() - between[best], 0.0))
        return cls(*map(float, (np.exp(logs.mean()), np.exp(gaps[best]), fast[best] / slow[best], scatter)))


class TwoPopulations(Part):
    """The units of the faster population wear `fast_ratio` times as fast as the others, and have the odds `fast_odds`.

    The model's own parameters hold for the geometric mean of the fleet. Nothing says which population a unit is in.
    """

    slot = "populations"
    keywords: ClassVar = {"populations": 1}
    labels: ClassVar = {"populations": "{} populations"}

    @property
    def is_chosen(self) -> bool:
        return bool(self.option("populations") != 1)

    def check(self) -> None:
        if (count := self.option("populations")) != 2:
            raise ModelError(
                f"populations is {count!r}. Give 1 or 2, or name a column that tells them apart in groups=."
            )
        if self.model.reads_once:
            raise UnsupportedError(f"The {self.model.title} model takes no populations. Give batches as groups=.")

    def parameters(self, frame: Frame) -> list[Parameter]:
        return [Parameter("fast_ratio", Prior("LogNormal", np.log(2), 1.2), lower=1.0), positive("fast_odds", 1, 1.5)]

    def guess(self, panel: Panel, rate: float) -> tuple[float, dict[str, float]]:
        if (split := RateSplit.of(panel)) is None:
            return rate, {}
        return split.rate, {"fast_ratio": split.ratio + 0.01, "fast_odds": split.odds}

    def wrap(self, dynamics: Model) -> Cases:
        return _Populations(dynamics)

    @property
    def in_words(self) -> str:
        return "in a faster and a slower population"

    def columns(self, units: Cohort) -> dict[str, Value]:
        return {"p_fast": units.state.is_fast}


@dataclass(frozen=True)
class _Populations(Cases):
    fields = ("is_fast",)

    def cases(self, view: Evaluation) -> list[Case]:
        return [Case(chance, (own,)) for own, chance in enumerate(_log_chances(view.ops, view.theta["fast_odds"]))]

    def paced(self, ops: Ops, theta: Theta, own: tuple[Value, ...], stretch: Stretch) -> Stretch:
        log_pace = (own[0] - theta["fast_odds"] / (1 + theta["fast_odds"])) * ops.xp.log(theta["fast_ratio"])
        mean, variance = (ops.xp.exp(power * log_pace) for power in (1.0, self.inner.rate_variance_power))
        return replace(
            stretch, mean_factor=stretch.mean_factor * mean, variance_factor=stretch.variance_factor * variance
        )


class HeavyTails(Part):
    """With the odds `outlier_odds`, a unit's rate has a further lognormal factor, whose log has the sd 1.

    A unit whose readings are clearly unlike the fleet's is then predicted almost wholly from those readings.
    """

    slot = "heavy tails"
    keywords: ClassVar = {"heavy_tails": False}
    chosen_by: ClassVar = {"heavy_tails": True}

    def check(self) -> None:
        if not self.model.widens_rates:
            raise UnsupportedError(
                f"The {self.model.label} model has no rate of each unit's own to give heavy tails. Use the wiener, "
                "gamma, ig, ou or wandering model with random effects, or populations=2 (--populations 2)."
            )

    def parameters(self, frame: Frame) -> list[Parameter]:
        return [positive("outlier_odds", 0.03, 1)]

    def wrap(self, dynamics: Model) -> Cases:
        return _Outliers(dynamics)

    def columns(self, units: Cohort) -> dict[str, Value]:
        return {"p_outlier": units.state.is_outlier}


@dataclass(frozen=True)
class _Outliers(Cases):
    fields = ("is_outlier",)

    def cases(self, view: Evaluation) -> list[Case]:
        usual, rare = _log_chances(view.ops, view.theta["outlier_odds"])
        return [Case(usual, (0.0,)), Case(rare, (1.0,), self.inner.with_wider_rates(view.theta, np.ones(())))]


def _log_chances(ops: Ops, odds: Value) -> tuple[Value, Value]:
    """Against and for."""
    return -ops.xp.log1p(odds), ops.xp.log(odds) - ops.xp.log1p(odds)
