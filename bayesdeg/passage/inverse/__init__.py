"""The inverse problem. `implied_level` poses it, `lifetimes` reads the wanted law and `nodes` solves the equation."""

from bayesdeg.passage.inverse.implied_level import FailureLevel, initial_level, inverse_passage

__all__ = ["FailureLevel", "initial_level", "inverse_passage"]
