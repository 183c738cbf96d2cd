"""From a process or a fit to an action: maintenance policies, work lists, spares and test plans."""

from bayesdeg.decisions.alarm import AlarmPolicy, optimize_alarm
from bayesdeg.decisions.comparison import PolicyComparison, compare_policies
from bayesdeg.decisions.inspection import evaluate_inspection, optimize_inspection
from bayesdeg.decisions.optimum import Optimum
from bayesdeg.decisions.planning import DegradationTest, percentile_sd, plan_test
from bayesdeg.decisions.ranking import work_list
from bayesdeg.decisions.spares import FailureCount, failure_count
from bayesdeg.decisions.study import InspectionPolicy

__all__ = [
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
]
