"""`model="auto"`: fit the candidates, try them on held-out units, and blend those that predict well."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.preparing.limits import Limits
from bayesdeg.errors import BayesdegError, ModelError, UnsupportedError
from bayesdeg.fitting.candidates import TRIED_UNITS, candidates
from bayesdeg.fitting.choice import candidate_table, heaviest_first, member_lines
from bayesdeg.fitting.dated import with_shared_terms
from bayesdeg.fitting.named import fit_model, with_notes
from bayesdeg.fitting.stacking import Evidence, corrected, stacked_weights
from bayesdeg.fitting.trials import Trials
from bayesdeg.inference import Settings, check_method
from bayesdeg.inference.draws import described
from bayesdeg.inference.size import check_size
from bayesdeg.inference.smc import as_draws, sample_points
from bayesdeg.models import BoundModel
from bayesdeg.models.calendar.remarks import LEFT_OUT
from bayesdeg.models.space import Space
from bayesdeg.prognosis.blend import Correction
from bayesdeg.progress import counted
from bayesdeg.results import AveragedFit, Fit
from bayesdeg.threads import in_threads

_FITTED_UNITS, _PARTICLES, _VISITS = 300, 400, 4
_MOST_READINGS = 25_000  # for a candidate that takes them all
_LEAST_WEIGHT = 0.03
# The power of the loss that a held-out unit is worth. How a unit reached a level on the way says far less about its
# end than a failure does, since real paths turn.
_TRUST_IN_FAILURES, _TRUST_IN_LEVELS, _TRUST_IN_CORRECTIONS = 4.0, 0.3, 2.0


@dataclass(frozen=True)
class _Tried:
    """A candidate's fit, and its quantiles for the held-out histories of each set of trials."""

    fit: Fit
    quantiles: list[NDArray]


def fit_auto(
    fleet: Fleet,
    threshold: Limits,
    direction: str | None,
    method: str | None,
    settings: Settings,
    options: dict[str, Any],
) -> AveragedFit:
    check_method(method or "smc")
    if method == "gmm":
        raise UnsupportedError('model="auto" does not take method="gmm". Name the model: gamma, ig or convolution.')
    options = with_shared_terms(fleet, threshold, direction, options, settings, classical=method == "mle")
    bounds, narrowing = candidates(fleet, threshold, direction, options, classical=method == "mle")
    readings = _MOST_READINGS if not bounds[0].model.condense else fleet.n_readings
    part, sampled = (fleet.sample_of(readings, 30, most) for most in (TRIED_UNITS, _FITTED_UNITS))
    for bound in bounds:
        check_size(bound, settings, sampled.n_units if method in (None, "smc") else 0)
    trials, first_cut = _trials(bounds, part)
    is_final = method in (None, "smc") and part.n_units == sampled.n_units
    is_stated = bool(method) or settings.is_sized
    count = max(settings.total_draws, 100) if is_final and is_stated else _PARTICLES * _VISITS
    # Past a few hundred particles, further visits give draws more cheaply than further particles do.
    visits = 1 if is_final and method and not settings.is_sized else int(np.clip(count // _PARTICLES, 1, _VISITS))
    tried = _try_all(bounds, fleet, part, trials, count, visits, settings)

    evidence = [_evidence(one, np.array([t.quantiles[k] for t in tried]), bounds[0]) for k, one in enumerate(trials)]
    weights = _finalists(tried, stacked_weights(len(tried), evidence))
    order = heaviest_first(weights)
    correction = Correction(full_age=first_cut)
    if trials and trials[0].level is None:
        correction = Correction(*corrected(replace(evidence[0], trust=_TRUST_IN_CORRECTIONS), weights), first_cut)

    fits = [tried[at].fit for at in order]
    if not is_final:
        again = settings if is_stated else replace(settings, draws=_PARTICLES, chains=1)

        def refitted(fit: Fit) -> Fit:
            return fit_model(fleet, fit.model, threshold, fit.direction, method or "smc", again, sampled)

        # NUTS has threads and a display of its own.
        fits = (
            list(map(refitted, counted(fits, "Refitting")))
            if method == "nuts"
            else in_threads(refitted, fits, "Refitting")
        )
    notes = [*narrowing, *dict.fromkeys(note for fit in fits for note in fit.notes)]
    if any(fit.model._takes_shifts for fit in fits):
        notes = [note for note in notes if not note.startswith(LEFT_OUT)]
    if sampled.n_units < fleet.n_units:
        notes.append(
            f"The parameters come from {sampled.n_units} evenly spaced units of {fleet.n_units}; every RUL still "
            "uses its unit's own history. Name a model to fit them all."
        )
    table = candidate_table([one.fit for one in tried], weights, _scores(len(tried), evidence, trials))
    explanation = _explanation(fits, weights[order], len(tried), trials[0] if trials else None, correction)
    return AveragedFit.of(fits, weights[order].tolist(), notes, table, explanation, correction)


def _try_all(
    bounds: list[BoundModel],
    fleet: Fleet,
    part: Fleet,
    trials: list[Trials],
    count: int,
    visits: int,
    settings: Settings,
) -> list[_Tried]:
    """Fit each candidate to `part` of the fleet, with `count` draws. One that cannot be fitted is left out."""

    def attempt(bound: BoundModel) -> _Tried | BayesdegError:
        try:
            space, rng = Space.for_posterior(bound, part), settings.rng()
            points, converged = sample_points(space, -(-count // visits), rng, visits)
            points = points[:count]
            draws = described(as_draws(space, part, points, converged, rng), bound, part, settings.seed)
            return _Tried(with_notes(bound, fleet, draws), [one.predicted(space, part, points) for one in trials])
        except BayesdegError as error:
            return error

    outcomes = in_threads(attempt, bounds, "Trying models")
    if not (tried := [outcome for outcome in outcomes if isinstance(outcome, _Tried)]):
        raise ModelError(f"No candidate could be fitted to these data. {outcomes[0]}")
    return tried


def _trials(bounds: list[BoundModel], fleet: Fleet) -> tuple[list[Trials], float]:
    """The trials in which some unit has an outcome: its failure, or while failures are few, a level on the way."""
    bound, found = bounds[0], [Trials.of(bounds[0], fleet)]
    has_curve = any(other.model.reads_lives for other in bounds)
    if (
        not has_curve
        and bound.selection.ends(fleet)[1].mean() < 0.5
        and not bound.threshold_varies
        and bound.frame.behind is None
        and not bound.frame.calendar.hides_trend  # the time to a level would then reward following the swing
        and fleet.n_readings
    ):
        found.append(Trials.far_ahead(bound, fleet))
    return [trials for trials in found if trials.failed.any()], found[0].first_cut


def _evidence(trials: Trials, quantiles: NDArray, bound: BoundModel) -> Evidence:
    """If the user rules out a knee, the shape so far is the shape to the end, and a level is as good as a failure."""
    trust = _TRUST_IN_LEVELS if trials.level is not None and bound.model.knee else _TRUST_IN_FAILURES
    return Evidence(quantiles, trials.age, trials.end, trials.failed, trials.weight, trust)


def _finalists(tried: list[_Tried], weights: NDArray) -> NDArray:
    """Without the members that hardly count.

    One stays that takes any later readings and has plain parameters, for units that the others cannot explain, for
    test plans and for goodness of fit.
    """
    # Weights fade out, so that a small change in the data cannot make a large one in the blend.
    kept = weights * np.clip(2 * weights / min(_LEAST_WEIGHT, weights.max()) - 1, 0, 1)
    kept[kept < _LEAST_WEIGHT / 6] = 0.0
    plain = np.array([one.fit.model.noise and not one.fit.model.needs_priors for one in tried])
    if plain.any():
        kept[np.argmax(weights * plain)] += max(_LEAST_WEIGHT - kept[plain].sum(), 0)
    return kept / kept.sum()


def _scores(count: int, evidence: list[Evidence], trials: list[Trials]) -> NDArray:
    """Minus each candidate's own loss on each held-out unit."""
    if not evidence:
        return np.zeros((count, 1))
    first, unit = evidence[0], np.unique(trials[0].unit, return_inverse=True)[1]
    return -np.array([np.bincount(unit, loss * first.weight) for loss in first.loss(first.quantiles)])


def _explanation(fits: list[Fit], weights: NDArray, count: int, trials: Trials | None, correction: Correction) -> str:
    if trials is None:
        lines = ["The histories are too short to try the models on held-out units, so these count alike:"]
    else:
        units = len(np.unique(trials.unit))
        what = "the remaining life of" if trials.level is None else f"the time to a reading of {trials.level:.4g} for"
        lines = [f"Of {count} candidates, this blend best predicted {what} {units} held-out units:"]
    lines += member_lines(fits, weights)
    if abs(change := np.expm1(correction.bias)) >= 0.02:
        way = "later" if change > 0 else "earlier"
        lines.append(f"Held-out units failed {way} than predicted, so remaining lives are changed by {change:+.0%}.")
    if correction.scatter >= 0.02:
        lines.append(
            f"In case the models are overconfident, each unit's pace varies by a further {correction.scatter:.0%}."
        )
    if fits[0].model.knee:
        lines.append("Past the ages in the data, a knee is allowed for. If you know better, give no_knee_before=.")
    return "\n".join(lines)
