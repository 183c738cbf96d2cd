"""`model="auto"`: fit the candidates, try them on held-out units, and blend those that predict well."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.preparing.limits import Limits
from bayesdeg.errors import BayesdegError, ModelError, UnsupportedError
from bayesdeg.fitting.automatic.calibration import calibrated, expected_knee, unseen_share
from bayesdeg.fitting.automatic.candidates import TRIED_UNITS, Candidate, candidates
from bayesdeg.fitting.automatic.choice import explanation, heaviest_first, tried_table
from bayesdeg.fitting.automatic.dated import with_shared_terms
from bayesdeg.fitting.automatic.readings_evidence import Peak, chances_alone
from bayesdeg.fitting.automatic.stacking import Evidence, stacked_weights
from bayesdeg.fitting.automatic.trials import Forecasts, Trials, with_its_failures
from bayesdeg.fitting.named import fit_model, with_notes
from bayesdeg.inference import Settings, check_method
from bayesdeg.inference.draws import described
from bayesdeg.inference.optimise import Maximum
from bayesdeg.inference.settings import check_size
from bayesdeg.inference.smc import as_draws, posterior_mode, sample_points
from bayesdeg.models import BoundModel
from bayesdeg.models.calendar.remarks import LEFT_OUT
from bayesdeg.models.families.own_clock import CURVE_UNSEEN
from bayesdeg.models.parts.pace import Knee
from bayesdeg.models.space import ParameterSpace
from bayesdeg.parallel import Item, Result, in_threads
from bayesdeg.prognosis.blending.correction import Correction
from bayesdeg.progress import counted
from bayesdeg.results import AveragedFit, Fit

_FITTED_UNITS = 300
_USUAL_READINGS, _MORE_TRIED, _MORE_FITTED = 12, 3, 3
_SCORED_UNITS = 400
_MOST_READINGS = 25_000  # for a candidate that takes them all
_LEAST_WEIGHT = 0.03
_STANDBY_WEIGHT = 0.01  # the standby may predict badly, and has all the say where the others have none


@dataclass(frozen=True)
class _Effort:
    """So many `draws`, from particles that each give `visits` of them. That costs less than further particles do."""

    draws: int
    visits: int

    @classmethod
    def stated(cls, settings: Settings) -> _Effort:
        draws = max(settings.total_draws, 100)
        return cls(draws, int(np.clip(draws // 400, 1, 4)) if settings.is_sized else 1)


# It is the trials that need many draws, so that the weights hardly depend on the seed.
_FOR_TRIALS, _USUAL = _Effort(1600, 4), _Effort(400, 2)


@dataclass(frozen=True)
class _Tried:
    """A candidate's peak; its fit, if it was sampled; and its quantiles for any held-out histories."""

    peak: Peak
    fit: Fit | None = None
    forecasts: Forecasts | None = None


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
    off = Correction().without(options.pop("without", None) or ()).off
    options = with_shared_terms(fleet, threshold, direction, options, settings, classical=method == "mle")
    listed, narrowing = candidates(fleet, threshold, direction, options, classical=method == "mle")
    first = listed[0].bound
    failed = first.selection.ends(fleet)[1]
    part = with_its_failures(fleet, failed, _sample_size(first, fleet, TRIED_UNITS, _MORE_TRIED))
    few = with_its_failures(fleet, failed, min(part.n_units, TRIED_UNITS))
    by_smc, is_stated = method in (None, "smc"), bool(method) or settings.is_sized
    for candidate in listed:
        check_size(candidate.bound, settings, min(fleet.n_units, _MORE_FITTED * _FITTED_UNITS) * by_smc)
    is_whole = fleet.n_units <= min(part.n_units, TRIED_UNITS)
    trials = Trials.of(first, fleet if is_whole else with_its_failures(fleet, failed, _SCORED_UNITS))
    final = _Effort.stated(settings) if is_stated else _USUAL
    effort = _FOR_TRIALS if trials.has_failures and not (by_smc and is_stated) else final

    def sample(peak: Peak) -> _Tried:
        if not (is_whole and (by_smc or trials.has_cases)):
            return _Tried(peak, None, trials.at_mode(peak.space, peak.mode.point) if trials.has_cases else None)
        points, fit = _by_smc(peak.space, peak.mode, fleet, part, effort, settings)
        return _Tried(peak, fit, trials.left_out(peak.space, part, points) if trials.has_cases else None)

    def refitted(member: tuple[Peak, float]) -> Fit:
        """A member with less than half of the weight takes as many fewer units."""
        (peak, weight), bound = member, member[0].candidate.bound
        size = _sample_size(bound, fleet, _FITTED_UNITS, _MORE_FITTED if bound.model.nodes == 1 else 1)
        size = size if fleet.n_units <= _FITTED_UNITS else round(size * min(2 * weight, 1))
        sampled = with_its_failures(fleet, failed, max(size, few.n_units))
        if not by_smc:
            return fit_model(fleet, bound.model, threshold, bound.frame.direction, str(method), settings, sampled)
        space = ParameterSpace.for_posterior(bound, sampled)
        return _by_smc(space, posterior_mode(space, peak.mode), fleet, sampled, final, settings)[1]

    peaks, tried, chances = _try_all(listed, part, few, sample, trials.has_failures)
    evidence = None
    if trials.has_cases:
        evidence = Evidence(Forecasts(*map(np.array, zip(*(one.forecasts for one in tried), strict=True))), trials)
    unseen = unseen_share(first, fleet, failed)
    weights, alone = stacked_weights(chances, evidence, unseen)
    weights = _finalists(tried, weights)
    correction = calibrated(part.n_units, weights, evidence, alone.sum())
    correction = replace(correction, full_age=trials.first_cut, off=off)
    if method == "mle":  # its percentiles are the estimate's
        correction = replace(correction, model_worth=None)

    order = heaviest_first(weights)
    chosen = [(tried[at].peak, weights[at]) for at in order]
    if by_smc and is_whole:
        fits = [cast("Fit", tried[at].fit) for at in order]
    elif method == "nuts":  # it has threads and a display of its own
        fits = list(map(refitted, counted(chosen, "Refitting")))
    else:
        # A classical estimate may not exist where the posterior does.
        done = dict(_those_that_succeed(lambda at: (order[at], refitted(chosen[at])), range(len(order)), "Refitting"))
        if len(done) < len(order):
            weights = np.where(np.isin(np.arange(len(weights)), list(done)), weights, 0.0)
            weights, order = weights / weights.sum(), np.array(list(done))
        fits = list(done.values())
    if first.model.knee:
        fits = [_with_knee(fit, expected_knee(unseen, alone.sum(), fit.model.follows_level)) for fit in fits]
    # In a blend that curve is a part of the allowance for a knee, which the explanation states.
    notes = [*narrowing, *dict.fromkeys(note for fit in fits for note in fit.notes if note != CURVE_UNSEEN)]
    if any(fit.model._takes_shifts for fit in fits):
        notes = [note for note in notes if not note.startswith(LEFT_OUT)]
    if (fitted := fits[0].draws.info["units"]) < fleet.n_units:
        notes.append(
            f"The parameters come from a sample of {fitted} units of {fleet.n_units}, which keeps rare failures. Every "
            "RUL still uses its unit's own history. Name a model to fit them all."
        )
    table = tried_table(peaks, [one.peak for one in tried], weights, evidence)
    words = explanation(fits, weights[order], alone.sum(), peaks, evidence)
    return AveragedFit.of(fits, weights[order].tolist(), notes, table, words, correction)


def _sample_size(bound: BoundModel, fleet: Fleet, units: int, most: int) -> int:
    """So many units of a dozen readings; or up to `most` times as many, where each has fewer."""
    each = max(np.minimum(fleet.counts, _USUAL_READINGS if bound.model.condense else np.inf).mean(), 1)
    return int(min(units * np.clip(_USUAL_READINGS / each, 1, most), max(_MOST_READINGS / each, 30)))


def _try_all(
    listed: list[Candidate], fleet: Fleet, few: Fleet, sample: Callable[[Peak], _Tried], has_failures: bool
) -> tuple[list[Peak], list[_Tried], NDArray]:
    """Every candidate's peak; the flexible ones, and any process that the readings speak for, as `sample` tries them;
    and the prior chance that each of those is the true process."""
    # Marginal likelihoods can be compared only among the models that take the same readings as the processes do.
    compared = {candidate.bound.model.condense for candidate in listed if candidate.is_process}

    def examined(candidate: Candidate) -> _Tried:
        model = candidate.bound.model
        peak = Peak.of(
            candidate, few if model.reads_lives else fleet, model.condense in compared and not model.reads_lives
        )
        return _Tried(peak) if candidate.is_process else sample(peak)

    every = _those_that_succeed(examined, listed)
    peaks = [one.peak for one in every]
    chances = chances_alone(peaks, has_failures)
    kept = [(one, chance) for one, chance in zip(every, chances, strict=True) if not one.peak.candidate.is_process]
    processes = [(peak, chance) for peak, chance in zip(peaks, chances, strict=True) if chance or not kept]
    if processes:
        with suppress(ModelError) if kept else nullcontext():
            kept += _those_that_succeed(lambda entry: (sample(entry[0]), entry[1]), processes)
    return peaks, [one for one, _ in kept], np.array([chance for _, chance in kept])


def _by_smc(
    space: ParameterSpace, mode: Maximum, fleet: Fleet, part: Fleet, effort: _Effort, settings: Settings
) -> tuple[NDArray, Fit]:
    """The posterior's points, and the fit of the fleet from this part of it."""
    rng = settings.rng()
    points, converged = sample_points(space, -(-effort.draws // effort.visits), rng, effort.visits, mode)
    points = points[: effort.draws]
    draws = described(as_draws(space, part, points, converged, rng), space.bound, part, settings.seed)
    return points, with_notes(space.bound, fleet, draws)


def _those_that_succeed(
    work: Callable[[Item], Result], items: Sequence[Item], label: str = "Trying models"
) -> list[Result]:
    """A candidate that cannot be fitted is left out."""

    def attempt(item: Item) -> Result | BayesdegError:
        try:
            return work(item)
        except BayesdegError as error:
            return error

    outcomes = in_threads(attempt, items, label)
    if not (found := [outcome for outcome in outcomes if not isinstance(outcome, BayesdegError)]):
        raise ModelError(f"No candidate could be fitted to these data. {outcomes[0]}")
    return found


def _with_knee(fit: Fit, knee: Knee) -> Fit:
    return replace(fit, draws=replace(fit.draws, info=fit.draws.info | {"knee": list(knee)}))


def _finalists(tried: list[_Tried], weights: NDArray) -> NDArray:
    """Without the members that hardly count.

    One stays as a standby, which takes any later readings and has plain parameters, for units that the others cannot
    explain, for test plans and for goodness of fit.
    """
    # Weights fade out, so that a small change in the data cannot make a large one in the blend.
    kept = weights * np.clip(2 * weights / min(_LEAST_WEIGHT, weights.max()) - 1, 0, 1)
    kept[kept < _LEAST_WEIGHT / 6] = 0.0
    models = [one.peak.candidate.bound.model for one in tried]
    plain = np.array([model.noise and not model.needs_priors for model in models])
    if plain.any():
        kept[np.argmax(weights * plain)] += max(_STANDBY_WEIGHT - kept[plain].sum(), 0)
    return kept / kept.sum()
