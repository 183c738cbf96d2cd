"""Comparison, predictive checks and backtests."""

from bayesdeg.assessment.backtesting import Backtest, backtest
from bayesdeg.assessment.by_group import fit_by_group
from bayesdeg.assessment.checks import PredictiveCheck, predictive_check, residuals
from bayesdeg.assessment.comparison import compare
from bayesdeg.assessment.goodness import goodness_of_fit
from bayesdeg.assessment.likelihood_ratio import confidence_region, likelihood_ratio_test
from bayesdeg.fitting import fit as fit

__all__ = [
    "Backtest",
    "PredictiveCheck",
    "backtest",
    "compare",
    "confidence_region",
    "fit_by_group",
    "goodness_of_fit",
    "likelihood_ratio_test",
    "predictive_check",
    "residuals",
]
