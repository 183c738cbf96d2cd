"""A rising process given by its Laplace transform."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NoReturn, Self

import numpy as np

from bayesdeg.errors import ModelError, UnsupportedError
from bayesdeg.processes.broadcasting import Array, Values
from bayesdeg.processes.process import Process
from bayesdeg.processes.time_scales import LinearTime, TimeScale


@dataclass(frozen=True, eq=False)
class TransformProcess(Process):
    """A process that only rises, with log E exp(-s * rise) = log_transform(s, u) after clock time u.

    The function gets arrays that broadcast, and must be analytic in s for Re s > 0: use NumPy's functions,
    and add logarithms where the transform is a product. Nothing is asked of it elsewhere.

    Attributes:
        log_transform: The function of s and u.
        time_scale: The clock L on which the process runs. By default L(t) = t.
    """

    log_transform: Callable[[Values, Values], Values]
    time_scale: TimeScale = field(default_factory=LinearTime)

    rises_only: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_time_scale()
        s = np.array([[1e-3], [1.0], [1e3]]) * np.array([1, 1 + 1j])
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.log_transform(s, np.ones((3, 1))))
        except (TypeError, ValueError) as error:
            raise ModelError(
                f"TransformProcess: the function must take arrays of complex s, but: {error}. Use NumPy's functions."
            ) from error
        if values.shape != s.shape or not np.iscomplexobj(values):
            raise ModelError("TransformProcess: the function must return one complex number for each complex s.")
        if not (np.all(values.real <= 1e-12) and values[-1, 0].real < 0):
            raise ModelError(
                "TransformProcess: log E exp(-s * rise) is negative for a rising process, and its Laplace exponent "
                "positive, but this function is not. Check its sign, and that it returns a logarithm."
            )

    @classmethod
    def from_exponent(cls, exponent: Callable[[Values], Values], time_scale: TimeScale | None = None) -> Self:
        """Make the Levy process with E exp(-s * rise) = exp(-u * exponent(s)).

        Args:
            exponent: The Laplace exponent.
            time_scale: The clock L on which the process runs. By default L(t) = t.

        Returns:
            The process.
        """
        return cls(lambda s, u: -u * exponent(s), time_scale or LinearTime())

    def _parameters(self) -> dict[str, Values]:
        return {"time_scale": self.time_scale}

    def _transition(self, start_time: Values, level: Values, duration: Values) -> NoReturn:
        raise UnsupportedError("A TransformProcess has no transition density and no paths. Use first_passage.")

    def _paths(self, grid: Array, level: Array, shape: tuple[int, ...], rng: np.random.Generator) -> NoReturn:
        self._transition(grid, level, grid)
