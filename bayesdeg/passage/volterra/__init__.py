"""First passage of an Ornstein-Uhlenbeck process by a Volterra equation of the second kind.

`equation` states it, `integrals` integrates its kernel, `mesh` chooses the panels, `march` solves panel after panel,
`trend_table` reads a tabulated trend, `panel_table` evaluates the result and `law` is the Python side. Only
`law` and `panels` are free of Numba.

Numba's cache notices a change only in the file of the function that Python calls, so delete `__pycache__`
here after editing a file that `march` or `panel_table` imports, `passage.elementary` included.
"""

from bayesdeg.passage.volterra.law import VolterraLaw

__all__ = ["VolterraLaw"]
