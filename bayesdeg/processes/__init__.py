"""Degradation processes with known parameters: exact transitions and exact simulation."""

from bayesdeg.processes.diffusions.diffusion import Diffusion as Diffusion
from bayesdeg.processes.diffusions.karhunen_loeve import karhunen_loeve
from bayesdeg.processes.diffusions.linear_diffusion import LinearDiffusion
from bayesdeg.processes.diffusions.ou import OUProcess
from bayesdeg.processes.diffusions.refinement import refine_paths
from bayesdeg.processes.diffusions.wiener import WienerProcess
from bayesdeg.processes.empirical import EmpiricalProcess
from bayesdeg.processes.gamma import GammaConvolution, GammaProcess
from bayesdeg.processes.inverse_gaussian import InverseGaussianProcess
from bayesdeg.processes.process import Process as Process
from bayesdeg.processes.time_scales import ExponentialTime, LearnedTime, LinearTime, PowerTime
from bayesdeg.processes.time_scales import TimeScale as TimeScale
from bayesdeg.processes.transform import TransformProcess
from bayesdeg.processes.transitions import Transition as Transition
from bayesdeg.processes.trends import ExponentialTrend, LearnedTrend, LinearTrend, PowerTrend
from bayesdeg.processes.trends import Trend as Trend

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
