"""What the fits of several parts share: each part speaks under its own label."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection

import pandas as pd

from bayesdeg.errors import ConvergenceWarning
from bayesdeg.results.fit import Fit


class CompositeFit(Fit, ABC):
    """A fit that contains fits."""

    @property
    @abstractmethod
    def _parts(self) -> dict[str, Fit]:
        """By the words that name each in a message."""

    @property
    def problems(self) -> list[ConvergenceWarning]:
        return [type(p)(f"For {name}: {p}") for name, part in self._parts.items() for p in part.problems]

    def convergence(self) -> pd.Series:
        reports = {name: part.convergence().to_dict() for name, part in self._parts.items()}
        first, *others = reports.values()
        whole = {key: value for key, value in first.items() if all(other.get(key) == value for other in others)}
        own = {
            f"{name}: {key}": value
            for name, report in reports.items()
            for key, value in report.items()
            if key not in whole
        }
        return pd.Series({**whole, "converged": not self.problems, **own}, dtype=object)

    @property
    def refit_advice(self) -> str | None:
        advice = {name: words for name, part in self._parts.items() if (words := part.refit_advice)}
        if not (advice and self._counts(advice)):
            return None
        said = []
        for words in dict.fromkeys(advice.values()):
            names = [name for name in advice if advice[name] == words]
            said.append(words if len(names) == len(self._parts) else f"For {' and '.join(names)}: {words}")
        return " ".join(said)

    def _counts(self, names: Collection[str]) -> bool:
        """Whether these parts have enough say in the answers that a fault of theirs is one of the whole."""
        return True
