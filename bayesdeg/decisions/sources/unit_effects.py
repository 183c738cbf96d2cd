"""The unit effects of a process with known parameters: drawing them, and learning them from a reading."""

from dataclasses import replace
from functools import singledispatch

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.errors import UnsupportedError
from bayesdeg.passage import Law, first_passage
from bayesdeg.processes import GammaConvolution, GammaProcess, Process, WienerProcess
from bayesdeg.processes.broadcasting import Values


def units_differ(process: Process) -> bool:
    return any(np.any(getattr(process, f"{name}_spread", 0.0) > 0) for name in ("drift", "rate", "start"))


def draw_effects(process: Process, score: NDArray) -> tuple[Process, NDArray]:
    """The process of the units at these normal scores, and their starting levels."""
    level = np.full(score.shape, process.resolve_start(None)[1])
    if not units_differ(process):
        return process, level
    if isinstance(process, WienerProcess):
        return replace(process, drift=process.drift + process.drift_spread * score, drift_spread=0.0), level
    if isinstance(process, GammaProcess):
        count = (process.rate / process.rate_spread) ** 2
        rate = process.rate / count * special.gammaincinv(count, special.ndtr(score))
        return replace(process, rate=np.maximum(rate, 1e-12 * process.rate), rate_spread=0.0), level
    return replace(process, start_spread=0.0), level + process.start_spread * score  # type: ignore[call-arg,attr-defined]


def law_after(process: Process, threshold: float, age: Values, level: Values) -> Law:
    """The age at failure of units read at these ages and levels.

    A normal drift and a gamma rate depend on a history only through its whole rise and its age.
    """
    start = process.resolve_start(None)[1]
    updated = _updated(process, process.time_scale(age), level - start)
    return first_passage(updated, threshold, (age, level), direction="up" if threshold > start else "down")


@singledispatch
def _updated(process: Process, clock: Values, rise: Values) -> Process:
    # A reading leaves no doubt about the level that the unit goes on from.
    return draw_effects(process, np.zeros(()))[0]


@_updated.register
def _(process: WienerProcess, clock: Values, rise: Values) -> Process:
    """With gain g = spread**2 / (sigma**2 + spread**2 clock), the drift moves by g (rise - drift clock)."""
    gain = process.drift_spread**2 / np.maximum(process.sigma**2 + process.drift_spread**2 * clock, 1e-300)
    spread = process.drift_spread * np.sqrt(np.maximum(1 - gain * clock, 0))
    return replace(process, drift=process.drift + gain * (rise - process.drift * clock), drift_spread=spread)


@_updated.register
def _(process: GammaProcess, clock: Values, rise: Values) -> Process:
    """A Gamma(k, d) rate becomes Gamma(k + shape clock, d + rise)."""
    if not units_differ(process):
        return process
    prior = (process.rate / process.rate_spread) ** 2
    count = prior + process.shape * clock
    rate = count / (prior / process.rate + np.maximum(rise, 0))
    return replace(process, rate=rate, rate_spread=rate / np.sqrt(count))


@_updated.register
def _(process: GammaConvolution, clock: Values, rise: Values) -> Process:
    raise UnsupportedError(
        "A GammaConvolution's rates cannot be learned from the sum of its sensors. Give a fit of the sensors."
    )
