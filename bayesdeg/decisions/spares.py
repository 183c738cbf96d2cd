"""The number of failures in a fleet over a period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft

from bayesdeg.data import Fleet
from bayesdeg.decisions.arguments import check_fit, generator, number, probability, whole
from bayesdeg.decisions.population import stratified
from bayesdeg.decisions.ranking import fleet_in_service, time_survived, work_list
from bayesdeg.models.bound import take
from bayesdeg.models.panel import admissible
from bayesdeg.prognosis import Fit
from bayesdeg.prognosis.conditions import At, Conditions
from bayesdeg.prognosis.predictor import Options, Predictor
from bayesdeg.prognosis.rul import Survived
from bayesdeg.prognosis.units import lattice

_CELLS = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class FailureCount:
    """How many of the running units fail within `horizon`. Failures of their replacements are not counted.

    Attributes:
        pmf: The chance of 0, 1, ... failures.
        failed: The units that have failed already, which are no part of the count.
    """

    horizon: float
    pmf: NDArray
    failed: int

    @property
    def mean(self) -> float:
        return float(self.pmf @ np.arange(len(self.pmf)))

    @property
    def variance(self) -> float:
        return float(self.pmf @ (np.arange(len(self.pmf)) - self.mean) ** 2)

    def spares(self, service: float = 0.95) -> int:
        """The least stock that covers the failures with this probability."""
        enough = np.searchsorted(np.cumsum(self.pmf), probability("service", service))
        return min(int(enough), len(self.pmf) - 1)

    def table(self) -> pd.DataFrame:
        """`failures`, `probability` and `cumulative`, without the ends that hold less than 1e-6."""
        counts = np.arange(self.spares(1e-6), self.spares(1 - 1e-6) + 1)
        columns = {"probability": self.pmf[counts], "cumulative": np.cumsum(self.pmf)[counts]}
        return pd.DataFrame({"failures": counts, **columns})

    def describe(self, service: float = 0.95) -> str:
        text = (
            f"Of {len(self.pmf) - 1} running unit(s), {self.mean:.1f} are expected to fail within {self.horizon:g}. "
            f"Stock {self.spares(service)} spare(s) to cover that with probability {100 * service:g}%"
        )
        return text + (f", besides {self.failed} for the unit(s) that have failed." if self.failed else ".")

    def __repr__(self) -> str:
        return f"<FailureCount: mean {self.mean:.4g} within {self.horizon:g}; see .table() and .spares()>"


def failure_count(
    process: Any,
    horizon: float,
    *,
    fleet: Any = None,
    threshold: float | None = None,
    survived: Survived = None,
    at: At = None,
    draws: int | None = None,
    seed: int | None = 0,
) -> FailureCount:
    """The distribution of the number of failures within `horizon`, with the arguments of `work_list`.

    Given the parameters, units fail independently, and their count is Poisson-binomial. The result mixes
    these over `draws` parameter draws, so it is wider than the units' own chances suggest: if the
    parameters are worse than thought, they are so for all units.
    """
    horizon, units = number("horizon", horizon), fleet_in_service(process, fleet)
    if not isinstance(process, Fit):
        table = work_list(process, horizon, fleet=units, threshold=threshold, survived=survived, at=at)
        chances = table["p_fail"][table["status"] == "running"].to_numpy()
        return FailureCount(horizon, _poisson_binomial(chances[None])[0], len(table) - len(chances))
    check_fit(process, threshold, "The failure count")
    failed = np.logical_and.reduce([member.predictor.has_failed(units) for _, member in process.members])
    since, running = time_survived(process, units, survived)[~failed], units.take(np.flatnonzero(~failed))
    if not running.n_units:
        return FailureCount(horizon, np.ones(1), int(failed.sum()))
    total = int(np.clip(2e5 / running.n_units, 64, 1024)) if draws is None else whole("draws", draws, 8)
    shares = process.shares(total)
    # A member that cannot have made the readings has no say. If none can, the first says why.
    shares = [pair for pair in shares if admissible(running, pair[0].bound.model, pair[0].bound.frame).all()] or shares
    rng, pmf = generator(seed), np.zeros(running.n_units + 1)
    # One hidden state a draw is unbiased, except that conditioning on survival takes a ratio of means over states.
    hidden = 16 if (since > 0).any() else int(np.clip(1e5 / (total * running.n_units), 1, 16))
    for predictor, count in shares:
        states = 1 if predictor.closed_units(running, Options()).all() else hidden
        cost = states * (21 * running.counts + 30)
        chunks = np.split(np.arange(running.n_units), np.flatnonzero(np.diff(np.cumsum(cost) // _CELLS)) + 1)
        parts = [(running.take(chunk), since[chunk]) for chunk in chunks]
        theta = predictor.thinned(count)
        for rows in np.array_split(np.arange(count), min(count, count * cost.sum() // _CELLS + 1)):
            some = _Independent(predictor.bound, take(theta, rows), predictor.fitted_units)
            chances = np.hstack([some.chances(*part, horizon, states, at, rng) for part in parts])
            pmf += _poisson_binomial(chances).sum(axis=0)
    return FailureCount(horizon, pmf / pmf.sum(), int(failed.sum()))


class _Independent(Predictor):
    """Gives each unit hidden states of its own. The usual lattice would make all units fast or slow together."""

    def chances(
        self, fleet: Fleet, since: NDArray, horizon: float, states: int, at: At, rng: np.random.Generator
    ) -> NDArray:
        """Each unit's chance of failing within the horizon, given each draw: draws x units."""
        shape = (len(lattice(1)[0]), fleet.n_units)
        scores = stratified(rng, (*shape, self.count, states)).reshape(*shape, -1)
        theta = take(self.theta, np.repeat(np.arange(self.count), states))
        view = self.bound.evaluate(theta, self.bound.panel(fleet, events=False))
        conditions, weights = (
            Conditions.of(self.bound.frame, at, new_unit=False),
            np.full((self.count, states), 1 / states),
        )
        laws = self._laws(view, scores.swapaxes(1, 2), weights, conditions, Options(at), view.last_time)
        before, after = np.moveaxis(laws.evaluate("sf", (since[:, None] + [0, horizon])[None]), -1, 0)
        # Where a draw leaves a unit no chance of having run so long, it counts as failing.
        return np.clip(1 - after / np.maximum(before, 1e-300), 0, 1)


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
