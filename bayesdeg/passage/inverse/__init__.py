"""The inverse problem. `level` poses it, `lifetimes` reads the wanted law and `march` solves the equation."""

from bayesdeg.passage.inverse.implied_level import FailureLevel, initial_level, inverse_passage

__all__ = ["FailureLevel", "initial_level", "inverse_passage"]
