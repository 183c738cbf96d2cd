"""First-passage laws: when a process reaches a threshold."""

# Importing a solver's module registers it.
from bayesdeg.passage import exact, laplace, saddlepoint, volterra  # noqa: F401
from bayesdeg.passage.law import Law
from bayesdeg.passage.registry import methods
from bayesdeg.passage.solve import first_passage

__all__ = ["Law", "first_passage", "methods"]
