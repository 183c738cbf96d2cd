"""How a fleet's table was read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Labels:
    """What the user calls the three columns.

    `sensors` names several value columns, which are kept among the covariates; the value is their sum.
    Where times were dates, `time` says that ages are in days, and `date` and `start_date` name the columns.
    `unit_parts`, `repairs` and `detection_limit` are what `read_fleet` was told, so that later data are read alike.
    """

    unit: str = "unit"
    time: str = "time"
    value: str = "value"
    sensors: tuple[str, ...] = ()
    date: str = ""
    start_date: str = ""
    unit_parts: tuple[str, ...] = ()
    repairs: str = ""
    detection_limit: float | None = None

    @classmethod
    def _from_dict(cls, saved: dict[str, Any]) -> Labels:
        """The inverse of `dataclasses.asdict`, after JSON, for every format version."""
        return cls(**saved | {name: tuple(saved.get(name, ())) for name in ("sensors", "unit_parts")})
