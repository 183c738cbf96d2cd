"""Degradation processes with known parameters: exact transitions and exact simulation."""

from bayesdeg.processes.gamma import GammaProcess
from bayesdeg.processes.inverse_gaussian import InverseGaussianProcess
from bayesdeg.processes.ou import OUProcess
from bayesdeg.processes.process import Process
from bayesdeg.processes.time_scales import ExponentialTime, LinearTime, PowerTime, TimeScale
from bayesdeg.processes.transitions import Transition
from bayesdeg.processes.trends import ExponentialTrend, LinearTrend, PowerTrend, Trend
from bayesdeg.processes.wiener import WienerProcess

__all__ = [
    "ExponentialTime",
    "ExponentialTrend",
    "GammaProcess",
    "InverseGaussianProcess",
    "LinearTime",
    "LinearTrend",
    "OUProcess",
    "PowerTime",
    "PowerTrend",
    "Process",
    "TimeScale",
    "Transition",
    "Trend",
    "WienerProcess",
]
