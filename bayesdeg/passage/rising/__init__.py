"""Solvers for a rising process that need only the Laplace transform of its rise, for Re s > 0.

`transforms` supplies it, and `law` holds what the laws share. Each other file is one solver.
"""

# Importing a solver's module registers it.
from bayesdeg.passage.rising import birnbaum_saunders, euler, qin, resampled, tilted  # noqa: F401
