"""The numbers of a blend's corrections: its widths from the held-out units, and its knee from what is still unseen."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.fitting.automatic.stacking import SCORES, Evidence
from bayesdeg.fitting.automatic.trials import LEVELS, Forecasts
from bayesdeg.models import BoundModel
from bayesdeg.models.parts.pace import Knee
from bayesdeg.prognosis.blending.correction import Correction, centre_and_scatter

# These were set from real fleets. docs/figures.md lists them with what each gains.
_WIDTH = 0.6  # the prior sd of the log of the factor on each side of an interval
_HALF_FAILURES = 6.0  # with so many failures that sd counts half, because a few units are often alike by chance
_FEW_UNITS = 4.0  # both sides are wider by this over the squared number of units, which hide how much a fleet varies
_DISAGREEMENT, _MODEL_WORTH = 0.65, 5.0  # see `Correction`


def unseen_share(bound: BoundModel, fleet: Fleet, failed: NDArray) -> float:
    """The share of the way from new to failed that lies beyond what several units have covered.

    Those are a quarter of the units, or the square root of their number if that is less. A unit has covered as much
    as its last reading shows, or its last before a repair.
    """
    frame, fleet = bound.frame, fleet._bare()
    end = frame.farthest if frame.threshold is None else frame.threshold
    new = end - frame.span
    shares = (fleet.value - new) / frame.span
    if frame.behind is not None and frame.behind != new:
        shares = np.maximum(shares, (fleet.value - new) / (frame.behind - new))
    covered, ends_a_spell = failed.astype(float), np.roll(fleet.is_first | fleet.follows_repair, -1)
    np.maximum.at(covered, fleet.owner[ends_a_spell], shares[ends_a_spell])
    return 1 - float(np.quantile(np.minimum(covered, 1), 1 - min(0.25, fleet.n_units**-0.5)))


def expected_knee(unseen: float, is_true: float, by_level: bool) -> Knee:
    """The usual prior holds where half of the way or more is unseen, and its centre fades with that share.

    `is_true` is the chance that one plain process made the data, which have then shown no change of regime. A model
    that goes `by_level` has nothing to doubt once all levels have been seen. The others extrapolate in age even then.
    """
    usual, share = Knee(), min(2 * unseen, 1.0)
    centre, doubt = usual.centre * share * (1 - float(is_true)), share if by_level else 1.0
    # An unchanged pace stays inside the 90 % interval.
    return Knee(centre, usual.above * doubt, max(usual.below * doubt, centre / -float(SCORES[0])))


def calibrated(units: int, weights: NDArray, evidence: Evidence | None, is_true: float = 0.0) -> Correction:
    """`is_true` is the chance that one member made the data, in which case the held-out units could show only noise."""
    is_real = 1 - float(is_true)
    logs = _log_factors(weights, evidence) if evidence and evidence.trials.has_failures else np.zeros(2)
    early, late = ((1 + _FEW_UNITS / max(units, 3) ** 2) * np.exp(is_real * logs)).tolist()
    return Correction(early, late, model_worth=_MODEL_WORTH / max(is_real, 0.01) ** 2, disagreement=_DISAGREEMENT)


def _log_factors(weights: NDArray, evidence: Evidence) -> NDArray:
    """Their posterior mean for the early and the late side.

    Only the lives count. The factors change a unit's pace, which cannot mend the scatter of its readings.
    """
    (lives, readings), median = evidence.blended(weights), LEVELS.index(0.5)
    centre, scatter = centre_and_scatter(evidence.forecasts.lives[..., median], weights[:, None])
    scores = np.stack(np.meshgrid(*[np.linspace(-3, 3, 19)] * 2), axis=-1).reshape(-1, 2)
    failures = np.count_nonzero(evidence.trials.failed)
    logs = _WIDTH * scores * failures / (failures + _HALF_FAILURES)
    factors = np.exp(logs[:, None, (SCORES > 0).astype(int)])
    sides = factors * (lives - lives[:, median, None])
    lives = centre[:, None] + np.sign(SCORES) * np.hypot(sides, _DISAGREEMENT * np.outer(scatter, SCORES))
    support = evidence.log_support(Forecasts(lives, readings), readings=False)
    # The factors turn about the median life, so they count in full only once half of the units have failed.
    seen = min(2 * np.average(evidence.trials.failed, weights=evidence.trials.weight), 1.0)
    return seen * special.softmax(support - (scores**2).sum(axis=1) / 2) @ logs
