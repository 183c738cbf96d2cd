"""Fits and mixtures of fits, their export to ArviZ, saving and loading."""

from bayesdeg.results.composites.averaged import AveragedFit
from bayesdeg.results.composites.joint import JointFit
from bayesdeg.results.custom import from_draws, log_likelihood, prior_predictive
from bayesdeg.results.fit import Fit
from bayesdeg.results.implied_limit import failure_level
from bayesdeg.results.saved.loading import load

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
