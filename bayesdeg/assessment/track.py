"""Were we right? A saved fit's predictions, scored against the readings and failures that came later."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from bayesdeg.assessment.backtesting import Backtest, interval_score, scored
from bayesdeg.data import as_fleet
from bayesdeg.data.grades import Grades
from bayesdeg.data.merging import merged
from bayesdeg.data.phrases import as_html, number_of
from bayesdeg.data.reading.reader import FleetLike
from bayesdeg.errors import DataError, ModelError
from bayesdeg.prognosis.intervals import tail_probability
from bayesdeg.progress import shows
from bayesdeg.results import Fit
from bayesdeg.results.abilities import Ability
from bayesdeg.results.hindsight import Hindsight, hazard_of

_FALSE_ALARM = 0.01
_GROSS = 3  # a count of failures passes only if one that is off by this factor would not


@dataclass(frozen=True, repr=False)
class TrackRecord(Backtest):
    """The result of `track_record`.

    Attributes:
        cases: A row for each unit that was running and has been seen since. If it is `censored`, it ran for `rul`.
        readings: A row for each unit's next reading, with its forecast.
    """

    readings: pd.DataFrame

    def _repr_html_(self) -> str:
        return as_html(f"Track record of {self.level:.0%} intervals", self.summary())

    def summary(self) -> pd.DataFrame:
        """Score the predictions.

        Returns:
            The columns of a backtest's summary, and `expected_failures`, to be set beside `cases`. The row "readings"
            scores each unit's next reading, and the last row, "all", the remaining lives. Its `coverage` counts the
            running units too, each by its chance of ending inside its interval; the first to fail are the early ones.
        """
        lives = self._scores(self.cases)
        lives |= {"coverage": lives["coverage_with_censored"], "expected_failures": self.cases["hazard"].sum()}
        lower, median, upper, value = (self.readings[name].to_numpy() for name in ("lower", "median", "upper", "value"))
        rows = [{"cut": "all", **lives}]
        if len(value):
            error, covered = median - value, np.mean((lower <= value) & (value <= upper))
            row = {"cut": "readings", "cases": len(value), "censored": 0, "coverage": covered, "bias": error.mean()}
            row |= {"interval_score": interval_score(lower, upper, value, self.level).mean()}
            rows.insert(0, row | {"mae": np.abs(error).mean(), "rmse": np.sqrt(np.mean(error**2))})
        return pd.DataFrame(rows, columns=["cut", *lives])

    def describe(self) -> str:
        """Say in plain words how the predictions have fared.

        Returns:
            A few sentences.
        """
        *readings, lives = self.summary().to_dict("records")
        seen, expected = lives["cases"], lives["expected_failures"]
        verdict = "That is within chance."
        if stats.poisson.sf(seen - 1, expected) < _FALSE_ALARM:
            verdict = "Units fail sooner than predicted. Fit again before you rely on the lives."
        elif stats.poisson.cdf(seen, expected) < _FALSE_ALARM:
            verdict = "Units last longer than predicted."
        elif (
            max(stats.poisson.sf(seen - 1, expected / _GROSS), stats.poisson.cdf(seen, expected * _GROSS))
            >= _FALSE_ALARM
        ):
            verdict = "That is within chance, but so few failures cannot confirm the lives."
        lines = [
            f"Of {number_of(len(self.cases), 'unit')} seen since the fit, {seen} failed, where {expected:.1f} were "
            f"expected to. {verdict}"
        ]
        return "\n".join(
            lines
            + [
                f"The {100 * self.level:g} % forecasts held {100 * row['coverage']:.0f} % of the next "
                f"{number_of(row['cases'], 'reading')}."
                for row in readings
            ]
        )


@shows("Scoring the fit")
def track_record(fit: Fit, later: FleetLike, *, level: float = 0.9, alpha: float = 0.2) -> TrackRecord:
    """Score a fit's predictions against the readings and failures that came after it.

    Each unit that the fit had running is followed until it fails, is repaired, or was last seen.

    Args:
        fit: The fit as it was then.
        later: The later readings and failure records, with or without the earlier ones.
        level: The probability of the intervals.
        alpha: The relative error that counts as accurate, as in `backtest`.

    Returns:
        Every prediction with what happened, and a `summary()`.

    Examples:
        >>> fleet = bd.load_alloy_a()
        >>> fit = bd.fit(fleet.until(0.08), "wiener", 1.6, transform="box-cox", method="smc", seed=1)
        >>> bd.track_record(fit, fleet).summary()[["cases", "censored"]].iloc[-1].tolist()
        [12, 9]
    """
    if not isinstance(fit, Fit):
        raise ModelError("track_record needs a fit. Give it what bd.fit(...) or bd.load(...) returns.")
    fit._require(Ability.REMAINING_LIFE | Ability.LATER_READINGS, "track_record")
    tail, new = tail_probability(level), fit.preparation.valued(as_fleet(later, fit.fleet.labels))
    seen = Hindsight.of(fit, rul := fit.rul(), fit.screened(merged([fit.fleet, new]), again=True))
    (lives, failed), known = seen.lives(), np.nan_to_num(rul._survived)[seen.units]
    if not (is_news := failed | (lives > known)).any():
        raise DataError(
            "The later data say nothing new of any unit that the fit had running. Check the units' names and the times."
        )
    truth, censored = np.zeros(rul.shape), np.ones(rul.shape, bool)
    truth[seen.units], censored[seen.units] = lives, ~failed
    cases = scored(rul, truth, censored, level).iloc[seen.units[is_news]].reset_index(drop=True)
    cases["hazard"] = hazard_of(cases["pit"])
    typical = float((cases["time"] + cases["rul_median"]).median())
    readings = seen.readings(tail).drop(columns=["previous", "score"])
    if grades := Grades.of(fit.fleet):
        readings = readings.assign(**{name: grades.rounded(readings[name]) for name in ("lower", "median", "upper")})
    return TrackRecord(cases, typical, level, alpha, readings)
