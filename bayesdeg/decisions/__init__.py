"""From a process or a fit to an action: maintenance policies, work lists, spares and test plans."""

from bayesdeg.decisions.alarm import AlarmPolicy, optimize_alarm
from bayesdeg.decisions.optimum import Optimum
from bayesdeg.decisions.ranking import work_list

__all__ = ["AlarmPolicy", "Optimum", "optimize_alarm", "work_list"]
