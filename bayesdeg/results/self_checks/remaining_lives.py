"""Do the remaining lives, as predicted partway through the histories, agree with the failures that followed?

A lifetime can be right while remaining lives are not, as when wear is rough on a new unit and all but stops near the
limit. And a fleet that was first read late in life hardly tests its lifetime at all.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.results.abilities import Ability
from bayesdeg.results.hindsight import Hindsight, hazard_of
from bayesdeg.results.predictions import Predictions
from bayesdeg.results.self_checks.failures import LifeEnds
from bayesdeg.results.self_checks.outcome import FALSE_ALARM, SelfCheck, Topic

_FEWEST_UNITS = 100  # fewer seldom show more than the check of the lifetime does
_IN_TIME, _IN_COUNT = 1.2, 1.5  # lives and counts that are off by less than these factors pass, in a fleet of any size
_FEWEST_FAILURES, _DRAWS = 3, 64


def check_remaining_lives(fit: Predictions, record: Fleet) -> SelfCheck | None:
    """Every history is cut at the same time from its first reading, so the cut gives nothing of its end away."""
    if record.n_units < _FEWEST_UNITS or not fit._can(Ability.REMAINING_LIFE | Ability.LATER_READINGS):
        return None
    record = record.take(np.flatnonzero(record.counts > 1))
    if not record.n_units or (fit._threshold_varies and not record.failed.any()):
        return None
    entry = record.first(record.time)
    rul = fit.rul(record.until(entry + np.median(record.last(record.time) - entry) / 2), draws=_DRAWS)
    after = Hindsight.of(fit, rul, record)
    followed, failed = np.zeros(rul.shape), np.zeros(rul.shape, bool)
    followed[after.units], failed[after.units] = after.lives()
    chances = rul.cdf_at(np.outer(followed, [1 / _IN_TIME, 1, _IN_TIME]))[after.units]
    least, expected, most = hazard_of(chances).sum(axis=0)
    # A worn unit whose history just stops may have failed without a last reading.
    ends = LifeEnds.of(fit, fit.preparation.for_prediction(record))
    is_lost = np.isfinite(ends.earliest) & (record.last(record.repairs_so_far) == 0)
    seen, possible = failed.sum(), (failed | is_lost)[after.units].sum()
    if special.pdtr(possible, least / _IN_COUNT) < FALSE_ALARM / 2:
        verdict = "short"
    elif seen >= _FEWEST_FAILURES and special.pdtrc(seen - 1, most * _IN_COUNT) < FALSE_ALARM / 2:
        verdict = "long"
    else:
        return SelfCheck(Topic.REMAINING_LIVES) if seen >= _FEWEST_FAILURES else None
    return SelfCheck(
        Topic.REMAINING_LIVES,
        f"From partway through the histories of {len(after.units)} units, the fit expects {expected:.0f} failures, but "
        f"there were {seen}. Its remaining lives are too {verdict}, so do not rely on them, or on counts and budgets. "
        'If the pace of wear depends on the level, try transform="box-cox" (--transform box-cox). Compare models by '
        "their track record on a later survey.",
    )
