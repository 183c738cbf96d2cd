"""The saddlepoint approximation on a sample's own transform."""

import numpy as np
from scipy.special import ndtr

from bayesdeg.passage.problem import Problem
from bayesdeg.passage.rising.law import TransformLaw
from bayesdeg.passage.rising.transforms import EmpiricalTransform
from bayesdeg.passage.solvers import APPROXIMATE, solver
from bayesdeg.processes import EmpiricalProcess
from bayesdeg.processes.broadcasting import Array, Values


@solver("saddlepoint", EmpiricalProcess, preference=1, error_floor=APPROXIMATE)
class EmpiricalLaw(TransformLaw):
    """The formula of `SaddlepointLaw`, for a number of steps that need not be whole.

    The cdf is 0 while the largest increments cannot reach the threshold, and 1 once the smallest must.
    `error` is the size of the formula's next term. It leaves out the sampling error of the increments.
    """

    transform: EmpiricalTransform

    def __init__(self, problem: Problem[EmpiricalProcess]) -> None:
        super().__init__(problem)
        rows = np.arange(len(self.transform.step))
        _, mean, variance, third, fourth = self.transform.step_cumulants(np.zeros(len(rows)), rows)
        skewness, kurtosis = third / variance**1.5 * np.sqrt(mean), fourth / variance**2 * mean
        error = 0.01 * (np.abs(skewness) ** 3 + np.abs(kurtosis) ** 1.5)
        self.error = np.where(self._failed[..., 0], 0.0, np.minimum(error, 1).reshape(self.shape))

    def _tails(self, clock: Array, rows: Values) -> Array:
        transform = self.transform
        steps = clock / transform.step[rows]
        early, late = steps * transform.highest[rows] <= 1, steps * transform.lowest[rows] >= 1
        score = np.where(early, np.inf, -np.inf)
        inside = np.flatnonzero(~early & ~late)
        steps, rows = steps[inside], rows[inside]
        tilt = self._tilt(1 / steps, rows)
        log, _, variance, third, fourth = transform.step_cumulants(tilt, rows)
        # Near the mean both roots vanish, and their ratio comes from the series w**2 / v**2 = 1 + tilt * bend.
        bend = (third / 3 + tilt * fourth / 12) / variance
        curved = -tilt * np.sqrt(steps * variance)
        series = curved * np.sqrt(1 + tilt * bend) + 0.5 * bend * (1 - tilt * bend) / np.sqrt(steps * variance)
        root = -np.sign(tilt) * np.sqrt(-2 * (steps * log + tilt))
        # Next to the sample's extremes the tilted variance collapses, and the correction with it.
        direct = root + np.log(np.maximum(curved / root, 0.5)) / root
        # A sudden change from one to the other would show in the density.
        away = np.clip(np.abs(tilt) * (transform.highest - transform.lowest)[rows] / 0.05 - 0.2, 0, 1)
        score[inside] = np.where(away == 0, series, np.where(away == 1, direct, series + away * (direct - series)))
        return ndtr(np.stack([-score, score]))

    def _tilt(self, wanted: Array, rows: Values) -> Array:
        """The tilt under which a step has the mean `wanted`, by Newton's method on that mean's logit."""
        lowest, highest = self.transform.lowest[rows], self.transform.highest[rows]
        tilt, low, high = np.zeros(len(rows)), np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
        active = np.arange(len(rows))
        for _ in range(100):
            if not active.size:
                break
            now, target = tilt[active], wanted[active]
            _, mean, variance = self.transform.step_cumulants(now, rows[active], 2)[:3]
            above, below = mean - lowest[active], highest[active] - mean
            miss = np.log(above / (target - lowest[active]) * (highest[active] - target) / below)
            low[active], high[active] = (
                np.where(mean > target, now, low[active]),
                np.where(mean > target, high[active], now),
            )
            # A value of tiny weight leaves the logit flat at first, and a full step would end where all underflows.
            reach = 2 * np.abs(now) + 8 / (above + below)
            proposal = now + np.clip(miss * above * below / ((above + below) * variance), -reach, reach)
            inside = (proposal >= low[active]) & (proposal <= high[active])
            middle = (low[active] + high[active]) / 2
            tilt[active] = np.where(inside, proposal, np.where(np.isfinite(middle), middle, 2 * now))
            moved = np.abs(tilt[active] - now) * np.sqrt(variance)
            active = active[moved > np.where(inside & (np.abs(miss) < 0.1), 1e-6, 0)]
        return tilt
