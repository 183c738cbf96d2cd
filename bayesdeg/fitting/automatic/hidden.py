"""Whether a fleet's readings show a run-in, a change of phase or a second population, which the candidates then get.

Each is tried on one candidate, and counts only if that then predicts each reading from the earlier ones far better
than any other candidate does. The marginal likelihood is that score. The trials still decide the weights.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import comb

from bayesdeg.data import Fleet
from bayesdeg.data.phrases import number_of, quoted
from bayesdeg.errors import BayesdegError
from bayesdeg.fitting.automatic.candidates import Candidate, Recipe
from bayesdeg.fitting.automatic.readings_evidence import DISTINCT, Peak, best_of, comparable
from bayesdeg.models import BoundModel
from bayesdeg.models.drawing.scores import lattice
from bayesdeg.models.parts.populations import RateSplit
from bayesdeg.models.parts.run_in import end_of_run_in
from bayesdeg.notes import Note, Severity
from bayesdeg.prognosis.predictor import ModelForecaster
from bayesdeg.results.predictors import ModelPredictor
from bayesdeg.results.self_checks.unused_columns import FEW_LEVELS, SpareColumn

_FEWEST_READINGS = 6  # of a typical unit; two lines fit fewer whatever they are
_FEWEST_CHANGED = 3  # units; fewer cannot show that such a change lasts, so they are left to the surge
_PROBED_UNITS = 40
_STATES, _NAMED_UNITS = 64, 2000
_BY_CHANCE = 0.005  # at most, that a column separates two groups of these sizes
_APART = 4.0  # sds within the two groups. The halves of one normal population are 2.7 apart.
_RISING = Recipe("gamma", {"phases": "age", "condense": 12})
_SETTLED = (
    Recipe("gamma", {"run_in": True, "condense": 12}),
    Recipe("wiener", {"run_in": True, "condense": 12, "rate_distribution": "lognormal", "noise": True}),
)
_NOISY = Recipe("wandering", {"phases": "age", "condense": 12, "wanders": False})


@dataclass(frozen=True)
class Search:
    """`fleet` is the sample that the candidates were fitted to, and `bind` binds a model to the `whole` fleet."""

    fleet: Fleet
    whole: Fleet
    bind: Callable[[Recipe], BoundModel]

    def shows_a_run_in(self, peaks: list[Peak]) -> bool:
        """Whether a straight path that begins after a run-in explains the readings from then on best."""
        if (best := best_of(peaks)) is None or np.median(self.fleet.counts) < _FEWEST_READINGS:
            return False
        if best.has_quiet_steps or end_of_run_in(self.fleet, best.candidate.bound.frame) is None:
            return False
        for recipe in _SETTLED:
            with suppress(BayesdegError):
                bound = self.bind(recipe)
                if not bound.takes(self.whole).all():
                    continue
                early = bound.given_readings(self.fleet)
                rival = max(peak.evidence_after(early, self.fleet) for peak in comparable(peaks))
                if Peak.of(Candidate(bound, is_process=True), self.fleet, True).log_evidence > rival + DISTINCT:
                    return True
        return False

    def for_phases(self, peaks: list[Peak]) -> Peak | None:
        """A process with two straight phases, if it explains the readings best."""
        best = best_of(peaks)
        if best is None or np.median(self.fleet.counts) < _FEWEST_READINGS:
            return None
        process = best_of([peak for peak in peaks if peak.candidate.is_process])
        base = _RISING if process and process.candidate.bound.always_fails else _NOISY
        if best.has_quiet_steps:
            # Units differ mainly in their onset, and rates of their own would cost 20 times as much.
            base = replace(base, options=base.options | {"random_effects": False})
        with suppress(BayesdegError):
            candidate = Candidate(self.bind(base), is_process=True, has_phases=True)
            peak = Peak.of(candidate, few := self.fleet.spread_sample(_PROBED_UNITS), True)
            if few.n_units < self.fleet.n_units:
                if peak.fit_to(few) < best.fit_to(few):
                    return None
                peak = Peak.of(candidate, self.fleet, True, peak.mode)
            if peak.log_evidence > best.log_evidence + DISTINCT:
                forecaster = ModelForecaster(peak.space.bound, peak.space.theta(peak.mode.point[None]), few.n_units)
                if (_chances(forecaster, self.fleet, "p_later_phase") > 0.5).sum() >= _FEWEST_CHANGED:
                    candidate.bound.panel(self.whole)  # it may refuse units that are not in the sample
                    return peak
        return None

    def for_populations(self, peaks: list[Peak]) -> list[Peak]:
        """If the units' mean rates fall into two groups, the best candidate and the best process get two populations,
        where they gain clearly from that."""
        if (best := best_of(peaks)) is None:
            return peaks
        split = RateSplit.of(best.candidate.bound.panel(self.fleet, events=False))
        if split is None or np.log(split.ratio) < _APART * split.scatter:
            return peaks
        process = best_of([peak for peak in peaks if peak.candidate.is_process])
        return [self._in_two(peak) if peak is best or peak is process else peak for peak in peaks]

    def _in_two(self, peak: Peak) -> Peak:
        with suppress(BayesdegError):
            bound = self.bind(Recipe(peak.candidate.bound.model, {"populations": 2}))
            found = Peak.of(replace(peak.candidate, bound=bound), self.fleet, True)
            if found.log_evidence > peak.log_evidence + DISTINCT:
                return found
        return peak


def structure_notes(fits: Sequence[ModelPredictor], weights: NDArray, fleet: Fleet) -> list[Note]:
    """What the heaviest member has found, if members with most of the weight have it."""
    values, notes = fits[0].draws.values, []

    def holds(name: str) -> bool:
        return name in values and weights @ [name in fit.draws.values for fit in fits] > 0.5

    if holds("early_pace"):
        pace = float(np.median(values["early_pace"]))
        change = "have a quiet time and then an onset" if pace < 0.02 else f"change to {1 / pace:.2g} times their rate"
        notes.append(Note("phases", f"Units {change}. The table gives each one's chance of being past that change."))
    if holds("fast_ratio"):
        notes.append(_population_note(fits[0], fleet.spread_sample(_NAMED_UNITS), fleet.n_units))
    return notes


def _population_note(fit: ModelPredictor, fleet: Fleet, units: int) -> Note:
    is_fast = _chances(fit.forecaster, fleet, "p_fast") > 0.5
    few, word = (is_fast, "faster") if is_fast.mean() < 0.5 else (~is_fast, "slower")
    ratio = np.median(fit.draws.values["fast_ratio"])
    text = f"The fleet looks like two populations, one {ratio:.2g} times as fast as the other."
    if few.any():
        count = number_of(round(few.mean() * units), "unit")
        text += f" The {word} one has {'about ' * (units > fleet.n_units)}{count}: {quoted(fleet.units[few], 6)}."
    columns = [name for name in fleet.covariates if _separates(SpareColumn.of(fleet, name), is_fast)]
    if columns:
        text += f' Column "{columns[0]}" separates them. Give it in covariates= (--covariate) for the lifetime of each.'
    else:
        text += " No column separates them, so the lifetime is that of a new unit from either."
    return Note("two-populations", text, Severity.CAUTION, column=columns[0] if columns else None)


def _chances(forecaster: ModelForecaster, fleet: Fleet, column: str) -> NDArray:
    """A column of the RUL table, roughly."""
    scores, weights = lattice(_STATES)
    states = forecaster.units(forecaster.thinned(_STATES), fleet, scores[..., None], None, "A note")
    return weights @ np.broadcast_to(states.further_columns()[column], states.shape)


def _separates(column: SpareColumn, is_fast: NDArray) -> bool:
    """Whether its labels, or the range of its numbers, differ wholly between the two, beyond chance."""
    codes = column.fleet.first(column.codes, -1)
    if column.changes or (codes < 0).any() or 2 / comb(len(is_fast), is_fast.sum()) > _BY_CHANCE:
        return False
    if column.numbers is None or len(column.labels) <= FEW_LEVELS:
        return len(column.labels) <= FEW_LEVELS and not np.intersect1d(codes[is_fast], codes[~is_fast]).size
    numbers = column.fleet.first(column.numbers)
    return bool(numbers[is_fast].max() < numbers[~is_fast].min() or numbers[is_fast].min() > numbers[~is_fast].max())
