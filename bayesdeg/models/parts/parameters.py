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
        name: The name in tables and priors.
        prior: A distribution, or a number that fixes the parameter.
        factor: The factor to the user's units.
        per_clock: The power of time by which the parameter is divided: 1 for a rate, and 0.5 for a volatility.
        offset: What is added in the user's units.
        lower: The lower bound on the internal scale.
        upper: The upper bound on the internal scale.
        relative_to: The parameter of which the default prior gives a multiple.
        stated: The prior is the user's and holds in the user's units. A default prior holds on the internal scale, for
            the distance from a finite bound, as a multiple of `relative_to`.
        is_reading: The parameter is a reading (start, threshold), held internally as a position.
        is_spread: Zero is a valid value, and the likelihood is even in the parameter.
        dim: For a vector of group effects, the name of its dimension.
        labels: For such a vector, the groups.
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
        """Make a parameter of either sign, with a normal default prior.

        Args:
            name: The parameter's name.
            mean: The prior's mean, on the internal scale.
            sd: The prior's standard deviation.
            **how: Its other attributes, such as `factor` and `per_clock`.

        Returns:
            The parameter.
        """
        return cls(name, Prior("Normal", mean, sd), lower=-np.inf, **how)

    @classmethod
    def positive(cls, name: str, median: float, log_sd: float, **how: Value) -> Parameter:
        """Make a positive parameter, with a lognormal default prior.

        Args:
            name: The parameter's name.
            median: The prior's median, on the internal scale.
            log_sd: The standard deviation of its logarithm.
            **how: Its other attributes, such as `factor` and `per_clock`.

        Returns:
            The parameter.
        """
        return cls(name, Prior("LogNormal", np.log(median), log_sd), **how)

    @classmethod
    def spread(cls, name: str, scale: float, **how: Value) -> Parameter:
        """Make a standard deviation that may be zero. Its half-t prior lets the data overrule the scale.

        Args:
            name: The parameter's name.
            scale: The prior's scale, on the internal scale.
            **how: Its other attributes, such as `factor` and `per_clock`.

        Returns:
            The parameter.
        """
        return cls(name, Prior("HalfStudentT", 4, scale), is_spread=True, **how)


real, positive, spread = Parameter.real, Parameter.positive, Parameter.spread
