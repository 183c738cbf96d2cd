"""The distribution of a failure time."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from bayesdeg.errors import ModelError
from bayesdeg.passage.laws.from_cdf import KNOT_PROBABILITIES, find_lives, mean_life
from bayesdeg.processes.broadcasting import Array, Seed, Size, Values, column, size_shape
from bayesdeg.progress import shows


class Law(ABC):
    """A batch of first-passage distributions, on the process's clock.

    A law may have an atom at `start_time` (counted by the cdf, not by the pdf) and mass `p_never` at
    infinity. It is never renormalised.

    `cdf`, `sf`, `pdf`, `hazard` and `ppf` evaluate every law at every argument and return shape
    batch + argument shape. The methods ending in `_at` pair laws with arguments: they take an array that
    broadcasts to batch + (k,) and return that shape.

    A subclass provides the four attributes below, `cdf_at`, `pdf_at` and `typical_life`.

    Attributes:
        shape: The batch shape.
        start_time: When each law starts.
        p_never: The probability that the threshold is never reached.
        error: An estimate of the largest absolute error of each cdf.
    """

    shape: tuple[int, ...]
    start_time: Array
    p_never: Array
    error: Array

    @abstractmethod
    def cdf_at(self, t: Values) -> Array:
        """P(T <= t), paired."""

    @abstractmethod
    def pdf_at(self, t: Values) -> Array:
        """The density, paired."""

    @abstractmethod
    def typical_life(self) -> Array:
        """A cheap, positive and finite guess at median - start_time, of the batch shape."""

    def sf_at(self, t: Values) -> Array:
        """P(T > t), paired."""
        return 1 - self.cdf_at(t)

    def ppf_at(self, p: Values) -> Array:
        """The earliest time at which the cdf reaches p, paired; inf if it never does."""
        return column(self.start_time) + self._life_quantiles(p)

    def drawn_at(self, p: Values, spare: Values) -> Array:
        """Failure times that follow the law if p and `spare` are independent and uniform, paired.

        They are the quantiles at p, unless a law has a quicker way that keeps close to those.
        """
        return self.ppf_at(p)

    def cdf(self, t: Values) -> Array:
        """Give the probability of failure by time t.

        Args:
            t: The times.

        Returns:
            An array whose shape is that of the batch followed by that of the argument.
        """
        return self._outer(self.cdf_at, t)

    def sf(self, t: Values) -> Array:
        """Give the probability of running past time t.

        Args:
            t: The times.

        Returns:
            An array whose shape is that of the batch followed by that of the argument.
        """
        return self._outer(self.sf_at, t)

    def pdf(self, t: Values) -> Array:
        """Give the density of the failure time.

        Args:
            t: The times.

        Returns:
            An array whose shape is that of the batch followed by that of the argument.
        """
        return self._outer(self.pdf_at, t)

    def hazard(self, t: Values) -> Array:
        """Give the hazard rate, pdf / sf. It is NaN where no probability of survival is left.

        Args:
            t: The times.

        Returns:
            An array whose shape is that of the batch followed by that of the argument.
        """
        survival = self.sf(t)
        with np.errstate(all="ignore"):
            return np.where(survival > 0, self.pdf(t) / survival, np.nan)[()]

    def ppf(self, p: Values) -> Array:
        """Give the quantiles. They are inf for probabilities above 1 - p_never.

        Args:
            p: The probabilities, between 0 and 1.

        Returns:
            An array whose shape is that of the batch followed by that of the argument.
        """
        return self._outer(self.ppf_at, p)

    def mean(self) -> Array:
        """Give the mean failure time, counted from time 0 like the quantiles.

        Returns:
            A mean for each distribution in the batch. It is inf where p_never is above 0.
        """
        start, proper = column(self.start_time), column(self.p_never) == 0
        if not proper.any():
            return np.full(self.shape, np.inf)[()]
        knots = self._life_quantiles(np.where(proper, KNOT_PROBABILITIES, 1.0))
        life = mean_life(lambda life: self.sf_at(start + life), knots)
        return np.where(proper[..., 0], self.start_time + life, np.inf)[()]

    def quick_mean(self) -> Array | None:
        """The `mean`, if a formula gives it without integrating the distribution."""
        return None

    @shows("Sampling lives")
    def sample(self, size: Size = None, seed: Seed = None) -> Array:
        """Draw independent failure times.

        Args:
            size: The number, or the shape, of the draws from each distribution.
            seed: The seed of the random numbers. The same seed gives the same result.

        Returns:
            An array of shape batch + size. A unit that never fails has the time inf.
        """
        draws = size_shape(size)
        uniform = np.random.default_rng(seed).random((*self.shape, int(np.prod(draws))))
        return self.ppf_at(uniform).reshape(self.shape + draws)[()]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}, batch shape {self.shape}>"

    def _start_mass(self) -> Array:
        """The atom at the start time, of shape batch + (1,)."""
        return self.cdf_at(column(self.start_time))

    def _life_quantiles(self, p: Values) -> Array:
        p = self._paired(p)
        valid = (p >= 0) & (p <= 1)
        if not valid.all():
            raise ModelError(f"A probability must lie between 0 and 1, but {p[~valid][0]:g} was given.")
        total = 1 - column(self.p_never)
        immediate, never = p <= self._start_mass(), p >= total
        lives = self._inverted(np.where(immediate | never, np.nan, p), total)
        return np.select([immediate, never], [0.0, np.inf], lives)

    def _inverted(self, p: Array, total: Array) -> Array:
        """The lives at which the cdf, which ends at `total`, reaches p. NaN stays NaN."""
        start = column(self.start_time)
        return find_lives(lambda life: self.cdf_at(start + life), p, total, column(self.typical_life()))

    def _paired(self, argument: Values) -> Array:
        argument = np.asarray(argument, dtype=float)
        try:
            return np.broadcast_to(argument, self.shape + (argument.shape[-1:] or (1,)))
        except ValueError:
            raise ModelError(
                f"A paired argument must broadcast to the batch shape {self.shape} plus one axis, "
                f"but has shape {argument.shape}."
            ) from None

    def _outer(self, paired: Callable[[Array], Array], argument: Values) -> Array:
        argument = np.asarray(argument, dtype=float)
        return paired(argument.reshape(-1)).reshape(self.shape + argument.shape)[()]
