"""Solvers for a rising process that need only the Laplace transform of its rise, for Re s > 0.

`transforms` supplies it, and `base` holds what the laws share. Each other file is one solver.
"""

# Importing a solver's module registers it.
from bayesdeg.passage.rising import birnbaum_saunders, empirical, euler, qin, tilted  # noqa: F401
