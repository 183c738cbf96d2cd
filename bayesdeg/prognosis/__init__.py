"""Fits, RUL and lifetime from draws, saving and loading."""

from bayesdeg.prognosis.averaged import AveragedFit
from bayesdeg.prognosis.custom import from_draws, log_likelihood, prior_predictive
from bayesdeg.prognosis.fit import Fit
from bayesdeg.prognosis.inverse import failure_level
from bayesdeg.prognosis.lifetime import Lifetime
from bayesdeg.prognosis.rul import RUL
from bayesdeg.prognosis.storage import load

__all__ = [
    "RUL",
    "AveragedFit",
    "Fit",
    "Lifetime",
    "failure_level",
    "from_draws",
    "load",
    "log_likelihood",
    "prior_predictive",
]
