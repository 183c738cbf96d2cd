"""How much to sample, and with which seed."""

import secrets
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np

from bayesdeg.errors import ModelError


@dataclass(frozen=True)
class Settings:
    """`draws` counts for each of the `chains`. With `target_accept` None, NUTS raises it if it diverges.

    `is_sized` says that the user gave `draws` or `chains`. Without that, an automatic choice decides how many it needs.
    """

    seed: int
    draws: int = 1000
    tune: int = 400
    chains: int = 4
    target_accept: float | None = None
    progress: bool = True
    executor: Any = None
    is_sized: bool = False

    def __post_init__(self) -> None:
        for name, least in (("seed", 0), ("draws", 4), ("tune", 1), ("chains", 1)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or value < least:
                raise ModelError(f"{name} is {value!r}. Give a whole number of at least {least}.")
            object.__setattr__(self, name, int(value))
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise ModelError(f"target_accept is {self.target_accept}. Give a number between 0 and 1.")

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> "Settings":
        """Remove the settings from among other options, where None stands for the default. A seed is then drawn."""
        names = [field.name for field in fields(cls) if field.name != "is_sized"]
        given = {name: value for name in names if (value := options.pop(name, None)) is not None}
        given.setdefault("seed", secrets.randbits(31))
        return cls(**given, is_sized="draws" in given or "chains" in given)

    @property
    def total_draws(self) -> int:
        return self.draws * self.chains

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)
