"""A model's parameters: their priors, and their meaning in the user's units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesdeg.models.arrays import Value
from bayesdeg.models.parts.priors import Prior


@dataclass(frozen=True)
class Parameter:
    """One parameter. In the user's units it is ``offset + factor * internal / span**per_clock``,
    where span is the fleet's typical history on the user's time scale.

    Attributes:
        prior: A distribution, or a number that fixes the parameter.
        stated: The prior is the user's and holds in the user's units. A default prior holds on the
            internal scale, for the distance from a finite bound, as a multiple of `relative_to`.
        lower, upper: Bounds on the internal scale.
        is_reading: The parameter is a reading (start, threshold), held internally as a position.
        is_spread: Zero is a valid value, and the likelihood is even in the parameter.
        dim, labels: For a vector of group effects, the name of its dimension and the groups.
    """

    name: str
    prior: Prior | float
    factor: float = 1.0
    per_clock: float = 0.0
    offset: float = 0.0
    lower: float = 0.0
    upper: float = np.inf
    relative_to: str | None = None
    stated: bool = False
    is_reading: bool = False
    is_spread: bool = False
    dim: str = ""
    labels: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """The length of a vector; 0 for a scalar."""
        return len(self.labels)

    @property
    def is_free(self) -> bool:
        return isinstance(self.prior, Prior)

    def from_default(self, raw: Value, base: Value) -> Value:
        """The internal value for a draw from the default prior."""
        if np.isfinite(self.upper):
            return self.upper - raw
        return raw * base + self.lower if np.isfinite(self.lower) and self.lower else raw * base

    def to_default(self, internal: Value, base: Value) -> Value:
        if np.isfinite(self.upper):
            return self.upper - internal
        return (internal - (self.lower if np.isfinite(self.lower) else 0.0)) / base

    @classmethod
    def real(cls, name: str, mean: float, sd: float, **how: Value) -> Parameter:
        """A parameter of either sign, with a normal default prior. `how` sets the other attributes."""
        return cls(name, Prior("Normal", mean, sd), lower=-np.inf, **how)

    @classmethod
    def positive(cls, name: str, median: float, log_sd: float, **how: Value) -> Parameter:
        """A positive parameter, with a lognormal default prior."""
        return cls(name, Prior("LogNormal", np.log(median), log_sd), **how)

    @classmethod
    def spread(cls, name: str, scale: float, **how: Value) -> Parameter:
        """A standard deviation that may be zero. Its half-t prior lets the data overrule the scale."""
        return cls(name, Prior("HalfStudentT", 4, scale), is_spread=True, **how)


real, positive, spread = Parameter.real, Parameter.positive, Parameter.spread
