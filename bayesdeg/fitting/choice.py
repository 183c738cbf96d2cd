"""The account that an automatic choice gives of itself."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.results import Fit


def heaviest_first(weights: NDArray) -> NDArray:
    """The positions of the candidates that have any weight."""
    return np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]


def candidate_table(fits: Sequence[Fit], weights: NDArray, scores: NDArray) -> pd.DataFrame:
    """`scores` is candidates x held-out units, and higher is better. The table gives each less the best one's."""
    behind = scores - scores[scores.mean(axis=1).argmax()]
    columns = {"score": behind.mean(axis=1), "score_se": behind.std(axis=1) / np.sqrt(behind.shape[1])}
    table = pd.DataFrame({"model": [fit.label for fit in fits], "weight": weights, **columns})
    return table.sort_values(["weight", "score"], ascending=False, ignore_index=True)


def member_lines(fits: Sequence[Fit], weights: NDArray) -> list[str]:
    return [f"  {weight:4.0%}  {fit.model.description}" for weight, fit in zip(weights, fits, strict=True)]
