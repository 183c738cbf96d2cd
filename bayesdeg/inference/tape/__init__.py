"""A PyMC model's log density and gradient, without compiling that model.

PyTensor's Numba backend takes 15 s for the simplest model here and minutes for one with noise, though
sampling then takes a second. So the graph is lowered to a tape of vector instructions, and one machine,
compiled once and cached, runs any tape forwards for the value and backwards for the gradient.

A tape gives NumPy's values, for NaN, flags and negative bases too. It refuses what doubles cannot do in that way.
"""

from bayesdeg.inference.tape.lower import lower
from bayesdeg.inference.tape.recorder import Tape

__all__ = ["Tape", "lower"]
