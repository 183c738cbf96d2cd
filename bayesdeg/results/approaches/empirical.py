"""The distribution-free fit: first passage from the observed rises alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.errors import DataError
from bayesdeg.inference import Draws, Settings
from bayesdeg.inference.bootstrap import Sample, fit_bootstrap
from bayesdeg.models import EmpiricalModel, GammaModel
from bayesdeg.models.frame import Frame
from bayesdeg.processes import EmpiricalProcess
from bayesdeg.results.abilities import PREDICTING, Ability
from bayesdeg.results.approaches.approach import Approach, Estimate, Framed, ProcessForecaster


@dataclass(frozen=True)
class EmpiricalForecaster(ProcessForecaster):
    sample: Sample
    weights: NDArray  # replicates x blocks
    begin: tuple[float, float]

    def process(self, fleet: Fleet, draws: NDArray) -> EmpiricalProcess:
        # The trace of the whole sample keeps a replicate valid whose units all rose alike.
        counts = (self.weights[draws] + 1e-12 * (self.count > 1)) @ self.sample.counts
        frame = self.frame
        return EmpiricalProcess(
            self.sample.values * frame.scale.unit, self.sample.step * frame.time_unit, counts[:, None]
        )

    def start(self, draws: NDArray) -> tuple[float, NDArray]:
        return self.begin[0], np.full((len(draws), 1), self.begin[1])

    def rises(self, process: EmpiricalProcess, spans: NDArray, rng: np.random.Generator) -> NDArray:
        """Straight between whole steps."""
        grid = process.step * np.arange(int(spans.max() / process.step) + 2)
        return np.array([np.interp(spans, grid, path) for path in super().rises(process, grid, rng)])

    @property
    def population_draws(self) -> int:
        return 1000


def _estimate(
    fleet: Fleet, model: EmpiricalModel, threshold: float, direction: str | None, method: str, settings: Settings
) -> Estimate:
    bound = Framed(model, Frame.of(fleet, GammaModel(start=model.start), threshold, direction))
    try:
        draws = fit_bootstrap(bound.as_gamma, fleet, method, settings)
    except DataError as error:
        raise DataError(str(error).replace("the gamma process", "the empirical process")) from None
    note = "The empirical model takes all units to be alike. Where they differ, its early percentiles are too late."
    return Estimate(bound, fleet, draws, (note,))


def _forecaster(bound: Framed, fleet: Fleet, draws: Draws) -> EmpiricalForecaster:
    sample, start = Sample.of(bound.as_gamma, fleet), bound.frame.start
    weights = draws.sample_stats.get("unit_weight", np.ones((1, 1, len(sample.counts))))[0]
    if start.level is None:
        begin = (float(np.nanmean(fleet.first(fleet.time))), float(np.nanmean(fleet.first(fleet.value))))
    else:
        begin = (start.time, start.level)
    return EmpiricalForecaster(bound, len(weights), sample, weights, begin)


EMPIRICAL = Approach(_forecaster, PREDICTING.given({Ability.OBSERVED_STEPS: True}), _estimate)
