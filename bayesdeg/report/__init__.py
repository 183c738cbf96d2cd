"""Plots, and the HTML report."""

from bayesdeg.report.page import write_report
from bayesdeg.report.plots.check_plots import plot_backtest, plot_predictive_check
from bayesdeg.report.plots.comparison_plots import plot_comparison
from bayesdeg.report.plots.condition_plots import plot_life_stress, plot_lifetimes, plot_probability
from bayesdeg.report.plots.cost_plots import plot_costs
from bayesdeg.report.plots.effect_plots import plot_rate, plot_unit_effects
from bayesdeg.report.plots.forecast_plots import plot_forecast
from bayesdeg.report.plots.path_plots import plot_paths
from bayesdeg.report.plots.plan_plots import plot_plan
from bayesdeg.report.plots.reliability_plots import plot_reliability
from bayesdeg.report.plots.rul_plots import plot_rul, plot_rul_history
from bayesdeg.report.plots.standard_plots import plot_standard

__all__ = [
    "plot_backtest",
    "plot_comparison",
    "plot_costs",
    "plot_forecast",
    "plot_life_stress",
    "plot_lifetimes",
    "plot_paths",
    "plot_plan",
    "plot_predictive_check",
    "plot_probability",
    "plot_rate",
    "plot_reliability",
    "plot_rul",
    "plot_rul_history",
    "plot_standard",
    "plot_unit_effects",
    "write_report",
]
