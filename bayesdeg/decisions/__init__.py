"""From a process or a fit to an action: maintenance policies, work lists, spares, renewals and test plans."""

from bayesdeg.decisions.maintenance.alarm import AlarmPolicy, optimize_alarm
from bayesdeg.decisions.maintenance.inspection import evaluate_inspection, optimize_inspection
from bayesdeg.decisions.maintenance.rivals import PolicyComparison, compare_policies
from bayesdeg.decisions.maintenance.study import InspectionPolicy
from bayesdeg.decisions.optimum import Optimum
from bayesdeg.decisions.planning.search import DegradationTest, percentile_sd, plan_test
from bayesdeg.decisions.ranking import work_list
from bayesdeg.decisions.renewals.renewal import RenewalPlan, renewal_plan
from bayesdeg.decisions.spares import FailureCount, failure_count

__all__ = [
    "AlarmPolicy",
    "DegradationTest",
    "FailureCount",
    "InspectionPolicy",
    "Optimum",
    "PolicyComparison",
    "RenewalPlan",
    "compare_policies",
    "evaluate_inspection",
    "failure_count",
    "optimize_alarm",
    "optimize_inspection",
    "percentile_sd",
    "plan_test",
    "renewal_plan",
    "work_list",
]
