"""Fitting with a choice of model, comparison, predictive checks and backtests."""

from bayesdeg.assessment.backtesting import Backtest, backtest
from bayesdeg.assessment.checks import PredictiveCheck, predictive_check, residuals
from bayesdeg.assessment.comparison import compare
from bayesdeg.assessment.fitting import fit

__all__ = ["Backtest", "PredictiveCheck", "backtest", "compare", "fit", "predictive_check", "residuals"]
