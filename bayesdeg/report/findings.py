"""Everything that a report computes from a fit, computed once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

from bayesdeg.assessment import Backtest, PredictiveCheck, predictive_check
from bayesdeg.errors import DataError, UnsupportedError
from bayesdeg.prognosis import Lifetime
from bayesdeg.prognosis.conditions import At
from bayesdeg.report.conditions import UseCondition
from bayesdeg.report.units import by_urgency
from bayesdeg.results import Fit


@dataclass
class Findings:
    """`units` is the RUL table by urgency. `left_out` says why each missing part is missing."""

    fit: Fit
    level: float
    horizon: float | None
    condition: UseCondition
    units: pd.DataFrame
    backtest: Backtest | None = None
    lifetime: Lifetime | None = None
    percentiles: pd.DataFrame | None = None
    check: PredictiveCheck | None = None
    left_out: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Fit, level: float, horizon: float | None, at: At, backtest: Backtest | None) -> Findings:
        condition = UseCondition.of(fit, at)
        units = by_urgency(fit.rul(at=condition.running_units), level, horizon)
        found = cls(fit, level, horizon, condition, units, backtest)
        with found.optional("Life of a new unit"):
            lifetime = fit.lifetime(at=condition.new_unit)
            found.lifetime, found.percentiles = lifetime, lifetime.percentiles([1, 10, 50, 90], level)
        with found.optional("Predictive checks"):
            found.check = predictive_check(fit)
        return found

    @property
    def running(self) -> pd.DataFrame:
        return self.units[self.units["status"] == "running"]

    @property
    def b10(self) -> pd.Series | None:
        return None if self.percentiles is None else self.percentiles.set_index("percentile").loc[10]

    @contextmanager
    def optional(self, part: str) -> Iterator[None]:
        """A part that this model or these data cannot give is left out, with the reason."""
        try:
            yield
        except (UnsupportedError, DataError) as reason:
            self.left_out[part] = str(reason)
