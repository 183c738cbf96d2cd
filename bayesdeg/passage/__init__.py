"""First-passage laws: when a process reaches a threshold."""

# Importing a solver's module registers it.
from bayesdeg.passage import diffusions, exact, laplace, monte_carlo, rising, saddlepoint, volterra  # noqa: F401
from bayesdeg.passage.inverse import FailureLevel, initial_level, inverse_passage
from bayesdeg.passage.laws.law import Law
from bayesdeg.passage.solve import first_passage
from bayesdeg.passage.solvers import methods as methods
from bayesdeg.passage.thresholds import QuasiDanielsThreshold, QuasiLinearThreshold, Threshold

__all__ = [
    "FailureLevel",
    "Law",
    "QuasiDanielsThreshold",
    "QuasiLinearThreshold",
    "Threshold",
    "first_passage",
    "initial_level",
    "inverse_passage",
]
