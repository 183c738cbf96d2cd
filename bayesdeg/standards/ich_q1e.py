"""Shelf life by ICH Q1E, as LeBlond, Griffith and Aubuchon (2011) work it and the R package expirest does."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.data.phrases import quoted, setting
from bayesdeg.data.time_units import length_of, time_unit_of
from bayesdeg.errors import DataError, ModelError

_POOLING_LEVEL, _CONFIDENCE = 0.25, 0.95
_MODELS = ("separate lines", "a common slope", "a common line")
# For each storage, the longest shelf life: a multiple of the time that the data cover, and months beyond that time.
_CAPS = {"room": (2.0, 12), "refrigerated": (1.5, 6), "frozen": (1.0, 0)}


@dataclass(frozen=True, eq=False, repr=False)
class ShelfLife:
    """The result of `shelf_life`.

    Attributes:
        estimate: The earliest time at which a batch's confidence bound on its mean meets a limit.
        proposed: That, but at most the cap of its `storage`.
        model: "separate lines", "a common slope" or "a common line".
        p_slopes: The p-value of the test that the batches' slopes are equal.
        p_intercepts: That of the test of equal intercepts, given equal slopes.
        limits: The lower and the upper limit. One may be infinite.
        fleet: The readings.
        credible: The package's own answer: the age by which 5 % of new batches pass a limit, as `time`, `lower` and
            `upper`.
        storage: "room", "refrigerated" or "frozen".
        caps: For each storage, the longest shelf life that may be proposed from the time that all the batches cover.
            It is twice that time and at most 12 months more at room temperature, 1.5 times and at most 6 months more
            in a refrigerator, and that time itself in a freezer. A significant change in the accelerated test lowers
            the first two.
    """

    estimate: float
    proposed: float
    model: str
    p_slopes: float
    p_intercepts: float
    limits: tuple[float, float]
    fleet: Fleet
    _lines: list[Line]
    credible: pd.Series | None = None
    storage: str = "room"
    caps: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<ShelfLife: {self.estimate:.4g}, with {self.model}; see .describe() and .table()>"

    def table(self) -> pd.DataFrame:
        """Tabulate the batches.

        Returns:
            A row for each `batch`, with the `intercept` and `slope` of its line, and its `shelf_life`.
        """
        rows = [(*line.coefficients, line.crossing(self.limits)) for line in self._lines]
        return pd.DataFrame(
            rows, pd.Index(self.fleet.units, name="batch"), ["intercept", "slope", "shelf_life"]
        ).reset_index()

    def describe(self) -> str:
        """Give the result in plain words.

        Returns:
            A few sentences.
        """
        unit, lines = f" {time_unit_of(self.fleet)}".rstrip(), []
        lines.append(f"The shelf life is {self.estimate:.4g}{unit}, with {self.model}.")
        sides = zip(("below", "above"), self.limits, strict=True)
        lines[0] += f" A batch fails {' or '.join(f'{side} {end:g}' for side, end in sides if np.isfinite(end))}."
        if self.fleet.n_units > 1:
            lines.append(
                f"The p-value is {self.p_slopes:.3g} for equal slopes, and {self.p_intercepts:.3g} for equal "
                "intercepts."
            )
        if self.estimate > self.caps["frozen"]:
            room, cool, frozen = (f"{self.caps[storage]:.4g}{unit}" for storage in _CAPS)
            lines += [
                f"That is beyond the {frozen} that all the batches cover. The guideline caps a proposal at {room} for "
                f"storage at room temperature, {cool} in a refrigerator and {frozen} in a freezer.",
                "The first two caps need supporting data, and are lower if the accelerated test showed a significant "
                "change. Neither is checked here.",
                f"With {setting('storage', self.storage)}, the most to propose is {self.proposed:.4g}{unit}.",
            ]
        if self.fleet.n_units < 3:
            lines.append("The guideline asks for at least three batches.")
        if self.credible is not None:
            time, lower, upper = self.credible[["time", "lower", "upper"]]
            lines.append(
                f"By a model of how batches differ, 5 % of new ones pass the limit by {time:.4g}{unit} (90 % credible "
                f"interval {lower:.4g} to {upper:.4g})."
            )
        return "\n".join(lines)


@dataclass(frozen=True)
class Line:
    """A batch's intercept and slope, and their covariance times the square of Student's quantile."""

    coefficients: NDArray
    doubt: NDArray

    def bounds(self, times: NDArray) -> NDArray:
        """The lower bound, the mean and the upper bound."""
        terms = np.array([np.ones_like(times), times])
        reach = np.sqrt(np.einsum("it,ij,jt->t", terms, self.doubt, terms))
        return self.coefficients @ terms + np.outer([-1, 0, 1], reach)

    def crossing(self, limits: tuple[float, float]) -> float:
        """Where the gap to a limit equals the bound's reach, which is a quadratic in time."""
        low, _, high = self.bounds(np.zeros(1))[:, 0]
        if low <= limits[0] or high >= limits[1]:
            return 0.0
        times = [np.inf]
        for limit in filter(np.isfinite, limits):
            gap = self.coefficients - [limit, 0]
            form = np.outer(gap, gap) - self.doubt
            roots = np.roots([form[1, 1], 2 * form[0, 1], form[0, 0]])
            times += [root.real for root in roots if abs(root.imag) <= 1e-6 * abs(root.real) and root.real > 0]
        return float(min(times))


def by_q1e(fleet: Fleet, limits: tuple[float, float], pooled_error: bool, storage: str) -> ShelfLife:
    """One of the lower and the upper limit may be infinite."""
    if storage not in _CAPS:
        raise ModelError(f'{setting("storage")} is "{storage}". Choose from {quoted(_CAPS)}.')
    count, is_new_time = fleet.n_units, fleet.is_first | (np.diff(fleet.time, prepend=-1) != 0)
    for unit in np.flatnonzero(np.bincount(fleet.owner, is_new_time, count) < 3):
        raise DataError(
            f'Batch "{fleet.units[unit]}" has usable readings at fewer than three times. Add some, or leave it out.'
        )
    own, common = np.eye(count), np.ones((count, 1))
    # Each maps the model's coefficients to every batch's intercept, and to its slope.
    layouts = [(own, own), (own, common), (common, common)]
    fits = [_least_squares(fleet, *layout) for layout in layouts]
    p_slopes, p_intercepts = (_p_value(fits[k], fits[k + 1]) if count > 1 else 1.0 for k in (0, 1))
    chosen = 0 if p_slopes < _POOLING_LEVEL else 1 if p_intercepts < _POOLING_LEVEL else 2
    share = (1 + _CONFIDENCE) / 2 if np.isfinite(limits).all() else _CONFIDENCE
    if chosen == 0 and not pooled_error:
        fits = [_least_squares(fleet.take([unit]), np.eye(1), np.eye(1)) for unit in range(count)]
        lines = [line for fit in fits for line in fit.lines(share)]
    else:
        lines = fits[chosen].lines(share)
    estimate, span = min(line.crossing(limits) for line in lines), float(fleet.last(fleet.time).min())
    month = length_of("months", fleet, assumed="months")
    caps = {name: min(times * span, span + months * month) for name, (times, months) in _CAPS.items()}
    proposed, model = min(estimate, caps[storage]), _MODELS[chosen]
    return ShelfLife(estimate, proposed, model, p_slopes, p_intercepts, limits, fleet, lines, None, storage, caps)


@dataclass(frozen=True)
class _Regression:
    """`maps` is batches x 2 x coefficients."""

    maps: NDArray
    coefficients: NDArray
    inverse: NDArray
    squares: float
    freedom: int

    def lines(self, share: float) -> list[Line]:
        doubt = special.stdtrit(self.freedom, share) ** 2 * self.squares / self.freedom * self.inverse
        return [Line(own @ self.coefficients, own @ doubt @ own.T) for own in self.maps]


def _least_squares(fleet: Fleet, intercepts: NDArray, slopes: NDArray) -> _Regression:
    maps = np.stack([np.hstack([intercepts, 0 * slopes]), np.hstack([0 * intercepts, slopes])], axis=1)
    design = maps[fleet.owner, 0] + fleet.time[:, None] * maps[fleet.owner, 1]
    inverse = np.linalg.inv(design.T @ design)
    coefficients = inverse @ design.T @ fleet.value
    squares = float(np.sum((fleet.value - design @ coefficients) ** 2))
    return _Regression(maps, coefficients, inverse, squares, fleet.n_readings - len(coefficients))


def _p_value(full: _Regression, reduced: _Regression) -> float:
    dropped = reduced.freedom - full.freedom
    ratio = max(reduced.squares - full.squares, 0.0) / dropped / (full.squares / full.freedom + 1e-300)
    return float(special.fdtrc(dropped, full.freedom, ratio))


def checked_limit(limit: float | tuple[float, float]) -> float | tuple[float, float]:
    try:
        given = np.sort(np.ravel(np.asarray(limit, float)))
    except (TypeError, ValueError):
        given = np.zeros(0)
    if len(given) not in (1, 2) or not np.isfinite(given).all():
        raise ModelError(f"The limit is {limit!r}. Give one number, or a lower and an upper limit.")
    return (float(given[0]), float(given[1])) if len(given) == 2 else float(given[0])
