"""Degradation processes with known parameters: exact transitions and exact simulation."""

from bayesdeg.processes.convolution import GammaConvolution
from bayesdeg.processes.diffusion import Diffusion as Diffusion
from bayesdeg.processes.empirical import EmpiricalProcess
from bayesdeg.processes.gamma import GammaProcess
from bayesdeg.processes.inverse_gaussian import InverseGaussianProcess
from bayesdeg.processes.karhunen_loeve import karhunen_loeve
from bayesdeg.processes.linear_diffusion import LinearDiffusion
from bayesdeg.processes.ou import OUProcess
from bayesdeg.processes.process import Process as Process
from bayesdeg.processes.refinement import refine_paths
from bayesdeg.processes.time_scales import ExponentialTime, LearnedTime, LinearTime, PowerTime
from bayesdeg.processes.time_scales import TimeScale as TimeScale
from bayesdeg.processes.transform import TransformProcess
from bayesdeg.processes.transitions import Transition as Transition
from bayesdeg.processes.trends import ExponentialTrend, LearnedTrend, LinearTrend, PowerTrend
from bayesdeg.processes.trends import Trend as Trend
from bayesdeg.processes.wiener import WienerProcess

__all__ = [
    "EmpiricalProcess",
    "ExponentialTime",
    "ExponentialTrend",
    "GammaConvolution",
    "GammaProcess",
    "InverseGaussianProcess",
    "LearnedTime",
    "LearnedTrend",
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
]
