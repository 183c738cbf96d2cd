"""Fits and mixtures of fits, their export to ArviZ, saving and loading."""

from bayesdeg.results.averaged import AveragedFit
from bayesdeg.results.custom import from_draws, log_likelihood, prior_predictive
from bayesdeg.results.fit import Fit
from bayesdeg.results.inverse import failure_level
from bayesdeg.results.joint import JointFit
from bayesdeg.results.loading import load

__all__ = [
    "AveragedFit",
    "Fit",
    "JointFit",
    "failure_level",
    "from_draws",
    "load",
    "log_likelihood",
    "prior_predictive",
]
