"""Solvers for any Gauss-Markov process and any threshold.

`gap` reduces the question to the distance between a path and its threshold, and `window` finds when failures
happen. Each other file is one solver.
"""

# Importing a solver's module registers it.
from bayesdeg.passage.diffusions import closed_forms, collocation, images, piecewise, series, tangent  # noqa: F401
