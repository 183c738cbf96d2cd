"""The degradation test that best estimates a percentile of life within a budget (Qin 2017, chapter 4)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesdeg.data.phrases import number_of
from bayesdeg.decisions.arguments import number, whole
from bayesdeg.decisions.optimum import Optimum
from bayesdeg.decisions.planning.objectives import Objective
from bayesdeg.errors import ModelError
from bayesdeg.notes import Note, Severity
from bayesdeg.processes.process import Process
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.intervals import tail_probability
from bayesdeg.progress import shows
from bayesdeg.results import Fit
from bayesdeg.results.population.stresses import checked_share

_SLACK = 1 + 1e-12

_EDGES = {
    "max_readings": "it takes the most readings allowed. Raise max_readings if more are practical.",
    "max_duration": "it takes the longest test allowed. Raise max_duration if you can wait.",
    "min_readings": "it takes the fewest readings allowed. To check the model's shape too, raise min_readings.",
    "fewest units": "it takes the fewest units allowed, so one faulty unit would spoil it.",
}
_DESIGN = ["units", "spacing", "readings"]


@dataclass(frozen=True)
class Budget:
    """n units, read m times at a spacing d, cost ``n * unit_cost + n * m * reading_cost + m * d * time_cost``.

    The spacing is a whole number of steps, at most `max_steps`.
    """

    total: float
    unit_cost: float
    reading_cost: float
    time_cost: float
    step: float
    max_steps: float
    max_duration: float
    min_units: int
    min_readings: int
    max_readings: int

    def __post_init__(self) -> None:
        if not self.unit_cost + self.reading_cost:
            raise ModelError("Units and readings are both free, so no number of them is best. Give one a cost.")
        if not self.time_cost and np.isinf(self.max_duration) and np.isinf(self.max_steps):
            raise ModelError("Time is free, so a longer test is always better. Give a time_cost or a max_duration.")
        if self.min_readings * self.step > self.max_duration * _SLACK or self.min_readings > self.max_readings:
            raise ModelError(
                f"A plan needs {number_of(self.min_readings, 'reading')}, {self.step:g} apart, which max_duration or "
                "max_readings does not allow. Raise them, or shorten the step."
            )
        if (least := self.cost(self.min_units, self.step, self.min_readings)) > self.total * _SLACK:
            raise ModelError(
                f"The budget of {self.total:g} is too small for any plan: the least one, {self.min_units} units with "
                f"{number_of(self.min_readings, 'reading')} {self.step:g} apart, costs {least:g}. Raise the budget."
            )

    def cost(self, units: NDArray | int, spacing: NDArray | float, readings: NDArray | int) -> NDArray:
        return np.asarray(units * (self.unit_cost + readings * self.reading_cost) + readings * spacing * self.time_cost)

    def unit_counts(self, most: int) -> NDArray:
        """The numbers of units that can be afforded; all of them, if there are no more than `most`."""
        return spaced(self.min_units, int(self._units(self.step, self.min_readings)), most)

    def plans(self, units: ArrayLike, readings: ArrayLike) -> pd.DataFrame:
        """For each affordable pair, the widest spacing, and then as many units as are left room for."""
        n, m = (grid.ravel() for grid in np.meshgrid(np.asarray(units), np.asarray(readings)))
        left = self.total * _SLACK - self.cost(n, 0.0, m)
        paid = left / self.time_cost if self.time_cost else np.where(left >= 0, np.inf, 0.0)
        steps = np.minimum(np.floor(np.minimum(paid, self.max_duration * _SLACK) / (m * self.step)), self.max_steps)
        spacing, m = self.step * steps[steps >= 1], m[steps >= 1]
        table = pd.DataFrame({"units": self._units(spacing, m).astype(int), "spacing": spacing, "readings": m})
        return table.drop_duplicates(ignore_index=True)

    def _units(self, spacing: NDArray | float, readings: NDArray | int) -> NDArray:
        left = self.total * _SLACK**2 - self.cost(0, spacing, readings)
        return np.floor(left / (self.unit_cost + readings * self.reading_cost))


def spaced(low: int, high: int, most: int) -> NDArray:
    """The whole numbers from low to high, thinned geometrically to at most `most`."""
    if high - low < most:
        return np.arange(low, high + 1)
    return np.unique(np.round(np.geomspace(low, high, most))).astype(int)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DegradationTest(Optimum):
    """The result of `plan_test`. `value` is the variance, and `curve` its least for each number of units.

    Attributes:
        units: The number of test units.
        spacing: The time between readings.
        readings: The number of readings of each unit, after the one at the start.
        cost: The cost of the test.
        life: The percentile that the test is expected to find.
        plans: Every plan tried, best first, with its `duration`, `cost` and `value`.
        levels: For an accelerated test, a row for each condition: its stresses, its `share` and its `units`.
    """

    units: int
    spacing: float
    readings: int
    cost: float
    life: float
    plans: pd.DataFrame
    levels: pd.DataFrame | None = None
    _is_destructive: bool = False

    @property
    def duration(self) -> float:
        return self.spacing * self.readings

    @property
    def decision(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in _DESIGN}

    def _advice(self) -> str:
        how = f"read each {number_of(self.readings, 'time')}, {self.spacing:g} apart."
        if self._is_destructive:
            how = f"break an equal share when new and at each of {self.readings} times, {self.spacing:g} apart."
        for row in [] if self.levels is None else self.levels.drop(columns="share").to_dict("records"):
            how += f" Run {row.pop('units')} at {', '.join(f'{name} = {level:g}' for name, level in row.items())}."
        return (
            f"Test {self.units} units, and {how} That takes "
            f"{self.duration:g} and costs {self.cost:g}. Expect a percentile near {self.life:.4g}, with a standard "
            f"error of {np.sqrt(self.value):.3g}."
        )


@shows("Planning the test")
def plan_test(
    process: Fit | Process,
    threshold: float | None = None,
    *,
    budget: float,
    unit_cost: float,
    reading_cost: float,
    time_cost: float,
    step: float | None = None,
    percentile: float = 10,
    max_duration: float | None = None,
    min_readings: int | None = None,
    max_readings: int = 100,
    at: At = None,
    credibility: float = 0.9,
    draws: int | None = None,
    seed: int | None = 0,
    stresses: Mapping[str, Sequence[float]] | None = None,
) -> DegradationTest:
    """The units n, spacing d and readings m with the least large-sample variance of a percentile, given

        n * unit_cost + n * m * reading_cost + m * d * time_cost <= budget.

    The variance is that from the new test alone, averaged over the parameter draws. A specimen of a destructive test is
    read once, so it costs `unit_cost` and one `reading_cost`.

    Args:
        process: A gamma, inverse Gaussian, Wiener or empirical process; a batch of one of the first three, as draws
            from a prior; or a pilot Fit.
        threshold: The failure level of a process. A fit has its own.
        budget: The most that the test may cost.
        unit_cost: The cost of one test unit.
        reading_cost: The cost of one reading of one unit.
        time_cost: The cost of running the test for one unit of time.
        step: The spacing is a whole multiple of it. By default it is the pilot's usual spacing, or 1.
        percentile: The life to estimate: 10 is the age by which 10 % fail.
        max_duration: The longest test, which limits m * d.
        min_readings: The fewest readings of a unit. By default it is 2 with random effects, and 4 for a model with more
            than that.
        max_readings: The most readings of a unit.
        at: For a fit with covariates, the condition of use. The test runs at it too, except for `stresses`.
        credibility: The probability of the credible intervals.
        draws: The number of a fit's parameter draws to average over.
        seed: The seed for the fits whose information is simulated.
        stresses: For an accelerated test, the lowest and the highest level allowed of each stress, such as
            ``{"celsius": (60, 125)}``. The plan then also chooses the levels, and the units at each.

    Returns:
        The best `units`, `spacing` and `readings`, with every plan tried in `plans`, and any `levels`.
    """
    tail, share = tail_probability(credibility), _share(percentile)
    draws = None if draws is None else whole("draws", draws, 2)
    objective = Objective.of(process, threshold, share, at, draws, seed, stresses)
    unit_cost, reading_cost = number("unit_cost", unit_cost), number("reading_cost", reading_cost)
    usual = objective.step or (process.frame.spacing if isinstance(process, Fit) else 1.0)
    if objective.is_destructive:
        usual, unit_cost, reading_cost = process.frame.longest / 10, unit_cost + reading_cost, 0.0  # type: ignore[union-attr]
    step = usual if step is None else number("step", step, "positive")
    _check_step(objective, step)
    allowed = Budget(
        total=number("budget", budget),
        unit_cost=unit_cost,
        reading_cost=reading_cost,
        time_cost=number("time_cost", time_cost),
        step=step,
        max_steps=1 if objective.step else np.inf,
        max_duration=np.inf if max_duration is None else number("max_duration", max_duration, "positive"),
        min_units=max(3 if objective.random_effects else 2, 2 ** len(stresses) + 2 if stresses else 0),
        min_readings=objective.fewest_readings if min_readings is None else whole("min_readings", min_readings, 1),
        max_readings=whole("max_readings", max_readings, 1),
    )
    plans, variances = _search(objective, allowed)
    if objective.allocation:  # the levels suit the best plan so far, and then the plan suits the levels
        first = _design(plans, int(variances.mean(axis=0).argmin()))
        objective.allocation.choose(first["spacing"], first["readings"])
        plans, variances = _search(objective, allowed)
    order = np.argsort(variances.mean(axis=0), kind="stable")
    plans, variances = plans.iloc[order].reset_index(drop=True), variances[:, order]
    plans["duration"] = plans["spacing"] * plans["readings"]
    plans["cost"] = allowed.cost(*(plans[name] for name in _DESIGN))
    plans["value"] = variances.mean(axis=0)
    if not np.isfinite(plans["value"][0]):
        raise ModelError(
            f"The budget of {budget:g} is too small: no plan within it determines all of the model's parameters. "
            "Raise the budget or the limits, or use a simpler model."
        )
    found: dict[str, Any] = {}
    if len(variances) > 1:
        plans["lower"], plans["upper"] = np.quantile(variances, [tail, 1 - tail], axis=0, method="inverted_cdf")
        found = {name: float(plans[name][0]) for name in ("lower", "upper")}
    if objective.simulated:
        found["standard_error"] = float(variances[:, 0].std(ddof=1) / np.sqrt(len(variances)))
    if len(variances) > 1 and isinstance(process, Fit) and not stresses:
        point = Objective.of(process.plug_in(), None, share, at, 4, seed)
        guess = int(np.argmin(_variances(point, plans).mean(axis=0)))
        found |= {"plug_in": _design(plans, guess), "plug_in_value": float(plans["value"][guess])}
    best, life = _design(plans, 0), float(np.median(objective.life))
    edge, notes = _cautions(objective, allowed, best, life)
    curve = plans[np.isfinite(plans["value"])].drop_duplicates("units").sort_values("units", ignore_index=True)
    return DegradationTest(
        cost=float(plans["cost"][0]),
        life=life,
        plans=plans,
        levels=objective.allocation.table(best["units"]) if objective.allocation else None,
        _is_destructive=objective.is_destructive,
        criterion=f"variance of the {percentile:g} % point of life",
        value=float(plans["value"][0]),
        curve=curve.drop(columns=["spacing", "readings", "duration", "cost"]),
        credibility=credibility,
        edge=edge,
        notes=notes,
        **best,
        **found,
    )


@shows("Evaluating the test plan")
def percentile_sd(
    process: Fit | Process,
    threshold: float | None = None,
    *,
    units: int,
    spacing: float,
    readings: int,
    percentile: float = 10,
    at: At = None,
    draws: int | None = None,
    seed: int | None = 0,
) -> float:
    """Give the standard error of a percentile that one test plan would achieve.

    Args:
        process: A process or a pilot fit, as for `plan_test`.
        threshold: The failure level of a process. A fit has its own.
        units: The number of test units.
        spacing: The time between readings.
        readings: The number of readings of each unit, after the one at the start.
        percentile: The life to estimate: 10 is the age by which 10 % fail.
        at: For a fit with covariates, the condition of both test and use.
        draws: The number of a fit's parameter draws to average over.
        seed: The seed for the fits whose information is simulated.

    Returns:
        The standard error, which is the root of `plan_test`'s criterion.
    """
    objective = Objective.of(process, threshold, _share(percentile), at, draws and whole("draws", draws, 2), seed)
    _check_step(objective, spacing := number("spacing", spacing, "positive"))
    variance = objective.variance(np.array([spacing]), np.array([whole("readings", readings, 1)]))
    return float(np.sqrt(variance.mean() / whole("units", units, 1)))


def _share(percentile: Any) -> float:
    return checked_share(number("percentile", percentile, "finite"))


def _check_step(objective: Objective, step: float) -> None:
    if objective.step and not np.isclose(step, objective.step, rtol=1e-6):
        raise ModelError(
            f"The spacing is {step:g}, but an empirical process knows only of its own, {objective.step:g}. "
            "Use that, or a gamma process."
        )


def _design(plans: pd.DataFrame, row: int) -> dict[str, Any]:
    return {name: plans[name][row].item() for name in _DESIGN}


def _variances(objective: Objective, plans: pd.DataFrame) -> NDArray:
    return objective.variance(plans["spacing"].to_numpy(), plans["readings"].to_numpy()) / plans["units"].to_numpy()


def _search(objective: Objective, budget: Budget) -> tuple[pd.DataFrame, NDArray]:
    """The plans tried, and their variances (draws x plans).

    Closed forms allow all plans. A simulated variance allows a search along the units and the readings in turn.
    """
    if not objective.simulated:
        plans = budget.plans(budget.unit_counts(300), spaced(budget.min_readings, budget.max_readings, 200))
        return plans, _variances(objective, plans)
    tried: dict[tuple, NDArray] = {}

    def best_after(units: Any, readings: Any) -> tuple:
        for plan in budget.plans(units, readings).itertuples(index=False, name=None):
            if plan not in tried:
                tried[plan] = _variances(objective, pd.DataFrame([plan], columns=_DESIGN))[:, 0]
        return min(tried, key=lambda plan: tried[plan].mean())

    counts, lengths = budget.unit_counts(1000), spaced(budget.min_readings, budget.max_readings, 9)
    lengths = np.array([length for length in lengths if len(budget.plans(counts[:1], length))])
    units, _, readings = best_after(
        counts[np.linspace(0, len(counts) - 1, 9).astype(int)], lengths[np.argmin(np.abs(lengths - 6))]
    )
    # More readings at the same units may be out of reach, so a few fewer units are tried with them.
    for length in lengths:
        reach = counts[counts <= units]
        if length > 4 * readings:
            break
        units, _, readings = best_after(min(units, budget.plans(reach, length)["units"].max()), length)
    best_after(np.clip(np.round(units * np.array([0.8, 0.9, 1.1, 1.2])), counts[0], counts[-1]), readings)
    return pd.DataFrame(list(tried), columns=_DESIGN), np.column_stack(list(tried.values()))


def _cautions(objective: Objective, budget: Budget, plan: dict[str, Any], life: float) -> tuple[str | None, tuple]:
    duration, notes = plan["spacing"] * plan["readings"], []
    edges = {
        "max_readings": plan["readings"] == budget.max_readings,
        "max_duration": duration + budget.step * plan["readings"] > budget.max_duration,
        "min_readings": plan["readings"] == budget.min_readings,
        "fewest units": plan["units"] == budget.min_units,
    }
    if edge := next((name for name, reached in edges.items() if reached), None):
        notes.append(Note("edge", f"The optimum lies on an edge: {_EDGES[edge]}", Severity.CAUTION))
    if not objective.random_effects:
        notes.append(
            Note(
                "units-alike",
                "The plan takes all units to be alike. If they differ, it has too few: plan with random effects.",
                Severity.CAUTION,
            )
        )
    if plan["units"] * (1 if objective.random_effects else plan["readings"]) < 10:
        notes.append(
            Note(
                "small-test",
                "The variance is a large-sample one, and so small a test will scatter more.",
                Severity.CAUTION,
            )
        )
    if duration > life and not objective.simulated:
        notes.append(
            Note(
                "read-past-limit",
                "The plan reads units past the threshold. If they stop there, set max_duration below their life.",
                Severity.CAUTION,
            )
        )
    return edge, tuple(notes)
