"""Which of a fleet's readings a model takes, and what they show of each unit's end."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.spikes import lone_spikes
from bayesdeg.models.frame import Frame
from bayesdeg.models.options import SharedOptions
from bayesdeg.models.parts.condensing import evenly, until_failure


@dataclass(frozen=True)
class Selection:
    model: SharedOptions
    frame: Frame

    @property
    def takes_all(self) -> bool:
        return not (self.model.condense or self.model.reads_lives)

    @property
    def common_threshold(self) -> float | None:
        """The level whose crossing is a failure, if it is known and the same for every unit."""
        return None if self.model.threshold_varies(self.frame.threshold) else self.frame.threshold

    def spikes(self, fleet: Fleet) -> NDArray:
        """The readings that the model skips."""
        return lone_spikes(fleet, self.frame.span) if self.model.condense else np.zeros(fleet.n_readings, bool)

    def spike_notes(self, fleet: Fleet) -> list[str]:
        if not (spikes := np.flatnonzero(self.spikes(fleet))).size:
            return []
        places = "; ".join(" ".join(fleet.place(at)) for at in spikes[:5]) + " and more" * (len(spikes) > 5)
        return [f"{len(spikes)} reading(s) stand far apart from their neighbours, and were not used. Check {places}."]

    def screened(self, fleet: Fleet) -> Fleet:
        return fleet.keep(~self.spikes(fleet)) if self.model.condense else fleet

    def used(self, fleet: Fleet, fitting: bool) -> tuple[Fleet, NDArray]:
        """What the model takes, to be fitted or to predict from, and where those readings stand in the fleet."""
        if self.takes_all:
            return fleet, np.arange(fleet.n_readings)
        model, places = self.model, np.flatnonzero(sound := ~self.spikes(fleet))
        fleet = fleet.keep(sound)
        if fitting and self.common_threshold is not None:
            fleet, kept = until_failure(fleet, self.common_threshold, self.frame.span, model.reads_lives)
            fleet, places = fleet.keep(kept), places[kept]
        if model.condense:
            recent = None if fitting else model.condense_recent
            kept = evenly(fleet, recent or model.condense, bool(recent))
            fleet, places = fleet.keep(kept), places[kept]
        return fleet, places

    def own_frame(self, fleet: Fleet) -> Frame:
        """With scales that no spike, and no reading long after a failure, has had a say in."""
        if self.takes_all:
            return self.frame
        fleet, frame = self.screened(fleet), self.frame
        if self.common_threshold is not None:
            fleet, kept = until_failure(fleet, self.common_threshold, frame.span, as_record=False)
            fleet = fleet.keep(kept)
        own = Frame.of(fleet, self.model, frame.threshold, frame.direction)
        return replace(frame, time_unit=own.time_unit, scale=own.scale)

    def ends(self, fleet: Fleet) -> tuple[NDArray, NDArray]:
        """The age up to which each unit is known, and whether it failed then."""
        lives = np.where(fleet.failed, fleet.end_time, np.inf)
        if self.common_threshold is not None:
            lives = np.minimum(lives, self.screened(fleet).crossing_times(self.common_threshold, self.frame.direction))
        failed = np.isfinite(lives)
        return np.where(failed, lives, np.fmax(fleet.last(fleet.time, 0.0), fleet.end_time)), failed
