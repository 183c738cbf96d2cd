"""What only a classical estimate has: its covariance and information, and Wald and profile intervals."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesdeg.data import Fleet
from bayesdeg.inference import Draws
from bayesdeg.models import BoundModel


def covariance(draws: Draws) -> pd.DataFrame:
    return pd.DataFrame(draws.info["covariance"], draws.info["free"], draws.info["free"])


def information(draws: Draws) -> pd.DataFrame:
    matrix = covariance(draws)
    scales = np.outer(*[np.diag(matrix) ** -0.5] * 2)
    return pd.DataFrame(np.linalg.inv(matrix * scales) * scales, matrix.index, matrix.columns)


def with_intervals(
    table: pd.DataFrame, bound: BoundModel, fleet: Fleet, draws: Draws, tail: float, kind: str
) -> pd.DataFrame:
    """A summary with "wald" or "profile" intervals in place of the draws' quantiles."""
    from bayesdeg.inference.profile import Profile  # its optimiser is slow to import

    score = -ndtri(tail)
    if kind == "wald":
        table["lower"], table["upper"] = (table["estimate"] + side * score * table["se"] for side in (-1, 1))
        return table
    for name in draws.info["free"]:
        table.loc[name, ["lower", "upper"]] = Profile(bound, fleet, draws).interval(name, score**2)
    return table
