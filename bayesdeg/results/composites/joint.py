"""Several measures with a limit each: a fit for each measure, and the correlations that tie them together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import or_
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesdeg.data import Fleet, as_fleet
from bayesdeg.data.columns.measure_column import of_measures
from bayesdeg.data.indices.worst import WorstShare, one_measure
from bayesdeg.data.merging import merged
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.data.reading.reader import FleetLike
from bayesdeg.data.screening.verdicts import Verdicts
from bayesdeg.errors import DataNote, ExtrapolationWarning, silenced
from bayesdeg.inference.draws import Draws, Facts, side_by_side
from bayesdeg.models.frame import Frame
from bayesdeg.models.options import SharedOptions
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.first_limit import FirstLimitRUL, first_limit
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.future import Lookahead
from bayesdeg.prognosis.lifetime import Lifetime
from bayesdeg.prognosis.moments import Survived, When, known_to_run
from bayesdeg.prognosis.rul import RUL
from bayesdeg.progress import shows
from bayesdeg.results.abilities import Abilities, Ability
from bayesdeg.results.composites.composite import CompositeFit
from bayesdeg.results.fit import Fit
from bayesdeg.results.saved.storage import Contents

_WHOLE = Ability.LATER_READINGS | Ability.REMAINING_LIFE | Ability.SAVING
_BY_MEASURE = "This is for one measure at a time. Use that measure's own fit, in `measures`."


@dataclass(frozen=True)
class _Unmodelled:
    """The scales of the worst share. Only the measures have models."""

    frame: Frame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JointFit(CompositeFit):
    """The result of a limit on each of several measures. A unit fails at the first that it reaches.

    The value of `fleet` is the share of the way to its limit that the worst measure has gone. `summary`,
    `forecast`, `suspects`, `draws`, `convergence`, `problems` and `refit_advice` label what they say with its measure.
    What belongs to one model, such as `model`, `aic`, `covariance` and `idata`, is refused: ask one of the `measures`.

    Attributes:
        measures: Each measure's own fit, for its parameters, plots and checks.
        correlations: Between the measures: of a new unit's "pace", and of a running unit's "future" given its past.
    """

    measures: dict[str, Fit]
    correlations: dict[str, list[list[float]]]

    @classmethod
    def of(
        cls,
        record: Fleet,
        preparation: Preparation,
        measures: dict[str, Fit],
        correlations: dict[str, list[list[float]]],
        notes: tuple[str, ...],
    ) -> JointFit:
        bound: Any = _Unmodelled(Frame.of(preparation.for_estimate(record), SharedOptions(start=0.0), 1.0, "up"))
        draws = _labelled_draws(measures, record)
        return cls(bound, record, draws, notes, preparation, measures=measures, correlations=correlations)

    @property
    def label(self) -> str:
        return "several limits"

    @property
    def limits(self) -> dict[str, float]:
        assert isinstance(self.preparation.index, WorstShare)
        return self.preparation.index.limits

    @property
    def suspects(self) -> pd.DataFrame:
        return self._stacked({name: fit.suspects for name, fit in self.measures.items()})

    def correlation(self, kind: str = "pace") -> pd.DataFrame:
        """Give the correlations between the measures.

        Args:
            kind: "pace" for the paces of a new unit, or "future" for the future of a running unit given its past.

        Returns:
            A row and a column for each measure.
        """
        return pd.DataFrame(self.correlations[kind], list(self.measures), list(self.measures))

    def describe(self) -> str:
        names, pace = list(self.measures), np.array(self.correlations["pace"])
        pairs = [
            f"{names[i]} and {names[j]} {pace[i, j]:.2f}" for i, j in zip(*np.triu_indices(len(names), 1), strict=True)
        ]
        lines = [f"A unit fails at the first limit that it reaches. Correlation of the paces: {'; '.join(pairs)}."]
        return "\n".join(lines + [f'For "{name}": {fit.describe()}' for name, fit in self.measures.items()])

    def summary(self, level: float = 0.9, intervals: str = "draws") -> pd.DataFrame:
        self._check_intervals(intervals)
        tables = {name: fit.summary(level, intervals).rename_axis(columns=None) for name, fit in self.measures.items()}
        return pd.concat(tables, names=["measure"])

    def screened(self, fleet: FleetLike | None = None, again: bool = False) -> Fleet:
        """Each measure's own fit does the screening."""
        if fleet is None:
            return self.fleet
        given = as_fleet(fleet, self.fleet.labels)
        return Verdicts.of(self.preparation.valued(given)).marked() if given.n_units else given

    @shows("Remaining lives")
    def rul(
        self,
        fleet: FleetLike | None = None,
        *,
        survived: Survived = None,
        at: At = None,
        method: str = "auto",
        tol: float = 1e-4,
        draws: int | None = None,
        as_of: When | None = None,
    ) -> RUL:
        record = self.screened(fleet)
        parts = {
            name: fit.rul(self._own(record, name), at=at, method=method, tol=tol, draws=draws)
            for name, fit in self.measures.items()
        }
        correlation, known = np.array(self.correlations["future"]), known_to_run(survived, as_of)
        return FirstLimitRUL(parts, self.bound, correlation, record, self.preparation, known)

    @shows("Lifetime")
    def lifetime(self, *, at: At = None, method: str = "auto", tol: float = 1e-4, draws: int | None = None) -> Lifetime:
        with silenced(ExtrapolationWarning):
            parts = [fit.lifetime(at=at, method=method, tol=tol, draws=draws) for fit in self.measures.values()]
        return Lifetime([(1.0, first_limit(parts, self.bound, np.array(self.correlations["pace"])))], Options())

    @shows("Forecasting")
    def forecast(
        self, ahead: Lookahead, level: float = 0.9, *, fleet: FleetLike | None = None, at: At = None
    ) -> pd.DataFrame:
        """A row for each measure and unit. A time counts from the unit's last reading of that measure."""
        record = self.screened(fleet)
        return self._stacked(
            {n: fit.forecast(ahead, level, fleet=self._own(record, n), at=at) for n, fit in self.measures.items()}
        )

    def update(self, readings: FleetLike) -> Fit:
        if not (new := self.screened(readings)).n_units:
            return self
        parts = [self.fleet, new]
        if self.fleet.labels.measure:  # a row that is sent again is known by its own reading, not by the worst share
            parts = [of_measures(part, list(self.measures)) for part in parts]
        record = self.screened(merged(parts))
        own = {name: one_measure(record.select(new.units), name) for name in self.measures}
        return self._with_measures({name: fit.update(own[name]) for name, fit in self.measures.items()}, record)

    def plug_in(self) -> JointFit:
        return self._with_measures({name: fit.plug_in() for name, fit in self.measures.items()}, self.fleet)

    def _with_measures(self, measures: dict[str, Fit], record: Fleet) -> JointFit:
        return replace(self, fleet=record, measures=measures, draws=_labelled_draws(measures, record))

    @cached_property
    def _abilities(self) -> Abilities:
        """Where no measure has an ability either, the usual advice holds."""
        of_measures = reduce(or_, (fit._abilities.held for fit in self.measures.values()))
        return Abilities(_WHOLE).without(of_measures & ~_WHOLE, _BY_MEASURE)

    @property
    def _parts(self) -> dict[str, Fit]:
        return {f'"{name}"': fit for name, fit in self.measures.items()}

    @property
    def _by_measure(self) -> dict[str, Fit]:  # type: ignore[override]
        return {f" of {name}": fit for name, fit in self.measures.items()}

    @property
    def _disagreements(self) -> list[str]:
        return [
            f"For {name}: {' '.join(fit._disagreements)}" for name, fit in self._parts.items() if fit._disagreements
        ]

    def _data_notes(self) -> list[DataNote]:
        return [type(n)(f'For "{name}": {n}') for name, fit in self.measures.items() for n in fit._data_notes()]

    def _own(self, record: Fleet, name: str) -> Fleet:
        """A measure's readings, for the record's units in its order."""
        fit = self.measures[name]
        if record is self.fleet and np.array_equal(fit.fleet.units, record.units):
            return fit.fleet
        return one_measure(record, name)

    def _contents(self) -> Contents:
        parts = {name: fit._contents() for name, fit in self.measures.items()}
        return Contents(self.fleet, [], self.notes, self.preparation, self.correlations, parts)

    @staticmethod
    def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, names=["measure"]).reset_index(level=0).reset_index(drop=True)


def _labelled_draws(measures: dict[str, Fit], record: Fleet) -> Draws:
    """Each measure's, with the settings under which all were fitted."""
    parts = {name: fit.draws for name, fit in measures.items()}
    settings = {name: value for name, value in next(iter(parts.values())).info.items() if name in ("seed", "tune")}
    return side_by_side(parts, "{part}: {parameter}", cast("Facts", settings | {"units": record.n_units}))
