"""All that an automatic choice does to its members' predictions after they are fitted, with a switch for each."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.errors import ModelError

SWITCHES = ("alignment", "calibration", "knee", "own_lives", "surge")
_KNEE_ALLOWED = "Past the ages in the data, a knee is allowed for. If you know better, give no_knee_before=."
_WORTH_SAYING = 0.05
_FAR_APART = 0.7  # in log life: a member whose median is twice the mean, or half of it, counts half


@dataclass(frozen=True)
class Correction:
    """docs/default.md explains each correction, and docs/figures.md gives what it gains.

    Attributes:
        early, late: The calibration: factors on the distance of log remaining life from its median, below the median
            and above it.
        full_age: The calibration was learned on units with a history, so it sets in gradually, up to this age.
        taper: The late factor is e**(taper / 2) times as large at the end of a unit's life, and as much smaller at its
            beginning.
        sparse: For a unit with n readings, the log of the late factor gains this times sqrt(2 / n) - 0.4. A few
            readings cannot show that a unit is slowing down.
        disagreement: The share of the scatter of the members' log medians that alignment keeps as uncertainty.
        model_worth: For how many units the members count, beside the fleet's own lives, in the lifetime of a new unit.
            With None, they alone decide.
        surges_seen: How many sudden changes of pace in the fleet's past have lasted, and how many there were. Fits
            saved before format 9 have None, and give every surge one chance in three.
        off: Those of `SWITCHES` that are switched off.
        bias, scatter, aligns_new_units: Only fits saved in formats 2 to 4 have these. They calibrated with a shift and
            a further sd of log remaining life, and also aligned the members' lifetimes.
    """

    early: float = 1.0
    late: float = 1.0
    full_age: float = 1.0
    off: tuple[str, ...] = ()
    bias: float = 0.0
    scatter: float = 0.0
    aligns_new_units: bool = False
    taper: float = 0.0
    model_worth: float | None = None
    sparse: float = 0.0
    disagreement: float = 0.0
    surges_seen: Sequence[int] | None = None

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Correction:
        """The inverse of `dataclasses.asdict`, after JSON. Formats 5 and 6 had one more switch."""
        off, seen = tuple(name for name in saved.get("off", ()) if name in SWITCHES), saved.get("surges_seen")
        return replace(cls(**saved), off=off, surges_seen=seen and tuple(seen))

    def has(self, switch: str) -> bool:
        return switch not in self.off

    def without(self, switches: Iterable[str] | str) -> Correction:
        given = [switches] if isinstance(switches, str) else list(switches)
        if unknown := [name for name in given if name not in SWITCHES]:
            raise ModelError(f'There is no correction "{unknown[0]}" to switch off. Choose from {", ".join(SWITCHES)}.')
        return replace(self, off=tuple(name for name in SWITCHES if name in (*self.off, *given)))

    def late_factors(self, lived: NDArray, readings: NDArray) -> NDArray:
        """For units that have lived these shares of their lives, and have so many readings."""
        sparseness = np.sqrt(2 / np.maximum(readings, 2)) - 0.4
        return self.late * np.exp(self.taper * (lived - 0.5) + self.sparse * sparseness)

    def chance_of_lasting(self, steps: NDArray) -> NDArray:
        """For surges of so many fast steps. It is Laplace's rule of succession, which begins at a half.

        Each of the unit's own steps after the first counts as one more surge that has lasted.
        """
        if self.surges_seen is None:
            return np.full(len(steps), 1 / 3)
        lasted, seen = self.surges_seen
        return (lasted + steps) / (seen + steps + 1)

    def described(self, allows_for_a_knee: bool) -> list[str]:
        """A line on each correction that a user would notice."""
        lines = [_KNEE_ALLOWED] if allows_for_a_knee else []
        sides = [
            f"{abs(factor - 1):.0%} {'wider' if factor > 1 else 'narrower'} on the {side} side"
            for side, factor in (("early", self.early), ("late", self.late))
            if abs(factor - 1) >= _WORTH_SAYING and self.has("calibration")
        ]
        if sides:
            lines.append(f"Calibration makes the intervals of remaining life {' and '.join(sides)}.")
        return [*lines, f"Switched off: {', '.join(self.off)}."] if self.off else lines


def centre_and_scatter(logs: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Of the members' log medians (members x units): their weighted mean, and their sd, eased to stay below 1.

    A member that is far from the others counts for less in the mean, so that a small weight cannot drag it far.
    """
    squares = (logs - (weights * logs).sum(axis=0)) ** 2
    centre = np.average(logs, axis=0, weights=weights / (1 + squares / _FAR_APART**2))
    return centre, np.tanh(np.sqrt((weights * squares).sum(axis=0)))
