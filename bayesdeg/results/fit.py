"""A fitted model: parameter draws, and everything that follows from them."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesdeg.data import Fleet, as_fleet
from bayesdeg.data.merging import merged
from bayesdeg.data.phrases import as_html
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.data.reading.reader import FleetLike
from bayesdeg.errors import RefitWarning, warn
from bayesdeg.progress import shows
from bayesdeg.results import updating
from bayesdeg.results.abilities import Ability
from bayesdeg.results.estimates import Estimates
from bayesdeg.results.population.verbs import NewUnits
from bayesdeg.results.saved import storage
from bayesdeg.results.self_checks import self_checks
from bayesdeg.results.self_checks.outcome import SelfCheck


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimates, NewUnits):
    """The result of `bayesdeg.fit`, `bayesdeg.load` or `bayesdeg.from_draws`.

    What a fit's model, method or data cannot give is refused with an `UnsupportedError` that says why.

    Attributes:
        fleet: The data, whole.
        draws: The parameter draws, in the user's units.
        notes: What the fit assumed about the data.
        preparation: How readings are screened and brought into the form that the model takes.
    """

    def __repr__(self) -> str:
        return f"<Fit: {self.label}; {self.method}; {self.fleet.n_units} units>"

    def _repr_html_(self) -> str:
        cautions = [*map(str, self.cautions), *filter(None, [self.refit_advice])]
        return as_html("\n".join([self.describe(), *cautions]), self.summary().reset_index())

    @shows("Updating the fit")
    def update(self, readings: FleetLike) -> Fit:
        """Add new readings or failure records without a refit.

        The population parameters stay as they are. A `RefitWarning`, and `refit_advice`, say when the
        readings added since the fit would move them.

        Args:
            readings: A `Fleet`, path or DataFrame. Readings that the fit already holds count once.

        Returns:
            A new fit that holds the old and the new readings. This one is unchanged.

        Examples:
            >>> fleet = bd.load_alloy_a()
            >>> fit = bd.fit(fleet.until(0.11), "wiener", 1.6, transform="box-cox", method="smc", seed=1)
            >>> fit.update(fleet).fleet.n_readings
            262
        """
        self._require(Ability.LIKELIHOOD | Ability.LATER_READINGS, "update")
        new = as_fleet(readings, self.fleet.labels)
        # A row without a reading may still bring a limit, a repair or a new part.
        if not (new.with_blanks or new).n_units and new.labels._memory.starts in ({}, self.fleet.labels._memory.starts):
            return self
        record = self.screened(merged([self.fleet, self.preparation.valued(new)]), again=True)
        fleet, members = self.preparation.for_estimate(record), []
        for _, member in self.members:
            draws = updating.with_evidence(member.predictor, member.draws, self.fitted, fleet, new.units)
            members.append(replace(member, fleet=record, draws=draws))
        result = self._with_members(members)
        if not (takes := np.logical_or.reduce([m.predictor.takes(fleet) for m in members])).all():
            self.bound.panel(fleet.take(np.flatnonzero(~takes)))  # names the reading at fault
        for note in updating.new_notes(self.preparation, self.fleet, record.select(new.units)):
            warn(note)
        if result.refit_advice:
            warn(result.refit_advice, RefitWarning)
        return result

    @property
    def refit_advice(self) -> str | None:
        """Why the readings that `update` has added call for a refit; None if they do not."""
        return updating.refit_advice(self.draws, self.fitted) if "update_log_weights" in self.draws.info else None

    @shows("Saving the fit")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file. An earlier file stays whole until the new one is complete.

        Args:
            path: The file to write, such as "fit.nc". `bayesdeg.load` opens it.
        """
        self._require(Ability.SAVING, "save")
        from bayesdeg.results.saved.saving import write

        write(self._contents(), path)

    @cached_property
    def _self_checks(self) -> list[SelfCheck]:
        """Only a fit that is asked pays for them, which the refits of a backtest or a comparison never are."""
        if "" in (measures := self._by_measure):
            return self_checks(self)
        return [
            replace(check, measure=fit.fleet.labels.value) for fit in measures.values() for check in fit._self_checks
        ]

    def _contents(self) -> storage.Contents:
        members = [storage.Member(w, m.model, m.bound.frame, m.draws, m.notes) for w, m in self.members]
        return storage.Contents(self.fleet, members, self.notes, self.preparation)

    def _of_record(self, record: Fleet, preparation: Preparation, notes: list[str]) -> Fit:
        """A fit of prepared readings, as the fit of the record that they came from."""
        changes: dict[str, Any] = {"fleet": self._forecaster.signal(record), "preparation": preparation}
        fit = self._with_members([replace(member, **changes) for _, member in self.members])
        return replace(fit, notes=(*notes, *self.notes), **changes)
