"""Comparison, predictive checks, backtests, and the standards' own methods."""

from bayesdeg.assessment.backtesting import Backtest, backtest
from bayesdeg.assessment.by_group import fit_by_group
from bayesdeg.assessment.checks import PredictiveCheck, predictive_check, residuals
from bayesdeg.assessment.comparison import compare
from bayesdeg.assessment.goodness import goodness_of_fit
from bayesdeg.assessment.likelihood_ratio import confidence_region, likelihood_ratio_test
from bayesdeg.assessment.news import changes
from bayesdeg.assessment.standards import corrosion_rates, lumen_maintenance, shelf_life, thermal_index
from bayesdeg.assessment.track import TrackRecord, track_record
from bayesdeg.standards.ich_q1e import ShelfLife
from bayesdeg.standards.ul746b import ThermalIndex

__all__ = [
    "Backtest",
    "PredictiveCheck",
    "ShelfLife",
    "ThermalIndex",
    "TrackRecord",
    "backtest",
    "changes",
    "compare",
    "confidence_region",
    "corrosion_rates",
    "fit_by_group",
    "goodness_of_fit",
    "likelihood_ratio_test",
    "lumen_maintenance",
    "predictive_check",
    "residuals",
    "shelf_life",
    "thermal_index",
    "track_record",
]
