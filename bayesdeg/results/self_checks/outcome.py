"""What a self-check found, and the test that the checks of the readings share."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.results.basis import Basis

FALSE_ALARM = 0.005
"""The chance at which a check rejects a sound fit. All the tests within one check share it."""

_PRIOR_WEIGHT = 4  # in clusters


class Topic(Enum):
    """The words for a check that has failed, and for one that has passed."""

    FAILURES = ("The lifetime contradicts the failures", "The lifetime agrees with the failures seen")
    REMAINING_LIVES = ("The remaining lives contradict the failures", "The remaining lives agree with what followed")
    COLUMNS = ("An unused column explains the readings", "No unused column explains the readings")
    STRESS = ("The stress law or the common curve fails", "The stress law and a common curve hold at every condition")
    DATES = ("The units leave their paths together", "The units do not leave their paths together")


@dataclass(frozen=True)
class SelfCheck:
    """`finding` gives the evidence and the way on. It is empty if the check has passed."""

    topic: Topic
    finding: str = ""
    measure: str = ""

    @property
    def headline(self) -> str:
        return self.topic.value[not self.finding] + (f' for "{self.measure}"' if self.measure else "")

    def __str__(self) -> str:
        return f"{self.headline}. {self.finding}".strip()


def chance_of_mean(values: NDArray, usual_variance: NDArray | float) -> NDArray:
    """The two-sided p-value of a mean of zero, over the independent clusters on the last axis; NaN is no cluster.

    It is Student's test with the variance drawn towards a usual one, so that a few clusters that happen to agree are
    no evidence.
    """
    count = np.isfinite(values).sum(axis=-1)
    mean = np.nansum(values, axis=-1) / count
    squares = np.nansum((values - mean[..., None]) ** 2, axis=-1) + _PRIOR_WEIGHT * usual_variance
    freedom = count - 1 + _PRIOR_WEIGHT
    return np.nan_to_num(2 * special.stdtr(freedom, -np.abs(mean) * np.sqrt(count * freedom / squares)), nan=1.0)


def rounded(number: float, figures: int = 3) -> str:
    return f"{float(f'{number:.{figures}g}'):,.10g}"


def with_a_model(fit: Basis) -> str:
    """Words to follow an option that a model without a likelihood may lack."""
    return "" if fit.has_likelihood else ", with the default model"
