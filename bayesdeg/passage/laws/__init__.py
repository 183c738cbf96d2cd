"""The distributions that solvers return, and what is worked out from a cdf alone."""
