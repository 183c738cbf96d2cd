"""How well a model would have predicted the remaining life of units that it was not fitted to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.models import BoundModel
from bayesdeg.models.drawing.representative import representatives
from bayesdeg.models.space import ParameterSpace
from bayesdeg.prognosis.blending.blend import bounded_logs
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.predictor import Predictor

CUTS = (0.25, 0.5, 0.75)
LEVELS = (0.05, 0.2, 0.5, 0.8, 0.95)
_FOLDS, _DRAWS, _STATES = 6, 64, 1024


@dataclass(frozen=True)
class Trials:
    """Histories cut at shares of the median age reached.

    Attributes:
        unit: For each cut history, its unit's position in the fleet.
        ends: For each unit of the fleet, the age at which it failed, or up to which it is known to have run.
        failed: For each unit of the fleet, whether it failed then.
    """

    histories: Fleet
    unit: NDArray
    ends: NDArray
    failed: NDArray
    first_cut: float

    @classmethod
    def of(cls, bound: BoundModel, fleet: Fleet) -> Trials:
        ends, failed = bound.selection.ends(fleet)
        # Units that were read only when new may be most of a fleet, and have reached no age.
        cuts = (np.median(ends[ends > 0]) if ends.any() else bound.frame.time_unit) * np.array(CUTS)
        unit, cut = np.nonzero((cuts < ends[:, None]) & (fleet.first(fleet.time)[:, None] <= cuts))
        histories = fleet.take(unit).until(cuts[cut])
        usable = np.flatnonzero(histories.last(histories.time) > bound.frame.start.time)
        return cls(histories.take(usable), unit[usable], ends, failed, float(cuts[0]))

    @property
    def has_failures(self) -> bool:
        """Without one, the trials could only ever speak for longer lives."""
        return bool(self.failed[self.unit].any())

    @property
    def age(self) -> NDArray:
        return self.histories.last(self.histories.time)

    def predicted(self, space: ParameterSpace, fleet: Fleet, points: NDArray) -> NDArray:
        """Quantiles of log remaining life (histories x LEVELS), each from a posterior without that unit.

        Taking units out moves the posterior's mean by minus its covariance with their log-likelihood, to first
        order. That needs no refit, and is steadier than importance weights.
        """
        bound, found = space.bound, np.empty((len(self.unit), len(LEVELS)))
        scores = bound.log_likelihood(space.theta(points), bound.panel(fleet))
        scores = np.maximum(scores - np.median(scores, axis=0), -30.0)
        centred, few = points - points.mean(axis=0), points[representatives({"points": points}, _DRAWS)]
        whiten, folds = np.linalg.pinv(np.atleast_2d(np.cov(points.T))), min(fleet.n_units, _FOLDS)
        # A score needs no more than a sample, and compiled paths give that sooner than a solver does.
        options = Options(method="auto" if bound.model.rises_only else "simulation", tol=1e-3)
        for fold in np.unique(self.unit % folds):
            shift = centred.T @ scores[:, fold::folds].sum(axis=1) / len(points) * folds / max(folds - 1, 1)
            shift *= 4 / max(np.sqrt(shift @ whiten @ shift), 4)
            predictor = Predictor(bound, space.theta(few - shift), fleet.n_units, np.inf)
            cases = np.flatnonzero(self.unit % folds == fold)
            query = predictor.unit_query(self.histories.take(cases), options, _STATES)
            found[cases] = predictor.lives(query).on_calendar().quantiles(LEVELS)
        return bounded_logs(found, self.age[:, None], self.first_cut)
