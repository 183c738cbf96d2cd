"""`model="auto"`: screen the candidates, sample the finalists, and mix their predictions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from rich.console import Console
from rich.progress import track
from scipy.special import softmax

from bayesdeg.data import Fleet
from bayesdeg.errors import BayesdegError, ModelError, UnsupportedError
from bayesdeg.fitting.candidates import candidates
from bayesdeg.fitting.far_ahead import CUTS, Trials, far_ahead_scores
from bayesdeg.fitting.named import fit_model
from bayesdeg.inference import Settings, check_method, estimate
from bayesdeg.models import BoundModel, Model
from bayesdeg.results import AveragedFit, Fit

_SCREENED_READINGS, _SCREENED_UNITS, _SCREENED_HISTORY = 2500, (12, 100), 250
_MANY_READINGS, _SAMPLED_READINGS = 1500, 25_000
_MOST_FINALISTS, _LEAST_WEIGHT = 4, 0.03


def fit_auto(
    fleet: Fleet,
    threshold: float | None,
    direction: str | None,
    method: str | None,
    settings: Settings,
    options: dict[str, Any],
) -> AveragedFit:
    check_method(method or "nuts")
    if method == "gmm":
        raise UnsupportedError('model="auto" does not take method="gmm". Name the model: gamma, ig or convolution.')
    models = candidates(fleet, threshold, direction, options)
    direction = BoundModel.of(fleet, models[0], threshold, direction).frame.direction
    models, scores = _screen(fleet, models, threshold, direction, settings)
    shares = _bootstrap_weights(scores)
    weights = _finalists(models, shares)
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]

    sampled = fleet.sample_of(_SAMPLED_READINGS, 30)
    if method is None and sampled.n_readings > _MANY_READINGS and not models[0].groups:
        # The posterior is then nearly normal, and SMC needs a tenth of NUTS's passes over the readings.
        method, settings = "smc", replace(settings, draws=min(settings.draws, 250))
    fits = [fit_model(fleet, models[at], threshold, direction, method or "nuts", settings, sampled) for at in order]
    notes = list(dict.fromkeys(note for fit in fits for note in fit.notes))
    if sampled.n_units < fleet.n_units:
        notes.append(
            f"The parameters come from {sampled.n_units} evenly spaced units of {fleet.n_units}; every RUL still "
            "uses its unit's own history. Name a model to fit them all."
        )
    behind = scores - scores[scores.mean(axis=1).argmax()]
    table = pd.DataFrame(
        {
            "model": [model.label for model in models],
            "weight": weights,
            "score": behind.mean(axis=1),
            "score_se": behind.std(axis=1) / np.sqrt(scores.shape[1]),
        }
    )
    return AveragedFit(
        fits[0].bound,
        fleet,
        fits[0].draws,
        tuple(notes),
        fits=tuple(fits),
        weights=tuple(weights[order].tolist()),
        candidates=table.sort_values(["weight", "score"], ascending=False, ignore_index=True),
        explanation=_explanation(table.iloc[order], table, scores.shape[1]),
    )


def _screen(
    fleet: Fleet, models: list[Model], threshold: float | None, direction: str, settings: Settings
) -> tuple[list[Model], NDArray]:
    """The models that could be fitted, and their far-ahead scores (models x units)."""
    part = fleet.sample_of(_SCREENED_READINGS, *_SCREENED_UNITS)
    to_end = part.offsets[1:][part.owner] - 1 - np.arange(part.n_readings)
    part = part.keep(part.is_first | (to_end % (1 + part.counts // _SCREENED_HISTORY)[part.owner] == 0))
    trials = Trials.of(part, threshold, direction)
    # A fixed seed: the choice then depends on the data alone.
    quick = Settings(0, draws=300, chains=1, progress=False)
    console = Console(stderr=True)
    hidden = not (settings.progress and (console.is_terminal or console.is_jupyter))
    kept, scores = [], []
    for model in track(models, "Screening models", console=console, transient=True, disable=hidden):
        try:
            bound = BoundModel.of(fleet, replace(model, groups=()), threshold, direction)
            fit = Fit(bound, part, estimate(bound, part, "smc", quick))
        except BayesdegError:
            if len(models) == 1:
                raise
            continue
        score = far_ahead_scores(fit.predictor, part, trials)
        if not fit.problems and np.isfinite(score).all():
            kept.append(model)
            scores.append(score)
    if not kept:
        raise ModelError('No candidate could be fitted to these data. Name a model, such as "wiener", to see why.')
    return kept, np.array(scores)


def _bootstrap_weights(scores: NDArray) -> NDArray:
    """Each model's share of the evidence, averaged over Bayesian-bootstrap weights of the units."""
    units = scores.shape[1]
    resampled = np.random.default_rng(0).dirichlet(np.ones(units), 1000) @ scores.T
    return softmax(len(CUTS) * units * resampled, axis=1).mean(axis=0)


def _finalists(models: list[Model], shares: NDArray) -> NDArray:
    """Weights that are zero but for a few models.

    Shapes differ most far from the data, so each shape with a real share keeps its best model, and a
    dropped model leaves its share to the finalists of its shape.
    """
    shapes = pd.factorize(pd.Series([(model.clock, model.transform) for model in models]))[0]
    totals, ranked = np.bincount(shapes, shares), np.argsort(-shares, kind="stable")
    leaders = [ranked[shapes[ranked] == shape][0] for shape in np.argsort(-totals) if totals[shape] >= 0.1]
    chosen = list(dict.fromkeys([*leaders, *ranked[shares[ranked] >= _LEAST_WEIGHT]]))[:_MOST_FINALISTS]
    weights = np.zeros(len(models))
    weights[chosen] = (
        shares[chosen] * totals[shapes[chosen]] / np.bincount(shapes[chosen], shares[chosen])[shapes[chosen]]
    )
    # A later unit may show a fall or a repeated reading, so some member must take those.
    tolerant = [at for at in ranked if models[at].noise]
    if tolerant and not weights[tolerant].any():
        weights[tolerant[0]] = _LEAST_WEIGHT
    return weights / weights.sum()


def _explanation(chosen: pd.DataFrame, table: pd.DataFrame, units: int) -> str:
    lines = [f"Of {len(table)} candidates, these best predicted {units} held-out units far ahead of their readings:"]
    lines += [f"  {row.weight:4.0%}  {row.model}  (score {row.score:+.2f})" for row in chosen.itertuples()]
    rest = table.drop(chosen.index)
    if len(rest):
        lines.append(
            f"Scores are log densities per unit, less the best. The others' median: {rest['score'].median():+.2f}."
        )
    return "\n".join(lines)
