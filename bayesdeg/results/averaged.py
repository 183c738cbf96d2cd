"""Several fits whose predictions are mixed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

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
    """

    fits: tuple[Fit, ...]
    weights: tuple[float, ...]
    candidates: pd.DataFrame
    explanation: str

    def __repr__(self) -> str:
        return f"<Fit: {'; '.join(f'{weight:.0%} {fit.model.label}' for weight, fit in self.members)}>"

    @property
    def label(self) -> str:
        return "auto"

    @property
    def members(self) -> tuple[tuple[float, Fit], ...]:
        return tuple(zip(self.weights, self.fits, strict=True))

    def describe(self) -> str:
        return f"{self.explanation}\nThe parameters are those of the first. {super().describe()}"

    def summary(self, level: float = 0.9, intervals: str = "draws") -> pd.DataFrame:
        return self._attributed(super().summary(level, intervals))

    def unit_effects(self, level: float = 0.9) -> pd.DataFrame:
        return self._attributed(super().unit_effects(level))

    def _attributed(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs |= {"model": self.model.label, "weight": self.weights[0]}
        return table.rename_axis(columns=f"{self.model.label} ({self.weights[0]:.0%})")

    def _with_members(self, members: list[Fit]) -> Fit:
        return replace(self, fleet=members[0].fleet, draws=members[0].draws, fits=tuple(members))

    def _contents(self) -> Contents:
        choice = {"explanation": self.explanation, "candidates": self.candidates.to_dict("list")}
        return replace(super()._contents(), choice=choice)
