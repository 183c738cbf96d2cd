"""`fit`, and the automatic choice of model."""

from bayesdeg.fitting.entry import fit

__all__ = ["fit"]
