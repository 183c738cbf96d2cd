"""The layout of a solution: polynomials on panels in x = log(t / unit), each mapped to -1 <= u <= 1."""

import numpy as np

ORDER = 8
MAXIMUM_PANELS = 160
# Of the pieces of a tabulated trend.
CURVE_DEGREE = 10

NODES, WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
POWERS = np.ascontiguousarray(np.vander(NODES, increasing=True))
TO_COEFFICIENTS = np.ascontiguousarray(np.linalg.inv(POWERS))
# From values at the nodes to the last four Legendre coefficients.
TO_HIGH_MODES = np.ascontiguousarray(np.linalg.inv(np.polynomial.legendre.legvander(NODES, ORDER - 1))[-4:])

# A row of the table that a law keeps: the panel's left edge, the cdf there, and the coefficients of
# sqrt(d cdf / du). Squaring a polynomial gives a density that cannot be negative. A law's last row
# starts its tail, and holds the hazard there (per unit of x) in place of the coefficients.
EDGE, CDF, ROOT = 0, 1, 2
TAIL_HAZARD = ROOT
ROW_LENGTH = ROOT + ORDER

# What the solver returns for each law besides its rows.
UNIT, ROW_COUNT, ERROR, MEAN, MEDIAN = range(5)
SUMMARY_LENGTH = 5

# What the solver remembers of a panel while it marches: at the nodes, t, the trend's rise and the
# quadrature mass; and the coefficients of d cdf / dx.
TIMES, RISES, MASSES, COEFFICIENTS = range(4)
