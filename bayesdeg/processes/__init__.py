"""Degradation processes with known parameters: exact transitions and exact simulation."""

from bayesdeg.processes.convolution import GammaConvolution
from bayesdeg.processes.diffusion import Diffusion
from bayesdeg.processes.empirical import EmpiricalProcess
from bayesdeg.processes.gamma import GammaProcess
from bayesdeg.processes.inverse_gaussian import InverseGaussianProcess
from bayesdeg.processes.karhunen_loeve import karhunen_loeve
from bayesdeg.processes.linear_diffusion import LinearDiffusion
from bayesdeg.processes.ou import OUProcess
from bayesdeg.processes.process import Process
from bayesdeg.processes.refinement import refine_paths
from bayesdeg.processes.time_scales import ExponentialTime, LinearTime, PowerTime, TimeScale
from bayesdeg.processes.transform import TransformProcess
from bayesdeg.processes.transitions import Transition
from bayesdeg.processes.trends import ExponentialTrend, LinearTrend, PowerTrend, Trend
from bayesdeg.processes.wiener import WienerProcess

__all__ = [
    "Diffusion",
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
    "Process",
    "TimeScale",
    "TransformProcess",
    "Transition",
    "Trend",
    "WienerProcess",
    "karhunen_loeve",
    "refine_paths",
]
