"""Remaining life, lifetime and paths, from draws and histories."""

from bayesdeg._names import moved
from bayesdeg.prognosis.lifetime import Lifetime
from bayesdeg.prognosis.rul import RUL

__all__ = ["RUL", "Lifetime"]

__getattr__ = moved(
    __name__,
    "results",
    "AveragedFit",
    "Fit",
    "failure_level",
    "from_draws",
    "load",
    "log_likelihood",
    "prior_predictive",
)
