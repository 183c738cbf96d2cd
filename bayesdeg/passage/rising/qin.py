"""The first-order saddlepoint approximation of Qin (2017, 2.3.2 and 3.2.2)."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesdeg.passage.problem import Problem
from bayesdeg.passage.rising.law import TransformLaw, both_tails
from bayesdeg.passage.solvers import APPROXIMATE, choose, solver
from bayesdeg.processes import (
    EmpiricalProcess,
    GammaConvolution,
    GammaProcess,
    InverseGaussianProcess,
    TransformProcess,
)
from bayesdeg.processes.broadcasting import Array, Values


@solver("saddlepoint-qin", EmpiricalProcess, error_floor=APPROXIMATE)
@solver("saddlepoint-qin", GammaConvolution, error_floor=APPROXIMATE)
@solver("saddlepoint-qin", GammaProcess, error_floor=APPROXIMATE)
@solver("saddlepoint-qin", InverseGaussianProcess, error_floor=APPROXIMATE)
@solver("saddlepoint-qin", TransformProcess, error_floor=APPROXIMATE)
class QinLaw(TransformLaw):
    """Daniels' density formula, applied to the transform E exp(-w Z) / w of the survival function:

        sf = exp(w) E exp(-w Z) / sqrt(2 pi (1 + k2)),    w = k1 + 1.

    Early in life that tends to e / sqrt(2 pi) = 1.084 and is cut at 1, so early failures are put too late.
    """

    def __init__(self, problem: Problem[Any]) -> None:
        super().__init__(problem)
        # The error peaks sharply where the survival function comes down to 1.
        probes = self.probes((-2.6, -2.1, -1.7, -1.4, -1.1, -0.7, 0.0))
        self.measure_against(choose(problem.process, "auto").solve(replace(problem, tol=1e-5)), probes)

    def _tails(self, clock: Array, rows: Values) -> Array:
        tilt, cumulants = self.saddle(clock, rows, 1e-9)
        return both_tails(np.exp(cumulants[0] + tilt) / np.sqrt(2 * np.pi * (1 + np.maximum(cumulants[2], 0))))
