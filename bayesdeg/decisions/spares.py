"""The number of failures in a fleet over a period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft

from bayesdeg.data.phrases import number_of
from bayesdeg.data.reading.reader import FleetLike
from bayesdeg.data.time_units import time_unit_of
from bayesdeg.decisions.arguments import checked_horizon, generator, probability, whole
from bayesdeg.decisions.sources import as_source
from bayesdeg.processes.process import Process
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.moments import Survived, When, known_to_run, settled, within
from bayesdeg.progress import shows
from bayesdeg.results import Fit


@dataclass(frozen=True, eq=False, repr=False)
class FailureCount:
    """How many of the running units fail within `horizon`. Failures of their replacements are not counted.

    Attributes:
        horizon: The period, or the date on which it ends.
        pmf: The chance of 0, 1, ... failures.
        failed: The units that have failed already and are still to be replaced. They are no part of the count.
        time_unit: What a period is counted in; empty if the data do not say.
    """

    horizon: When
    pmf: NDArray
    failed: int
    time_unit: str = ""

    @property
    def mean(self) -> float:
        return float(self.pmf @ np.arange(len(self.pmf)))

    @property
    def variance(self) -> float:
        return float(self.pmf @ (np.arange(len(self.pmf)) - self.mean) ** 2)

    def spares(self, service: float = 0.95) -> int:
        """Find the least stock that covers the failures.

        Args:
            service: The probability with which it must cover them.

        Returns:
            The number of spares.
        """
        enough = np.searchsorted(np.cumsum(self.pmf), probability("service", service))
        return min(int(enough), len(self.pmf) - 1)

    def table(self) -> pd.DataFrame:
        """Tabulate the distribution.

        Returns:
            `failures`, `probability` and `cumulative`, without the ends that hold less than 1e-6.
        """
        counts = np.arange(self.spares(1e-6), self.spares(1 - 1e-6) + 1)
        columns = {"probability": self.pmf[counts], "cumulative": np.cumsum(self.pmf)[counts]}
        return pd.DataFrame({"failures": counts, **columns})

    def describe(self, service: float = 0.95) -> str:
        """Give the expected failures and the stock of spares in plain words.

        Args:
            service: The probability with which the stock must cover the failures.

        Returns:
            A sentence or two.
        """
        text = (
            f"Of {number_of(len(self.pmf) - 1, 'running unit')}, "
            f"{self.mean:.1f} are expected to fail {self._period}. "
            f"Stock {number_of(self.spares(service), 'spare')} to cover that with probability {100 * service:g}%"
        )
        return text + (f", besides {self.failed} for what has failed already." if self.failed else ".")

    @property
    def _period(self) -> str:
        return within(self.horizon, lambda time: f"{time:g} {self.time_unit}".rstrip())

    def __repr__(self) -> str:
        return f"<FailureCount: mean {self.mean:.4g} {self._period}; see .table() and .spares()>"


@shows("Counting failures")
def failure_count(
    process: Fit | Process,
    horizon: When,
    *,
    fleet: FleetLike | None = None,
    threshold: float | None = None,
    survived: Survived = None,
    at: At = None,
    draws: int | None = None,
    seed: int | None = 0,
    as_of: When | None = None,
) -> FailureCount:
    """Predict how many of the running units will fail within `horizon`.

    Given the parameters, units fail independently, and their count is Poisson-binomial. The result mixes
    these over `draws` parameter draws, so it is wider than the units' own chances suggest: if the
    parameters are worse than thought, they are so for all units.

    Args:
        process: A `Fit`, or a process with known parameters, which needs `fleet` and `threshold`.
        horizon: The period to plan for, or the date on which it ends.
        fleet: Other units or newer readings, as a `Fleet`, path or DataFrame. By default the fitted units are used.
        threshold: The failure level of a process. A fit has its own.
        survived: The time that the units have run since their last readings, as for `Fit.rul`.
        at: The future stress, as for `Fit.rul`.
        draws: The number of parameter draws to mix.
        seed: The seed of the random numbers. The same seed gives the same result.
        as_of: The day from which the period counts for all units, as for `Fit.rul`.

    Returns:
        The distribution of the count. `spares(0.95)` gives the stock that covers it.

    Examples:
        >>> fit = bd.fit(bd.load_alloy_a(), "wiener", 1.6, transform="box-cox", method="smc", seed=1)
        >>> bd.failure_count(fit, horizon=1.0).spares(0.95)
        9
    """
    horizon, source = checked_horizon(horizon), as_source(process, threshold, at)
    units, total = source.fleet(fleet), None if draws is None else whole("draws", draws, 8)
    parts = source.chances(units, known_to_run(survived, as_of), horizon, total, generator(seed))
    pmf = np.sum([_poisson_binomial(chances).sum(axis=0) for chances in parts], axis=0)
    until = settled(units, horizon, None)[0] or 0.0
    return FailureCount(until, pmf / pmf.sum(), int(source.outcomes(units).to_replace.sum()), time_unit_of(units))


def _poisson_binomial(chances: NDArray) -> NDArray:
    """For each row, the pmf of the number of successes: the product of (1 - p + p z), taken in pairs."""
    count = chances.shape[1]
    padded = np.pad(chances, ((0, 0), (0, 2 ** int(count - 1).bit_length() - count)))
    pmf = np.stack([1 - padded, padded], axis=-1)
    while pmf.shape[1] > 1:
        length = 2 * pmf.shape[-1] - 1
        spectrum = fft.rfft(pmf, size := fft.next_fast_len(length, real=True))
        pmf = fft.irfft(spectrum[:, ::2] * spectrum[:, 1::2], size)[..., :length]
    return np.where(pmf > 1e-15, pmf, 0.0)[:, 0, : count + 1]
