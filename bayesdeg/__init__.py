"""Bayesian degradation modelling: from inspection readings to remaining useful life."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesdeg._version import __version__

if TYPE_CHECKING:  # for editors and type checkers
    from bayesdeg.assessment import *  # noqa: F403
    from bayesdeg.cluster import *  # noqa: F403
    from bayesdeg.data import *  # noqa: F403
    from bayesdeg.decisions import *  # noqa: F403
    from bayesdeg.errors import *  # noqa: F403
    from bayesdeg.models import *  # noqa: F403
    from bayesdeg.passage import *  # noqa: F403
    from bayesdeg.processes import *  # noqa: F403
    from bayesdeg.prognosis import *  # noqa: F403
    from bayesdeg.report import *  # noqa: F403

# Names load on first use, so that `bayesdeg --help` and `bayesdeg rul` start quickly.
_EXPORTS = {
    "data": ("Fleet", "load_alloy_a", "read_fleet"),
    "processes": (
        "EmpiricalProcess",
        "ExponentialTime",
        "ExponentialTrend",
        "GammaConvolution",
        "GammaProcess",
        "InverseGaussianProcess",
        "LinearDiffusion",
        "LinearTime",
        "LinearTrend",
        "OUProcess",
        "PowerTime",
        "PowerTrend",
        "TransformProcess",
        "WienerProcess",
        "karhunen_loeve",
        "refine_paths",
    ),
    "passage": (
        "FailureLevel",
        "Law",
        "QuasiDanielsThreshold",
        "QuasiLinearThreshold",
        "Threshold",
        "first_passage",
        "initial_level",
        "inverse_passage",
    ),
    "models": (
        "ConvolutionModel",
        "EmpiricalModel",
        "GammaModel",
        "InverseGaussianModel",
        "OUModel",
        "Prior",
        "WienerModel",
    ),
    "prognosis": (
        "AveragedFit",
        "Fit",
        "Lifetime",
        "RUL",
        "failure_level",
        "from_draws",
        "load",
        "log_likelihood",
        "prior_predictive",
    ),
    "assessment": (
        "Backtest",
        "PredictiveCheck",
        "backtest",
        "compare",
        "confidence_region",
        "fit_by_group",
        "goodness_of_fit",
        "likelihood_ratio_test",
        "fit",
        "predictive_check",
        "residuals",
    ),
    "report": (
        "plot_backtest",
        "plot_comparison",
        "plot_costs",
        "plot_forecast",
        "plot_paths",
        "plot_predictive_check",
        "plot_reliability",
        "plot_rul",
        "plot_rul_history",
        "plot_unit_effects",
        "write_report",
    ),
    "decisions": (
        "AlarmPolicy",
        "DegradationTest",
        "FailureCount",
        "InspectionPolicy",
        "Optimum",
        "PolicyComparison",
        "compare_policies",
        "evaluate_inspection",
        "failure_count",
        "optimize_alarm",
        "optimize_inspection",
        "percentile_sd",
        "plan_test",
        "work_list",
    ),
    "cluster": ("fit_partitioned", "write_rul"),
    "errors": (
        "AccuracyWarning",
        "BayesdegError",
        "BayesdegWarning",
        "ConvergenceWarning",
        "DataError",
        "DataNote",
        "DivergenceWarning",
        "ExtrapolationWarning",
        "FitFileError",
        "LowESSWarning",
        "ModelError",
        "RHatWarning",
        "RefitWarning",
        "UnsupportedError",
    ),
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = ["__version__", *sorted(_HOME)]


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'bayesdeg' has no attribute {name!r}")
    return getattr(import_module(f"bayesdeg.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
