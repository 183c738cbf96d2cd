"""What the result of every optimisation holds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(ABC):
    """The best decision found.

    Attributes:
        criterion: What was minimised, in words.
        value: Its least value; with a fit, the posterior mean.
        curve: The decision variable (two of them for a grid), then `value`, and with a fit `lower` and `upper`.
        standard_error: The Monte Carlo error of `value`; 0 where nothing is simulated.
        lower: With a fit, the lower end of the credible interval of the criterion at this decision.
        upper: Its upper end.
        credibility: The probability of that interval.
        plug_in: With a fit, the decision that is best if the point estimate is taken for the truth.
        plug_in_value: The posterior mean of the criterion at that decision.
        edge: None, or the edge of the searched range on which the optimum lies.
        notes: What the reader should know before acting.
    """

    criterion: str
    value: float
    curve: pd.DataFrame
    standard_error: float = 0.0
    lower: float | None = None
    upper: float | None = None
    credibility: float = 0.9
    plug_in: dict[str, float] | None = None
    plug_in_value: float | None = None
    edge: str | None = None
    notes: tuple[str, ...] = ()

    @property
    @abstractmethod
    def decision(self) -> dict[str, float]:
        """The decision variables by name."""

    @abstractmethod
    def _advice(self) -> str: ...

    def describe(self) -> str:
        """Give the recommendation in plain words.

        Returns:
            A few sentences.
        """
        outcome = f"The {self.criterion} is then {self.value:.4g}"
        if self.lower is not None:
            outcome += f" ({100 * self.credibility:g}% credible interval {self.lower:.4g} to {self.upper:.4g})"
        if self.standard_error:
            outcome += f", with a simulation error of {self.standard_error:.2g}"
        lines = [self._advice(), outcome + "."]
        if self.plug_in == self.decision:
            lines.append("Taking the point estimate for the truth leads to the same decision.")
        elif self.plug_in is not None and self.plug_in_value is not None:
            excess = self.plug_in_value / self.value - 1 if self.value else 0.0
            lines.append(
                f"Taking the point estimate for the truth would give {_listed(self.plug_in)}, and the "
                f"{self.criterion} would be {self.plug_in_value:.4g} ({excess:.1%} more)."
            )
        return "\n".join([*lines, *self.notes])

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {_listed(self.decision)}; {self.criterion} {self.value:.4g}>"


def _listed(decision: dict[str, float]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {value:.5g}" for name, value in decision.items())
