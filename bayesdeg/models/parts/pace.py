"""How fast a model's own time passes in the future.

Past the horizon, the age that the data have shown, the pace grows as (age / horizon)**(knee - 1). The exponent is
unknown and the same for the whole fleet, which allows for a knee that no unit has reached. A constant factor on
the remaining life serves the corrections of an automatic choice.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from bayesdeg.models.arrays import Value

_CENTRE, _ABOVE, _BELOW = 0.3, 0.9, 0.3
_SURGE_LASTS = 1 / 3


def knee_at(score: NDArray) -> NDArray:
    """The exponent at a normal score. Its log is a split normal, set from how real fleets went on from half life."""
    return np.exp(_CENTRE + np.where(score > 0, _ABOVE, _BELOW) * score)


class Adjustment(NamedTuple):
    """For each unit: the mean and sd of the log factor on its remaining life, and a further one if a surge lasts."""

    log_factor: Value = 0.0
    scatter: Value = 0.0
    surge: Value = 1.0

    def factor(self, scores: NDArray) -> NDArray:
        """At two rows of normal scores."""
        lasts = ndtr(scores[1]) < _SURGE_LASTS
        return np.exp(self.log_factor + self.scatter * scores[0]) * np.where(lasts, self.surge, 1.0)


class Pace(NamedTuple):
    """Ages are in the user's units, and `horizon` is not before `now`."""

    now: Value
    horizon: Value
    knee: Value
    factor: Value

    def real_age(self, model_age: NDArray) -> NDArray:
        age = self.now + self.factor * (model_age - self.now)
        with np.errstate(all="ignore"):
            bent = self.horizon * np.exp(np.log(1 + self.knee * (age / self.horizon - 1)) / self.knee)
        return np.where(age > self.horizon, bent, age)

    def model_age(self, age: Value) -> NDArray:
        with np.errstate(all="ignore"):
            growth = np.expm1(np.minimum(self.knee * np.log(age / self.horizon), 30.0))
            straight = np.where(age > self.horizon, self.horizon * (1 + growth / self.knee), age)
        return self.now + (straight - self.now) / self.factor
