import ast
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import bayesdeg as bd

RELEASED = {
    "data": "Fleet load_alloy_a read_fleet",
    "processes": "EmpiricalProcess ExponentialTime ExponentialTrend GammaConvolution GammaProcess "
    "InverseGaussianProcess LinearDiffusion LinearTime LinearTrend OUProcess PowerTime PowerTrend "
    "TransformProcess WienerProcess karhunen_loeve refine_paths",
    "passage": "FailureLevel Law QuasiDanielsThreshold QuasiLinearThreshold Threshold first_passage "
    "initial_level inverse_passage",
    "models": "ConvolutionModel EmpiricalModel GammaModel InverseGaussianModel OUModel Prior WienerModel",
    "prognosis": "AveragedFit Fit Lifetime RUL failure_level from_draws load log_likelihood prior_predictive",
    "assessment": "Backtest PredictiveCheck backtest compare confidence_region fit_by_group goodness_of_fit "
    "likelihood_ratio_test fit predictive_check residuals",
    "report": "plot_backtest plot_comparison plot_costs plot_forecast plot_paths plot_predictive_check "
    "plot_reliability plot_rul plot_rul_history plot_unit_effects write_report",
    "decisions": "AlarmPolicy DegradationTest FailureCount InspectionPolicy Optimum PolicyComparison "
    "compare_policies evaluate_inspection failure_count optimize_alarm optimize_inspection "
    "percentile_sd plan_test work_list",
    "cluster": "fit_partitioned write_rul",
    "errors": "AccuracyWarning BayesdegError BayesdegWarning ConvergenceWarning DataError DataNote "
    "DivergenceWarning ExtrapolationWarning FitFileError LowESSWarning ModelError RHatWarning "
    "RefitWarning UnsupportedError",
}

ORDER = [
    "data",
    "standards",
    "processes",
    "passage",
    "models",
    "inference",
    "prognosis",
    "results",
    "fitting",
    "assessment",
    "cluster",
    "decisions",
    "report",
    "cli",
]


def test_each_folder_imports_only_those_above_it():
    package, wrong = Path(bd.__file__).parent, []
    for rank, folder in enumerate(ORDER):
        for path in (package / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                parts = (node.module or "").split(".") if isinstance(node, ast.ImportFrom) else []
                if parts[:1] == ["bayesdeg"] and set(parts[1:2]) & set(ORDER[rank + 1 :]):
                    wrong.append(f"{path.relative_to(package)} imports {node.module}")
    assert not wrong


def test_every_public_name_resolves():
    assert all(getattr(bd, name) is not None for name in bd.__all__)


def test_no_files_import_each_other_in_a_circle():
    package, imports = Path(bd.__file__).parent, {}
    paths = {".".join(path.relative_to(package.parent).with_suffix("").parts): path for path in package.rglob("*.py")}
    for name, path in paths.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
        choices = [(f"{n.module}.{a.name}", n.module, f"{n.module}.__init__") for n in nodes for a in n.names]
        imports[name] = {next(filter(paths.get, choice), None) for choice in choices} - {
            None,
            name,
        }
    assert len(list(TopologicalSorter(imports).static_order())) == len(paths)


@pytest.mark.parametrize("folder", RELEASED)
def test_released_names_still_import_from_their_folders(folder):
    module = import_module(f"bayesdeg.{folder}")
    assert all(getattr(module, name) is getattr(bd, name) and name in bd.__all__ for name in RELEASED[folder].split())
