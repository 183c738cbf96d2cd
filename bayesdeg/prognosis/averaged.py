"""Several fits whose predictions are mixed."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from bayesdeg.errors import DataNote
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.fit import Fit
from bayesdeg.prognosis.predictor import Forecaster


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AveragedFit(Fit):
    """The result of ``model="auto"``. `summary`, `idata` and `model` are the heaviest one's.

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

    def _with_members(self, members: list[Fit]) -> Fit:
        return replace(self, fleet=members[0].fleet, draws=members[0].draws, fits=tuple(members))

    def _forecasters(self, at: At) -> list[tuple[float, Forecaster]]:
        members = self.members
        if any(isinstance(value, Mapping) for value in (at or {}).values()):
            members = tuple(pair for pair in members if not pair[1].model.has_memory) or members
            if len(members) < len(self.members):
                warnings.warn("OU takes no load in steps, so only the other members predict.", DataNote, stacklevel=3)
        total = sum(weight for weight, _ in members)
        return [(weight / total, member.forecaster) for weight, member in members]
