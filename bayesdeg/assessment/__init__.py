"""Fitting with a choice of model, comparison, predictive checks and backtests."""

from bayesdeg.assessment.fitting import fit

__all__ = ["fit"]
