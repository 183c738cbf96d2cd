"""`model="auto"`: fit the candidates, try them on held-out units, and blend those that predict well."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.preparing.limits import Limits
from bayesdeg.errors import BayesdegError, ModelError, UnsupportedError
from bayesdeg.fitting.automatic.candidates import TRIED_UNITS, Candidate, bound_to, candidates, with_shared_terms
from bayesdeg.fitting.automatic.choice import explanation, heaviest_first, tried_table
from bayesdeg.fitting.automatic.hidden import Search
from bayesdeg.fitting.automatic.members import USUAL, Effort, blend_notes, sampled_by_smc
from bayesdeg.fitting.automatic.readings_evidence import Peak, chances_alone
from bayesdeg.fitting.automatic.stacking import Evidence, calibrated, expected_knee, stacked_weights, unseen_share
from bayesdeg.fitting.automatic.trials import Forecasts, Trials, with_its_failures
from bayesdeg.fitting.named import fit_with_likelihood
from bayesdeg.inference import Settings, check_method
from bayesdeg.inference.settings import check_size
from bayesdeg.inference.smc import posterior_mode
from bayesdeg.models import BoundModel
from bayesdeg.models.space import ParameterSpace
from bayesdeg.parallel import Item, Result, in_threads
from bayesdeg.prognosis.blending.correction import Correction
from bayesdeg.prognosis.blending.surge import earlier_surges
from bayesdeg.progress import counted
from bayesdeg.results.predictors import BlendPredictor, ModelPredictor

_FITTED_UNITS = 300
_USUAL_READINGS, _MORE_TRIED, _MORE_FITTED = 12, 3, 3
_SCORED_UNITS = 400
_MOST_READINGS = 25_000  # for a candidate that takes them all
_LEAST_WEIGHT = 0.03
_STANDBY_WEIGHT = 0.01  # it may predict badly, but is used alone for a unit that no other member can explain


# It is the trials that need many draws, so that the weights hardly depend on the seed.
_FOR_TRIALS = Effort(1600, 4)


@dataclass(frozen=True)
class _Tried:
    """A candidate's peak; its fit, if it was sampled; and its quantiles for any held-out histories."""

    peak: Peak
    fit: ModelPredictor | None = None
    forecasts: Forecasts | None = None


def fit_auto(
    fleet: Fleet,
    threshold: Limits,
    direction: str | None,
    method: str | None,
    settings: Settings,
    options: dict[str, Any],
) -> BlendPredictor:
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
    final = Effort.stated(settings) if is_stated else USUAL
    effort = _FOR_TRIALS if trials.has_failures and not (by_smc and is_stated) else final

    def sample(peak: Peak) -> _Tried:
        if not (is_whole and (by_smc or trials.has_cases)):
            return _Tried(peak, None, trials.at_mode(peak.space, peak.mode.point) if trials.has_cases else None)
        points, fit = sampled_by_smc(peak.space, peak.mode, fleet, part, effort, settings)
        return _Tried(peak, fit, trials.left_out(peak.space, part, points) if trials.has_cases else None)

    def refitted(member: tuple[Peak, float]) -> ModelPredictor:
        """A member with less than half of the weight takes as many fewer units."""
        (peak, weight), bound = member, member[0].candidate.bound
        size = _sample_size(bound, fleet, _FITTED_UNITS, _MORE_FITTED if bound.can.fit_many_units else 1)
        size = size if fleet.n_units <= _FITTED_UNITS else round(size * min(2 * weight, 1))
        sampled = with_its_failures(fleet, failed, max(size, few.n_units))
        if not by_smc:
            return fit_with_likelihood(
                fleet, bound.model, threshold, bound.frame.direction, str(method), settings, sampled
            )
        space = ParameterSpace.for_posterior(bound, sampled)
        return sampled_by_smc(space, posterior_mode(space, peak.mode), fleet, sampled, final, settings)[1]

    search = Search(part, fleet, partial(bound_to, fleet, threshold, direction, options))
    peaks = _peaks(listed, few, part)
    if not options.keys() & {"phases", "run_in"} and search.shows_a_run_in(peaks):
        options = options | {"run_in": True}
        search = replace(search, bind=partial(bound_to, fleet, threshold, direction, options))
        peaks = _peaks(candidates(fleet, threshold, direction, options)[0], few, part)
    peaks = _with_hidden_cases(peaks, search, options)
    tried, chances = _try_all(peaks, sample, trials.has_failures)
    evidence = None
    if trials.has_cases:
        evidence = Evidence(Forecasts(*map(np.array, zip(*(one.forecasts for one in tried), strict=True))), trials)
    unseen = unseen_share(first, fleet, failed)
    weights, alone = stacked_weights(chances, evidence, unseen, min(part.n_units / len(trials.ends), 1.0))
    # Units that have changed their pace once may well do so again, so phases keep the corrections.
    is_plain = float(alone @ [not one.peak.candidate.has_phases for one in tried])
    weights = _finalists(tried, weights)
    correction = calibrated(part.n_units, weights, evidence, is_plain)
    correction = replace(
        correction, full_age=trials.first_cut, off=off, surges_seen=earlier_surges(part, first.frame.scale.sign)
    )
    if method == "mle":  # its percentiles are the estimate's
        correction = replace(correction, model_worth=None)

    order = heaviest_first(weights)
    chosen = [(tried[at].peak, weights[at]) for at in order]
    if by_smc and is_whole:
        fits = [cast("ModelPredictor", tried[at].fit) for at in order]
    elif method == "nuts":  # it has threads and a display of its own
        fits = list(map(refitted, counted(chosen, "Refitting")))
    else:
        # A classical estimate may not exist where the posterior does.
        done = dict(_those_that_succeed(lambda at: (order[at], refitted(chosen[at])), range(len(order)), "Refitting"))
        if len(done) < len(order):
            weights = np.where(np.isin(np.arange(len(weights)), list(done)), weights, 0.0)
            weights, order = weights / weights.sum(), np.array(list(done))
        fits = list(done.values())
    if first.can.allow_for_a_knee:
        knee = partial(expected_knee, unseen, float(failed.mean()), is_plain)
        fits = [fit.with_knee(knee(fit.bound.can.rate_by_level)) for fit in fits]
    notes = [*narrowing, *blend_notes(fits, weights[order], fleet)]
    table = tried_table(peaks, [one.peak for one in tried], weights, evidence)
    words = explanation(fits, weights[order], is_plain, peaks, evidence)
    return BlendPredictor(tuple(fits), tuple(weights[order].tolist()), tuple(notes), table, words, correction)


def _sample_size(bound: BoundModel, fleet: Fleet, units: int, most: int) -> int:
    """How many units to take: `units` if each has a dozen readings, and up to `most` times as many if fewer."""
    each = max(np.minimum(fleet.counts, _USUAL_READINGS if bound.selection.most_readings else np.inf).mean(), 1)
    return int(min(units * np.clip(_USUAL_READINGS / each, 1, most), max(_MOST_READINGS / each, 30)))


def _peaks(listed: list[Candidate], few: Fleet, part: Fleet) -> list[Peak]:
    # Marginal likelihoods can be compared only among the models that take the same readings as the processes do.
    compared = {candidate.bound.selection.most_readings for candidate in listed if candidate.is_process}

    def peak(candidate: Candidate) -> Peak:
        if not candidate.bound.can.outlive_failure:
            return Peak.of(candidate, few, False)
        return Peak.of(candidate, part, candidate.bound.selection.most_readings in compared)

    return _those_that_succeed(peak, listed)


def _with_hidden_cases(peaks: list[Peak], search: Search, options: dict[str, Any]) -> list[Peak]:
    """With any phases or populations that the readings show and that the user has left open."""
    if "phases" not in options and (phased := search.for_phases(peaks)):
        return [*peaks, phased]
    return peaks if "populations" in options else search.for_populations(peaks)


def _try_all(peaks: list[Peak], sample: Callable[[Peak], _Tried], has_failures: bool) -> tuple[list[_Tried], NDArray]:
    """The flexible candidates, and any process that the readings speak for, as `sample` tries them; and the prior
    chance that each of those is the true process."""
    entries = list(zip(peaks, chances_alone(peaks, has_failures), strict=True))
    kept = [(peak, chance) for peak, chance in entries if chance or not peak.candidate.is_process]
    if all(peak.candidate.is_process for peak in peaks):
        kept = entries
    tried = _those_that_succeed(lambda entry: (sample(entry[0]), entry[1]), kept, "Weighing models")
    return [one for one, _ in tried], np.array([chance for _, chance in tried])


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


def _finalists(tried: list[_Tried], weights: NDArray) -> NDArray:
    """Without the members that hardly count.

    One stays as a standby, which takes any later readings and has plain parameters, for units that the others cannot
    explain, for test plans and for goodness of fit.
    """
    # Weights fade out, so that a small change in the data cannot make a large one in the blend.
    kept = weights * np.clip(2 * weights / min(_LEAST_WEIGHT, weights.max()) - 1, 0, 1)
    kept[kept < _LEAST_WEIGHT / 6] = 0.0
    plain = np.array([one.peak.candidate.bound.can.stand_by for one in tried])
    if plain.any():
        kept[np.argmax(weights * plain)] += max(_STANDBY_WEIGHT - kept[plain].sum(), 0)
    return kept / kept.sum()
