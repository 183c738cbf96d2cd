"""Remaining life, lifetime and paths, from draws and histories."""

from bayesdeg.prognosis.lifetime import Lifetime
from bayesdeg.prognosis.rul import RUL

__all__ = ["RUL", "Lifetime"]
