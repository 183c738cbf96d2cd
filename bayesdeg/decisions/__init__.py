"""From a process or a fit to an action: maintenance policies, work lists, spares and test plans."""

from bayesdeg.decisions.maintenance.alarm import AlarmPolicy, optimize_alarm
from bayesdeg.decisions.maintenance.comparison import PolicyComparison, compare_policies
from bayesdeg.decisions.maintenance.inspection import evaluate_inspection, optimize_inspection
from bayesdeg.decisions.maintenance.study import InspectionPolicy
from bayesdeg.decisions.optimum import Optimum
from bayesdeg.decisions.planning.search import DegradationTest, percentile_sd, plan_test
from bayesdeg.decisions.ranking import work_list
from bayesdeg.decisions.spares import FailureCount, failure_count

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
