"""Several fits whose predictions are mixed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial

import pandas as pd
from numpy.typing import NDArray

from bayesdeg.prognosis.blend import Blend, Correction
from bayesdeg.prognosis.forecaster import Members
from bayesdeg.prognosis.future import future_quantiles
from bayesdeg.prognosis.hindcast import widening
from bayesdeg.prognosis.predictor import Predictor
from bayesdeg.results.fit import Fit
from bayesdeg.results.storage import Contents


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AveragedFit(Fit):
    """The result of ``model="auto"``: predictions mix its members.

    `model`, `summary`, `unit_effects`, `idata` and `pymc_model` belong to one model, the heaviest. The tables
    name it in their heading and `attrs`, and `idata` in its posterior's attributes. `fits` has the others.

    Attributes:
        fits: The members, heaviest first.
        weights: Their shares.
        candidates: Every model considered, with its score.
        explanation: What was chosen and why.
        correction: What held-out failures showed. With it, the members are aligned on one median before they are
            mixed; with None they are mixed as they are.
    """

    fits: tuple[Fit, ...]
    weights: tuple[float, ...]
    candidates: pd.DataFrame
    explanation: str
    correction: Correction | None = None

    @classmethod
    def of(
        cls,
        fits: Sequence[Fit],
        weights: Sequence[float],
        notes: Sequence[str],
        candidates: pd.DataFrame,
        explanation: str,
        correction: Correction | None = None,
    ) -> AveragedFit:
        first = fits[0]
        return cls(
            first.bound,
            first.fleet,
            first.draws,
            tuple(notes),
            first.preparation,
            fits=tuple(fits),
            weights=tuple(weights),
            candidates=candidates,
            explanation=explanation,
            correction=correction,
        )

    def __repr__(self) -> str:
        return f"<Fit: {'; '.join(f'{weight:.0%} {fit.model.label}' for weight, fit in self.members)}>"

    @property
    def label(self) -> str:
        return "auto"

    @property
    def members(self) -> tuple[tuple[float, Fit], ...]:
        return tuple(zip(self.weights, self.fits, strict=True))

    def describe(self) -> str:
        return f"{self.explanation}\nThe parameters are those of the first. {self._settings()}"

    def summary(self, level: float = 0.9, intervals: str = "draws") -> pd.DataFrame:
        return _attributed(super().summary(level, intervals), *self.members[0])

    def unit_effects(self, level: float = 0.9) -> pd.DataFrame:
        weight, member = next((pair for pair in self.members if pair[1].model.effect_name), self.members[0])
        return _attributed(member.unit_effects(level), weight, member)

    def widening(self, shares: Sequence[float]) -> NDArray:
        if self._blend is None:
            return super().widening(shares)
        if (key := tuple(shares)) not in self._widenings:
            self._widenings[key] = widening(partial(future_quantiles, self.shares(512)), self.fitted, shares)
        return self._widenings[key]

    @cached_property
    def _widenings(self) -> dict[tuple[float, ...], NDArray]:
        return {}

    @cached_property
    def _blend(self) -> Blend | None:
        return None if self.correction is None else Blend(super()._predictors, self.correction)

    @property
    def _forecasters(self) -> Members:
        return super()._forecasters if self._blend is None else [(1.0, self._blend)]

    @property
    def _predictors(self) -> list[tuple[float, Predictor]]:
        return super()._predictors if self._blend is None else self._blend.predictors

    def _with_members(self, members: list[Fit]) -> Fit:
        return replace(self, fleet=members[0].fleet, draws=members[0].draws, fits=tuple(members))

    def _contents(self) -> Contents:
        choice = {"explanation": self.explanation, "candidates": self.candidates.to_dict("list")}
        if self.correction is not None:
            choice["correction"] = asdict(self.correction)
        return replace(super()._contents(), choice=choice)


def _attributed(table: pd.DataFrame, weight: float, member: Fit) -> pd.DataFrame:
    table.attrs |= {"model": member.label, "weight": weight}
    return table.rename_axis(columns=f"{member.label} ({weight:.0%})")
