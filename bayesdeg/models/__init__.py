"""Priors, likelihoods and unit updating, one family a file. Importing this does not load PyMC."""

from bayesdeg.models.base import Model
from bayesdeg.models.bound import BoundModel
from bayesdeg.models.gamma import GammaModel
from bayesdeg.models.inverse_gaussian import InverseGaussianModel
from bayesdeg.models.ou import OUModel
from bayesdeg.models.priors import Prior
from bayesdeg.models.spec import as_model
from bayesdeg.models.specification import ConvolutionModel, EmpiricalModel
from bayesdeg.models.wiener import WienerModel

__all__ = [
    "BoundModel",
    "ConvolutionModel",
    "EmpiricalModel",
    "GammaModel",
    "InverseGaussianModel",
    "Model",
    "OUModel",
    "Prior",
    "WienerModel",
    "as_model",
]
