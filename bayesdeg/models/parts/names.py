"""Names for the parameters that take theirs from the user's columns.

A column may be called anything, so its parameters step aside where their name is taken, and characters
that PyMC and NetCDF give a meaning to are spelled out there.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from bayesdeg.models.parts.covariates import Grouping, Term

# Shared parts ask whether a model has these, so they are taken even where it has not.
_RESERVED = [f"{name}_spread" for name in ("start", "threshold", "sigma", "level", "drift", "rate", "mean", "scale")]
_DIMS = ("chain", "draw", "sample", "unit", "inspection", "reading", "readings", "block")


def variable_name(name: str) -> str:
    """The name under which PyMC, ArviZ and a saved file hold a parameter."""
    return re.sub(r"^:|:$|::|\x00", "_", name.replace("/", " per "))


def distinct(
    terms: Sequence[Term], groups: Sequence[Grouping], own: Iterable[str]
) -> tuple[tuple[Term, ...], tuple[Grouping, ...]]:
    """The same terms and groups, with stems and dimensions that clash neither with `own` names nor each other."""
    taken = {*_RESERVED, *_DIMS, *own}

    def free(stem: str, suffixes: Sequence[str], aside: str) -> str:
        while taken & (names := {variable_name(stem + suffix) for suffix in suffixes}):
            stem += aside
        taken.update(names, (f"{name}_scaled" for name in names))
        return stem

    terms = [replace(term, stem=free(term.column, [term.suffix], "_covariate")) for term in terms]
    groups = [replace(group, stem=free(group.column, ["_spread", "_effect"], "_group")) for group in groups]
    return tuple(terms), tuple(replace(g, dim=variable_name(free(g.column, [""], "_group"))) for g in groups)
