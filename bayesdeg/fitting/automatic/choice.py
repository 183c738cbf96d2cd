"""The account that an automatic choice gives of itself."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.fitting.automatic.readings_evidence import Peak
from bayesdeg.fitting.automatic.stacking import Evidence
from bayesdeg.prognosis.blending.correction import KNEE_ALLOWED
from bayesdeg.results import Fit

_SOURCES = {"smc": "by SMC", "nuts": "by NUTS from its PyMC model", "mle": "about the maximum-likelihood estimate"}


def heaviest_first(weights: NDArray) -> NDArray:
    """The positions of the candidates that have any weight."""
    return np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]


def candidate_table(labels: Sequence[str], weights: NDArray, scores: NDArray) -> pd.DataFrame:
    """`scores` is candidates x held-out units, and higher is better. The table gives each less the best one's."""
    behind = scores - scores[scores.mean(axis=1).argmax()]
    columns = {"score": behind.mean(axis=1), "score_se": behind.std(axis=1) / np.sqrt(behind.shape[1])}
    return pd.DataFrame({"model": labels, "weight": weights, **columns})


def tried_table(peaks: list[Peak], tried: list[Peak], weights: NDArray, evidence: Evidence | None) -> pd.DataFrame:
    """With the log evidence of the readings, less the best. A process that was not tried has only that."""
    scores: NDArray = np.zeros((len(tried), 1))
    if evidence is not None:
        unit = np.unique(evidence.unit, return_inverse=True)[1]
        scores = -np.array([np.bincount(unit, loss * evidence.weight) for loss in evidence.loss(evidence.quantiles)])
    every = [*tried, *(peak for peak in peaks if not any(peak is one for one in tried))]
    labels = pd.Series([peak.candidate.bound.model.label for peak in every])
    table = candidate_table(labels[: len(tried)].tolist(), weights, scores).reindex(labels.index)
    logs = pd.Series([peak.log_evidence for peak in every])
    table = table.assign(model=labels, weight=table["weight"].fillna(0.0), log_evidence=logs - logs.max())
    return table.sort_values(["weight", "score", "log_evidence"], ascending=False, ignore_index=True)


def explanation(fits: list[Fit], weights: NDArray, alone: NDArray, count: int, evidence: Evidence | None) -> str:
    """`alone` is each member's chance of being the true process, and `count` the number of candidates."""
    lines = []
    if alone.max() >= 0.5:
        title, chance = fits[int(alone.argmax())].model.title, min(alone.max(), 0.99)
        lines.append(f"The data look like those of the {title} process, with a probability of {chance:.0%}.")
    if evidence is None:
        lines.append(f"Of {count} candidates these are blended, since no held-out failure can tell them apart:")
    else:
        units = len(np.unique(evidence.unit))
        lines.append(f"Of {count} candidates, this blend best predicted the remaining life of {units} held-out units:")
    for line, fit in zip(member_lines(fits, weights), fits, strict=True):
        draws = f"{int(np.prod(fit.draws.shape)):,} draws {_SOURCES[fit.method]}"
        lines += [line, f"        {draws}; {fit.predictor.solver}"]
    if fits[0].model.knee:
        lines.append(KNEE_ALLOWED)
    return "\n".join(lines)


def member_lines(fits: Sequence[Fit], weights: NDArray) -> list[str]:
    return [f"  {weight:4.0%}  {fit.model.description}" for weight, fit in zip(weights, fits, strict=True)]
