"""How well a model would have predicted the remaining life of units that it was not fitted to."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.models import BoundModel
from bayesdeg.models.representative import representatives
from bayesdeg.models.space import Space
from bayesdeg.prognosis.blend import bounded_logs
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.predictor import Predictor

CUTS = (0.25, 0.5, 0.75)
LEVELS = (0.05, 0.2, 0.5, 0.8, 0.95)
_FOLDS, _DRAWS, _STATES = 6, 64, 1024


@dataclass(frozen=True)
class Trials:
    """Histories cut at shares of the median age reached. The arrays have an entry for each cut history.

    Attributes:
        unit: Its unit's position in the fleet.
        end: The age at which that unit failed, or up to which it is known to have run.
        level: The level whose crossing counts as failure, if that is not the threshold.
    """

    histories: Fleet
    unit: NDArray
    end: NDArray
    failed: NDArray
    first_cut: float
    level: float | None = None

    @classmethod
    def of(cls, bound: BoundModel, fleet: Fleet, level: float | None = None) -> Trials:
        ends, failed = _aimed_at(bound, level).selection.ends(fleet)
        cuts = np.median(ends) * np.array(CUTS)
        unit, cut = np.nonzero((cuts < ends[:, None]) & (fleet.first(fleet.time)[:, None] <= cuts))
        histories = fleet.take(unit).until(cuts[cut])
        usable = np.flatnonzero(histories.last(histories.time) > bound.frame.start.time)
        unit = unit[usable]
        return cls(histories.take(usable), unit, ends[unit], failed[unit], float(cuts[0]), level)

    @classmethod
    def far_ahead(cls, bound: BoundModel, fleet: Fleet) -> Trials:
        """Where units have not failed: the way to a level that three quarters of them have passed."""
        sign, seen = bound.frame.scale.sign, fleet.keep(fleet.repairs_so_far == 0)
        return cls.of(bound, fleet, sign * float(np.nanquantile(sign * seen.last(seen.value), 0.25)))

    @property
    def age(self) -> NDArray:
        return self.histories.last(self.histories.time)

    @property
    def weight(self) -> NDArray:
        """A unit's cuts share one outcome, so together they count once."""
        return 1 / np.bincount(self.unit)[self.unit]

    def predicted(self, space: Space, fleet: Fleet, points: NDArray) -> NDArray:
        """Quantiles of log remaining life (histories x LEVELS), each from a posterior without that unit.

        Taking units out moves the posterior's mean by minus its covariance with their log-likelihood, to first
        order. That needs no refit, and is steadier than importance weights.
        """
        bound, found = space.bound, np.empty((len(self.unit), len(LEVELS)))
        scores = bound.log_likelihood(space.theta(points), bound.panel(fleet))
        scores = np.maximum(scores - np.median(scores, axis=0), -30.0)
        centred, few = points - points.mean(axis=0), points[representatives({"points": points}, _DRAWS)]
        whiten, folds = np.linalg.pinv(np.atleast_2d(np.cov(points.T))), min(fleet.n_units, _FOLDS)
        for fold in np.unique(self.unit % folds):
            shift = centred.T @ scores[:, fold::folds].sum(axis=1) / len(points) * folds / max(folds - 1, 1)
            shift *= 4 / max(np.sqrt(shift @ whiten @ shift), 4)
            predictor = Predictor(_aimed_at(bound, self.level), space.theta(few - shift), fleet.n_units, np.inf)
            cases = np.flatnonzero(self.unit % folds == fold)
            question = predictor.unit_question(self.histories.take(cases), Options(tol=1e-3), _STATES)
            found[cases] = predictor.lives(question).on_calendar().quantiles(LEVELS)
        return bounded_logs(found, self.age[:, None], self.first_cut)


def _aimed_at(bound: BoundModel, level: float | None) -> BoundModel:
    return bound if level is None else replace(bound, frame=replace(bound.frame, threshold=level))
