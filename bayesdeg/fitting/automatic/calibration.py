"""The numbers of a blend's corrections, from its held-out units and from what real fleets are known to do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.fitting.automatic.seen import Seen
from bayesdeg.fitting.automatic.stacking import SCORES, Evidence
from bayesdeg.fitting.automatic.trials import LEVELS
from bayesdeg.models.parts.pace import Knee
from bayesdeg.prognosis.blending.correction import Correction, centre_and_scatter


@dataclass(frozen=True)
class _KneePrior:
    """Of the log of the knee's exponent. It was set from how real fleets went on from 6 to 70 % of their life.

    Attributes:
        at_the_start: Its centre if the readings have shown none of the way to failure. It is 0 if they have shown all.
        midway: The centre gains this times u (1 - u**3), for the unreached share u. A knee must lie in the part of the
            way that has not been seen, but while that is nearly all of it, the knee is probably still far off.
        clear_bend: That gain fades where the `slowing` is nearer to zero than this. A fleet that has run straight
            often goes on so.
        of_a_process: The centre if one plain process explains the readings, which have then shown no change of regime.
        above, below: Its sds. The lower one grows with the centre, to keep an unchanged pace inside the 90 % interval.
        above_a_process: The upper sd about the centre `of_a_process`. A knee is less expected, but can be as sharp.
    """

    at_the_start: float = 0.35
    midway: float = 1.4
    clear_bend: float = 0.25
    of_a_process: float = 0.05
    above: float = 0.58
    below: float = 0.27
    above_a_process: float = 0.85


@dataclass(frozen=True)
class _CalibrationPrior:
    """Set from real fleets. Unless it says otherwise, each number is the log of a factor on one side's width.

    Attributes:
        width, skew: The prior sds of what the held-out units add to both sides, and of what one side gains and the
            other loses.
        half_failures: With so many failures those sds count half. A few held-out units are often alike by chance.
        few_units: Both sides are wider by this over the squared number of units, counted as at least three. So few
            units often hide how much a fleet varies.
        per_running: The late side gains this times the share of units that have not failed. Those are the slow ones,
            so the slow end of the fleet is the one that has not been seen.
        early, late: What each side gains on a fleet that no plain process explains, as do all that follow.
        first_failures: The early side gains this times the share still running, once a few units have failed. Their
            failures make the members sure of a curve that the others may not follow.
        per_slowing: The late side gains this times the share still running and the `slowing` of the readings. A fleet
            that has slowed down may all but stop, and one that has sped up seldom does.
        disagreement, taper, sparse, model_worth: As in `Correction`.
    """

    width: float = 0.45
    skew: float = 0.4
    half_failures: float = 6.0
    few_units: float = 4.0
    per_running: float = 0.33
    early: float = -0.05
    late: float = -0.14
    first_failures: float = 0.38
    per_slowing: float = 0.68
    disagreement: float = 0.65
    taper: float = 1.0
    sparse: float = 0.6
    model_worth: float = 5.0


_KNEE, _PRIOR = _KneePrior(), _CalibrationPrior()
_FEW = 3


def expected_knee(seen: Seen, is_true: float) -> Knee:
    """`is_true` is the chance that one plain process made the data."""
    is_bent = 1 - np.exp(-((seen.slowing / _KNEE.clear_bend) ** 2))
    of_a_real_fleet = seen.unreached * (_KNEE.at_the_start + is_bent * _KNEE.midway * (1 - seen.unreached**3))
    centre = float(is_true * _KNEE.of_a_process + (1 - is_true) * of_a_real_fleet)
    above = float(is_true * _KNEE.above_a_process + (1 - is_true) * _KNEE.above)
    return Knee(centre, above, max(_KNEE.below, centre / -float(SCORES[0])))


def calibrated(
    failed: NDArray, weights: NDArray, evidence: Evidence | None, is_true: float = 0.0, seen: Seen | None = None
) -> Correction:
    """The numbers of the blend's correction. `failed` has an entry a unit.

    `is_true` is the chance that one member made the data. In that case the held-out units could show only noise, and
    what is known of real fleets does not apply. `seen` is None if the user has said how the curve goes on.
    """
    is_real, running = 1 - float(is_true), 1 - failed.mean()
    logs = np.zeros(2) if evidence is None else _log_factors(failed, weights, evidence)
    if seen is not None:
        a_few_failed = failed.sum() / (failed.sum() + _FEW)
        logs += [_PRIOR.early, _PRIOR.late]
        logs += running * np.array([_PRIOR.first_failures * a_few_failed, _PRIOR.per_slowing * seen.slowing])
    for_few = 1 + _PRIOR.few_units / max(len(failed), _FEW) ** 2
    early, late = for_few * np.exp(is_real * logs + [0, _PRIOR.per_running * running])
    return Correction(
        float(early),
        float(late),
        taper=is_real * _PRIOR.taper,
        model_worth=_PRIOR.model_worth / max(is_real, 0.01) ** 2,
        sparse=is_real * _PRIOR.sparse,
        disagreement=_PRIOR.disagreement,
    )


def _log_factors(failed: NDArray, weights: NDArray, evidence: Evidence) -> NDArray:
    """Their posterior mean for the early and the late side, from the held-out units."""
    quantiles, median = evidence.blended(weights), LEVELS.index(0.5)
    centre, scatter = centre_and_scatter(evidence.quantiles[..., median], weights[:, None])
    width, skew = (grid.ravel() for grid in np.meshgrid(*[np.linspace(-3, 3, 25)] * 2))
    logs = _PRIOR.width * width[:, None] + _PRIOR.skew * np.outer(skew, [-1, 1])
    logs *= failed.sum() / (failed.sum() + _PRIOR.half_failures)
    sides = np.exp(logs[:, None, (SCORES > 0).astype(int)]) * (quantiles - quantiles[:, median, None])
    tried = centre[:, None] + np.sign(SCORES) * np.hypot(sides, _PRIOR.disagreement * np.outer(scatter, SCORES))
    return special.softmax(evidence.log_support(tried) - (width**2 + skew**2) / 2) @ logs
